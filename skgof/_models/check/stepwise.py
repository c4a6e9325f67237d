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
from ..features import Feature, Term
from .directions import TRENDS, Directions
from .judging import Check
from .netting import RELATED, Fit, Netting
from .partition import ResidualKey
from .queries import CellsQuery, CellSums, NettingQuery, Query, Table, TotalsQuery
from .regions import Region, candidates, worst_regions
from .resampling import Pooling, Verdict, log_evidence, sign_test
from .sums import Totals, ZScores

# An imperfect correction may leave this share of a flaw behind.
_LEFTOVER = 0.02
# A flaw is tiny if it takes out less than this share of the residual.
_TINY = 0.001
# In a large sample flaws never run out, so the search ends after this many tiny ones.
_MOST_TINY = 2
# A later flaw is listed only if its worst region has this z-score, so that some rows show it.
_LEAST_STRENGTH = 2.0
# The search takes out this many flaws beyond the most that it lists, as some are not worth listing.
_SPARE_STEPS = 2
# The prediction and the pairs echo the flaws of single features, and must beat them clearly. So
# their z-scores are multiplied by these factors when the terms are ranked.
_OF_PREDICTION = 0.97
_OF_PAIR = 0.9
# Later steps draw at least this many resamples, as their p-values are shown with the findings.
_LATER_RESAMPLES = 999
# A flaw is taken out of at most this many classes, those that show it most, to bound the cost.
_MOST_CORRECTED = 10
# Another class shows it too from this log evidence, a p-value of about 0.05.
_SHOWN = 3.0
# A pass over partitions prepares for at most this many terms of each guess of the totals. Each
# costs about a fifth of the pass.
_MOST_FORESEEN = 4
# Such a term must have this share of the best one's evidence.
_CLOSE = 0.5
# Below this log evidence a guess's best term is one of the many that chance makes look flawed.
_LIKELY = 5.0
# From this log evidence, a p-value of about 1e-4, a flaw is beyond doubt.
_CLEAR = 9.0


@dataclass(frozen=True, eq=False)
class Flaw:
    """A term in which a residual's mean is not zero, with its worst region and its size."""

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


def _handicap(term: Term, prediction: Feature | None) -> float:
    """Return the factor that discounts the z-scores of a pair or of the prediction in a ranking."""
    if len(term) > 1:
        return _OF_PAIR
    return _OF_PREDICTION if term[0] is prediction else 1


def _term_evidence(directions: Directions, sums: ZScores) -> Array:
    """Return the log evidence of a flaw in each term, by which the terms are ranked.

    It is about minus the log of the harmonic mean p-value of the term's directions. Every single
    feature counts alike, and pairs are penalised where they outnumber the features.
    """
    terms = directions.terms
    owners = directions.owners
    n_pairs = sum(len(term) > 1 for term in terms)
    # The pool of all the trends speaks for no single term.
    pooling = Pooling(np.where(sums.pools == TRENDS, -1, sums.pools), sums.shares)
    prediction = directions.residual.prediction
    term_handicaps = np.array([_handicap(term, prediction) for term in terms])
    # Pools have no handicap, as levels that differ among themselves echo no single feature.
    handicaps = np.append(term_handicaps[owners], np.ones(len(pooling.names)))
    totals = np.bincount(owners, directions.shares)
    owners = np.append(owners, pooling.names - 1)
    with np.errstate(divide="ignore"):
        evidence = log_evidence(pooling(sums.strengths) * handicaps)
        evidence = evidence + np.log(pooling.shares / totals[owners])
    by_term = np.full(len(terms), -np.inf)
    np.logaddexp.at(by_term, owners, evidence)
    crowding = np.log(max(n_pairs / max(len(directions.slicing.features), 1), 1))
    return by_term - [crowding if len(term) > 1 else 0.0 for term in terms]


