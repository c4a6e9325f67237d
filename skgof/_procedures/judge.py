"""From an observed batch to its results: the law or the bootstrap, and the p-value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Array, ranking
from .._core.directed import shares
from .._core.effect import effect_size
from .._core.statistics import law
from .._core.weighted_chi2 import WeightedChi2
from . import trust
from .bootstrap import Resamples
from .diagnosis import Diagnosis
from .experiment import Batch, Experiment, Subject
from .measures import STATISTICS, Measure, Statistic
from .result import GofResult
from .settings import Settings

_LOG_IMPOSSIBLE = float(np.log(np.finfo(float).tiny))


@dataclass
class _Outcome:
    statistic: float
    log_pvalue: float
    pvalue: float
    null_distribution: WeightedChi2 | Array
    choice: int = 0
    reason: str | None = None
    parts: dict[str, Any] | None = None


def judge(
    experiment: Experiment,
    observed: Batch,
    options: tuple[Any, ...],
    settings: Settings,
    subjects: list[Subject],
) -> list[tuple[GofResult, Any]]:
    """Each observed sample's result, and the binning that it reports.

    The samples of one batch must share their null law.
    """
    trial = _Trial(experiment, observed, Measure(settings.statistic, options), settings)
    combined = settings.search is not None or settings.statistic == "omnibus"
    with np.errstate(divide="ignore", over="ignore"):
        outcomes = trial.combined(subjects[0].n_bins) if combined else trial.single()
        return [
            (trial.result(row, outcome, subject), options[outcome.choice])
            for row, (outcome, subject) in enumerate(zip(outcomes, subjects, strict=True))
        ]


class _Trial:
    def __init__(
        self, experiment: Experiment, observed: Batch, measure: Measure, settings: Settings
    ) -> None:
        self.experiment, self.observed = experiment, observed
        self.measure, self.settings = measure, settings
        self.design = trust.applied(settings.statistic, experiment.design)
        self.statistic = STATISTICS[settings.statistic]
        self.listings = [observed.listing(cells) for cells in measure.options]
        self._resamples: Resamples | None = None
        self._effects: dict[int, tuple[Array, float, float]] = {}

    @property
    def resamples(self) -> Resamples:
        if self._resamples is None:
            self._resamples = self.settings.bootstrap.run(self.experiment, self.measure)
        return self._resamples

    def _values(self) -> Array:
        # Counts that the estimate reproduces exactly leave no statistic anything but noise.
        self._law(0, STATISTICS["pearson"])
        values = self.measure.values(self.observed)
        if not np.isfinite(values).all():
            raise ValueError(
                f"The {self.statistic.title} statistic overflows for these data. Check them for "
                "values of absurd size, and the distribution for impossible parameters."
            )
        return values

    def _law(self, choice: int, statistic: Statistic | None = None) -> WeightedChi2:
        terms = (statistic or self.statistic).terms
        assert terms is not None
        found = law(terms(self.observed, self.measure.options[choice]))
        if found is not None:
            return found
        if self.settings.statistic == "mcculloch":
            raise ValueError(
                "McCulloch's statistic measures what raw data tell of the estimated parameters "
                "beyond the counts, and here that is nothing. Use statistic='pearson'."
            )
        raise ValueError(
            f"With n_bins={self.listings[choice].n_bins}, the estimated parameters leave the "
            f"{self.statistic.title} statistic no degrees of freedom. Use more cells."
        )

    def single(self) -> list[_Outcome]:
        limit, values = self._law(0), self._values()[:, 0]
        method, barrier = self.settings.pvalue_method, self.design.barrier
        if method == "asymptotic" and barrier:
            raise ValueError(
                f"pvalue_method='asymptotic' would give a wrong p-value: {barrier}. Use 'auto' "
                "or 'bootstrap'."
            )
        reasons: list[str | None] = [None] * len(values)
        if method == "auto":
            parts = self.observed.decompose(self.measure.options[0])
            reasons = trust.doubts(self.settings.statistic, self.design, parts, self.listings[0])
        resampled = np.array([method == "bootstrap" or bool(reason) for reason in reasons])

        logs, pvalues = np.empty((2, len(values)))
        logs[~resampled] = limit.logsf(values[~resampled])
        pvalues[~resampled] = np.exp(logs[~resampled])
        null: Any = None
        if resampled.any():
            null = self.resamples.values[:, 0]
            pvalues[resampled] = ranking.resampled_pvalues(values[resampled], null)
            logs[resampled] = np.log(pvalues[resampled])
        rows = zip(
            values.tolist(), logs.tolist(), pvalues.tolist(), resampled, reasons, strict=True
        )
        return [
            _Outcome(value, log, pvalue, null if simulated else limit, reason=reason)
            for value, log, pvalue, simulated, reason in rows
        ]

    def combined(self, n_bins: tuple[Any, ...]) -> list[_Outcome]:
        """Several statistics, calibrated together by one set of resamples."""
        omnibus = self.settings.statistic == "omnibus"
        if omnibus and self.settings.pvalue_method == "asymptotic":
            raise ValueError(
                "statistic='omnibus' has no limiting law. Use pvalue_method='auto' or 'bootstrap'."
            )
        limits = [] if omnibus else [self._law(i) for i in range(len(self.listings))]
        names = list(self.observed.directed()) if omnibus else list(n_bins)
        outcomes, pool = [], self.resamples.pool
        for values in self._values():
            pooled = pool.pvalues(values)
            if omnibus:
                merged = ranking.harmonic(pooled, shares(names, self.design.n))
                # Directions beyond every resample tie; the most outlying one has fired hardest.
                strength = (values - pool.mean) / (pool.sd + 1e-300)
            else:
                merged = ranking.smallest(pooled)
                tied = zip(limits, values, pooled[:, 0] == pooled[:, 0].min(), strict=True)
                strength = np.array([-q.logsf(v) if least else 0 for q, v, least in tied])
            best = int(np.lexsort([-strength, pooled[:, 0]])[0])
            pvalue = float(ranking.resampled_pvalues(merged[:1], merged[1:])[0])
            parts = {"direction" if omnibus else "n_bins": names, "statistic": values}
            parts |= {"pvalue": pooled[:, 0].copy(), "strongest": np.arange(len(names)) == best}
            choice = 0 if omnibus else best
            outcomes.append(
                _Outcome(float(merged[0]), np.log(pvalue), pvalue, merged[1:], choice, None, parts)
            )
        return outcomes

    def _effect(self, choice: int) -> tuple[Array, float, float]:
        """Cohen's w of each sample, and the mean and variance of X2 under the null."""
        if choice not in self._effects:
            parts = self.observed.decompose(self.measure.options[choice])
            limit = self._law(choice, STATISTICS["pearson"])
            mean, variance = limit.mean(), limit.var()
            if (self.design.barrier or self.design.flaw) and self._resamples is not None:
                tables = self._resamples.tables[choice]
                null = np.concatenate([table.pearson for table in tables])
                mean, variance = float(null.mean()), float(null.var())
            self._effects[choice] = effect_size(parts.pearson, mean, self.design.n), mean, variance
        return self._effects[choice]

    def result(self, row: int, outcome: _Outcome, subject: Subject) -> GofResult:
        listing, null = self.listings[outcome.choice], outcome.null_distribution
        notes, cautions = subject.notes, subject.cautions
        pvalue, log_pvalue = outcome.pvalue, float(outcome.log_pvalue)
        df, stderr, n_failed, tables = None, 0.0, 0, None
        if isinstance(null, WeightedChi2):
            if len(null.weights) == 1 and null.weights[0] == 1:
                df = int(null.df[0])
            if self.design.flaw:
                cautions.append(f"The p-value is wrong: {self.design.flaw}. Use the bootstrap.")
        else:
            stderr = float(np.sqrt(pvalue * (1 - pvalue) / len(null)))
            n_failed = self.resamples.n_failed
            tables = self.resamples.tables[outcome.choice] if self.resamples.tables else None
            if outcome.reason:
                notes.append(f"The bootstrap was used because {outcome.reason}.")
            if n_failed:
                notes.append(
                    f"{n_failed} of {n_failed + len(null)} resamples had no estimate; the p-value "
                    "compares the data with the others."
                )
        if subject.impossible:
            log_pvalue, stderr = min(log_pvalue, _LOG_IMPOSSIBLE), 0.0
            pvalue = float(np.exp(log_pvalue))

        effects, null_mean, null_variance = self._effect(outcome.choice)
        diagnosis = None
        if listing.spectrum is not None:
            table = self.observed.table(self.measure.options[outcome.choice])
            diagnosis = Diagnosis(table, row, listing.spectrum[0], listing.spectrum[1], tables)
        n = self.design.n
        return GofResult(
            statistic=outcome.statistic,
            pvalue=pvalue,
            log_pvalue=log_pvalue,
            pvalue_method="asymptotic" if isinstance(null, WeightedChi2) else "bootstrap",
            pvalue_stderr=stderr,
            df=df,
            null_distribution=null,
            n_samples=int(n) if n == int(n) else n,
            params=subject.params,
            edges=listing.edges[row],
            observed=listing.observed[row],
            expected=listing.expected[row],
            effect_size=float(effects[row]),
            statistic_name=self.settings.statistic,
            null_hypothesis=subject.null,
            n_bins=listing.n_bins,
            alpha=self.settings.alpha,
            column=subject.column,
            n_train=self.design.n_train,
            resolution=subject.resolution,
            n_omitted=subject.n_omitted,
            n_failed_resamples=n_failed,
            notes=tuple(notes),
            cautions=tuple(cautions),
            _kind=self.design.kind,
            _family=subject.family,
            _null_moments=(null_mean, null_variance),
            _layout=listing.layout,
            _parts=outcome.parts,
            _diagnosis=diagnosis,
        )
