"""The p-values of an observed batch: of one statistic, or of several that are combined."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core import Array, ranking
from .._core.directed import shares
from .._core.statistics import law
from .._core.weighted_chi2 import WeightedChi2
from .._input.types import BinCount
from .._results.details import Parts
from .bootstrap import Resamples
from .limiting_law import doubts
from .null import Batch, C, CellCounts, Null
from .settings import Settings
from .statistics import STATISTICS, BinnedStatistic


@dataclass(frozen=True)
class Outcome:
    statistic: float
    log_pvalue: float
    pvalue: float
    null_distribution: WeightedChi2 | Array
    resamples: Resamples | None
    #: The position of the binning to report.
    choice: int = 0
    #: Why "auto" took the bootstrap.
    reason: str | None = None
    parts: Parts | None = None


def limiting_law(name: str, observed: Batch[C], cells: C, tested: str) -> WeightedChi2:
    """The law of the statistic `name`, which the test of the statistic `tested` needs."""
    terms = STATISTICS[name].terms
    assert terms is not None
    found = law(terms(observed, cells))
    if found is not None:
        return found
    if tested == "mcculloch":
        raise ValueError(
            "McCulloch's statistic measures what raw data tell of the estimated parameters "
            "beyond the counts, and here that is nothing. Use statistic='pearson'."
        )
    raise ValueError(
        f"With n_bins={observed.cell_counts(cells).n_bins}, the estimated parameters leave the "
        f"{STATISTICS[tested].title} statistic no degrees of freedom. Use more cells."
    )


def _values(statistic: BinnedStatistic[C], observed: Batch[C]) -> Array:
    # Counts that the estimate reproduces exactly leave no statistic anything but noise.
    limiting_law("pearson", observed, statistic.options[0], statistic.name)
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
    """One statistic, by its limiting law or by the bootstrap."""
    name, (cells,), method = statistic.name, statistic.options, settings.pvalue_method
    limit, values = limiting_law(name, observed, cells, name), _values(statistic, observed)[:, 0]
    if method == "asymptotic" and (barrier := null.barrier(name)):
        raise ValueError(
            f"pvalue_method='asymptotic' would give a wrong p-value: {barrier}. Use 'auto' "
            "or 'bootstrap'."
        )
    reasons: list[str | None] = [None] * len(values)
    if method == "auto":
        reasons = doubts(name, null, observed, cells, counts)
    resampled = np.array([method == "bootstrap" or bool(reason) for reason in reasons])

    logs, pvalues = np.empty((2, len(values)))
    logs[~resampled] = limit.logsf(values[~resampled])
    pvalues[~resampled] = np.exp(logs[~resampled])
    resamples, drawn = None, np.empty(0)
    if resampled.any():
        resamples = settings.bootstrap.run(null, statistic)
        drawn = resamples.values[:, 0]
        pvalues[resampled] = ranking.resampled_pvalues(values[resampled], drawn)
        logs[resampled] = np.log(pvalues[resampled])
    rows = zip(values.tolist(), logs.tolist(), pvalues.tolist(), resampled, reasons, strict=True)
    return [
        Outcome(value, log, pvalue, drawn, resamples, reason=reason)
        if simulated
        else Outcome(value, log, pvalue, limit, None)
        for value, log, pvalue, simulated, reason in rows
    ]


def combined(
    null: Null[C],
    observed: Batch[C],
    statistic: BinnedStatistic[C],
    settings: Settings,
    n_bins: tuple[BinCount, ...],
) -> list[Outcome]:
    """The omnibus test's directions or a search's binnings, calibrated by one set of resamples."""
    name, omnibus = statistic.name, statistic.name == "omnibus"
    if omnibus and settings.pvalue_method == "asymptotic":
        raise ValueError(
            "statistic='omnibus' has no limiting law. Use pvalue_method='auto' or 'bootstrap'."
        )
    limits = [] if omnibus else [limiting_law(name, observed, c, name) for c in statistic.options]
    directions = list(observed.directed()) if omnibus else []
    key, names = ("direction", directions) if omnibus else ("n_bins", list(n_bins))
    resamples = settings.bootstrap.run(null, statistic)
    outcomes, pool = [], resamples.pool
    for values in _values(statistic, observed):
        pooled = pool.pvalues(values)
        if omnibus:
            merged = ranking.harmonic(pooled, shares(directions, null.sizes[0]))
            # Directions beyond every resample tie; the most outlying one has fired hardest.
            strength = (values - pool.mean) / (pool.sd + 1e-300)
        else:
            merged = ranking.smallest(pooled)
            tied = zip(limits, values, pooled[:, 0] == pooled[:, 0].min(), strict=True)
            strength = np.array([-q.logsf(v) if least else 0 for q, v, least in tied])
        best = int(np.lexsort([-strength, pooled[:, 0]])[0])
        pvalue = float(ranking.resampled_pvalues(merged[:1], merged[1:])[0])
        parts = Parts(key, names, values, pooled[:, 0].copy(), best)
        found = float(merged[0]), float(np.log(pvalue)), pvalue
        outcomes.append(Outcome(*found, merged[1:], resamples, 0 if omnibus else best, None, parts))
    return outcomes