@dataclass(frozen=True, eq=False)
class _Progress:
    """The state of the stepwise search for one residual."""

    tested: ResidualKey
    directions: Directions
    #: Each direction's share of the level; zero for those that have been corrected.
    shares: Array
    #: The terms behind the corrections, each with the share of the residual that it took out.
    taken: tuple[tuple[Term, float], ...] = ()
    #: None until the table has been asked for them.
    sums: ZScores | None = None

    def scored(self, totals: Totals) -> _Progress:
        """Return a copy with the z-scores that follow from the residual's totals."""
        d = self.directions
        of_many = d.residual.of_many_classes and d.slicing.groups is None
        sums = ZScores.of(totals, self.shares, d.pools, d.inflation, of_many)
        return replace(self, sums=sums)

    @cached_property
    def evidence(self) -> Array:
        """The log evidence of a flaw in each of the directions' terms."""
        assert self.sums is not None
        evidence = _term_evidence(self.directions, self.sums)
        if not self.directions.slicing.has_long_blocks:
            return evidence
        # Blocks favour the features that vary within them. Of the clear flaws the largest leads.
        by_size = _term_evidence(self.directions, replace(self.sums, strengths=self.sums.sizes))
        return np.where(evidence > _CLEAR, np.maximum(evidence, by_size), evidence)

    def against(self, term: Term) -> float:
        """Return the log evidence of a flaw in one term, or 0 if that term is not tested."""
        terms = self.directions.terms
        return float(self.evidence[terms.index(term)]) if term in terms else 0.0

    def corrected(self, netting: Netting, share: float) -> _Progress:
        """Return the state after a fitted flaw, with this share of the residual, is taken out."""
        taken = (*self.taken, (netting.term, share))
        shares = self._shares_without(netting.term)
        return _Progress(self.tested.after(netting), self.directions, shares, taken)

    def passed_over(self, term: Term) -> _Progress:
        """Return the state after a term's flaw was corrected in other classes, but not this one.

        The term is no longer tested. If this residual shows the flaw too, no direction is, as any
        of them may echo it.
        """
        assert self.sums is not None
        shares = self._shares_without(term)
        if not self.against(term) < _SHOWN:
            shares = np.zeros_like(shares)
        return replace(self, shares=shares, sums=replace(self.sums, shares=shares))

    def _shares_without(self, term: Term) -> Array:
        """Return the directions' shares, with zero for those of a term and of the constant."""
        d = self.directions
        return self.shares * np.array([len(t[0]) > 1 and t != term for t in d.terms])[d.owners]

    def is_leftover(self, term: Term, share: float) -> bool:
        """Tell whether a flaw may be a mere remnant of a much larger, related one corrected before.

        `share` is the share of the residual that the flaw in `term` takes out.
        """
        slicing = self.directions.slicing
        prediction = self.directions.residual.prediction
        near = {*term, *(other for f in term for other in slicing.relatives(f, RELATED))}
        return any(
            share < _LEFTOVER * larger and (prediction in (*term, *old) or near & set(old))
            for old, larger in self.taken
            if len(old[0]) > 1  # An overall bias is corrected exactly.
        )

    def counterpart(self, term: Term, source: _Progress) -> Term | None:
        """Translate a term of another class's residual, `source`, into this residual's term.

        Only the prediction differs between classes. Returns None if this one's is constant.
        """
        prediction = self.directions.residual.prediction
        if term[0] is not source.directions.residual.prediction:
            return term
        return None if prediction is None else (prediction,)


