"""The p-values of an observed batch: of one statistic, or of several that are combined."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._core import Array, resampled_pvalues
from .._core.omnibus import shares, words
from .._core.omnibus_table import OmnibusDistribution, TabulatedDistribution
from .._core.statistics import distribution
from .._core.weighted_chi2 import WeightedChi2
from .._input.types import BinCount
from .._results.layout import Parts
from .asymptotic_conditions import FEWEST_ROWS, doubts
from .bootstrap import Resamples
from .named_statistics import STATISTICS, BinnedStatistic
from .null import Batch, C, CellCounts, Null
from .settings import Settings
from .stopping import simulate

# A tabulated distribution is shown as the order statistics that the default resamples would have.
_SHOWN_SCORES = special.ndtri(np.arange(1, 10_000) / 10_000)


@dataclass(frozen=True)
class Outcome:
    """One sample's statistic and p-value, with the null distribution behind them."""

    statistic: float
    log_pvalue: float
    pvalue: float
    null_distribution: WeightedChi2 | Array
    resamples: Resamples | None
    #: The position of the binning to report.
    choice: int = 0
    #: Why "auto" took the bootstrap, and what it saved.
    notes: tuple[str, ...] = ()
    parts: Parts | None = None
    #: The distribution behind `null_distribution`, if it was simulated in advance.
    tabulated: TabulatedDistribution | None = None


def limiting_distribution(name: str, observed: Batch[C], cells: C, tested: str) -> WeightedChi2:
    """Return the asymptotic null distribution of the statistic `name`.

    Raise a ValueError if it has no degrees of freedom. The message names `tested`, the statistic
    that the user chose.
    """
    terms = STATISTICS[name].terms
    assert terms is not None
    asymptotic = distribution(terms(observed, cells))
    if asymptotic is not None:
        return asymptotic
    if tested == "mcculloch":
        raise ValueError(
            "McCulloch's statistic measures what raw data tell of the estimated parameters "
            "beyond the counts, and here that is nothing. Use statistic='pearson'."
        )
    raise ValueError(
        f"With n_bins={observed.cell_counts(cells).n_bins}, the estimated parameters leave the "
        f"{STATISTICS[tested].title} statistic no degrees of freedom. Use more cells."
    )


def _observed_statistics(statistic: BinnedStatistic[C], observed: Batch[C]) -> Array:
    """Compute the observed statistics, of shape (n_batch, n_statistics).

    Raise a ValueError if X2 has no degrees of freedom, or if a statistic is not finite.
    """
    # This raises if the estimate reproduces the counts exactly, when any statistic is only noise.
    limiting_distribution("pearson", observed, statistic.options[0], statistic.name)
    values = statistic.values(observed)
    if not np.isfinite(values).all():
        raise ValueError(
            f"The {STATISTICS[statistic.name].title} statistic overflows for these data. Check "
            "them for values of absurd size, and the distribution for impossible parameters."
        )
    return values


def single(
    null: Null[C],
    observed: Batch[C],
    statistic: BinnedStatistic[C],
    settings: Settings,
    counts: CellCounts,
) -> list[Outcome]:
    """Compute each sample's p-value for one statistic, asymptotically or by the bootstrap."""
    name = statistic.name
    (cells,) = statistic.options
    method = settings.pvalue_method
    limit = limiting_distribution(name, observed, cells, name)
    values = _observed_statistics(statistic, observed)[:, 0]
    if method == "asymptotic" and (barrier := null.why_no_asymptotics(name)):
        raise ValueError(
            f"pvalue_method='asymptotic' would give a wrong p-value: {barrier}. Use 'auto' "
            "or 'bootstrap'."
        )
    reasons: list[str | None] = [None] * len(values)
    if method == "auto":
        reasons = doubts(name, null, observed, cells, counts)
    resampled = np.array([method == "bootstrap" or bool(reason) for reason in reasons])

    logs = np.zeros(len(values))
    logs[~resampled] = limit.logsf(values[~resampled])
    columns = zip(values.tolist(), logs.tolist(), np.exp(logs).tolist(), strict=True)
    outcomes = [Outcome(*figures, limit, None) for figures in columns]

    def judge(resamples: Resamples, rows: list[int]) -> list[Outcome]:
        drawn = resamples.values[:, 0]
        pvalues = resampled_pvalues.resampled_pvalues(values[rows], drawn)
        figures = zip(
            values[rows].tolist(), np.log(pvalues).tolist(), pvalues.tolist(), strict=True
        )
        return [Outcome(*each, drawn, resamples) for each in figures]

    rows = np.flatnonzero(resampled).tolist()
    for row, (outcome, notes) in simulate(null, statistic, settings, rows, judge).items():
        why = (f"The bootstrap was used because {reasons[row]}.",) if reasons[row] else ()
        outcomes[row] = replace(outcome, notes=why + notes)
    return outcomes


