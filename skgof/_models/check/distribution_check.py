"""Check the shape of the predicted distribution, once the mean and the spread are corrected.

The test itself is in `score_test.py`. This module runs it for each output, and chooses the figure
by which a finding shows a flaw.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._results.findings import DISPERSION, LARGE, SKEWNESS, TAILS, ZEROS, Gap, Gaps
from ..._results.wording import Comparison, DistributionFacts, Facts, Figure, Place, Tail
from ..distributions.base import NUISANCE, ConditionalDistribution, shape_measure
from ..gap_sums import GapSums
from ..residuals import Z95, Residual
from .judging import Check
from .partition import OfSpread, Partition
from .queries import Query, Table
from .regions import noise_figure
from .resampling import Verdict
from .score_test import DistributionVerdict, ScoreSums, score_test
from .slice_checks import SpreadCheck

# The most findings, one for each output, which keep a report to one screen.
_MOST_FINDINGS = 3
# The range of each score's measure.
_LIMITS = {
    DISPERSION: (0, np.inf),
    ZEROS: (0, 1),
    SKEWNESS: (-np.inf, np.inf),
    LARGE: (0, np.inf),
    TAILS: (1, np.inf),
}
# Below these gaps a measure hardly matters for a predicted interval.
_SLIGHT = {DISPERSION: 0.05, ZEROS: 0.005, SKEWNESS: 0.2, TAILS: 0.5, LARGE: 0.1}
# A few far values make a moment uncertain, but not the share of the rows in a tail. These tails
# range from the bulk to one that a single row refutes.
_TAIL_SHARES = (0.1, 0.01, 1e-3, 1e-5, 1e-8)
_BOTH_SIDES = [Tail(share / 2, share / 2) for share in _TAIL_SHARES]
_LOW = [Tail(share, 0) for share in _TAIL_SHARES]
_HIGH = [Tail(0, share) for share in _TAIL_SHARES]
_TAILS = (*_BOTH_SIDES, *_LOW, *_HIGH)


@dataclass(frozen=True)
class _ScoresQuery(Query[ScoreSums]):
    """Asks for the sums of the corrected distribution's scores."""

    tested: OfSpread

    def __call__(self, partition: Partition) -> ScoreSums:
        return ScoreSums.of(partition.distribution(self.tested), partition.slicing)


@dataclass(frozen=True, eq=False)
class _MeasureSums:
    """The sums behind the measure that a report shows for a score, such as the kurtosis."""

    gaps: GapSums
    #: For the skewness or the kurtosis, the sums of the quantile residuals' first four powers.
    powers: Array

    def __add__(self, other: _MeasureSums) -> _MeasureSums:
        return _MeasureSums(self.gaps + other.gaps, self.powers + other.powers)

    def gap(self, score: str) -> Gap:
        """Return the observed and the predicted measure of a score, with the gap's interval."""
        gaps = self.gaps.gaps()
        if len(self.powers):  # The rows' parts were linearised at the moments of the sample.
            moments = self.powers / gaps.n
            gaps = replace(gaps, observed=shape_measure(score, moments[:, None], moments)[0])
        return gaps.at(0)


@dataclass(frozen=True)
class _MeasureQuery(Query[_MeasureSums]):
    """Asks for the sums behind a score's measure, under the plain or the corrected model."""

    tested: OfSpread
    score: str
    is_plain: bool

    def _distribution(self, partition: Partition) -> ConditionalDistribution:
        """Return the distribution around the model's own mean if `is_plain`, else the corrected."""
        if self.is_plain:
            return partition.noise(self.tested.around).plain_distribution
        return partition.distribution(self.tested)

    def __call__(self, partition: Partition) -> _MeasureSums:
        distribution = self._distribution(partition)
        moments = np.zeros(0)
        powers = np.zeros(0)
        if self.score in (SKEWNESS, TAILS):
            like = self._distribution(partition.like or partition)
            moments = np.average(like.powers, 1, like.frequencies)
            powers = np.average(distribution.powers, 1, distribution.frequencies) * partition.size
        values, expected = distribution.measure(self.score, moments)
        residual = Residual.of_measure(
            values, expected, _LIMITS[self.score], distribution.frequencies
        )
        return _MeasureSums(GapSums.of_all_rows(residual, partition.slicing.groups), powers)


