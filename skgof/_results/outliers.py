"""The lines of a test's report on the sample's far rows and on the counts in its tails."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._core import Array
from .._core.cautions import listed
from .formatting import distinct_digits, pvalue_phrase
from .layout import Details
from .sketch import FAR_LEVEL, Sketch, Tail

# The most far rows that a report names, which fills a line or two.
_MOST_NAMED = 3
# The rate of the tail that a report always gives, if the sample reaches that far.
_USUAL_RATE = 0.001
# A tail disagrees with the null only if its count is off by this factor.
_FACTOR = 1.5
# The difference must also be significant at this level. A sample has some ten tails, so about one
# true null in a hundred has a tail that disagrees.
_LEVEL = 0.001


def _is_of_distances(sketch: Sketch) -> bool:
    """Return whether a sketch holds Mahalanobis distances, and not one column's values."""
    return len(sketch.null.sides) == 1


def _name_rows(sketch: Sketch, kept: Array) -> str:
    """List the first few of the `kept` rows in words, each with its label and its value.

    `kept` holds places in the sketch, the furthest row first.
    """
    shown = kept[:_MOST_NAMED]
    rows = zip(sketch.row_labels(shown), sketch.values[shown] - sketch.shift, strict=True)
    if _is_of_distances(sketch):
        return listed(f"row {_row_label(row)} (Mahalanobis distance {d:.3g})" for row, d in rows)
    if sketch.null.is_standardised:
        return listed(f"row {_row_label(row)} ({z:+.3g} sd from the mean)" for row, z in rows)
    digits = distinct_digits(sketch.values[shown[0]], float(np.median(sketch.values)), 6)
    return listed(f"{value:.{digits}g} (row {_row_label(row)})" for row, value in rows)


def _row_label(row: object) -> str:
    """Format a row's index label, in quotes if it is a string."""
    return repr(row) if isinstance(row, str) else str(row)


def _own_far_rows(details: Details, alpha: float) -> list[str]:
    """Return lines that name a result's far rows, and give the verdict without them if known.

    The far rows of other columns are left to `far_rows`.
    """
    sketch = details.sketch
    rest = details.without_far
    if sketch is None:
        return []
    kept = sketch.far if rest is None else rest.omitted
    if not len(kept):
        return []
    count = sketch.frequencies[kept].sum()
    if not sketch.are_strays(kept):
        line = f"the furthest of many are {_name_rows(sketch, kept)}"
    elif len(kept) > _MOST_NAMED:
        least = "at least " if len(kept) == sketch.n_reliable < len(sketch.values) else ""
        furthest = _name_rows(sketch, kept)
        line = f"{least}{count:,.10g} rows lie far out, the furthest being {furthest}"
    else:
        line = f"{_name_rows(sketch, kept)} {'lies' if len(kept) == 1 else 'lie'} far out"
    if rest is None:
        return [line]
    without = f"without {'that row' if count == 1 else f'those {count:,.10g} rows'} the rest"
    if rest.pvalue <= alpha:
        return [line, f"{without} is still rejected"]
    verdict = f"{without} would pass ({pvalue_phrase(rest.pvalue)})"
    if rest.omnibus_pvalue <= alpha:
        verdict += f", though not the omnibus test ({pvalue_phrase(rest.omnibus_pvalue)})"
    return [line, verdict]


def far_rows(details: Details, alpha: float) -> list[str]:
    """Return the report's lines on the rows that lie too far out for the null.

    For the worst of several columns, a last line names the furthest rows of the other columns.
    """
    level = FAR_LEVEL / details.n_compared
    others = sorted(details.other_columns, key=lambda other: other[1].smallest_pvalue)
    others = [(column, sketch) for column, sketch in others if sketch.smallest_pvalue < level]
    places = [
        f"{_name_rows(s, s.ranked[:1])} in column {column!r}" for column, s in others[:_MOST_NAMED]
    ]
    if len(others) > _MOST_NAMED:
        places.append(f"values in {len(others) - _MOST_NAMED:,} more of results_")
    elsewhere = [f"the furthest in other columns: {listed(places)}"] if places else []
    return _own_far_rows(details, alpha) + elsewhere


def _judged_tails(sketch: Sketch) -> list[Tail]:
    """Return the tails on the sides where a row can be far out; distances have only the upper."""
    return [tail for tail in sketch.tails if tail.side in sketch.null.sides]


def _disagrees(tail: Tail) -> bool:
    """Return whether a tail's count differs from the expected one both widely and significantly."""
    is_large = not tail.expected / _FACTOR < tail.seen < tail.expected * _FACTOR
    return is_large and bool(special.chdtrc(1, tail.deviance) < _LEVEL)


def beyond_the_cells(sketch: Sketch | None) -> str | None:
    """Return words for misfit that the cells may miss, in the tails or far rows; or None."""
    if sketch is not None and any(map(_disagrees, _judged_tails(sketch))):
        return "the tails, which differ from the null's"
    return "the far rows" if sketch is not None and len(sketch.far) else None


def _tail_line(tail: Tail, sketch: Sketch) -> str:
    """Return a sentence that compares the number of rows in a tail with the number expected."""
    others = [other.limit for other in sketch.tails if other.limit != tail.limit]
    nearest = min(others, key=lambda limit: abs(limit - tail.limit), default=0.0)
    limit = f"{tail.limit:.{distinct_digits(tail.limit, nearest, 4)}g}"
    if _is_of_distances(sketch):
        limit = f"a Mahalanobis distance of {limit}"
    if sketch.null.is_standardised:
        limit += " sd"
    rows = {0.0: "no row lies", 1.0: "1 row lies"}.get(tail.seen, f"{tail.seen:,.10g} rows lie")
    expected = format(tail.expected, ",.1f" if tail.expected >= 1 else ".2g").removesuffix(".0")
    return (
        f"{rows} {tail.side} {limit}, the null's 1-in-{1 / tail.nominal:,.0f} limit, and "
        f"{expected} should"
    )


def tail_counts(sketch: Sketch | None, is_explained: bool) -> list[str]:
    """Return the report's lines on the observed and expected numbers of rows in the tails.

    They give the fuller tail at the usual rate, and the worst tail of all if it clearly disagrees
    with the null. If the far rows explain the rejection (`is_explained`), there are no lines unless
    some tail disagrees.
    """
    if sketch is None:
        return []
    tails = _judged_tails(sketch)
    if not tails:
        return []
    rate = min(tail.nominal for tail in tails if tail.nominal >= _USUAL_RATE)
    usual = max((t for t in tails if t.nominal == rate), key=lambda tail: tail.seen / tail.rate)
    # Far rows widen the estimate, which leaves the nearer tails too empty.
    wrong = [t for t in tails if _disagrees(t) and (t.seen > t.expected or not len(sketch.far))]
    if is_explained and not wrong:
        return []
    worst = max(wrong, key=lambda t: (t.seen > t.expected, t.deviance), default=usual)
    shown = [usual] if (worst.side, worst.limit) == (usual.side, usual.limit) else [usual, worst]
    return [_tail_line(tail, sketch) for tail in shown]
