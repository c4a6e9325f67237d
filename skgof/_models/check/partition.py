"""One partition's residuals and distributions, net of the flaws that have been found so far.

The second stage of a check sums these up. A table in memory is a single partition, and so is the
sample of a larger one. Whatever has to be estimated from rows, such as a dispersion, the other
partitions take from the sample.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._core import Array
from ..._results.wording import Comparison
from ..distributions.base import ConditionalDistribution
from ..features import Feature
from ..hypotheses.base import Hypothesis
from ..residuals import Residual
from ..slicing import Slicing
from .directions import Directions
from .netting import Netting, flaw_design
from .plan import Plan

# A correction of the spread leaves every row at least this share of it.
_LEAST_SPREAD = 0.1


@dataclass(frozen=True, eq=False)
class Remainder:
    """A residual's values after some fitted flaws have been subtracted."""

    nettings: tuple[Netting, ...]
    #: Shape (2, n): in sample, and out of sample.
    values: Array
    #: The sum of the fitted values of the flaws that are reported as findings.
    listed: Array | float = 0.0
    #: That sum as it stood just after an overall bias was reported; zero if none was.
    bias: Array | float = 0.0

    def after(self, netting: Netting, fitted: Array) -> Remainder:
        """Return the remainder after subtracting one more flaw, which has these fitted values."""
        listed = self.listed + fitted[0] if netting.listed else self.listed
        is_bias = netting.listed and len(netting.term[0]) == 1
        nettings = (*self.nettings, netting)
        return Remainder(nettings, self.values - fitted, listed, listed if is_bias else self.bias)


@dataclass(frozen=True, eq=False)
class Noise:
    """One output's distribution around its corrected mean, in one partition."""

    hypothesis: Hypothesis
    of_mean: Residual
    #: What the flaws of the mean add to the predictions.
    shift: Array
    #: The sample's `Noise`, which gives the estimates; None if this is the sample's.
    like: Noise | None

    def _distribution(
        self, shift: Array, like: ConditionalDistribution | None
    ) -> ConditionalDistribution | None:
        """Build the distribution around the mean plus `shift`, with estimates from `like`."""
        hypothesis = self.hypothesis
        if like is not None:
            hypothesis = replace(hypothesis, like_distribution=like)
        return hypothesis.distribution(shift)

    @cached_property
    def _corrected_distribution(self) -> ConditionalDistribution | None:
        """The distribution around the corrected mean; None if the prediction has none."""
        return self._distribution(self.shift, self.like.distribution if self.like else None)

    @cached_property
    def exists(self) -> bool:
        """Whether the kind of prediction has a distribution, and the errors vary."""
        has_distribution = not self.hypothesis.is_exact and self._corrected_distribution is not None
        return has_distribution and bool(np.ptp(self.sizes.observed) > 0)

    @property
    def distribution(self) -> ConditionalDistribution:
        """The distribution around the corrected mean, which must exist."""
        assert self._corrected_distribution is not None
        return self._corrected_distribution

    @cached_property
    def plain_distribution(self) -> ConditionalDistribution:
        """The distribution around the model's own mean."""
        if not (self.like or self).shift.any():
            return self.distribution
        like = self.like.plain_distribution if self.like else None
        plain = self._distribution(np.zeros(len(self.shift)), like)
        return plain or self.distribution

    def _residual(self, sizes: Array, like: Residual | None) -> Residual:
        """Build the residual that compares the errors' sizes with their mean in the sample."""
        expected = None if like is None else like.predicted[0]
        residual = Residual.of_measure(sizes, expected, (0, np.inf), self.hypothesis.frequencies)
        return replace(residual, prediction=self.of_mean.prediction, output=self.of_mean.output)

    @cached_property
    def sizes(self) -> Residual:
        """The residual that the spread check tests: the errors' sizes, less their mean."""
        residual = self._residual(self.distribution.sizes(), self.like.sizes if self.like else None)
        return replace(residual, known_variance=self.distribution.size_variance())

    @cached_property
    def net_sizes(self) -> Residual:
        """The residual of the errors' sizes as reports define them, around the corrected mean."""
        return self._residual(
            self.distribution.plain_sizes(), self.like.net_sizes if self.like else None
        )

    @cached_property
    def plain_sizes(self) -> Residual:
        """The residual of the errors' sizes as reports define them, around the model's own mean."""
        return self._residual(
            self.plain_distribution.plain_sizes(), self.like.plain_sizes if self.like else None
        )


