"""Test a residual in every slice, and find its flaws one by one.

After each flaw the residual is corrected for it and tested anew, so that a flaw which shows in
many correlated columns is found once.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core import Array
from ..._inference.bootstrap import Bootstrap
from ..features import Term
from ..residuals import Residual
from ..slicing import Slicing
from .directions import TRENDS, Directions, LevelShares
from .netting import RELATED, explained
from .regions import Region, worst_region
from .resampling import Pooling, Verdict, log_evidence, outcome_test, sign_test
from .sums import Sums
from .totals import Totals

# An imperfect correction may leave this share of a flaw behind.
LEFTOVER = 0.02
# In a large sample flaws never run out: the search ends with the second that is this small.
_TINY, _MOST_TINY = 0.001, 2
# The prediction and the pairs echo the flaws of single features, and must beat them clearly.
_OF_PREDICTION, _OF_PAIR = 0.97, 0.9
# Later steps draw at least this many resamples, as their p-values are shown with the findings.
_LATER_RESAMPLES = 999
# A flaw is taken out of at most this many classes, those that show it most, to bound the cost.
_MOST_CORRECTED = 10
# Another class shows it too from this log evidence, a p-value of about 0.05.
_SHOWN = 3.0


@dataclass(frozen=True, eq=False)
class Flaw:
    #: The position of its residual.
    index: int
    region: Region
    #: The z-scores of a single feature's trend, bend and S-shape, as far as it has them.
    shape: Array
    pvalue: float
    #: What the corrections of the flaws before it add to `predicted`.
    earlier: Array
    #: The share of the residual that its own correction takes out, in rows it was not fitted to.
    gain: float


@dataclass(frozen=True, eq=False)
class StepwiseResult:
    verdict: Verdict
    flaws: list[Flaw]
    #: For each residual, what the corrections add to `predicted`: in sample, and out of sample.
    shifts: list[Array]
    #: For each residual, the evidence against each of its terms.
    evidence: list[dict[Term, float]]
    directions: list[Directions]


def term_evidence(directions: Directions, sums: Sums) -> Array:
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
class _Remainder:
    """What the corrections so far leave of one residual: in sample, and out of sample."""

    directions: Directions
    values: Array
    #: Zero for the directions that have been corrected.
    shares: Array
    #: The terms behind the corrections, each with the share of the residual that it took out.
    taken: tuple[tuple[Term, float], ...] = ()
    #: The sums, if they are known already.
    known: Sums | None = None

    @classmethod
    def of(cls, directions: Directions) -> _Remainder:
        values = directions.residual.values
        return cls(directions, np.broadcast_to(values, (2, len(values))), directions.shares)

    @cached_property
    def sums(self) -> Sums:
        d = self.directions
        if self.known is not None:
            return replace(self.known, shares=self.shares)
        many = d.residual.of_many_classes and d.slicing.groups is None
        totals = Totals.of(d, self.values[0])
        return Sums.of(totals, self.shares, d.pools, d.slicing.inflation, many)

    @cached_property
    def evidence(self) -> Array:
        return term_evidence(self.directions, self.sums)

    @property
    def loss(self) -> float:
        """The weighted sum of squares, out of sample."""
        return float(self.values[1] / self.directions.residual.variance @ self.values[1]) or 1.0

    def corrected(self, term: Term, inside: Array) -> _Remainder:
        d, v = self.directions, self.directions.residual.variance
        fitted = explained(term, inside, v, self.values, d.slicing)
        share = (fitted[0] / v @ fitted[0]) / (d.residual.values / v @ d.residual.values or 1)
        taken = (*self.taken, (term, share))
        return _Remainder(d, self.values - fitted, self._shares_without(term), taken)

    def passed_over(self, term: Term) -> _Remainder:
        """The same values. If they show the term, all their directions may echo it, and go."""
        shares = self._shares_without(term) * (self.against(term) < _SHOWN)
        return replace(self, shares=shares, known=self.sums)

    def _shares_without(self, term: Term) -> Array:
        d = self.directions
        return self.shares * np.array([len(t[0]) > 1 and t != term for t in d.terms])[d.owners]

    def against(self, term: Term) -> float:
        terms = self.directions.terms
        return float(self.evidence[terms.index(term)]) if term in terms else 0.0

    def last_is_leftover(self) -> bool:
        """Whether the last term may only be what an imperfect correction of a related one left."""
        *earlier, (term, share) = self.taken
        slicing, prediction = self.directions.slicing, self.directions.residual.prediction
        near = {*term, *(other for f in term for other in slicing.relatives(f, RELATED))}
        return any(
            share < LEFTOVER * larger and (prediction in (*term, *old) or near & set(old))
            for old, larger in earlier
            if len(old[0]) > 1  # An overall bias is corrected exactly.
        )


def _counterpart(term: Term, source: Residual, residual: Residual) -> Term | None:
    """The same term for another class, which has a prediction of its own."""
    if term[0] is not source.prediction:
        return term
    return None if residual.prediction is None else (residual.prediction,)


def later_steps(bootstrap: Bootstrap, level: float) -> Bootstrap:
    """The tests after the first need only tell whether their p-value is below the level."""
    return bootstrap.rough(level, _LATER_RESAMPLES)


def search(
    residuals: list[Residual],
    families: list[int],
    slicing: Slicing,
    shares: LevelShares,
    bootstrap: Bootstrap,
    *,
    level: float,
    most: int,
    draw_outcomes: bool = False,
) -> StepwiseResult:
    """Find at most `most` flaws at this level.

    Residuals of one family, such as the classes of one output, share their flaws.
    """
    left = [_Remainder.of(Directions(residual, slicing, shares)) for residual in residuals]
    ranks = [dict(zip(r.directions.terms, r.evidence.tolist(), strict=True)) for r in left]
    if draw_outcomes:
        verdict = outcome_test([r.directions for r in left], bootstrap)
    else:
        verdict = sign_test([r.sums for r in left], bootstrap)

    later = later_steps(bootstrap, level)
    flaws: list[Flaw] = []
    pvalue, n_tiny = verdict.pvalue, 0
    # What the listed flaws take out of each residual, and the part of that which is a bias.
    listed, bias = ([0 * r.values[:1] for r in residuals] for _ in range(2))
    for step in range(most + 2):
        if step:
            pvalue = max(pvalue, sign_test([r.sums for r in left], later).pvalue)
        if pvalue > level or not most:
            break
        i = int(np.argmax([r.evidence.max(initial=-np.inf) for r in left]))
        worst, place = left[i], int(left[i].evidence.argmax())
        term = worst.directions.terms[place]
        # A finding's figures come from the undamped residuals, which must show it too.
        plain = (residuals[i].values - bias[i]) / residuals[i].damping
        region = worst_region(term, residuals[i], plain, worst.values[0])
        inside, before = region.rows(), list(left)
        alike = [
            (j == i, left[j].against(matching), j, matching)
            for j, residual in enumerate(residuals)
            if families[j] == families[i]
            and (matching := _counterpart(term, residuals[i], residual))
        ]
        for rank, (_, _, j, matching) in enumerate(sorted(alike, reverse=True)):
            fitted = rank < _MOST_CORRECTED
            left[j] = (
                left[j].corrected(matching, inside) if fitted else left[j].passed_over(matching)
            )
        if not flaws or (region.strength > 2 and not left[i].last_is_leftover()):
            d = worst.directions
            shape = worst.sums.strengths[(d.owners == place) & d.smooth]
            earlier = listed[i] / residuals[i].gain
            flaws.append(Flaw(i, region, shape, pvalue, earlier, 1 - left[i].loss / worst.loss))
            listed = [
                x if old.values is new.values else x + old.values[0] - new.values[0]
                for x, old, new in zip(listed, before, left, strict=True)
            ]
            bias = listed if len(term[0]) == 1 else bias
        n_tiny += left[i].taken[-1][1] < _TINY
        if len(flaws) == most or n_tiny == _MOST_TINY:
            break

    shifts = [
        (r.values - rest.values) / r.gain if rest.taken else np.broadcast_to(0.0, rest.values.shape)
        for r, rest in zip(residuals, left, strict=True)
    ]
    return StepwiseResult(verdict, flaws, shifts, ranks, [r.directions for r in left])
