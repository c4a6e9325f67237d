"""Directions: functions of x along which a residual has mean zero, and its sums along them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..features import Feature, Nominal, Ordered, Term, whole
from ..residuals import Residual
from ..slicing import Slicing
from .curvature import squared_prediction

_FEWEST_POOLED = 4
# Pairs get a slope for each level until these are so many, which bounds the cost of resampling.
_MOST_SLOPES = 200
#: The pool of the features' trends; any other pool has the number of its term plus one.
TRENDS = 0


@dataclass(frozen=True)
class Shares:
    """How a check divides its level among the kinds of direction."""

    whole: float
    prediction: float
    features: float
    pairs: float
    #: Within a feature: its trend, its bend and its S-shape. Single slices get the rest.
    smooth: tuple[float, float, float]
    #: The squared prediction, and the rows whose predictions are wild.
    square: float = 0.0
    wild: float = 0.0
    #: Whether the features' trends are also tested together, as by Breusch and Pagan.
    pools_trends: bool = False


class _Block(NamedTuple):
    """Directions ``factor * contrasts[feature.codes]``, which belong to one term."""

    term: Term
    feature: Feature
    contrasts: Array
    shares: Array
    factor: Array | None = None


def _has_many_levels(feature: Feature) -> bool:
    return isinstance(feature, Nominal) and len(feature) >= _FEWEST_POOLED


def _of_slices(residual: Residual, slicing: Slicing, shares: Shares) -> Iterator[_Block]:
    v = residual.variance
    singles = [(whole(len(v)), shares.whole), (residual.prediction, shares.prediction)]
    singles += [(f, shares.features / len(slicing.features)) for f in slicing.features]
    for feature, share in singles:
        if feature is not None and share:
            # A tolerance is about a slice's own gap, and not about how it differs from the rest.
            centred = not residual.tolerant and len(feature) > 1
            mass = np.bincount(feature.codes, v, len(feature))
            contrasts, parts = feature.directions(mass, shares.smooth, centred)
            yield _Block((feature,), feature, contrasts, share * parts)


def _of_rows(residual: Residual, slicing: Slicing, shares: Shares) -> Iterator[_Block]:
    """The directions that take the prediction as it is, and not in slices."""
    if residual.prediction is None or residual.tolerant:
        return
    square = squared_prediction(residual, slicing) if shares.square else None
    for factor, share in ((square, shares.square), (residual.wild, shares.wild)):
        if factor is not None and share:
            every = whole(len(factor))
            yield _Block((residual.prediction,), every, np.ones((1, 1)), np.array([share]), factor)


def _of_slopes(residual: Residual, pairs: Sequence[Term], share: float) -> Iterator[_Block]:
    """A number's slope within each level of a category, less the common slope."""
    v, count = residual.variance, 0
    for term in pairs:
        levels, number = term if isinstance(term[0], Nominal) else term[::-1]
        if not (_has_many_levels(levels) and isinstance(number, Ordered)):
            continue
        if (count := count + len(levels)) > _MOST_SLOPES:
            return
        score, k = number.scores()[number.codes, 0], len(levels)
        means = np.bincount(levels.codes, v * score, k) / np.bincount(levels.codes, v, k)
        factor = score - means[levels.codes]
        mass = np.bincount(levels.codes, v * factor**2, k)
        # A level in which the number is constant has no slope.
        varies = mass > 1e-9 * (v @ score**2)
        if varies.sum() >= _FEWEST_POOLED:
            contrasts = (np.eye(k) - mass / mass.sum())[:, varies]
            parts = np.full(varies.sum(), share / varies.sum())
            yield _Block(term, levels, contrasts, parts, factor)


class Directions:
    """The directions of one residual, term by term."""

    def __init__(self, residual: Residual, slicing: Slicing, shares: Shares) -> None:
        self.residual, self.slicing = residual, slicing
        v, leeway = residual.variance, residual.leeway
        self._slack = None if leeway is None else residual.gain * leeway[1]
        pairs = slicing.pairs.terms if shares.pairs and len(slicing.paired) > 1 else []
        distinct = list(dict.fromkeys(pairs))
        self._blocks = [
            *_of_slices(residual, slicing, shares),
            *_of_rows(residual, slicing, shares),
        ]
        if pairs and not residual.tolerant:
            self._blocks += _of_slopes(residual, distinct, shares.pairs / len(distinct) / 2)
        self.terms: list[Term] = list(dict.fromkeys([*(b.term for b in self._blocks), *distinct]))
        places = {term: i for i, term in enumerate(self.terms)}
        columns = [self._columns(block, places[block.term], shares) for block in self._blocks]

        self._means = None
        if pairs:
            owner = np.array([places[term] for term in pairs])
            plain, _, squares = slicing.pairs.totals(v)
            self._means = plain / v.sum() * (not residual.tolerant)
            variances = np.maximum(squares - plain * self._means, 1e-4 * squares)
            allowed = 0 * plain if self._slack is None else slicing.pairs.totals(self._slack)[1]
            # A pair with a slope for each level has given them half of its share.
            halved = np.isin(owner, [places[block.term] for block in self._blocks])
            parts = shares.pairs / len(distinct) / np.bincount(owner)[owner] / (1 + halved)
            columns.append((owner, parts, variances, allowed, 0 * owner - 1, owner < 0))

        #: For each direction: its term, its share, ``sum(g^2 variance)``, the tolerated sum, the
        #: pool in which it is also tested or -1, and whether it is a polynomial in slices.
        self.owners, self.shares, self.variances, self.allowed, self.pools, self.smooth = [
            np.concatenate(part) for part in zip(*columns, strict=True)
        ] or np.zeros((6, 0), int)

    def _columns(self, block: _Block, owner: int, shares: Shares) -> tuple[Array, ...]:
        feature, contrasts, residual = block.feature, block.contrasts, self.residual

        def totals(values: Array, power: int) -> Array:
            values = values if block.factor is None else values * np.abs(block.factor) ** power
            return np.bincount(feature.codes, values, len(feature)) @ np.abs(contrasts) ** power

        allowed = 0 * block.shares if self._slack is None else totals(self._slack, 1)
        smooth = np.arange(len(allowed)) < len(allowed) - len(feature)
        pools = np.full(len(allowed), -1)
        if _has_many_levels(feature) and not residual.tolerant:
            pools[:] = owner + 1
        elif shares.pools_trends and smooth[0] and feature is not residual.prediction:
            pools[0] = TRENDS
        owners = np.full(len(allowed), owner)
        return owners, block.shares, totals(residual.variance, 2), allowed, pools, smooth

    def sums(self, values: Array) -> Array:
        """Shape (n_units, n_directions)."""
        units = self.slicing.units
        parts = [
            units.sums(values if b.factor is None else values * b.factor, b.feature) @ b.contrasts
            for b in self._blocks
        ]
        if self._means is not None:
            parts.append(self.slicing.pairs.sums(values) - units.sums(values) * self._means)
        return np.hstack([np.zeros((units.size, 0)), *parts])
