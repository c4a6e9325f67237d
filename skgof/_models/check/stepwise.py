"""The third stage of a check: test some residuals in every slice, and find their flaws one by one.

After each flaw the residual is corrected for it and tested anew, so that a flaw which shows in
many correlated columns is found once. The search sees nothing of the table but its sums.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._core import Array
from ..._results.wording import Figure
from ..features import Term
from .directions import TRENDS, Directions
from .judging import Check
from .netting import RELATED, Fit, Netting
from .partition import Tested
from .queries import CellsQuery, CellSums, NettingQuery, Query, Table, TotalsQuery
from .regions import Region, candidates, worst_regions
from .resampling import Pooling, Verdict, log_evidence, sign_test
from .sums import Sums, Totals

# An imperfect correction may leave this share of a flaw behind.
_LEFTOVER = 0.02
# In a large sample flaws never run out: the search ends with the second that is this small.
_TINY, _MOST_TINY = 0.001, 2
# A later flaw is listed only if its worst region has this z-score, so that some rows show it.
_LEAST_STRENGTH = 2.0
# The search takes out so many flaws beyond the most that it lists, as some are not worth listing.
_SPARE_STEPS = 2
# The prediction and the pairs echo the flaws of single features, and must beat them clearly.
_OF_PREDICTION, _OF_PAIR = 0.97, 0.9
# Later steps draw at least this many resamples, as their p-values are shown with the findings.
_LATER_RESAMPLES = 999
# A flaw is taken out of at most this many classes, those that show it most, to bound the cost.
_MOST_CORRECTED = 10
# Another class shows it too from this log evidence, a p-value of about 0.05.
_SHOWN = 3.0
# A pass over partitions prepares for so many terms of each forecast, if they have this share of
# the best one's evidence. Each costs about a fifth of the pass.
_MOST_FORESEEN, _CLOSE = 4, 0.5
# Below this log evidence a forecast's best term is one of the many that chance makes look flawed.
_LIKELY = 5.0
# From this log evidence, a p-value of about 1e-4, a flaw is beyond doubt.
_CLEAR = 9.0


@dataclass(frozen=True, eq=False)
class Flaw:
    #: The position of its residual.
    index: int
    region: Region
    #: How a finding shows it; None if no gap does.
    figure: Figure | None
    cells: CellSums
    #: The z-scores of a single feature's trend, bend and S-shape, as far as it has them.
    shape: Array
    pvalue: float
    #: The share of the residual that its own correction takes out, in rows it was not fitted to.
    gain: float


def _term_evidence(directions: Directions, sums: Sums) -> Array:
    """The log evidence against each term, as if each single feature had the same share."""
    terms, owners = directions.terms, directions.owners
    n_pairs = sum(len(term) > 1 for term in terms)
    # The pool of all the trends speaks for no single term.
    pooling = Pooling(np.where(sums.pools == TRENDS, -1, sums.pools), sums.shares)
    prediction = directions.residual.prediction
    echo = np.array(
        [_OF_PAIR if len(t) > 1 else _OF_PREDICTION if t[0] is prediction else 1 for t in terms]
    )
    # Levels that differ among themselves are no such echo.
    handicaps = np.append(echo[owners], np.ones(len(pooling.names)))
    totals, owners = np.bincount(owners, directions.shares), np.append(owners, pooling.names - 1)
    with np.errstate(divide="ignore"):
        each = log_evidence(pooling(sums.strengths) * handicaps) + np.log(
            pooling.shares / totals[owners]
        )
    by_term = np.full(len(terms), -np.inf)
    np.logaddexp.at(by_term, owners, each)
    crowding = np.log(max(n_pairs / max(len(directions.slicing.features), 1), 1))
    return by_term - [crowding * (len(term) > 1) for term in terms]


@dataclass(frozen=True, eq=False)
class _Progress:
    """How far the search has come with one residual."""

    tested: Tested
    directions: Directions
    #: Zero for the directions that have been corrected.
    shares: Array
    #: The terms behind the corrections, each with the share of the residual that it took out.
    taken: tuple[tuple[Term, float], ...] = ()
    #: None until the table has been asked for them.
    sums: Sums | None = None

    def scored(self, totals: Totals) -> _Progress:
        d = self.directions
        of_many = d.residual.of_many_classes and d.slicing.groups is None
        sums = Sums.of(totals, self.shares, d.pools, d.inflation, of_many)
        return replace(self, sums=sums)

    @cached_property
    def evidence(self) -> Array:
        assert self.sums is not None
        evidence = _term_evidence(self.directions, self.sums)
        if not self.directions.slicing.has_long_blocks:
            return evidence
        # Blocks favour the features that vary within them. Of the clear flaws the largest leads.
        by_size = _term_evidence(self.directions, replace(self.sums, strengths=self.sums.sizes))
        return np.where(evidence > _CLEAR, np.maximum(evidence, by_size), evidence)

    def against(self, term: Term) -> float:
        """The evidence against one term."""
        terms = self.directions.terms
        return float(self.evidence[terms.index(term)]) if term in terms else 0.0

    def corrected(self, netting: Netting, share: float) -> _Progress:
        taken = (*self.taken, (netting.term, share))
        shares = self._shares_without(netting.term)
        return _Progress(self.tested.after(netting), self.directions, shares, taken)

    def passed_over(self, term: Term) -> _Progress:
        """Keep the values. If they show the term, all their directions may echo it, and go."""
        assert self.sums is not None
        shares = self._shares_without(term) * (self.against(term) < _SHOWN)
        return replace(self, shares=shares, sums=replace(self.sums, shares=shares))

    def _shares_without(self, term: Term) -> Array:
        d = self.directions
        return self.shares * np.array([len(t[0]) > 1 and t != term for t in d.terms])[d.owners]

    def is_leftover(self, term: Term, share: float) -> bool:
        """Whether a term may only be what an imperfect correction of a related one left."""
        slicing, prediction = self.directions.slicing, self.directions.residual.prediction
        near = {*term, *(other for f in term for other in slicing.relatives(f, RELATED))}
        return any(
            share < _LEFTOVER * larger and (prediction in (*term, *old) or near & set(old))
            for old, larger in self.taken
            if len(old[0]) > 1  # An overall bias is corrected exactly.
        )

    def counterpart(self, term: Term, source: _Progress) -> Term | None:
        """The same term as in another class, whose prediction is not this one's."""
        prediction = self.directions.residual.prediction
        if term[0] is not source.directions.residual.prediction:
            return term
        return None if prediction is None else (prediction,)


