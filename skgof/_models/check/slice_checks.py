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
from ..sample import PREDICTION, PREVIOUS
from . import out_of_range, regions, serial, uneven_groups
from .advice import shape_of
from .impossible import Impossible, find_impossible
from .partition import OfBalance, OfMean, OfSpread, Tested
from .queries import CellSums, ImpossibleQuery, ProfileQuery, Query, RowsQuery, Table
from .regions import Region, candidates
from .resampling import Verdict, outcome_test
from .serial import LagGapsQuery
from .stepwise import Flaw, StepwiseCheck
from .sums import Sums

# The most findings of the mean and of the spread, which keep a report to one screen.
_MOST_OF_MEAN, _MOST_OF_SPREAD = 5, 2
# Below these the spread's relative gap, or the misses' imbalance, hardly matters for an interval.
_SLIGHT_SPREAD, _SLIGHT_BALANCE = 0.08, 0.02
# From this rank correlation the data may not tell which of two columns is to blame.
_TWINS = 0.85


def _pair_parts(region: Region, sums: GapSums) -> dict[str, Gaps]:
    """The first feature's gaps, inside and outside the second one's part of the region."""
    first, second = region.term
    k = len(first)
    both = sums.merged(np.add.outer(np.arange(k), k * region.masks[1]).ravel(), 2 * k).gaps()
    where = f"{second.label} {second.where(region.masks[1])}"
    return {where: both.part(slice(k, None)), "other rows": both.part(slice(k))}


class _SliceCheck(StepwiseCheck):
    """What these checks share in reporting their flaws."""

    def _shown(self) -> Iterator[tuple[Flaw, Figure]]:
        """The flaws that have a gap to show."""
        return ((flaw, flaw.figure) for flaw in self.flaws if flaw.figure is not None)

    def _unflawed_gaps(self, index: int, term: Term) -> GapSums | None:
        """The sums for the profile of a term without a flaw, if it gets one."""
        return None

    def profiles(self) -> list[Profile]:
        flaws = {(flaw.index, flaw.region.term): flaw for flaw in self.flaws}
        profiles = []
        for index, by_term in self.evidence.items():
            for term, evidence in by_term.items():
                flaw, first = flaws.get((index, term)), term[0]
                sums = (
                    flaw.cells.gaps[Comparison.PLAIN] if flaw else self._unflawed_gaps(index, term)
                )
                if sums is None or len(first) == 1:
                    continue
                parts = _pair_parts(flaw.region, sums) if flaw and term[1:] else {"": sums.gaps()}
                axis = first.label, first.labels(), first.centres
                output = self.plan.residuals[index].output
                profiles.append(Profile(self.name, term_name(term), output, *axis, parts, evidence))
        return profiles


