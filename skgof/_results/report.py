"""A `GofResult` in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.weighted_chi2 import WeightedChi2
from .details import Details, Parts
from .layout import Layout
from .text import Lines, pvalue_phrase

if TYPE_CHECKING:
    from .result import GofResult

# What a negative and a positive component of each order means.
_MEANINGS = {
    1: ("lower values than the fitted {}", "higher values than the fitted {}"),
    2: ("less spread than the fitted {}", "more spread than the fitted {}"),
    3: ("more left-skewed than {}", "more right-skewed than {}"),
    4: ("lighter tails than {}", "heavier tails than {}"),
}
# Cohen's bounds of small, medium and large effects. An interval from zero to beyond the last number
# says nothing.
_EFFECT_BOUNDS, _UNINFORMATIVE = [0.1, 0.3, 0.5], 1.5


def pvalue_text(result: GofResult) -> str:
    if result.pvalue > 1e-300:
        return f"{result.pvalue:.3g}"
    return f"10^{result.log_pvalue / np.log(10):.5g}"


def title(result: GofResult, details: Details) -> str:
    name = f"{details.title} test" + (" with a search over bin counts" if details.is_search else "")
    return name if result.column is None else f"{name} of column {result.column!r}"


def _null(result: GofResult) -> str:
    scalars = [f"{k}={v:.6g}" for k, v in result.params.items() if np.ndim(v) == 0]
    return f"{result.null_hypothesis} ({', '.join(scalars)})" if scalars else result.null_hypothesis


def _sample(result: GofResult, layout: Layout) -> str:
    text = f"n = {result.n_samples:,} in {layout.count(result.n_bins)}"
    if result.n_train is not None:
        text += f", held out from a fit to {result.n_train:,.10g}"
    return text


def _law(result: GofResult, details: Details) -> str:
    null = result.null_distribution
    if isinstance(null, WeightedChi2):
        return f"{pvalue_text(result)} from {null}"
    if details.tabulated:
        return f"{pvalue_text(result)} from a table of {details.tabulated.samples:,} resamples"
    error = f"+/- {result.pvalue_stderr:.2g}"
    return f"{pvalue_text(result)} {error} from {len(null):,} bootstrap resamples"


def _verdict(result: GofResult, details: Details) -> str:
    level, null = f"at level {result.alpha:g}", result.null_distribution
    if result.reject:
        return f"rejected {level}"
    reason = details.powerless
    drawn = len(null) if isinstance(null, np.ndarray) and not details.tabulated else np.inf
    if details.n_compared / (1 + drawn) > result.alpha:
        reason = f"{drawn:,} resamples are too few to reject"
    return f"inconclusive {level}: {reason}" if reason else f"not rejected {level}"


def _effect(result: GofResult) -> str:
    low, high = result.effect_size_interval
    if low == 0 and high > _UNINFORMATIVE:
        return "unknown: the cells hold too few values to measure it"
    names = ("negligible", "small", "medium", "large")
    size = " to ".join(
        dict.fromkeys(names[i] for i in np.searchsorted(_EFFECT_BOUNDS, [low, high]))
    )
    return f"Cohen's w = {result.effect_size:.3g}, 95% interval {low:.3g} to {high:.3g} ({size})"


def _largest_cells(result: GofResult, layout: Layout) -> list[str]:
    parts = (result.observed - result.expected) ** 2 / result.expected
    return [
        f"{layout.name(i)}: {result.observed[i]:,.10g} seen, "
        f"{result.expected[i]:{',.1f' if result.expected[i] >= 1 else '.2g'}} expected, "
        + (f"{share:.0%}" if (share := parts[i] / parts.sum()) > 0.005 else "under 1%")
        + " of X2"
        for i in np.argsort(-parts, kind="stable")[:3]
        if parts[i] > 1e-12
    ]


def _strongest(result: GofResult, parts: Parts | None) -> list[str]:
    if parts is None:
        return []
    names, pvalues, best = parts.names, parts.pvalues, parts.strongest
    name = f"n_bins={names[best]}" if parts.key == "n_bins" else names[best]
    lines = [f"{name} (unadjusted p = {pvalues[best]:.2g})"]
    others = [names[i] for i in np.argsort(pvalues) if i != best and pvalues[i] <= result.alpha]
    if others and result.reject and parts.key == "direction":
        lines.append(f"also significant: {', '.join(map(str, others))}")
    return lines


def _findings(result: GofResult, details: Details) -> list[str]:
    """The significant components up to order 4, and the remainder, in plain words."""
    if details.signs:  # Next to a wrong spread, the higher orders would mislead.
        return list(details.signs)
    diagnosis = details.diagnosis
    if diagnosis is None or not details.layout.has_moments:
        return []
    free = diagnosis.orders("projected")
    low = [order for order in free if order <= 4]
    rows = list(zip(*diagnosis.components("projected", 4), strict=True)) if low else []
    if result.n_train is not None:
        # New data can also drift along the parameters, which the projected basis leaves out.
        drift = zip(*diagnosis.components("lancaster", 2), strict=True)
        rows = [row for row in drift if row[0] not in low] + rows
    lines = [
        f"{_MEANINGS[order][int(value > 0)].format(details.family)} "
        f"(V{order} = {value:.3g}, {pvalue_phrase(pvalue)})"
        for order, value, pvalue in rows
        if pvalue <= result.alpha and (details.signs is None or order > 2)
    ]
    if (
        low
        and len(free) > len(low)
        and (rest := diagnosis.remainder(low, "projected")).pvalue <= result.alpha
    ):
        lines.append(
            f"misfit of higher order (remainder = {rest.statistic:.3g}, "
            f"{pvalue_phrase(rest.pvalue)})"
        )
    return lines


def rows(result: GofResult, details: Details) -> Lines:
    every = [
        ("null", [_null(result)]),
        ("sample", [_sample(result, details.layout)]),
        ("statistic", [f"{result.statistic:.6g}"]),
        ("p-value", [_law(result, details)]),
        ("verdict", [_verdict(result, details)]),
        ("strongest", _strongest(result, details.parts)),
        ("effect", [_effect(result)]),
        ("misfit" if result.reject else "hints", _findings(result, details)),
        ("cells", _largest_cells(result, details.layout)),
        ("note", list(result.notes)),
        ("caution", list(result.cautions)),
    ]
    return [(label, lines) for label, lines in every if lines]
