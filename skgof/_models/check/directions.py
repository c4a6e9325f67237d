"""Build the directions of a check, and sum a residual along them.

A *direction* is a function g(x). If the model is right, the sum of g times the residual has mean
zero. The directions are polynomials and indicators of a feature's slices, the squared prediction
(as in Ramsey's RESET), the side of a wild prediction, slopes within the levels of a category, and
products of two features' scores.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from ..._core import Array
from ..features import Feature, Localiser, Nominal, Ordered, Term, as_sampled, whole
from ..residuals import Residual, fences
from ..sample import ROW_ORDER
from ..slicing import Slicing

# The squared prediction is regressed on the most influential features, in at most this many
# columns, and with at least this many rows for each column.
_MOST_COLUMNS = 60
_ROWS_PER_COLUMN = 10
# That regression is fitted to at most this many rows.
_FITTED_ROWS = 4000
# If it leaves less than this share of the square, the features' own directions cover the square.
_LEAST_LEFT = 0.1
# Estimated probabilities are too sure in their tails, where one event would decide the sum. So
# their log odds are held at this quantile on each side.
_TAIL = 0.1

# A category's levels are pooled from this many on. Fewer are found as well one by one.
_FEWEST_POOLED = 4
# Pairs get a slope for each level up to this many in all, which bounds the cost of resampling.
_MOST_SLOPES = 200
# Products are summed in single precision, so this share of a variance may be rounding.
_LEAST_VARIANCE = 1e-4
#: The pool of the features' trends; any other pool has the number of its term plus one.
TRENDS = 0

#: A function of x, from a residual's predictions and the features of its rows.
RowFunction: TypeAlias = Callable[[Residual, Localiser], Array]


@dataclass(frozen=True)
class LevelShares:
    """How a check divides its significance level among the kinds of direction."""

    #: The constant, which tests for an overall bias.
    whole: float
    prediction: float
    features: float
    pairs: float
    #: Within a feature: its trend, its bend and its S-shape. Single slices get the rest.
    smooth: tuple[float, float, float]
    #: The squared prediction, and the rows whose predictions are wild.
    square: float = 0.0
    wild: float = 0.0
    #: The row order, beyond its share as a feature.
    drift: float = 0.0
    #: Whether the features' trends are also tested together, as by Breusch and Pagan.
    pools_trends: bool = False


class _DirectionBlock(NamedTuple):
    """Directions ``factor * contrasts[feature.codes]``, which belong to one term."""

    term: Term
    feature: Feature
    contrasts: Array
    shares: Array
    factor: RowFunction | None = None


@dataclass(frozen=True, eq=False)
class _Square:
    """The direction of a wrong link: the squared prediction, less a fitted linear part."""

    #: The prediction is clipped to these ends, centred at this mean, and divided by this width.
    ends: tuple[float, float]
    mean: float
    width: float
    #: What is taken off its square: a line in it, and a value for each slice of some features.
    intercept: float = 0.0
    slope: float = 0.0
    tables: tuple[tuple[Feature, Array], ...] = ()
    #: Also taken off: a slope in the standardised values of some numeric features.
    slopes: tuple[tuple[Ordered, float], ...] = ()

    def standardised(self, residual: Residual) -> Array:
        """Return the predictions on the link's scale, clipped, centred and scaled."""
        assert residual.scaled is not None
        return (np.clip(residual.scaled, *self.ends) - self.mean) / self.width

    def __call__(self, residual: Residual, local: Localiser) -> Array:
        """Evaluate the direction in each row."""
        x = self.standardised(residual)
        left = x * x - self.intercept - self.slope * x
        for number, slope in self.slopes:
            left -= slope * cast(Ordered, local(number)).standardised()
        for feature, table in self.tables:
            left -= table[local(feature).codes]
        return left