class MeanCheck(_SliceCheck):
    """Is the mean right in every slice? Of a quantile or an interval, its coverage."""

    name = "mean"
    usual_figure = staticmethod(regions.of_mean)
    _impossible: Impossible | None = None
    #: What shows a gross error that the z-scores may miss.
    _gross: Facts | None = None
    #: The serial correlation that the flaws leave, if it is significant.
    of_lags: SerialFacts | None = None
    _lags: serial.Lags | None = None

    @property
    def _part(self) -> float:
        return 1 - self.plan.part_of_lags

    def _lag_queries(self) -> list[serial.LagsQuery]:
        tested = self.tested[: serial.MOST_RESIDUALS] if self.plan.time.lags else []
        return [serial.LagsQuery(each) for each in tested]

    def _untouched(self) -> list[Tested]:
        return [OfMean(i) for i in range(len(self.plan.residuals))]

    def _most_flaws(self) -> int:
        return _MOST_OF_MEAN

    def _first_test(self, sums: list[Sums]) -> Verdict:
        if self.plan.draws:
            return outcome_test(self.plan.mean_directions, self.plan.settings.bootstrap)
        return super()._first_test(sums)

    def _unflawed_gaps(self, index: int, term: Term) -> GapSums | None:
        return self.table.ask(ProfileQuery(index, term)) if len(term) == 1 < len(term[0]) else None

    def expected(self) -> list[Query[object]]:
        profiles = [
            ProfileQuery(i, term)
            for i, directions in enumerate(self.plan.mean_directions)
            for term in directions.terms
            if len(term) == 1 < len(term[0])
        ]
        queries = [*super().expected(), *profiles, ImpossibleQuery(), *self._lag_queries()]
        if out_of_range.applies(self.plan):
            queries.append(out_of_range.FarRowsQuery())
        if uneven_groups.applies(self.plan):
            queries.append(uneven_groups.GroupSumsQuery())
        return queries

    @property
    def _least_pvalue(self) -> float:
        return 1 / (1 + self.plan.settings.bootstrap.n_resamples)

    def judge(self) -> Verdict | None:
        verdict = super().judge()
        assert verdict is not None
        if self.plan.time.lags:
            verdict = self._with_lags(verdict)
        plan, table, pvalue = self.plan, self.table, verdict.pvalue
        if uneven_groups.applies(plan) and not self.flaws:
            sums, n_rows = table.ask(uneven_groups.GroupSumsQuery()), table.ask(RowsQuery()).size
            if bias := uneven_groups.find_bias(plan, sums, n_rows):
                pvalue = max(bias.pvalue, self._least_pvalue)
                self._gross = self._of_bias(bias, pvalue)
        # No resample holds the following rows, so they give the smallest p-value that there is.
        if out_of_range.applies(plan):
            far = table.ask(out_of_range.FarRowsQuery())
            if facts := out_of_range.find_far_rows(plan, far, self._adjusted(self._least_pvalue)):
                self._gross, pvalue = self._gross or facts, self._least_pvalue
        independent = plan.slicing.groups is None
        self._impossible = find_impossible(table.ask(ImpossibleQuery()), independent)
        if self._impossible is not None:
            pvalue = self._least_pvalue
        if not self.is_refuted:
            return verdict
        return Verdict(max(verdict.statistic, -np.log(pvalue)), pvalue)

    def _with_lags(self, of_slices: Verdict) -> Verdict:
        """Test the lags too, and combine the two tests by Bonferroni's method."""
        answers = {query.tested: self.table.ask(query) for query in self._lag_queries()}
        self._lags = lags = serial.judge_lags(self.plan, answers)
        pvalue = lags.verdict.pvalue / self.plan.part_of_lags
        if pvalue <= self.plan.level(self.name):
            self.of_lags = self._of_serial(lags, pvalue)
        statistic = max(of_slices.statistic, lags.verdict.statistic)
        return Verdict(statistic, min(of_slices.pvalue / self._part, pvalue, 1.0))

    def profiles(self) -> list[Profile]:
        profiles, lags = super().profiles(), self._lags
        if lags is None:
            return profiles
        query = LagGapsQuery(lags.tested, lags.strongest)
        residual, axis = self.plan.residuals[lags.tested.index], f"residual at lag {lags.strongest}"
        return [*profiles, self.table.ask(query).profile(residual, axis, lags.evidence)]

    def _of_serial(self, lags: serial.Lags, pvalue: float) -> SerialFacts:
        hypothesis, residual = self.plan.owned[lags.tested.index]
        answer = self.table.ask(LagGapsQuery(lags.tested, lags.strongest))
        gaps = answer.by_sign()
        # The rows after a positive residual are shown, unless the others are clearly fewer or off.
        below, above = gaps.at(0), gaps.at(1)
        is_above = not below.is_clear or (above.is_clear and above.n < 2 * below.n)
        gap = above if is_above and above.n else below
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
            is_above=gap is above,
            correlation=answer.correlation,
        )

    @property
    def is_refuted(self) -> bool:
        """Whether some rows refute the model, whatever its z-scores say."""
        return self._impossible is not None or self._gross is not None

    def facts(self) -> list[Facts]:
        facts: list[Facts] = [self._of_flaw(flaw, figure) for flaw, figure in self._shown()]
        # A gross error, also one of amounts, has the same gap as any other finding shows.
        if self._gross is not None and not facts:
            facts.append(self._gross)
        if self._impossible is not None and not (self._impossible.of_amounts and facts):
            facts.append(self._of_impossible(self._impossible))
        return facts if self.of_lags is None else [*facts, self.of_lags]

    def _of_bias(self, bias: uneven_groups.Bias, pvalue: float) -> MeanFacts:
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

    def _of_flaw(self, flaw: Flaw, figure: Figure) -> MeanFacts:
        hypothesis, residual = self.plan.owned[flaw.index]
        term, inside = flaw.region.term, flaw.region.rows()
        name, detail, advice = (
            hypothesis.reading(inside, figure.shown) if inside.any() else ("",) * 3
        )
        twins = self.plan.slicing.relatives(term[0], _TWINS) if len(term) == 1 else []
        return MeanFacts(
            is_assumed=True,
            pvalue=self._adjusted(flaw.pvalue / self._part),
            output=hypothesis.output,
            place=flaw.region.place(),
            figure=figure,
            slight=hypothesis.is_slight(figure.shown),
            column=residual.output,
            shape=shape_of(flaw, residual, hypothesis),
            gap_words=hypothesis.gap_words(figure.shown, residual),
            band=name,
            # A sample tells the kind of a flaw, but a finding gives none of its figures.
            detail=detail if self.plan.sample.population is None else "",
            advice=advice,
            twins=tuple(feature.label for feature in twins),
        )

    def _of_impossible(self, impossible: Impossible) -> Facts:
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
    def _is_slight(self, figure: Figure) -> bool: ...

    def _is_reported(self, flaw: Flaw) -> bool:
        is_assumed = self.plan.is_assumed(self.name)
        return flaw.figure is not None and (is_assumed or not self._is_slight(flaw.figure))


class SpreadCheck(_LaterCheck):
    """Is the size of the errors, around the corrected mean, the same in every slice?"""

    name = "spread"
    usual_figure = staticmethod(regions.of_noise)

    def _untouched(self) -> list[Tested]:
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
        if (net := figure.net).is_clear:
            return region, Figure(net, net, net, Comparison.NET)
        return super()._figure(regions, cells)

    def _is_slight(self, figure: Figure) -> bool:
        return abs(figure.net.size) < _SLIGHT_SPREAD * abs(figure.net.predicted)

    def facts(self) -> list[Facts]:
        means, facts = self._of_mean.tested, list[Facts]()
        for flaw, figure in self._shown():
            noise, sizes = self.table.sample.noise(means[flaw.index]), np.abs(flaw.shape)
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
    """Is an interval missed as often below as above, in every slice?"""

    name = "balance"
    usual_figure = staticmethod(regions.of_mean)

    def _untouched(self) -> list[Tested]:
        return [] if self.plan.balance_directions is None else [OfBalance(0)]

    def _most_flaws(self) -> int:
        """The findings of the coverage say on which side it fails, and leave nothing to add."""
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