@dataclass(frozen=True)
class _TailsQuery(Query[Array]):
    """Asks for the sums behind the observed share of the rows in each predicted tail."""

    tested: OfSpread

    def __call__(self, partition: Partition) -> Array:
        distribution = partition.distribution(self.tested)
        sums = np.empty(len(_TAILS), object)
        below, upto = distribution.ranks
        width = np.maximum(upto - below, np.finfo(float).tiny)
        for i, tail in enumerate(_TAILS):
            # A value with a chance of its own counts by the part of that chance in the tail.
            beyond = (tail.below - below, upto - (1 - tail.above))
            inside = sum(np.clip(x, 0, width) for x in beyond) / width
            residual = Residual.of_measure(
                inside, tail.below + tail.above, (0, 1), distribution.frequencies
            )
            sums[i] = GapSums.of_all_rows(residual, partition.slicing.groups)
        return sums


def _wilson(gaps: Gaps) -> Gap:
    """Return the gap of an observed share from its prediction, with Wilson's score interval.

    That interval holds for a few events too.
    """
    share = gaps.observed[0]
    expected = gaps.predicted[0]
    margin = gaps.margin[0]
    # Groups are allowed for by the number of independent rows that would give this margin.
    n = gaps.n[0] if not margin else min(share * (1 - share) * (Z95 / margin) ** 2, gaps.n[0])
    n = max(n, 1)
    centre = (n * share + Z95**2 / 2) / (n + Z95**2)
    half = Z95 * np.sqrt(n * max(share * (1 - share), 0) + Z95**2 / 4) / (n + Z95**2)
    ends = float(centre - half - expected), float(centre + half - expected)
    return Gap(int(gaps.n[0]), float(share), float(expected), *ends)


def _on_log_scale(gap: Gap) -> Gap:
    """Recompute the interval of a positive moment's gap on the log scale.

    A few far values skew the error of such a moment.
    """
    factor = np.exp((gap.upper - gap.size) / gap.observed)
    lower, upper = (float(gap.observed * x - gap.predicted) for x in (1 / factor, factor))
    return gap._replace(lower=lower, upper=upper)


def _tails_that_show(score: str, is_excess: bool) -> list[tuple[Tail, bool]]:
    """List the tails in which a score's flaw would show, as (tail, has too many rows) pairs."""
    if score == ZEROS:
        return []
    if score != SKEWNESS:
        return [(tail, is_excess) for tail in (*_BOTH_SIDES, *_HIGH, *_LOW)]
    return [(tail, is_excess) for tail in _HIGH] + [(tail, not is_excess) for tail in _LOW]


