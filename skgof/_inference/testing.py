"""Test an observed batch against its null, and make the results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core import Array
from .._core.cautions import Caution, Trouble
from .._core.statistics import effect_size
from .._core.weighted_chi2 import WeightedChi2
from .._results.diagnosis import Diagnosis
from .._results.layout import Details, Tables
from .._results.result import GofResult
from . import pvalues, split
from .named_statistics import STATISTICS, BinnedStatistic
from .null import Batch, C, CellCounts, Description, Null
from .pvalues import Outcome
from .review import relevant
from .settings import Settings

# The log p-value of data that the null cannot produce: that of the smallest normal float.
_LOG_IMPOSSIBLE = float(np.log(np.finfo(float).tiny))
_WRONG_DISTRIBUTION = Trouble(
    "The p-value is wrong: {where}.", True, "the asymptotic distribution does not hold"
)


@dataclass(frozen=True)
class _Effect:
    """Cohen's w of each sample, and the mean and the variance of X2 under the null."""

    sizes: Array
    null_moments: tuple[float, float]


def run_test(
    null: Null[C],
    observed: Batch[C],
    options: tuple[C, ...],
    settings: Settings,
    descriptions: Sequence[Description],
) -> list[tuple[GofResult, C]]:
    """Test each observed sample, and return its result and the binning that the result reports.

    `options` holds the binnings: one, or those of a search.
    """
    statistic = BinnedStatistic(settings.statistic, options)
    counts = [observed.cell_counts(cells) for cells in options]
    with np.errstate(divide="ignore", over="ignore"):
        if settings.search is not None or statistic.directions(observed, options[0]):
            outcomes = pvalues.combined(null, observed, statistic, settings, descriptions[0].n_bins)
        else:
            outcomes = pvalues.single(null, observed, statistic, settings, counts[0])
        chosen = {outcome.choice: outcome for outcome in outcomes}
        effects = {i: _effect(null, observed, statistic, outcome) for i, outcome in chosen.items()}
        descriptions = [
            _with_failing_tables(description, observed, statistic, o, counts[o.choice], settings)
            for o, description in zip(outcomes, descriptions, strict=True)
        ]
    return [
        (
            _result(null, settings, o, description, counts[o.choice], effects[o.choice], row),
            options[o.choice],
        )
        for row, (o, description) in enumerate(zip(outcomes, descriptions, strict=True))
    ]


def _resampled_tables(
    observed: Batch[C], statistic: BinnedStatistic[C], outcome: Outcome
) -> dict[str, Array]:
    """Return by name the resampled directions and total "X2" of a test of many small tables.

    The result is empty if the reported binning is one table, or the test is the omnibus one.
    """
    cells = statistic.options[outcome.choice]
    if statistic.name == "omnibus" or outcome.resamples is None or not observed.split(cells):
        return {}
    chosen = np.split(outcome.resamples.values.T, len(statistic.options))[outcome.choice]
    return dict(zip([*statistic.directions(observed, cells), "X2"], chosen, strict=True))


def _with_failing_tables(
    description: Description,
    observed: Batch[C],
    statistic: BinnedStatistic[C],
    outcome: Outcome,
    counts: CellCounts,
    settings: Settings,
) -> Description:
    """Add to the description which small tables fail, if the cells form many small tables."""
    layout = counts.layouts[0]
    if not isinstance(layout, Tables) or statistic.name == "omnibus":
        return description
    kinds = observed.split(statistic.options[outcome.choice])
    resampled = _resampled_tables(observed, statistic, outcome)
    signs = split.findings(statistic.name, kinds, resampled, layout, settings.alpha)
    return replace(description, signs=signs)


