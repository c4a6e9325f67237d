"""The first stage of a check: settle the slices, the directions and the units from a sample."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._inference.bootstrap import Bootstrap
from ..._results.storage import stored
from ..features import Feature
from ..fold_noise import cell_means
from ..hypotheses.base import Hypothesis
from ..residuals import Residual
from ..sample import Sample, slice_prediction, slice_sample
from ..sliced import SlicedSample, check_limits
from ..slicing import Slicing
from ..targets import Assumption
from ..timeline import TimeBlocks
from .directions import Directions, LevelShares
from .time_units import (
    TimeUnits,
    correlogram,
    lengthened,
    model_error_in_time,
    standardised,
    time_units,
)

# How the level is divided when a whole distribution is assumed, and when the mean alone is.
_OF_DISTRIBUTION = {"mean": 0.5, "spread": 0.2, "distribution": 0.3}
_OF_MEAN = {"mean": 1.0, "spread": 0.25, "distribution": 0.25, "balance": 0.25}
# In time order, serial correlation gets this part of the mean's share.
_OF_LAGS = 0.3
# The power benchmark chose these. Any shares keep the level, as resampling calibrates them.
_MEAN = LevelShares(
    whole=0.03,
    prediction=0.07,
    square=0.15,
    wild=0.01,
    features=0.5,
    pairs=0.24,
    smooth=(0.14, 0.33, 0.19),
)
# A forecast's usual flaws are a bias and a drift.
_MEAN_IN_TIME = replace(_MEAN, whole=0.12, drift=0.12)
_SPREAD = LevelShares(
    whole=0, prediction=0.14, features=0.86, pairs=0, smooth=(0.78, 0.17, 0.01), pools_trends=True
)
#: Rows are bundled into at most this many units.
MOST_UNITS = 512
# There are fewer where units times directions would exceed this, which bounds time and memory.
_BUDGET = 1 << 22
# With fewer units than this, power would suffer.
_FEWEST_UNITS = 128
# Outcomes are drawn one by one up to this many rows, and up to this multiple of the budget.
_MOST_DRAWN = 2048
_DRAWN_BUDGET = 4
# Beside its slices, a feature has up to this many polynomials as directions.
_POLYNOMIALS = 3
# A residual has up to about this many directions for pairs.
_PAIRS = 200


@stored("check settings")
@dataclass(frozen=True, kw_only=True)
class CheckSettings:
    """The user's options for a model check."""

    tolerance: float
    n_bins: int | None
    alpha: float
    bootstrap: Bootstrap


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """All that is decided before any sum is looked at. It holds for every partition."""

    sliced: SlicedSample
    assumed: Assumption
    settings: CheckSettings
    #: The sample's residuals of the mean, and the position of each one's hypothesis.
    residuals: list[Residual]
    owners: list[int]
    slicing: Slicing
    #: Whether the mean check draws outcomes, and not signs.
    draws: bool
    time: TimeUnits
    most_units: int

    @property
    def hypotheses(self) -> list[Hypothesis]:
        """The hypothesis of each output, in the rows of the sample."""
        return self.sliced.hypotheses

    @property
    def sample(self) -> Sample:
        """The rows that the plan was made from: all of them, or a random sample."""
        return self.sliced.sample

    @property
    def owned(self) -> list[tuple[Hypothesis, Residual]]:
        """A (hypothesis, residual) pair for each residual of the mean."""
        return [(self.hypotheses[i], r) for i, r in zip(self.owners, self.residuals, strict=True)]

    def is_assumed(self, check: str) -> bool:
        """Tell whether a check tests what the model assumes, and so counts towards the verdict."""
        return check == "mean" or self.hypotheses[0].assumes_distribution

    def share(self, check: str) -> float:
        """Return a check's share of the significance level, by which its p-values are divided."""
        shares = _OF_DISTRIBUTION if self.hypotheses[0].assumes_distribution else _OF_MEAN
        return shares[check]

    @property
    def part_of_lags(self) -> float:
        """The part of the mean check's share that goes to serial correlation."""
        return _OF_LAGS if self.time.lags else 0.0

    def level(self, check: str) -> float:
        """Return a check's own significance level: alpha times its share."""
        return self.settings.alpha * self.share(check)

    @cached_property
    def mean_directions(self) -> list[Directions]:
        """The directions of the mean check, for each residual."""
        shares = _MEAN_IN_TIME if self.sample.ordered else _MEAN
        return [Directions(residual, self.slicing, shares) for residual in self.residuals]

    @cached_property
    def spread_directions(self) -> list[Directions]:
        """The directions of the spread check, for each residual.

        They depend on the rows, but not on the errors' sizes, for which zeros stand in.
        """
        # The error of the model's own estimate moves the residuals' mean, but hardly their size.
        slicing = replace(self.slicing, model_error=1.0, error_in_time=1.0)
        if slicing.blocks is not None and self.time.lags and self.sample.population is None:
            slicing = self._for_clustered_sizes(slicing, slicing.blocks)
        zeros = np.zeros(len(self.sample.index))
        sizes = Residual.of_measure(zeros, 0, (0, np.inf), self.sample.frequencies)
        return [
            Directions(replace(sizes, prediction=residual.prediction), slicing, _SPREAD)
            for residual in self.residuals
        ]

    def _for_clustered_sizes(self, slicing: Slicing, blocks: TimeBlocks) -> Slicing:
        """Return the slicing with longer time blocks if the errors' sizes are autocorrelated.

        Large errors may come in clusters even if a forecast is right.
        """
        assert self.sample.timeline is not None
        sizes = np.abs(standardised(self.residuals[0], self.residuals[0].values))
        longer = lengthened(blocks, correlogram(blocks, self.sample, sizes))
        if longer.length <= blocks.length:
            return slicing
        return slicing.in_blocks(longer, self.sample.timeline.steps, self.most_units)

    @cached_property
    def balance_directions(self) -> Directions | None:
        """The directions of the balance check; None unless the predictions are intervals."""
        if (balance := self.hypotheses[0].balance()) is None:
            return None
        residual = replace(balance, prediction=self.residuals[0].prediction)
        return Directions(residual, self.slicing, _MEAN)