@dataclass(frozen=True)
class ResidualKey(ABC):
    """A key that names one residual of one check, net of some flaws, in any partition."""

    #: The position of the residual of the mean that it belongs to.
    index: int
    nettings: tuple[Netting, ...] = ()

    #: Whether it is compared with its own mean over all the rows, and not with zero.
    is_centred: ClassVar[bool] = False

    @abstractmethod
    def directions(self, plan: Plan) -> Directions:
        """Return the directions along which the residual is tested, in the rows of the sample."""

    @abstractmethod
    def residual(self, partition: Partition) -> Residual:
        """Return the residual in a partition, before any flaw of this check is taken out."""

    def shown(self, partition: Partition, earlier: Array | None) -> dict[Comparison, Residual]:
        """Return the versions of the residual whose gaps a finding may show, by comparison.

        They are plain, net of earlier findings, and with the test's weights. `earlier` is what
        those findings add to the predictions, or None if there are none.
        """
        residual = self.residual(partition)
        shown = {Comparison.PLAIN: residual}
        if earlier is not None:
            residual = residual.moved(earlier)
            shown[Comparison.NET] = residual
        if residual.is_reweighted:
            shown[Comparison.WEIGHTED] = replace(residual, weights=residual.multiplier)
        return shown

    def after(self, netting: Netting) -> ResidualKey:
        """Return the key of this residual with one more flaw taken out."""
        return replace(self, nettings=(*self.nettings, netting))


class OfMean(ResidualKey):
    """Names a residual of the mean check."""

    def directions(self, plan: Plan) -> Directions:
        return plan.mean_directions[self.index]

    def residual(self, partition: Partition) -> Residual:
        return partition.residuals[self.index]


class OfBalance(ResidualKey):
    """Names the residual of the balance check: the side on which an interval is missed."""

    def directions(self, plan: Plan) -> Directions:
        assert plan.balance_directions is not None
        return plan.balance_directions

    def residual(self, partition: Partition) -> Residual:
        return partition.balance


@dataclass(frozen=True, kw_only=True)
class OfSpread(ResidualKey):
    """Names a residual of the spread check: the errors' sizes around the corrected mean."""

    #: The residual of the mean, whose flaws are taken out first.
    around: ResidualKey

    is_centred = True

    def directions(self, plan: Plan) -> Directions:
        return plan.spread_directions[self.index]

    def residual(self, partition: Partition) -> Residual:
        return partition.noise(self.around).sizes

    def shown(self, partition: Partition, earlier: Array | None) -> dict[Comparison, Residual]:
        noise = partition.noise(self.around)
        net = noise.net_sizes
        if earlier is not None:
            net = net.moved(earlier * net.predicted / noise.sizes.predicted)
        return {Comparison.PLAIN: noise.plain_sizes, Comparison.NET: net}


