"""The printed report of a `GofResult`: a function for each section, which `rows` puts together."""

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

# Cohen's bounds of small, medium and large effects.
_EFFECT_BOUNDS = [0.1, 0.3, 0.5]
# An effect's interval that runs from zero to beyond this says nothing.
_UNINFORMATIVE = 1.5


def pvalue_text(result: GofResult) -> str:
    """Format a result's p-value to three digits, or as a power of ten if it is 1e-300 or less."""
    if result.pvalue > 1e-300:
        return f"{result.pvalue:.3g}"
    return f"10^{result.log_pvalue / np.log(10):.5g}"


def title(result: GofResult, details: Details) -> str:
    """Return the report's title: the name of the test, and of the column if there is one."""
    name = f"{details.title} test" + (" with a search over bin counts" if details.is_search else "")
    return name if result.column is None else f"{name} of column {result.column!r}"


def _null_line(result: GofResult) -> str:
    """Return the null hypothesis in words, with the values of its scalar parameters."""
    scalars = [f"{k}={v:.6g}" for k, v in result.params.items() if np.ndim(v) == 0]
    return f"{result.null_hypothesis} ({', '.join(scalars)})" if scalars else result.null_hypothesis


def _sample_line(result: GofResult, layout: Layout) -> str:
    """Return the line with the numbers of rows and cells, and of training rows if held out."""
    text = f"n = {result.n_samples:,} in {layout.count(result.n_bins)}"
    if result.n_train is not None:
        text += f", held out from a fit to {result.n_train:,.10g}"
    return text


def _pvalue_line(result: GofResult, details: Details) -> str:
    """Return the p-value and its source: an asymptotic distribution, a table or the bootstrap."""
    null = result.null_distribution
    if isinstance(null, WeightedChi2):
        return f"{pvalue_text(result)} from {null}"
    if details.tabulated:
        return f"{pvalue_text(result)} from a table of {details.tabulated.samples:,} resamples"
    error = f"+/- {result.pvalue_stderr:.2g}"
    return f"{pvalue_text(result)} {error} from {len(null):,} bootstrap resamples"


def _verdict_line(result: GofResult, details: Details) -> str:
    """Return the verdict in words: rejected, not rejected, or inconclusive for lack of power.

    If the test passes but the omnibus test rejects, the line says so and names the misfit.
    """
    level = f"at level {result.alpha:g}"
    null = result.null_distribution
    if result.reject:
        return f"rejected {level}"
    reason = details.powerless
    opinion = details.opinion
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


def _effect_line(result: GofResult, details: Details) -> str:
    """Return the line with Cohen's w, its 95% interval, and a word for the size of the effect."""
    low, high = result.effect_size_interval
    if low == 0 and high > _UNINFORMATIVE:
        return "unknown: the cells hold too few values to measure it"
    names = ("negligible", "small", "medium", "large")
    size = " to ".join(
        dict.fromkeys(names[i] for i in np.searchsorted(_EFFECT_BOUNDS, [low, high]))
    )
    if low <= _EFFECT_BOUNDS[0]:
        unseen = outliers.beyond_the_cells(details.sketch)
        if unseen:
            size = f"it cannot see {unseen}"
    return f"Cohen's w = {result.effect_size:.3g}, 95% interval {low:.3g} to {high:.3g} ({size})"


def _largest_cells(result: GofResult, details: Details) -> list[str]:
    """Return a line for each of the three cells that contribute most to Pearson's X2."""
    # A result from before format 11 prints as it did.
    name = details.layout.name if details.sketch is None else details.layout.describe
    contributions = (result.observed - result.expected) ** 2 / result.expected
    lines = []
    for i in np.argsort(-contributions, kind="stable")[:3]:
        if contributions[i] > 1e-12:
            expected = format(result.expected[i], ",.1f" if result.expected[i] >= 1 else ".2g")
            share = contributions[i] / contributions.sum()
            share_text = f"{share:.0%}" if share > 0.005 else "under 1%"
            lines.append(
                f"{name(i)}: {result.observed[i]:,.10g} seen, {expected} expected, "
                f"{share_text} of X2"
            )
    return lines


def _strongest_parts(result: GofResult, details: Details) -> list[str]:
    """Return lines that name the direction or bin count with the strongest evidence.

    After a rejection, the other significant directions follow. A test of one statistic gets no
    lines.
    """
    parts = details.parts
    if parts is None:
        return []
    # The section on the misfit names the failing tables already.
    if (
        details.sketch
        and details.signs
        and isinstance(details.layout, Tables)
        and not details.is_search
    ):
        return []
    names = parts.names
    pvalues = parts.pvalues
    best = parts.strongest
    name = f"n_bins={names[best]}" if parts.key == "n_bins" else names[best]
    lines = [f"{name} (unadjusted p = {pvalues[best]:.2g})"]
    others = [names[i] for i in np.argsort(pvalues) if i != best and pvalues[i] <= result.alpha]
    if others and result.reject and parts.key == "direction":
        lines.append(f"also significant: {', '.join(map(str, others))}")
    return lines


def _advice(result: GofResult, details: Details) -> list[str]:
    """Return advice on what to try after the joint normality test rejects; other results get none.

    The joint test's cells do not show the shapes of the columns.
    """
    null = None if details.sketch is None else details.sketch.null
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
    """Return the labelled sections of a test's report, leaving out the empty ones."""
    if details.untestable:
        return [("verdict", [f"not testable: {details.untestable}"])]
    rest = details.without_far
    # If the sample passes without its far rows, its cells and shape only show how these rows have
    # bent the estimate.
    is_explained = rest is not None and np.fmin(rest.pvalue, rest.omnibus_pvalue) > result.alpha
    findings = [] if is_explained else misfit.findings(result, details)
    sections = [
        ("null", [_null_line(result)]),
        ("sample", [_sample_line(result, details.layout)]),
        ("statistic", [f"{result.statistic:.6g}"]),
        ("p-value", [_pvalue_line(result, details)]),
        ("verdict", [_verdict_line(result, details)]),
        ("strongest", _strongest_parts(result, details)),
        ("effect", [_effect_line(result, details)]),
        ("far rows", outliers.far_rows(details, result.alpha)),
        ("misfit" if result.reject else "hints", findings),
        ("tails", outliers.tail_counts(details.sketch, is_explained)),
        ("cells", [] if is_explained else _largest_cells(result, details)),
        ("advice", [] if is_explained else _advice(result, details)),
        ("note", list(result.notes)),
        ("caution", list(result.cautions)),
    ]
    return [(label, lines) for label, lines in sections if lines]
