"""A sample's far rows and its tails, in words."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._core import Array
from .._core.cautions import listed
from .formatting import distinct_digits, pvalue_phrase
from .layout import Details
from .sketch import FAR_LEVEL, Sketch, Tail

# A report names so many far rows, which fills a line or two.
_MOST_NAMED = 3
# The tail that a report always gives, if the sample reaches that far.
_USUAL_RATE = 0.001
# A tail disagrees with the null if its count is off by this factor, and at this level. A sample has
# some ten tails, so one in a hundred true nulls has such a one.
_FACTOR, _LEVEL = 1.5, 0.001


def _is_of_distances(sketch: Sketch) -> bool:
    return len(sketch.null.sides) == 1


def _named(sketch: Sketch, kept: Array) -> str:
    """The furthest of these rows, with their values."""
    shown = kept[:_MOST_NAMED]
    rows = zip(sketch.row_labels(shown), sketch.values[shown] - sketch.shift, strict=True)
    if _is_of_distances(sketch):
        return listed(f"row {_label(row)} (Mahalanobis distance {d:.3g})" for row, d in rows)
    if sketch.null.is_standardised:
        return listed(f"row {_label(row)} ({z:+.3g} sd from the mean)" for row, z in rows)
    digits = distinct_digits(sketch.values[shown[0]], float(np.median(sketch.values)), 6)
    return listed(f"{value:.{digits}g} (row {_label(row)})" for row, value in rows)


def _label(row: object) -> str:
    return repr(row) if isinstance(row, str) else str(row)


def _of_own_column(details: Details, alpha: float) -> list[str]:
    """The rows that the null does not explain, and what the test makes of the others."""
    sketch, rest = details.sketch, details.without_far
    if sketch is None or not len(kept := sketch.far if rest is None else rest.omitted):
        return []
    count = sketch.frequencies[kept].sum()
    if not sketch.are_strays(kept):
        line = f"the furthest of many are {_named(sketch, kept)}"
    elif len(kept) > _MOST_NAMED:
        least = "at least " if len(kept) == sketch.n_reliable < len(sketch.values) else ""
        line = f"{least}{count:,.10g} rows lie far out, the furthest being {_named(sketch, kept)}"
    else:
        line = f"{_named(sketch, kept)} {'lies' if len(kept) == 1 else 'lie'} far out"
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
    """The far rows of a result, and the furthest of the other columns that it is the worst of."""
    level = FAR_LEVEL / details.n_compared
    others = sorted(details.other_columns, key=lambda other: other[1].smallest_pvalue)
    others = [(column, sketch) for column, sketch in others if sketch.smallest_pvalue < level]
    places = [
        f"{_named(s, s.ranked[:1])} in column {column!r}" for column, s in others[:_MOST_NAMED]
    ]
    if len(others) > _MOST_NAMED:
        places.append(f"values in {len(others) - _MOST_NAMED:,} more of results_")
    elsewhere = [f"the furthest in other columns: {listed(places)}"] if places else []
    return _of_own_column(details, alpha) + elsewhere


def _judged(sketch: Sketch) -> list[Tail]:
    return [tail for tail in sketch.tails if tail.side in sketch.null.sides]


def _disagrees(tail: Tail) -> bool:
    is_large = not tail.expected / _FACTOR < tail.seen < tail.expected * _FACTOR
    return is_large and bool(special.chdtrc(1, tail.deviance) < _LEVEL)


def beyond_the_cells(sketch: Sketch | None) -> str | None:
    """What speaks against the null in the tails, if anything does."""
    if sketch is not None and any(map(_disagrees, _judged(sketch))):
        return "the tails, which differ from the null's"
    return "the far rows" if sketch is not None and len(sketch.far) else None


def _of_tail(tail: Tail, sketch: Sketch) -> str:
    others = [other.limit for other in sketch.tails if other.limit != tail.limit]
    nearest = min(others, key=lambda limit: abs(limit - tail.limit), default=0.0)
    limit = f"{tail.limit:.{distinct_digits(tail.limit, nearest, 4)}g}"
    if _is_of_distances(sketch):
        limit = f"a Mahalanobis distance of {limit}"
    if sketch.null.is_standardised:
        limit += " sd"
    rows = {0.0: "no row lies", 1.0: "1 row lies"}.get(tail.seen, f"{tail.seen:,.10g} rows lie")
    expected = f"{tail.expected:{',.1f' if tail.expected >= 1 else '.2g'}}".removesuffix(".0")
    return (
        f"{rows} {tail.side} {limit}, the null's 1-in-{1 / tail.nominal:,.0f} limit, and "
        f"{expected} should"
    )


def tail_counts(sketch: Sketch | None, is_explained: bool) -> list[str]:
    """The fuller tail at the usual rate, and the worst of all if that clearly disagrees.

    A sample that `is_explained` by its far rows gets them only if one does.
    """
    if sketch is None or not (tails := _judged(sketch)):
        return []
    rate = min(tail.nominal for tail in tails if tail.nominal >= _USUAL_RATE)
    usual = max((t for t in tails if t.nominal == rate), key=lambda tail: tail.seen / tail.rate)
    # Far rows widen the estimate, which leaves the nearer tails too empty.
    wrong = [t for t in tails if _disagrees(t) and (t.seen > t.expected or not len(sketch.far))]
    if is_explained and not wrong:
        return []
    worst = max(wrong, key=lambda t: (t.seen > t.expected, t.deviance), default=usual)
    shown = [usual] if (worst.side, worst.limit) == (usual.side, usual.limit) else [usual, worst]
    return [_of_tail(tail, sketch) for tail in shown]
