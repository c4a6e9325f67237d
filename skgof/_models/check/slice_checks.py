"""The checks that look for flaws in slices: of the mean, the spread and an interval's balance."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from ..._results.findings import Gaps, Profile
from ..._results.wording import (
    BalanceFacts,
    Comparison,
    ExcessFacts,
    Facts,
    Figure,
    ImpossibleFacts,
    MeanFacts,
    Place,
    SerialFacts,
    Shape,
    SpreadFacts,
)
from ..features import Term, term_name
from ..gap_sums import GapSums
from ..hypotheses.base import Reading
from ..sample import PREDICTION, PREVIOUS
from . import out_of_range, serial, uneven_groups
from .advice import shape_of
from .impossible import Impossible, find_impossible
from .partition import OfBalance, OfMean, OfSpread, ResidualKey
from .queries import CellSums, ImpossibleQuery, ProfileQuery, Query, RowsQuery, Table
from .regions import Region, candidates, mean_figure, noise_figure
from .resampling import Verdict, outcome_test
from .serial import LagGapsQuery
from .stepwise import Flaw, StepwiseCheck
from .sums import ZScores

# The most findings of the mean and of the spread, which keep a report to one screen.
_MOST_OF_MEAN = 5
_MOST_OF_SPREAD = 2
# Below this relative gap, the spread hardly matters for an interval.
_SLIGHT_SPREAD = 0.08
# Below this gap, the imbalance of an interval's misses hardly matters.
_SLIGHT_BALANCE = 0.02
# From this rank correlation the data may not tell which of two columns is to blame.
_TWINS = 0.85


def _pair_parts(region: Region, sums: GapSums) -> dict[str, Gaps]:
    """Return the gaps along a pair's first feature, inside and outside the second's region."""
    first, second = region.term
    k = len(first)
    both = sums.merged(np.add.outer(np.arange(k), k * region.masks[1]).ravel(), 2 * k).gaps()
    where = f"{second.label} {second.where(region.masks[1])}"
    return {where: both.part(slice(k, None)), "other rows": both.part(slice(k))}


def _is_one_feature(term: Term) -> bool:
    """Tell whether a term is a single sliced feature, and neither a pair nor the constant."""
    return len(term) == 1 and len(term[0]) > 1


class _SliceCheck(StepwiseCheck):
    """A stepwise check that also keeps profiles: the gaps in every slice of a term."""

    def _shown(self) -> Iterator[tuple[Flaw, Figure]]:
        """Yield each flaw that has a clear gap to show, with its figure."""
        return ((flaw, flaw.figure) for flaw in self.flaws if flaw.figure is not None)

    def _unflawed_gaps(self, index: int, term: Term) -> GapSums | None:
        """Return the sums for the profile of a term without a flaw, or None if it gets none."""
        return None

    def profiles(self) -> list[Profile]:
        flaws = {(flaw.index, flaw.region.term): flaw for flaw in self.flaws}
        profiles = []
        for index, by_term in self.evidence.items():
            for term, evidence in by_term.items():
                flaw = flaws.get((index, term))
                first = term[0]
                sums: GapSums | None
                if flaw:
                    sums = flaw.cells.gaps[Comparison.PLAIN]
                else:
                    sums = self._unflawed_gaps(index, term)
                if sums is None or len(first) == 1:
                    continue
                parts = _pair_parts(flaw.region, sums) if flaw and term[1:] else {"": sums.gaps()}
                axis = first.label, first.labels(), first.centres
                output = self.plan.residuals[index].output
                profiles.append(Profile(self.name, term_name(term), output, *axis, parts, evidence))
        return profiles


class MeanCheck(_SliceCheck):
    """The check that the mean, or a quantile's or interval's coverage, is right in every slice.

    It also looks for serial correlation, and for gross errors that the z-scores miss.
    """

    name = "mean"
    usual_figure = staticmethod(mean_figure)
    _impossible: Impossible | None = None
    #: The finding of a bias among uneven groups, or of predictions far out of range.
    _gross: Facts | None = None
    #: The serial correlation that the flaws leave, if it is significant.
    of_lags: SerialFacts | None = None
    _lags: serial.Lags | None = None

    @property
    def _part_of_slices(self) -> float:
        return 1 - self.plan.part_of_lags

    def _lag_queries(self) -> list[serial.LagsQuery]:
        """Return the queries for the test of serial correlation; none if no lags are tested."""
        tested = self.tested[: serial.MOST_RESIDUALS] if self.plan.time.lags else []
        return [serial.LagsQuery(each) for each in tested]

    def _initial_residuals(self) -> list[ResidualKey]:
        return [OfMean(i) for i in range(len(self.plan.residuals))]

    def _most_flaws(self) -> int:
        return _MOST_OF_MEAN

    def _first_test(self, sums: list[ZScores]) -> Verdict:
        if self.plan.draws:
            return outcome_test(self.plan.mean_directions, self.plan.settings.bootstrap)
        return super()._first_test(sums)

    def _unflawed_gaps(self, index: int, term: Term) -> GapSums | None:
        return self.table.ask(ProfileQuery(index, term)) if _is_one_feature(term) else None

    def expected(self) -> list[Query[object]]:
        profiles = [
            ProfileQuery(i, term)
            for i, directions in enumerate(self.plan.mean_directions)
            for term in directions.terms
            if _is_one_feature(term)
        ]
        queries = [*super().expected(), *profiles, ImpossibleQuery(), *self._lag_queries()]
        if out_of_range.applies(self.plan):
            queries.append(out_of_range.FarRowsQuery())
        if uneven_groups.applies(self.plan):
            queries.append(uneven_groups.GroupSumsQuery())
        return queries

    @property
    def _least_pvalue(self) -> float:
        """The smallest p-value that the number of resamples allows."""
        return 1 / (1 + self.plan.settings.bootstrap.n_resamples)

    def judge(self) -> Verdict | None:
        verdict = super().judge()
        assert verdict is not None
        if self.plan.time.lags:
            verdict = self._with_lags(verdict)
        plan = self.plan
        table = self.table
        pvalue = verdict.pvalue
        if uneven_groups.applies(plan) and not self.flaws:
            sums = table.ask(uneven_groups.GroupSumsQuery())
            n_rows = table.ask(RowsQuery()).size
            if bias := uneven_groups.find_bias(plan, sums, n_rows):
                of_bias = max(bias.pvalue, self._least_pvalue)
                self._gross = self._bias_facts(bias, of_bias)
                pvalue = min(pvalue, of_bias)
        # No resample would have far or impossible rows, so these give the smallest p-value.
        if out_of_range.applies(plan):
            far = table.ask(out_of_range.FarRowsQuery())
            if facts := out_of_range.find_far_rows(plan, far, self._adjusted(self._least_pvalue)):
                if self._gross is None:
                    self._gross = facts
                pvalue = self._least_pvalue
        independent = plan.slicing.groups is None
        self._impossible = find_impossible(table.ask(ImpossibleQuery()), independent)
        if self._impossible is not None:
            pvalue = self._least_pvalue
        if not self.is_refuted:
            return verdict
        return Verdict(max(verdict.statistic, -np.log(pvalue)), pvalue)

    def _with_lags(self, of_slices: Verdict) -> Verdict:
        """Test for serial correlation, and combine that with the slices' verdict by Bonferroni."""
        answers = {query.tested: self.table.ask(query) for query in self._lag_queries()}
        lags = serial.judge_lags(self.plan, answers)
        self._lags = lags
        pvalue = lags.verdict.pvalue / self.plan.part_of_lags
        if pvalue <= self.plan.level(self.name):
            self.of_lags = self._serial_facts(lags, pvalue)
        statistic = max(of_slices.statistic, lags.verdict.statistic)
        return Verdict(statistic, min(of_slices.pvalue / self._part_of_slices, pvalue, 1.0))

    def profiles(self) -> list[Profile]:
        profiles = super().profiles()
        lags = self._lags
        if lags is None:
            return profiles
        query = LagGapsQuery(lags.tested, lags.strongest)
        residual = self.plan.residuals[lags.tested.index]
        axis = f"residual at lag {lags.strongest}"
        return [*profiles, self.table.ask(query).profile(residual, axis, lags.evidence)]

    def _serial_facts(self, lags: serial.Lags, pvalue: float) -> SerialFacts:
        """Build the finding of serial correlation, at the strongest lag."""
        hypothesis, residual = self.plan.owned[lags.tested.index]
        answer = self.table.ask(LagGapsQuery(lags.tested, lags.strongest))
        gaps = answer.by_sign()
        # The rows after a positive residual are shown, unless the others are clearly fewer or off.
        below = gaps.at(0)
        above = gaps.at(1)
        prefers_above = not below.is_clear or (above.is_clear and above.n < 2 * below.n)
        is_above = bool(prefers_above and above.n)
        gap = above if is_above else below
        comparison = Comparison.NET if lags.tested.nettings else Comparison.PLAIN
        timeline = self.plan.sample.timeline
        assert timeline is not None
        return SerialFacts(
            is_assumed=True,
            pvalue=self._adjusted(pvalue),
            output=hypothesis.output,
            place=Place(PREVIOUS),
            figure=Figure(gap, gap, gap, comparison),
            slight=False,
            column=residual.output,
            gap_words=hypothesis.gap_words(gap, residual),
            lag=lags.strongest,
            other_lags=lags.others,
            horizon=timeline.horizon,
            in_dates=timeline.calendar is not None,
            is_above=is_above,
            correlation=answer.correlation,
        )

    @property
    def is_refuted(self) -> bool:
        """Whether some rows refute the model, whatever its z-scores say."""
        return self._impossible is not None or self._gross is not None

    def facts(self) -> list[Facts]:
        facts: list[Facts] = [self._flaw_facts(flaw, figure) for flaw, figure in self._shown()]
        # A gross error, also one of amounts, has the same gap as any other finding shows.
        if self._gross is not None and not facts:
            facts.append(self._gross)
        if self._impossible is not None and not (self._impossible.of_amounts and facts):
            facts.append(self._impossible_facts(self._impossible))
        return facts if self.of_lags is None else [*facts, self.of_lags]

    def _bias_facts(self, bias: uneven_groups.Bias, pvalue: float) -> MeanFacts:
        """Build the finding of an overall bias among groups of uneven size."""
        hypothesis, residual = self.plan.owned[bias.index]
        return MeanFacts(
            is_assumed=True,
            pvalue=self._adjusted(pvalue),
            output=hypothesis.output,
            place=Place(),
            figure=Figure(bias.gap, bias.gap, bias.gap, Comparison.PLAIN),
            slight=False,
            column=residual.output,
            shape=Shape.BIAS,
            gap_words=hypothesis.gap_words(bias.gap, residual),
        )

    def _flaw_facts(self, flaw: Flaw, figure: Figure) -> MeanFacts:
        """Build the finding of a flaw that the stepwise search found in the slices."""
        hypothesis, residual = self.plan.owned[flaw.index]
        term = flaw.region.term
        inside = flaw.region.rows()
        reading = hypothesis.reading(inside, figure.shown) if inside.any() else Reading()
        twins = self.plan.slicing.relatives(term[0], _TWINS) if len(term) == 1 else []
        return MeanFacts(
            is_assumed=True,
            pvalue=self._adjusted(flaw.pvalue / self._part_of_slices),
            output=hypothesis.output,
            place=flaw.region.place(),
            figure=figure,
            slight=hypothesis.is_slight(figure.shown),
            column=residual.output,
            shape=shape_of(flaw, residual, hypothesis),
            gap_words=hypothesis.gap_words(figure.shown, residual),
            band=reading.name,
            # A sample tells the kind of a flaw, but a finding gives none of its figures.
            detail=reading.detail if self.plan.sample.population is None else "",
            advice=reading.advice,
            twins=tuple(feature.label for feature in twins),
        )

    def _impossible_facts(self, impossible: Impossible) -> Facts:
        """Build the finding of impossible events, or of amounts far above their predictions."""
        hypothesis, residual = self.plan.owned[impossible.index]
        gap = impossible.gap
        kind = ExcessFacts if impossible.of_amounts else ImpossibleFacts
        return kind(
            is_assumed=True,
            pvalue=self._adjusted(self._least_pvalue),
            output=hypothesis.output,
            place=Place(PREDICTION),
            figure=Figure(gap, gap, gap, Comparison.PLAIN),
            slight=False,
            column=residual.output,
            bound=impossible.bound,
            limit=impossible.limit * (1 if impossible.of_amounts else hypothesis.event_size),
            n_events=impossible.n_events,
        )