def combined(
    null: Null[C],
    observed: Batch[C],
    statistic: BinnedStatistic[C],
    settings: Settings,
    n_bins: tuple[BinCount, ...],
) -> list[Outcome]:
    """Compute each sample's p-value for a combination of several statistics.

    Directions are combined by their harmonic mean p-value, and a search's binnings by their
    smallest p-value. One set of resamples, or the packaged omnibus table, calibrates the
    combination.
    """
    name = statistic.name
    options = statistic.options
    omnibus = statistic.name == "omnibus"
    directions = list(statistic.directions(observed, options[0]))
    if directions and settings.pvalue_method == "asymptotic" and settings.search is None:
        what = "statistic='omnibus'" if omnibus else "cells='pairwise'"
        raise ValueError(
            f"{what} has no asymptotic distribution. Use pvalue_method='auto' or 'bootstrap'."
        )
    limits = [] if omnibus else [limiting_distribution(name, observed, c, name) for c in options]
    every = _observed_statistics(statistic, observed)
    weights = shares(directions, null.sizes[0])
    if omnibus and settings.pvalue_method == "auto" and (table := null.omnibus_distribution):
        counts = _resampled_counts(null, statistic, settings) if table.n < FEWEST_ROWS else None
        return _tabulated_outcomes(table, every, directions, counts)
    # For each binning, the columns of its statistics among all the values.
    places = np.arange(every.shape[-1]).reshape(len(options), -1)[:, : len(directions) or 1]

    def outcome(resamples: Resamples, values: Array) -> Outcome:
        """Combine one sample's statistics, and rank the combination among the resamples'."""
        pool = resamples.pool
        pooled = pool.pvalues(values)
        # Statistics beyond all the resamples have equal p-values; their z-scores break the tie.
        strength = (values - pool.mean) / (pool.sd + 1e-300)
        if settings.search is None:
            (members,) = places
            merged = resampled_pvalues.harmonic(pooled[members], weights)
            parts = _parts(
                "direction",
                words(directions),
                values[members],
                pooled[members, 0],
                strength[members],
            )
        elif directions:
            each = np.array(
                [resampled_pvalues.harmonic(pooled[members], weights) for members in places]
            )
            pooled = resampled_pvalues.Pool(each[:, 1:].T).pvalues(each[:, 0])
            merged = resampled_pvalues.smallest(pooled)
            parts = _parts(
                "n_bins", list(n_bins), each[:, 0], pooled[:, 0], strength[places].max(1)
            )
        else:
            merged = resampled_pvalues.smallest(pooled)
            tied = zip(limits, values, pooled[:, 0] == pooled[:, 0].min(), strict=True)
            strength = np.array(
                [-limit.logsf(value) if is_least else 0 for limit, value, is_least in tied]
            )
            parts = _parts("n_bins", list(n_bins), values, pooled[:, 0], strength)
        pvalue = float(resampled_pvalues.resampled_pvalues(merged[:1], merged[1:])[0])
        figures = float(merged[0]), float(np.log(pvalue)), pvalue
        choice = 0 if settings.search is None else parts.strongest
        return Outcome(*figures, merged[1:], resamples, choice, parts=parts)

    def judge(resamples: Resamples, rows: list[int]) -> list[Outcome]:
        return [outcome(resamples, values) for values in every[rows]]

    rows = list(range(observed.size))
    finished = simulate(null, statistic, settings, rows, judge)
    return [replace(finished[row][0], notes=finished[row][1]) for row in rows]


def _parts(
    key: str, names: list[str] | list[BinCount], values: Array, pvalues: Array, strength: Array
) -> Parts:
    """Collect the statistics and p-values of a combined test's parts, and mark the strongest.

    The strongest part has the smallest p-value; the largest `strength` breaks ties.
    """
    return Parts(key, names, values, pvalues.copy(), int(np.lexsort([-strength, pvalues])[0]))


def _resampled_counts(
    null: Null[C], statistic: BinnedStatistic[C], settings: Settings
) -> Resamples | None:
    """Run a full bootstrap of Pearson's X2, for the sake of the resamples' count tables.

    They give p-values to the components of a sample that is too small for asymptotic ones.
    """
    total = settings.bootstrap.n_resamples
    with settings.bootstrap.running(null, replace(statistic, name="pearson")) as (run, advance):
        run.draw(total, advance)
        return run.first(total)


@dataclass(frozen=True)
class TabulatedOmnibus:
    """For each sample, the omnibus test's statistic and p-value, and those of its directions."""

    statistics: Array
    log_pvalues: Array
    of_directions: Array
    strongest: list[int]


def tabulated_omnibus(
    table: OmnibusDistribution, every: Array, directions: list[str]
) -> TabulatedOmnibus:
    """Compute the omnibus statistics and p-values from a tabulated null distribution.

    `every` holds each sample's statistic in each direction, with shape (n_batch, 5).
    """
    logs = table.log_pvalues(every)
    distribution = table.combined
    merged = resampled_pvalues.harmonic(np.exp(logs.T).clip(1e-300), shares(directions, table.n))
    # Beyond the table the p-values are only bounds, so the most outlying direction is strongest.
    order = np.lexsort([-table.distances(every), logs.clip(distribution.log_reach)])
    strongest = order[:, 0].tolist()
    return TabulatedOmnibus(merged, distribution.logsf(merged), logs, strongest)


def _tabulated_outcomes(
    table: OmnibusDistribution, every: Array, directions: list[str], counts: Resamples | None
) -> list[Outcome]:
    """Return each sample's `Outcome` of the omnibus test, from a tabulated null distribution."""
    tested = tabulated_omnibus(table, every, directions)
    distribution = table.combined
    shown = np.interp(_SHOWN_SCORES, distribution.scores, distribution.quantiles)
    shown.flags.writeable = False
    figures = tested.statistics.tolist(), tested.log_pvalues.tolist()
    rows = zip(*figures, every, tested.of_directions, tested.strongest, strict=True)
    return [
        Outcome(
            *(value, log, float(np.exp(log)), shown, counts),
            parts=Parts("direction", words(directions), values, np.exp(log_pvalues), best),
            tabulated=distribution,
        )
        for value, log, values, log_pvalues, best in rows
    ]
