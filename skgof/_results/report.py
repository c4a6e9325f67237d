"""A `GofResult` in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.marginals import DistanceMarginal
from .._core.weighted_chi2 import WeightedChi2
from . import misfit, outliers
from .formatting import Lines, pvalue_phrase
from .layout import Details, Layout, Tables

if TYPE_CHECKING:
    from .result import GofResult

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


def _distribution(result: GofResult, details: Details) -> str:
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
    reason, opinion = details.powerless, details.opinion
    drawn = len(null) if isinstance(null, np.ndarray) and not details.tabulated else np.inf
    if details.n_compared / (1 + drawn) > result.alpha:
        reason = f"{drawn:,} resamples are too few to reject"
    verdict = f"inconclusive {level}: {reason}" if reason else f"not rejected {level}"
    if opinion is None or opinion.pvalue > result.alpha:
        return verdict
    whom = "it" if opinion.column is None else f"column {opinion.column!r}"
    words = opinion.misfit or misfit.of_second_opinion(details, result.alpha)
    return (
        f"{verdict}, but the more powerful omnibus test rejects {whom} "
        f"({pvalue_phrase(opinion.pvalue)}): {words}"
    )


def _effect(result: GofResult, details: Details) -> str:
    low, high = result.effect_size_interval
    if low == 0 and high > _UNINFORMATIVE:
        return "unknown: the cells hold too few values to measure it"
    names = ("negligible", "small", "medium", "large")
    size = " to ".join(
        dict.fromkeys(names[i] for i in np.searchsorted(_EFFECT_BOUNDS, [low, high]))
    )
    if low <= _EFFECT_BOUNDS[0] and (unseen := outliers.beyond_the_cells(details.sketch)):
        size = f"it cannot see {unseen}"
    return f"Cohen's w = {result.effect_size:.3g}, 95% interval {low:.3g} to {high:.3g} ({size})"


def _largest_cells(result: GofResult, details: Details) -> list[str]:
    # A result from before format 11 prints as it did.
    name = details.layout.name if details.sketch is None else details.layout.describe
    parts = (result.observed - result.expected) ** 2 / result.expected
    return [
        f"{name(i)}: {result.observed[i]:,.10g} seen, "
        f"{result.expected[i]:{',.1f' if result.expected[i] >= 1 else '.2g'}} expected, "
        + (f"{share:.0%}" if (share := parts[i] / parts.sum()) > 0.005 else "under 1%")
        + " of X2"
        for i in np.argsort(-parts, kind="stable")[:3]
        if parts[i] > 1e-12
    ]


def _strongest(result: GofResult, details: Details) -> list[str]:
    if (parts := details.parts) is None:
        return []
    # The misfit names the failing tables themselves.
    if (
        details.sketch
        and details.signs
        and isinstance(details.layout, Tables)
        and not details.is_search
    ):
        return []
    names, pvalues, best = parts.names, parts.pvalues, parts.strongest
    name = f"n_bins={names[best]}" if parts.key == "n_bins" else names[best]
    lines = [f"{name} (unadjusted p = {pvalues[best]:.2g})"]
    others = [names[i] for i in np.argsort(pvalues) if i != best and pvalues[i] <= result.alpha]
    if others and result.reject and parts.key == "direction":
        lines.append(f"also significant: {', '.join(map(str, others))}")
    return lines


def _advice(result: GofResult, details: Details) -> list[str]:
    """What to do about a joint rejection, whose cells do not show the columns' shapes."""
    null = details.sketch and details.sketch.null
    if not result.reject or not isinstance(null, DistanceMarginal):
        return []
    if null.is_held_out:
        return [
            "Fit NormalityTest to the training rows and evaluate these, which shows the columns "
            "that have drifted, and look up worst_rows()."
        ]
    if null.spherical:
        return ["Correlated columns or unequal spreads refute this null: try covariance='full'."]
    return [
        "Test the columns singly with NormalityTest, which describes their shapes, and transform "
        "the skewed ones. If they pass, plot them in pairs, and look up worst_rows()."
    ]


def rows(result: GofResult, details: Details) -> Lines:
    if details.untestable:
        return [("verdict", [f"not testable: {details.untestable}"])]
    rest = details.without_far
    # The cells and the shape of such a sample only show how its far rows have bent the estimate.
    is_explained = rest is not None and np.fmin(rest.pvalue, rest.omnibus_pvalue) > result.alpha
    findings = [] if is_explained else misfit.findings(result, details)
    every = [
        ("null", [_null(result)]),
        ("sample", [_sample(result, details.layout)]),
        ("statistic", [f"{result.statistic:.6g}"]),
        ("p-value", [_distribution(result, details)]),
        ("verdict", [_verdict(result, details)]),
        ("strongest", _strongest(result, details)),
        ("effect", [_effect(result, details)]),
        ("far rows", outliers.far_rows(details, result.alpha)),
        ("misfit" if result.reject else "hints", findings),
        ("tails", outliers.tail_counts(details.sketch, is_explained)),
        ("cells", [] if is_explained else _largest_cells(result, details)),
        ("advice", [] if is_explained else _advice(result, details)),
        ("note", list(result.notes)),
        ("caution", list(result.cautions)),
    ]
    return [(label, lines) for label, lines in every if lines]