class StepwiseCheck(Check):
    """A check that tests residuals in slices, and then finds and removes flaws one at a time."""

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
    def _initial_residuals(self) -> list[ResidualKey]:
        """Return the residuals to test, net of the earlier checks' flaws but of none of its own."""

    @abstractmethod
    def _most_flaws(self) -> int:
        """Return the largest number of flaws that this check may list."""

    @property
    def _part_of_slices(self) -> float:
        """The part of the check's level that goes to the slices, and not to serial correlation."""
        return 1.0

    def _is_reported(self, flaw: Flaw) -> bool:
        """Tell whether a flaw will appear as a finding in the report."""
        return flaw.figure is not None

    def _first_test(self, sums: list[ZScores]) -> Verdict:
        """Run the overall test, before any flaw is taken out, which gives the check's verdict."""
        return sign_test(sums, self.plan.settings.bootstrap)

    def _figure(self, regions: list[Region], cells: CellSums) -> tuple[Region, Figure | None]:
        """Return the first region and figure that show a flaw with an interval excluding zero.

        If there is none, return the worst region and None.
        """
        options = candidates(regions, cells.gaps, self.usual_figure)
        return next((each for each in options if each[1].is_clear), (regions[0], None))

    @property
    def has_clear_term(self) -> bool:
        """Whether `judge` found evidence beyond doubt of a flaw in some term."""
        return any(x > _CLEAR for by_term in self.evidence.values() for x in by_term.values())

    @property
    def tested(self) -> list[ResidualKey]:
        """The residuals, net of the flaws that have been found so far."""
        return [each.tested for each in self._current()]

    def _current(self) -> list[_Progress]:
        """Return the state of the search for each residual; a fresh one if it has not begun."""
        if self._progress is not None:
            return self._progress
        untouched = [(tested, tested.directions(self.plan)) for tested in self._initial_residuals()]
        return [_Progress(tested, d, d.shares) for tested, d in untouched]

    def _related(self, left: list[_Progress], i: int, term: Term) -> list[tuple[int, Term]]:
        """List the residuals of the same output as the i-th, such as its classes, for one term.

        Each comes as (position, its own version of the term). The i-th is first, and the others
        follow by their evidence of a flaw in the term.
        """
        owners = [self.plan.owners[each.tested.index] for each in left]
        ranked = []
        for j, each in enumerate(left):
            if owners[j] != owners[i]:
                continue
            matching = each.counterpart(term, left[i])
            if matching is not None:
                ranked.append((j == i, each.against(matching), j, matching))
        return [(j, matching) for _, _, j, matching in sorted(ranked, reverse=True)]

    def _flaw_queries(self, left: list[_Progress], i: int, term: Term) -> list[Query[object]]:
        """Return the queries needed to locate and fit a flaw in a term of the i-th residual."""
        related = self._related(left, i, term)[:_MOST_CORRECTED]
        nettings = [NettingQuery(left[j].tested, matching, term) for j, matching in related]
        return [CellsQuery(left[i].tested, term), *nettings]

    def expected(self) -> list[Query[object]]:
        current = self._current()
        queries: list[Query[object]] = [
            TotalsQuery(each.tested) for each in current if each.sums is None
        ]
        guesses = [
            [each]
            if each.sums is not None
            else list(map(each.scored, self.table.guesses(TotalsQuery(each.tested))))
            for each in current
        ]
        if not current or not self._most_flaws():
            return queries
        for choice in (0, -1):  # The first and the last guess of each residual's totals.
            left = [options[choice] for options in guesses]
            terms = [(i, term) for i, each in enumerate(left) for term in each.directions.terms]
            evidence = np.concatenate([each.evidence for each in left])
            ranked = np.argsort(-evidence, kind="stable")[:_MOST_FORESEEN]
            for best in ranked[evidence[ranked] > max(_CLOSE * evidence.max(initial=0), _LIKELY)]:
                queries += self._flaw_queries(left, *terms[best])
        return queries

    def _scored(self) -> list[_Progress]:
        """Compute the z-scores of the residuals that have changed, and return all the states."""
        self._progress = [
            each.scored(self.table.ask(TotalsQuery(each.tested))) if each.sums is None else each
            for each in self._current()
        ]
        return self._progress

    def judge(self) -> Verdict | None:
        left = self._scored()
        if not left:
            return None
        for each in left:
            terms = each.directions.terms
            evidence = each.evidence.tolist()
            self.evidence[each.tested.index] = dict(zip(terms, evidence, strict=True))
        verdict = self._first_test([each.sums for each in left if each.sums is not None])
        level = self.plan.level(self.name) * self._part_of_slices
        most = self._most_flaws()
        # The tests after the first need only tell whether their p-value is below the level.
        later = self.plan.settings.bootstrap.rough(level, _LATER_RESAMPLES)
        pvalue = verdict.pvalue
        n_tiny = 0
        n_steps = most + _SPARE_STEPS if most else 0
        for step in range(n_steps):
            if step:
                sums = [each.sums for each in self._scored() if each.sums is not None]
                pvalue = max(pvalue, sign_test(sums, later).pvalue)
            if pvalue > level:
                break
            fit = self._take_worst_flaw(pvalue)
            if fit is None:
                self.was_cut_short = True
                break
            if fit.share < _TINY:
                n_tiny += 1
            if len(self.flaws) == most or n_tiny == _MOST_TINY:
                break
        return verdict

    def _take_worst_flaw(self, pvalue: float) -> Fit | None:
        """Fit the term with the most evidence of a flaw, and take it out of the residuals.

        The flaw is recorded if it is the first, or is strong and no remnant of an earlier one.
        Returns its fit, or None if the table may not be read again.
        """
        table = self.table
        left = self._current()
        i = int(np.argmax([each.evidence.max(initial=-np.inf) for each in left]))
        worst = left[i]
        place = int(left[i].evidence.argmax())
        tested = worst.tested
        term = worst.directions.terms[place]
        # The first flaw in what the model assumes becomes a finding, and so earns its own pass.
        is_owed = not self.flaws and self.plan.is_assumed(self.name)
        cells_query = CellsQuery(tested, term)
        if not table.has(cells_query):
            passes = table.passes_left + 1 if is_owed else table.passes_left
            if passes <= 0:
                return None
            table.read(self._flaw_queries(left, i, term))
        cells = table.ask(cells_query)
        if tested.is_centred:
            cells = cells.centred()
        regions = worst_regions(term, cells.for_regions)
        fits = {}
        for j, matching in self._related(left, i, term)[:_MOST_CORRECTED]:
            query = NettingQuery(left[j].tested, matching, term)
            if table.has(query):
                fits[j] = table.ask(query).solve(regions[0].cells)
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
            if self._is_reported(flaw):
                table.passes_left += 1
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