class Partition:
    """The rows that queries sum over, with a cache of their latest netted residuals.

    This class holds the rows of the plan's own sample. A subclass holds a dask partition's.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.hypotheses: list[Hypothesis] = plan.hypotheses
        self.residuals: list[Residual] = plan.residuals
        self.slicing: Slicing = plan.slicing
        #: The sample's partition, unless this is it.
        self.like: Partition | None = None
        self._remainders: dict[tuple[type, int], tuple[ResidualKey, Remainder]] = {}
        self._noises: dict[int, tuple[ResidualKey, Noise]] = {}
        self._distributions: dict[int, tuple[ResidualKey, ConditionalDistribution]] = {}

    def forget(self) -> None:
        """Clear the cached remainders and distributions, to free their memory."""
        self._remainders.clear()
        self._noises.clear()
        self._distributions.clear()

    @property
    def size(self) -> int:
        """The number of rows, with all their copies."""
        frequencies = self.hypotheses[0].frequencies
        return len(self.hypotheses[0].y) if frequencies is None else int(frequencies.sum())

    @property
    def steps(self) -> Array:
        """Each row's step in time, if the rows are in time order."""
        assert self.plan.sample.timeline is not None
        return self.plan.sample.timeline.steps

    @property
    def groups(self) -> Array | None:
        """A number for each row's group as the user gave it, alike in all the partitions."""
        return self.plan.sample.groups

    def local(self, feature: Feature) -> Feature:
        """Return a feature of the sample, with the slice codes of this partition's rows."""
        return feature

    def directions(self, tested: ResidualKey) -> Directions:
        """Return a residual's directions, evaluated in this partition's rows."""
        return tested.directions(self.plan)

    def distinct_rows(self) -> tuple[Array, Array]:
        """Return one position for each distinct row of the input, and the labels of all positions.

        Frequency weights split a row into several pieces, of which the first stands for it.
        """
        sample = self.plan.sample
        if sample.in_pieces and sample.rows is not None:
            return np.unique(sample.rows, return_index=True)[1], sample.index
        return np.arange(len(sample.index)), sample.index

    @cached_property
    def balance(self) -> Residual:
        """The residual of the side on which an interval is missed."""
        balance = self.hypotheses[0].balance()
        assert balance is not None
        return balance

    def remainder(self, tested: ResidualKey) -> Remainder:
        """Return a residual's values with its fitted flaws subtracted.

        The work resumes from the cached remainder, if that has the first of these flaws taken out.
        """
        residual = tested.residual(self)
        key = (type(tested), tested.index)
        remainder = Remainder((), np.broadcast_to(residual.values, (2, len(residual.values))))
        if key in self._remainders:
            earlier, known = self._remainders[key]
            if earlier == replace(tested, nettings=tested.nettings[: len(known.nettings)]):
                remainder = known
        for netting in tested.nettings[len(remainder.nettings) :]:
            design = flaw_design(netting.term, self.plan.slicing, self.local)
            fitted = netting.fitted(design, self.local, self.slicing.folds)
            remainder = remainder.after(netting, fitted * residual.variance)
            self._remainders[key] = tested, remainder
        return remainder

    def shifts(self, tested: ResidualKey) -> Array:
        """Return what the fitted flaws add to the predictions, in and out of sample; (2, n)."""
        residual = tested.residual(self)
        if not tested.nettings:
            return np.broadcast_to(0.0, (2, len(residual.values)))
        return (residual.values - self.remainder(tested).values) / residual.multiplier

    def noise(self, of_mean: ResidualKey) -> Noise:
        """Return an output's distribution and error sizes around its corrected mean."""
        i = of_mean.index
        if i not in self._noises or self._noises[i][0] != of_mean:
            # In sample a correction leaves too little noise, and out of sample as much too much.
            shift = self.shifts(of_mean).mean(0)
            like = self.like.noise(of_mean) if self.like else None
            hypothesis = self.hypotheses[self.plan.owners[i]]
            self._noises[i] = of_mean, Noise(hypothesis, self.residuals[i], shift, like)
        return self._noises[i][1]

    def distribution(self, of_spread: OfSpread) -> ConditionalDistribution:
        """Return an output's distribution, corrected for the flaws of its mean and its spread."""
        noise = self.noise(of_spread.around)
        i = of_spread.index
        if not of_spread.nettings:
            return noise.distribution
        if i not in self._distributions or self._distributions[i][0] != of_spread:
            factors = 1 + self.shifts(of_spread)[0] / noise.sizes.predicted
            distribution = noise.distribution.rescaled(np.maximum(factors, _LEAST_SPREAD))
            if self.like is not None and distribution is not noise.distribution:
                distribution = replace(distribution, like=self.like.distribution(of_spread))
            self._distributions[i] = of_spread, distribution
        return self._distributions[i][1]