class StepwiseCheck(Check):
    """A check that looks for flaws in slices."""

    #: Gives the figure that a finding shows if it can.
    usual_figure: ClassVar[staticmethod[..., Figure]]

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.flaws: list[Flaw] = []
        #: By the position of each residual, the first evidence against each of its terms.
        self.evidence: dict[int, dict[Term, float]] = {}
        #: Whether a significant flaw was left because the table had been read often enough.
        self.was_cut_short = False
        self._progress: list[_Progress] | None = None

    @abstractmethod
    def _untouched(self) -> list[Tested]:
        """The residuals to test, as the checks before this one have left them so far."""

    @abstractmethod
    def _most_flaws(self) -> int: ...

    @property
    def _part(self) -> float:
        """The part of the check's level that its slices have."""
        return 1.0

    def _is_reported(self, flaw: Flaw) -> bool:
        return flaw.figure is not None

    def _first_test(self, sums: list[Sums]) -> Verdict:
        return sign_test(sums, self.plan.settings.bootstrap)

    def _figure(self, regions: list[Region], cells: CellSums) -> tuple[Region, Figure | None]:
        """The first way to show a flaw whose interval excludes zero."""
        options = candidates(regions, cells.gaps, self.usual_figure)
        return next((each for each in options if each[1].is_clear), (regions[0], None))

    @property
    def has_clear_term(self) -> bool:
        """Once it has judged, whether the evidence against some term is beyond doubt."""
        return any(x > _CLEAR for by_term in self.evidence.values() for x in by_term.values())

    @property
    def tested(self) -> list[Tested]:
        """The residuals, net of the flaws that have been found so far."""
        return [each.tested for each in self._current()]

    def _current(self) -> list[_Progress]:
        if self._progress is not None:
            return self._progress
        untouched = [(tested, tested.directions(self.plan)) for tested in self._untouched()]
        return [_Progress(tested, d, d.shares) for tested, d in untouched]

    def _related(self, left: list[_Progress], i: int, term: Term) -> list[tuple[int, Term]]:
        """The residuals that share a flaw of the i-th, as classes do; the clearest come first."""
        owners = [self.plan.owners[each.tested.index] for each in left]
        ranked = [
            (j == i, each.against(matching), j, matching)
            for j, each in enumerate(left)
            if owners[j] == owners[i] and (matching := each.counterpart(term, left[i]))
        ]
        return [(j, matching) for _, _, j, matching in sorted(ranked, reverse=True)]

    def _flaw_queries(self, left: list[_Progress], i: int, term: Term) -> list[Query[object]]:
        """All that a flaw in one term of the i-th residual would be asked."""
        related = self._related(left, i, term)[:_MOST_CORRECTED]
        nettings = [NettingQuery(left[j].tested, matching, term) for j, matching in related]
        return [CellsQuery(left[i].tested, term), *nettings]

    def expected(self) -> list[Query[object]]:
        current = self._current()
        queries: list[Query[object]] = [
            TotalsQuery(each.tested) for each in current if each.sums is None
        ]
        forecasts = [
            [each]
            if each.sums is not None
            else list(map(each.scored, self.table.forecasts(TotalsQuery(each.tested))))
            for each in current
        ]
        for choice in (0, -1) if current and self._most_flaws() else ():
            left = [options[choice] for options in forecasts]
            terms = [(i, term) for i, each in enumerate(left) for term in each.directions.terms]
            evidence = np.concatenate([each.evidence for each in left])
            ranked = np.argsort(-evidence, kind="stable")[:_MOST_FORESEEN]
            for best in ranked[evidence[ranked] > max(_CLOSE * evidence.max(initial=0), _LIKELY)]:
                queries += self._flaw_queries(left, *terms[best])
        return queries

    def _scored(self) -> list[_Progress]:
        """Ask the table for the sums of the residuals that have changed."""
        self._progress = [
            each.scored(self.table.ask(TotalsQuery(each.tested))) if each.sums is None else each
            for each in self._current()
        ]
        return self._progress

    def judge(self) -> Verdict | None:
        if not (left := self._scored()):
            return None
        for each in left:
            terms, evidence = each.directions.terms, each.evidence.tolist()
            self.evidence[each.tested.index] = dict(zip(terms, evidence, strict=True))
        verdict = self._first_test([each.sums for each in left if each.sums is not None])
        level, most = self.plan.level(self.name) * self._part, self._most_flaws()
        # The tests after the first need only tell whether their p-value is below the level.
        later = self.plan.settings.bootstrap.rough(level, _LATER_RESAMPLES)
        pvalue, n_tiny = verdict.pvalue, 0
        for step in range(most + _SPARE_STEPS if most else 0):
            if step:
                sums = [each.sums for each in self._scored() if each.sums is not None]
                pvalue = max(pvalue, sign_test(sums, later).pvalue)
            if pvalue > level:
                break
            if (fit := self._take_worst_flaw(pvalue)) is None:
                self.was_cut_short = True
                break
            n_tiny += fit.share < _TINY
            if len(self.flaws) == most or n_tiny == _MOST_TINY:
                break
        return verdict

    def _take_worst_flaw(self, pvalue: float) -> Fit | None:
        """List it if it is worth that, and take it out; None if the passes have run out."""
        table, left = self.table, self._current()
        i = int(np.argmax([each.evidence.max(initial=-np.inf) for each in left]))
        worst, place = left[i], int(left[i].evidence.argmax())
        tested, term = worst.tested, worst.directions.terms[place]
        # The first flaw in what the model assumes becomes a finding, and so earns its own pass.
        is_owed = not self.flaws and self.plan.is_assumed(self.name)
        if not (table.has(CellsQuery(tested, term)) or table.passes_left + is_owed > 0):
            return None
        if not table.has(CellsQuery(tested, term)):
            table.read(self._flaw_queries(left, i, term))
        cells = table.ask(CellsQuery(tested, term))
        cells = cells.centred() if tested.is_centred else cells
        regions = worst_regions(term, cells.for_regions)
        fits = {
            j: table.ask(query).solve(regions[0].cells)
            for j, matching in self._related(left, i, term)[:_MOST_CORRECTED]
            if table.has(query := NettingQuery(left[j].tested, matching, term))
        }
        is_strong = regions[0].strength > _LEAST_STRENGTH
        listed = False
        if not self.flaws or (is_strong and not worst.is_leftover(term, fits[i].share)):
            assert worst.sums is not None
            smooth = (worst.directions.owners == place) & worst.directions.smooth
            region, figure = self._figure(regions, cells)
            shape = worst.sums.strengths[smooth]
            if self.plan.sample.ordered:  # It is compared with the region's plain z-score.
                shape = (worst.sums.sizes * np.sqrt(worst.directions.inflation))[smooth]
            flaw = Flaw(tested.index, region, figure, cells, shape, pvalue, fits[i].gain)
            self.flaws.append(flaw)
            listed = figure is not None
            table.passes_left += self._is_reported(flaw)
        if table.passes_left < 1:
            return None
        self._progress = list(left)
        for j, matching in self._related(left, i, term):
            if j in fits:
                netting = Netting(matching, regions[0], fits[j].coefficients, listed)
                self._progress[j] = left[j].corrected(netting, fits[j].share)
            else:
                self._progress[j] = left[j].passed_over(matching)
        return fits[i]