def mean_residuals(hypothesis: Hypothesis, tolerance: float) -> list[Residual]:
    """Return a hypothesis's residuals of the mean, before their predictions are sliced."""
    residuals = hypothesis.residuals(tolerance)
    return [
        replace(
            residual,
            tolerant=tolerance > 0,
            scaled=scaled,
            frequencies=hypothesis.frequencies,
            of_many_classes=hypothesis.has_many_classes,
        )
        for residual, scaled in zip(residuals, hypothesis.scaled_outputs(), strict=True)
    ]


def _with_sliced_predictions(
    hypothesis: Hypothesis, sample: Sample, settings: CheckSettings
) -> list[Residual]:
    """Return a hypothesis's residuals of the mean, each with its prediction cut into slices."""
    residuals = mean_residuals(hypothesis, settings.tolerance)
    return [
        replace(
            residual,
            prediction=slice_prediction(
                output, sample, settings.n_bins, hypothesis.predicts_chances
            ),
            scaled=cell_means(np.asarray(residual.scaled), sample.alike),
        )
        for residual, output in zip(residuals, hypothesis.outputs(), strict=True)
    ]


def _can_draw(hypotheses: list[Hypothesis], residuals: list[Residual], sample: Sample) -> bool:
    """Tell whether resamples can draw each row's outcome from its predicted probabilities.

    That needs a small sample of independent, equally weighted rows, of classes or of a fixed
    quantile's coverage.
    """
    hypothesis = hypotheses[0]
    # An estimated quantile covers a little less than it should, which draws would hold against it.
    fixed = sample.folds is None and sample.inflation == 1
    return (
        len(hypotheses) == 1
        and bool(hypothesis.labels() or (hypothesis.is_coverage and fixed and len(residuals) == 1))
        and hypothesis.frequencies is None
        and sample.groups is None
        and sample.population is None
        and len(hypothesis.y) * max(len(residuals) / 2, 1) <= _MOST_DRAWN
        and bool(np.ptp(hypothesis.weights) == 0)
        and all(residual.leeway is None for residual in residuals)
    )


def _n_directions(features: list[Feature], n_residuals: int) -> int:
    """Estimate the number of directions in the mean check, over all the residuals."""
    return n_residuals * (sum(len(feature) + _POLYNOMIALS for feature in features) + _PAIRS)


def settle(
    hypotheses: list[Hypothesis], assumed: Assumption, sample: Sample, settings: CheckSettings
) -> Plan:
    """Make a check's plan: its slices, residuals, resampling units and kind of resampling.

    The hypotheses hold all the rows, or a random sample of a larger table.
    """
    n_outputs = sum(hypothesis.predicted[0].size for hypothesis in hypotheses)
    check_limits(len(sample.columns.chosen), n_outputs)
    sliced = SlicedSample.of(hypotheses, sample, settings.n_bins)
    sample = sliced.sample
    features = sliced.columns.features
    by_hypothesis = [
        _with_sliced_predictions(hypothesis, sample, settings) for hypothesis in hypotheses
    ]
    residuals = [residual for own_residuals in by_hypothesis for residual in own_residuals]
    n_directions = _n_directions(features, len(residuals))
    affordable = len(sample.index) * n_directions <= _DRAWN_BUDGET * _BUDGET
    time = time_units(sample, hypotheses[0], residuals[0])
    has_blocks = time.of_slices is not None and time.of_slices.length > 1
    draws = affordable and not has_blocks and _can_draw(hypotheses, residuals, sample)
    n_units = int(np.clip(_BUDGET // n_directions, _FEWEST_UNITS, MOST_UNITS))
    slicing = slice_sample(
        sample,
        features,
        np.column_stack([output for hypothesis in hypotheses for output in hypothesis.outputs()]),
        hypotheses[0].features(),
        settings.n_bins,
        _MOST_DRAWN if draws else n_units,
        np.random.default_rng([settings.bootstrap.seed, 1]),
    )
    slicing = replace(slicing, error_in_time=model_error_in_time(sample) * time.long_run)
    if sample.timeline is not None and time.of_slices is not None and not draws:
        steps = sample.timeline.steps
        slicing = slicing.in_blocks(time.of_slices, steps, n_units, sample.groups is None)
    return Plan(
        sliced=sliced,
        assumed=assumed,
        settings=settings,
        residuals=residuals,
        owners=[i for i, own_residuals in enumerate(by_hypothesis) for _ in own_residuals],
        slicing=slicing,
        draws=draws,
        time=time,
        most_units=n_units,
    )