class _LaterCheck(_SliceCheck):
    """A check that follows that of the mean."""

    def __init__(self, table: Table, of_mean: MeanCheck) -> None:
        super().__init__(table)
        self._of_mean = of_mean

    @abstractmethod
    def _is_slight(self, figure: Figure) -> bool:
        """Tell whether a finding's gap is too small to matter in practice."""

    def _is_reported(self, flaw: Flaw) -> bool:
        is_assumed = self.plan.is_assumed(self.name)
        return flaw.figure is not None and (is_assumed or not self._is_slight(flaw.figure))


class SpreadCheck(_LaterCheck):
    """The check that the errors' size, around the corrected mean, is the same in every slice."""

    name = "spread"
    usual_figure = staticmethod(noise_figure)

    def _initial_residuals(self) -> list[ResidualKey]:
        sample = self.table.sample
        means = [each for each in self._of_mean.tested if sample.noise(each).exists]
        return [OfSpread(index=each.index, around=each) for each in means]

    def _most_flaws(self) -> int:
        return _MOST_OF_SPREAD

    def _figure(self, regions: list[Region], cells: CellSums) -> tuple[Region, Figure | None]:
        region, figure = next(candidates(regions, cells.gaps, self.usual_figure))
        if figure.is_clear:
            return region, figure
        # What the model never assumed is worth a mention only if it is plain to see.
        if not self.plan.is_assumed(self.name):
            return region, None
        net = figure.net
        if net.is_clear:
            return region, Figure(net, net, net, Comparison.NET)
        return super()._figure(regions, cells)

    def _is_slight(self, figure: Figure) -> bool:
        return abs(figure.net.size) < _SLIGHT_SPREAD * abs(figure.net.predicted)

    def facts(self) -> list[Facts]:
        means = self._of_mean.tested
        facts: list[Facts] = []
        for flaw, figure in self._shown():
            noise = self.table.sample.noise(means[flaw.index])
            sizes = np.abs(flaw.shape)
            is_trend = len(sizes) > 1 and sizes[0] > np.linalg.norm(sizes[1:])
            facts.append(
                SpreadFacts(
                    is_assumed=self.plan.is_assumed(self.name),
                    pvalue=self._adjusted(flaw.pvalue),
                    output=noise.hypothesis.output,
                    place=flaw.region.place(),
                    figure=figure,
                    slight=self._is_slight(figure),
                    size_name=noise.distribution.size_name,
                    trend=int(np.sign(flaw.shape[0])) if is_trend else 0,
                    of_prediction=flaw.region.term[0] is noise.of_mean.prediction,
                )
            )
        return facts


class BalanceCheck(_LaterCheck):
    """The check that an interval is missed as often below as above, in every slice."""

    name = "balance"
    usual_figure = staticmethod(mean_figure)

    def _initial_residuals(self) -> list[ResidualKey]:
        return [] if self.plan.balance_directions is None else [OfBalance(0)]

    def _most_flaws(self) -> int:
        """Allow one finding, or none if the coverage has findings, which already name the side."""
        return 0 if self._of_mean.flaws else 1

    def _is_slight(self, figure: Figure) -> bool:
        return abs(figure.shown.size) < _SLIGHT_BALANCE

    def facts(self) -> list[Facts]:
        return [
            BalanceFacts(
                is_assumed=False,
                pvalue=self._adjusted(flaw.pvalue),
                output=None,
                place=flaw.region.place(),
                figure=figure,
                slight=self._is_slight(figure),
            )
            for flaw, figure in self._shown()
        ]