def _effect(
    null: Null[C], observed: Batch[C], statistic: BinnedStatistic[C], outcome: Outcome
) -> _Effect:
    """Compute each sample's effect size, Cohen's w, and the null mean and variance of X2.

    The moments come from the resamples where the asymptotic distribution does not apply.
    """
    cells = statistic.options[outcome.choice]
    limit = pvalues.limiting_distribution("pearson", observed, cells, statistic.name)
    mean = limit.mean()
    variance = limit.var()
    if resampled := _resampled_tables(observed, statistic, outcome):
        mean = float(resampled["X2"].mean())
        variance = float(resampled["X2"].var())
    elif (
        (null.why_no_asymptotics(statistic.name) or null.why_asymptotics_fail)
        and outcome.resamples
        and outcome.resamples.tables
    ):
        drawn = np.concatenate([t.pearson for t in outcome.resamples.tables[outcome.choice]])
        mean = float(drawn.mean())
        variance = float(drawn.var())
    sizes = effect_size(observed.table(cells).pearson, mean, null.sizes[0])
    return _Effect(sizes, (mean, variance))


def _result(
    null: Null[C],
    settings: Settings,
    outcome: Outcome,
    description: Description,
    counts: CellCounts,
    effect: _Effect,
    row: int,
) -> GofResult:
    """Assemble the `GofResult` of the observed sample at position `row` of its batch."""
    distribution = outcome.null_distribution
    resamples = outcome.resamples
    notes = description.notes
    cautions = description.cautions
    pvalue = outcome.pvalue
    log_pvalue = outcome.log_pvalue
    df = None
    stderr = 0.0
    n_failed = 0
    n_spared = 0
    tables = resamples.tables[outcome.choice] if resamples and resamples.tables else None
    if isinstance(distribution, WeightedChi2):
        if len(distribution.weights) == 1 and distribution.weights[0] == 1:
            df = int(distribution.df[0])
        if null.why_asymptotics_fail:
            cautions += (
                Caution.of(
                    _WRONG_DISTRIBUTION, null.why_asymptotics_fail, remedy="Use the bootstrap."
                ),
            )
    elif outcome.tabulated:
        stderr = float(np.sqrt(pvalue * (1 - pvalue) / outcome.tabulated.samples))
        if log_pvalue < outcome.tabulated.log_reach:
            stderr = 0.0
            notes += ("The statistic lies beyond the table, so the p-value is an upper bound.",)
    else:
        assert resamples is not None
        stderr = float(np.sqrt(pvalue * (1 - pvalue) / len(distribution)))
        n_failed = resamples.n_failed
        notes += outcome.notes
        n_spared = settings.bootstrap.n_resamples - n_failed - len(distribution)
        if n_failed:
            notes += (
                f"{n_failed} of {n_failed + len(distribution)} resamples had no estimate; the "
                "p-value compares the data with the others.",
            )
    if description.impossible:
        log_pvalue = min(log_pvalue, _LOG_IMPOSSIBLE)
        stderr = 0.0
        pvalue = float(np.exp(log_pvalue))

    diagnosis = None
    if counts.ordered is not None:
        table, geometry, shift = counts.ordered
        diagnosis = Diagnosis(table, row, geometry, shift, tables)
    title = STATISTICS[settings.statistic].title
    n, n_train = null.sizes
    layout = counts.layouts[row]
    result = GofResult(
        statistic=outcome.statistic,
        pvalue=pvalue,
        log_pvalue=log_pvalue,
        pvalue_method="asymptotic" if isinstance(distribution, WeightedChi2) else "bootstrap",
        pvalue_stderr=stderr,
        df=df,
        null_distribution=distribution,
        n_samples=int(n) if n == int(n) else n,
        params=dict(description.params),
        edges=counts.edges[row],
        observed=counts.observed[row],
        expected=counts.expected[row],
        effect_size=float(effect.sizes[row]),
        statistic_name=settings.statistic,
        null_hypothesis=description.null,
        n_bins=counts.n_bins,
        alpha=settings.alpha,
        column=description.column,
        n_train=n_train,
        resolution=description.resolution,
        n_omitted=description.n_omitted,
        n_failed_resamples=n_failed,
        notes=notes,
        cautions=cautions,
        log_likelihood=description.log_likelihood,
        _details=Details(
            title,
            description.family,
            effect.null_moments,
            layout,
            outcome.parts,
            diagnosis,
            1,
            description.extremes,
            description.powerless,
            description.signs,
            outcome.tabulated,
            n_spared,
        ),
    )
    return relevant(result)