def squared_prediction(residual: Residual, slicing: Slicing) -> RowFunction | None:
    """Build the RESET direction: the squared prediction, less its regression on other terms.

    The square is on the link's scale, and is regressed on the prediction and the features. A fitted
    model leaves no residual along these, so they would add variance and no signal. Returns None if
    too little of the square is left.
    """
    if residual.scaled is None:
        return None
    v = residual.variance
    is_share = residual.limits == (0, 1)
    ends = np.quantile(residual.scaled, [_TAIL, 1 - _TAIL]) if is_share else fences(residual.scaled)
    held = np.clip(residual.scaled, *ends)
    square = _Square((ends[0], ends[1]), held.mean(), np.ptp(held) or 1)
    x = square.standardised(residual)
    tables = []
    room = min(_MOST_COLUMNS, len(x) // _ROWS_PER_COLUMN)
    for feature in slicing.paired:
        table = feature.line if isinstance(feature, Ordered) else np.eye(len(feature))[:, 1:]
        if table.shape[1] <= room:
            tables.append((feature, table))
            room -= table.shape[1]

    rows = slice(None, None, math.ceil(len(x) / _FITTED_ROWS))
    # Slice means leave much of a long tail to the prediction's own coefficient. That grows large,
    # and would show the small error of a right model's estimate as a wrong link.
    numbers = [f for f, _ in tables if slicing.has_long_tails and isinstance(f, Ordered)]
    tables = [(f, table[:, 1:] if f in numbers else table) for f, table in tables]
    columns = [np.ones_like(x[rows]), x[rows], *(table[f.codes[rows]] for f, table in tables)]
    columns += [feature.standardised()[rows] for feature in numbers]
    design = np.column_stack(columns)
    roots = np.sqrt(v[rows] / v.max())
    fit = np.linalg.lstsq(design * roots[:, None], x[rows] ** 2 * roots, rcond=1e-6)[0]
    _, *parts, slopes = np.split(fit, np.cumsum([2, *(table.shape[1] for _, table in tables)]))
    lines = tuple(zip(numbers, slopes.tolist(), strict=True))
    values = tuple(
        (f, table @ coefficients) for (f, table), coefficients in zip(tables, parts, strict=True)
    )
    square = replace(square, intercept=fit[0], slope=fit[1], tables=values, slopes=lines)
    left = square(residual, as_sampled)
    mean = np.average(left, weights=v)
    left -= mean
    centred = x * x - np.average(x * x, weights=v)
    # A prediction with two values has a constant square, but for rounding.
    useful = v @ left**2 > _LEAST_LEFT * (v @ centred**2) + 1e-12 * v.sum()
    return replace(square, intercept=fit[0] + mean) if useful else None


def _has_many_levels(feature: Feature) -> bool:
    """Tell whether a feature is a category with enough levels to be tested as a pool."""
    return isinstance(feature, Nominal) and len(feature) >= _FEWEST_POOLED


def _slice_directions(
    residual: Residual, slicing: Slicing, shares: LevelShares
) -> Iterator[_DirectionBlock]:
    """Yield the directions of the constant, the sliced prediction and each sliced feature."""
    v = residual.variance
    singles = [(whole(len(v)), shares.whole), (residual.prediction, shares.prediction)]
    for f in slicing.features:
        drift = shares.drift if f.name == ROW_ORDER else 0.0
        singles.append((f, shares.features / len(slicing.features) + drift))
    for feature, share in singles:
        if feature is not None and share:
            # A tolerance is about a slice's own gap, and not about how it differs from the rest.
            centred = not residual.tolerant and len(feature) > 1
            mass = np.bincount(feature.codes, v, len(feature))
            # A slice that only rows beyond the sample fill weighs as much as one row.
            mass[(mass == 0) & (feature.counts > 0)] = mass.sum() / len(v)
            contrasts, parts = feature.directions(mass, shares.smooth, centred)
            yield _DirectionBlock((feature,), feature, contrasts, share * parts)


def _wild_side(residual: Residual, local: Localiser) -> Array:
    """Return the side, -1 or 1, on which each row's prediction is wild, and 0 where it is not."""
    return np.zeros(len(residual.variance)) if residual.wild is None else residual.wild


def _score_within_level(
    number: Feature, levels: Feature, means: Array, _: Residual, local: Localiser
) -> Array:
    """Return each row's score of a numeric feature, less its mean in the row's category level."""
    return number.scores()[local(number).codes, 0] - means[local(levels).codes]


def _unsliced_directions(
    residual: Residual, slicing: Slicing, shares: LevelShares
) -> Iterator[_DirectionBlock]:
    """Yield the directions of the unsliced prediction: its square, and its side if wild."""
    if residual.prediction is None or residual.tolerant:
        return
    square = squared_prediction(residual, slicing) if shares.square else None
    wild = None if residual.wild is None else _wild_side
    for factor, share in ((square, shares.square), (wild, shares.wild)):
        if factor is not None and share:
            every = whole(len(residual.variance))
            yield _DirectionBlock(
                (residual.prediction,), every, np.ones((1, 1)), np.array([share]), factor
            )


def _slope_directions(
    residual: Residual, pairs: Sequence[Term], share: float
) -> Iterator[_DirectionBlock]:
    """Yield the directions that test whether a numeric feature's slope differs by category.

    Each is the slope within one level, less the common slope. `share` is that of one pair.
    """
    v = residual.variance
    count = 0
    for term in pairs:
        levels, number = term if isinstance(term[0], Nominal) else term[::-1]
        if not (_has_many_levels(levels) and isinstance(number, Ordered)):
            continue
        count += len(levels)
        if count > _MOST_SLOPES:
            return
        score = number.scores()[number.codes, 0]
        k = len(levels)
        weights = np.bincount(levels.codes, v, k)  # A sample may lack a level.
        means = np.bincount(levels.codes, v * score, k) / np.where(weights > 0, weights, 1)
        factor = score - means[levels.codes]
        mass = np.bincount(levels.codes, v * factor**2, k)
        # A level in which the number is constant has no slope.
        varies = mass > 1e-9 * (v @ score**2)
        if varies.sum() >= _FEWEST_POOLED:
            contrasts = (np.eye(k) - mass / mass.sum())[:, varies]
            parts = np.full(varies.sum(), share / varies.sum())
            yield _DirectionBlock(
                term, levels, contrasts, parts, partial(_score_within_level, number, levels, means)
            )


def _describe_block(
    block: _DirectionBlock, owner: int, residual: Residual, shares: LevelShares
) -> tuple[Array, ...]:
    """Return the term, the share, the pool and the smoothness flag of each direction in a block.

    `owner` is the position of the block's term. The arrays are parts of those in `Directions`.
    """
    feature = block.feature
    count = len(block.shares)
    smooth = np.arange(count) < count - len(feature)
    pools = np.full(count, -1)
    if _has_many_levels(feature) and not residual.tolerant:
        pools[:] = owner + 1
    elif shares.pools_trends and smooth[0] and feature is not residual.prediction:
        pools[0] = TRENDS
    return np.full(count, owner), block.shares, pools, smooth


class Directions:
    """All the directions along which one residual is tested, with their shares of the level."""

    def __init__(self, residual: Residual, slicing: Slicing, shares: LevelShares) -> None:
        pairs = slicing.pairs.terms if shares.pairs and len(slicing.paired) > 1 else []
        distinct = list(dict.fromkeys(pairs))
        self._blocks = [
            *_slice_directions(residual, slicing, shares),
            *_unsliced_directions(residual, slicing, shares),
        ]
        if pairs and not residual.tolerant:
            self._blocks += _slope_directions(residual, distinct, shares.pairs / len(distinct) / 2)
        self.terms: list[Term] = list(dict.fromkeys([*(b.term for b in self._blocks), *distinct]))
        places = {term: i for i, term in enumerate(self.terms)}
        columns = [_describe_block(b, places[b.term], residual, shares) for b in self._blocks]

        self._means = None
        pair_totals = None
        if pairs:
            owner = np.array([places[term] for term in pairs])
            v = residual.variance
            pair_totals = slicing.pairs.totals(v)
            # Under a tolerance the products are not centred, just as the slices are not.
            self._means = pair_totals[0] / v.sum() * (0 if residual.tolerant else 1)
            # A pair with a slope for each level has given them half of its share.
            halved = np.isin(owner, [places[block.term] for block in self._blocks])
            parts = shares.pairs / len(distinct) / np.bincount(owner)[owner] / (1 + halved)
            columns.append((owner, parts, np.full_like(owner, -1), np.zeros(len(owner), bool)))

        if columns:
            joined = [np.concatenate(part) for part in zip(*columns, strict=True)]
        else:
            joined = list(np.zeros((4, 0), int))
        #: For each direction: its term, its share, the pool in which it is also tested or -1, and
        #: whether it is a polynomial in slices.
        self.owners, self.shares, self.pools, self.smooth = joined
        self._bind(residual, slicing, as_sampled, pair_totals)

    @property
    def inflation(self) -> float | Array:
        """The factor by which each direction's variance is widened."""
        slicing = self.slicing
        if slicing.error_in_time <= slicing.model_error:
            return slicing.inflation
        of_time = np.array([len(t[0]) == 1 or t[0].name == ROW_ORDER for t in self.terms])
        errors = np.where(of_time[self.owners], slicing.error_in_time, slicing.model_error)
        return errors * slicing.group_margin

    def in_rows(self, residual: Residual, slicing: Slicing, local: Localiser) -> Directions:
        """Return a copy that evaluates the same directions in the rows of another partition."""
        other = copy(self)
        other._bind(residual, slicing, local)
        return other

    def _bind(
        self,
        residual: Residual,
        slicing: Slicing,
        local: Localiser,
        pair_totals: tuple[Array, Array, Array] | None = None,
    ) -> None:
        """Evaluate the directions in some rows, and set their variances and tolerated sums.

        `pair_totals` is ``slicing.pairs.totals(residual.variance)``, if that is at hand.
        """
        self.residual = residual
        self.slicing = slicing
        self._rows = [
            (local(b.feature).codes, None if b.factor is None else b.factor(residual, local))
            for b in self._blocks
        ]
        v = residual.variance
        leeway = residual.leeway
        slack = None if leeway is None else residual.multiplier * leeway[1]
        variances = self._totals(v, 2)
        allowed = [] if slack is None else self._totals(slack, 1)
        if self._means is not None:
            plain, _, squares = pair_totals or slicing.pairs.totals(v)
            centred = squares - self._means * (2 * plain - self._means * v.sum())
            variances.append(np.maximum(centred, _LEAST_VARIANCE * squares))
            if slack is not None:
                allowed.append(slicing.pairs.totals(slack)[1])
        #: For each direction, ``sum(g^2 variance)`` and the tolerated sum.
        self.variances = np.concatenate([np.zeros(0), *variances])
        self.allowed = np.concatenate(allowed) if allowed else 0 * self.variances

    def _totals(self, values: Array, power: int) -> list[Array]:
        """Return ``sum(values * |g|**power)`` for each direction g, in one array per block."""
        return [
            np.bincount(codes, values if x is None else values * np.abs(x) ** power, len(b.feature))
            @ np.abs(b.contrasts) ** power
            for b, (codes, x) in zip(self._blocks, self._rows, strict=True)
        ]

    def sums(self, values: Array) -> Array:
        """Sum `values` times each direction within each unit; shape (n_units, n_directions)."""
        units = self.slicing.units
        parts = [
            units.sums(values if x is None else values * x, codes, len(b.feature)) @ b.contrasts
            for b, (codes, x) in zip(self._blocks, self._rows, strict=True)
        ]
        if self._means is not None:
            parts.append(self.slicing.pairs.sums(values) - units.sums(values) * self._means)
        return np.hstack([np.zeros((units.size, 0)), *parts])
