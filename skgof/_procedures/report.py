"""A result in words, as text and as notebook HTML."""

from __future__ import annotations

import html
import textwrap
from typing import TYPE_CHECKING

import numpy as np

from .._core.weighted_chi2 import WeightedChi2
from .measures import STATISTICS

if TYPE_CHECKING:
    from .result import GofResult

# What a negative and a positive component of each order means.
_MEANINGS = {
    1: ("lower values than the fitted {}", "higher values than the fitted {}"),
    2: ("less spread than the fitted {}", "more spread than the fitted {}"),
    3: ("more left-skewed than {}", "more right-skewed than {}"),
    4: ("lighter tails than {}", "heavier tails than {}"),
}


def pvalue_text(result: GofResult) -> str:
    if result.pvalue > 1e-300:
        return f"{result.pvalue:.3g}"
    return f"10^{result.log_pvalue / np.log(10):.5g}"


def _p(pvalue: float) -> str:
    return f"p = {pvalue:.2g}" if pvalue > 1e-300 else "p < 1e-300"


def title(result: GofResult) -> str:
    name = f"{STATISTICS[result.statistic_name].title} test"
    if result._parts and "n_bins" in result._parts:
        name += " with a search over bin counts"
    return name if result.column is None else f"{name} of column {result.column!r}"


def _null(result: GofResult) -> str:
    scalars = [f"{k}={v:.6g}" for k, v in result.params.items() if np.ndim(v) == 0]
    return f"{result.null_hypothesis} ({', '.join(scalars)})" if scalars else result.null_hypothesis


def _sample(result: GofResult) -> str:
    cells = result.n_bins
    if isinstance(cells, tuple):
        cells = " x ".join(map(str, cells))
    elif result._kind == "rectangular":
        cells = f"{cells}^{len(result.edges)}"
    text = (
        f"n = {result.n_samples:,} in {cells} {'shells' if result._kind == 'radial' else 'cells'}"
    )
    if result.n_train is not None:
        text += f", held out from a fit to {result.n_train:,.10g}"
    return text


def _law(result: GofResult) -> str:
    null = result.null_distribution
    if isinstance(null, WeightedChi2):
        return f"{pvalue_text(result)} from {null}"
    error = f"+/- {result.pvalue_stderr:.2g}"
    return f"{pvalue_text(result)} {error} from {len(null):,} bootstrap resamples"


def _effect(result: GofResult) -> str:
    low, high = result.effect_size_interval
    names = ("negligible", "small", "medium", "large")
    size = " to ".join(
        dict.fromkeys(names[i] for i in np.searchsorted([0.1, 0.3, 0.5], [low, high]))
    )
    return f"Cohen's w = {result.effect_size:.3g}, 95% interval {low:.3g} to {high:.3g} ({size})"


def _cell_name(result: GofResult, i: int) -> str:
    if result._layout is None:
        low, high = result.edges[i : i + 2]
        # Enough digits to tell the edges apart, even far from zero.
        digits = next((d for d in range(4, 17) if f"{low:.{d - 1}g}" != f"{high:.{d - 1}g}"), 17)
        return f"({low:.{digits}g}, {high:.{digits}g}{']' if high < np.inf else ')'}"
    codes = [int(column[i]) for column in result._layout.values()]
    if codes[0] < 0:
        return "all empty cells"
    if result._kind != "rectangular":
        return ", ".join(f"{k} {code}" for k, code in zip(result._layout, codes, strict=True))
    return f"cell ({', '.join(map(str, codes[:8]))}{', ...' if len(codes) > 8 else ''})"


def _largest_cells(result: GofResult) -> list[str]:
    parts = result._contributions
    return [
        f"{_cell_name(result, i)}: {result.observed[i]:,.10g} seen, "
        f"{result.expected[i]:{',.1f' if result.expected[i] >= 1 else '.2g'}} expected, "
        f"{parts[i] / parts.sum():.0%} of X2"
        for i in np.argsort(-parts, kind="stable")[:3]
        if parts[i] > 1e-12
    ]


def _strongest(result: GofResult) -> list[str]:
    if result._parts is None:
        return []
    key, names = next(iter(result._parts.items()))
    pvalues, best = result._parts["pvalue"], int(np.argmax(result._parts["strongest"]))
    name = f"n_bins={names[best]}" if key == "n_bins" else names[best]
    lines = [f"{name} (unadjusted p = {pvalues[best]:.2g})"]
    others = [names[i] for i in np.argsort(pvalues) if i != best and pvalues[i] <= result.alpha]
    if others and result.reject and key == "direction":
        lines.append(f"also significant: {', '.join(others)}")
    return lines


def _findings(result: GofResult) -> list[str]:
    """The significant components up to order 4, and the remainder, in plain words."""
    diagnosis = result._diagnosis
    if diagnosis is None or result._kind == "radial":
        return []
    free = diagnosis.orders("projected")
    low = [order for order in free if order <= 4]
    rows = list(zip(*diagnosis.components("projected", 4), strict=True)) if low else []
    if result.n_train is not None:
        # New data can also drift along the parameters, which the projected basis leaves out.
        drift = zip(*diagnosis.components("lancaster", 2), strict=True)
        rows = [row for row in drift if row[0] not in low] + rows
    found = [
        f"{_MEANINGS[order][int(value > 0)].format(result._family)} "
        f"(V{order} = {value:.3g}, {_p(pvalue)})"
        for order, value, pvalue in rows
        if pvalue <= result.alpha
    ]
    if (
        low
        and len(free) > len(low)
        and (rest := diagnosis.remainder(low, "projected")).pvalue <= result.alpha
    ):
        found.append(
            f"misfit of higher order (remainder = {rest.statistic:.3g}, {_p(rest.pvalue)})"
        )
    return found


def _rows(result: GofResult) -> list[tuple[str, list[str]]]:
    verdict = "rejected" if result.reject else "not rejected"
    rows = [
        ("null", [_null(result)]),
        ("sample", [_sample(result)]),
        ("statistic", [f"{result.statistic:.6g}"]),
        ("p-value", [_law(result)]),
        ("verdict", [f"{verdict} at level {result.alpha:g}"]),
        ("strongest", _strongest(result)),
        ("effect", [_effect(result)]),
        ("misfit" if result.reject else "hints", _findings(result)),
        ("cells", _largest_cells(result)),
        ("note", list(result.notes)),
        ("caution", list(result.cautions)),
    ]
    return [(label, lines) for label, lines in rows if lines]


def as_text(result: GofResult) -> str:
    out = [title(result)]
    for label, lines in _rows(result):
        for i, line in enumerate(lines):
            indent = f"  {'' if i else label:<11}"
            out += textwrap.wrap(line, 88, initial_indent=indent, subsequent_indent=" " * 13)
    return "\n".join(out)


def as_html(result: GofResult) -> str:
    style = 'style="text-align:left;vertical-align:top;padding:0.15em 1em 0.15em 0"'
    rows = "".join(
        f"<tr><th {style}>{label}</th><td {style}>{'<br>'.join(map(html.escape, lines))}</td></tr>"
        for label, lines in _rows(result)
    )
    head = f'<tr><th colspan="2" {style}><big>{html.escape(title(result))}</big></th></tr>'
    return f'<table class="skgof-result"><thead>{head}</thead><tbody>{rows}</tbody></table>'