class DistributionCheck(Check):
    """The check of a predicted distribution's dispersion, zeros, skewness and tails."""

    name = "distribution"

    def __init__(self, table: Table, of_spread: SpreadCheck) -> None:
        super().__init__(table)
        self._of_spread = of_spread
        self._verdicts: dict[OfSpread, DistributionVerdict] = {}

    @property
    def _tested(self) -> list[OfSpread]:
        """The residuals of the spread check, one for each output that has a distribution."""
        return [each for each in self._of_spread.tested if isinstance(each, OfSpread)]

    def expected(self) -> list[Query[object]]:
        queries: list[Query[object]] = []
        for tested in self._tested:
            distribution = self.table.sample.distribution(tested)
            first = slice(1)
            scores = [
                name
                for name in distribution.scores(distribution.y[first], first)
                if name not in NUISANCE
            ]
            queries += [_ScoresQuery(tested), _TailsQuery(tested)]
            queries += [_MeasureQuery(tested, s, plain) for s in scores for plain in (True, False)]
        return queries

    def _pvalue(self, verdict: Verdict) -> float:
        """Adjust one output's p-value for the number of outputs, by Bonferroni's method."""
        return min(verdict.pvalue * len(self._verdicts), 1.0)

    def judge(self) -> Verdict | None:
        inflation = self.plan.slicing.inflation
        bootstrap = self.plan.settings.bootstrap
        for tested in self._tested:
            sums = self.table.ask(_ScoresQuery(tested))
            distribution = self.table.sample.distribution(tested)
            self._verdicts[tested] = score_test(distribution, sums, inflation, bootstrap)
        verdicts = self._verdicts.values()
        if not verdicts:
            return None
        return Verdict(max(each.statistic for each in verdicts), min(map(self._pvalue, verdicts)))

    def facts(self) -> list[Facts]:
        facts = []
        for tested, verdict in self._verdicts.items():
            if self._pvalue(verdict) <= self.plan.level(self.name):
                # An output's finding is about the first of its scores that a figure shows.
                options = (self._score_facts(tested, verdict, score) for score in verdict.scores)
                first = next(filter(None, options), None)
                if first is not None:
                    facts.append(first)
        return facts[:_MOST_FINDINGS]

    def _figures(
        self, tested: OfSpread, score: str, plain: Gap, net: Gap, net_sums: GapSums
    ) -> Iterator[tuple[Figure, Tail | None]]:
        """Yield the figures that could show a score's flaw, the plainest first.

        Each comes with the tail whose share of the rows it gives, or with None if it gives a
        measure.
        """
        is_net = bool(tested.nettings or tested.around.nettings)
        comparison = Comparison.NET if is_net else Comparison.PLAIN
        usual = noise_figure(plain, net)
        yield usual, None
        if score in (DISPERSION, LARGE, TAILS) and usual.shown.size > 0:
            gap = _on_log_scale(usual.shown)
            yield replace(usual, tabled=gap, shown=gap), None
        gap = _wilson(net_sums.gaps()) if score == ZEROS else net
        yield Figure(gap, gap, net, comparison), None
        by_tail = dict(zip(_TAILS, self.table.ask(_TailsQuery(tested)), strict=True))
        shares = [
            (tail, _wilson(by_tail[tail].gaps()), too_many)
            for tail, too_many in _tails_that_show(score, net.size > 0)
        ]
        for tail, gap, too_many in shares:
            if (gap.size > 0) == too_many:
                yield Figure(gap, gap, gap, comparison), tail

    def _score_facts(
        self, tested: OfSpread, verdict: DistributionVerdict, score: str
    ) -> Facts | None:
        """Return the finding of one score's misfit, or None if no figure shows it clearly."""
        distribution = self.table.sample.distribution(tested)
        plain_sums, net_sums = (
            self.table.ask(_MeasureQuery(tested, score, is_plain)) for is_plain in (True, False)
        )
        plain = plain_sums.gap(score)
        net = net_sums.gap(score)
        options = self._figures(tested, score, plain, net, net_sums.gaps)
        figure, tail = next((each for each in options if each[0].is_clear), (None, None))
        if figure is None:
            return None
        is_assumed = self.plan.is_assumed(self.name)
        stated = noise_figure(plain, net).shown if is_assumed else plain
        return DistributionFacts(
            is_assumed=is_assumed,
            pvalue=self._adjusted(self._pvalue(verdict)),
            output=self.plan.owned[tested.index][0].output,
            place=Place(),
            figure=figure,
            slight=min(abs(net.size), abs(stated.size)) < _SLIGHT[score],
            score=score,
            is_excess=net.size >= 0,
            measure_name=distribution.measure_name(score),
            tail=tail,
            wider=distribution.wider,
        )
