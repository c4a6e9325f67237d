"""All that the checks know of x: its features, their pairs, and the units of its rows.

A *unit* is a row, a group, a block of time or, in a large sample, a bundle of these. Sums are kept
per unit and resampling works on them, so its cost does not grow with the sample.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._core import CHUNK, Array
from .features import Feature, Ordered
from .timeline import TimeBlocks

# Pairs are formed among this many scores: 190 products, as many directions as 15 features have.
MOST_PAIR_SCORES = 20
# This many rows give a rank correlation to within about 0.02.
_INSPECTED = 2000
# A feature has long tails if its slices' means leave this share of its variance. Ten slices leave
# 4% of that of a normal feature, and 10% of that of an exponential one.
_LONG_TAILS = 0.2
# With G groups a variance is widened by 1 + this / G, as the size benchmark of skewed groups needs.
_FEW_GROUPS = 1.5


@dataclass(frozen=True, eq=False)
class Units:
    """The assignment of rows to units, whose sums are resampled as independent."""

    #: Each row's unit.
    index: Array
    #: The number of units.
    size: int

    @classmethod
    def of(cls, n: int, groups: Array | None, most: int, rng: np.random.Generator) -> Units:
        """Make each of n rows, or each group, a unit; beyond `most`, bundle them at random."""
        index = np.arange(n) if groups is None else groups
        size = int(index.max()) + 1
        return cls(index, size) if size <= most else cls(rng.permutation(size)[index] % most, most)

    @classmethod
    def of_blocks(cls, blocks: TimeBlocks, steps: Array, most: int) -> Units:
        """Deal the time blocks of these steps into at most `most` units, in turn.

        Nothing is random, so all the partitions of a table agree.
        """
        return cls(blocks.at(steps) % most, min(blocks.count, most))

    def sums(self, values: Array, codes: Array | int = 0, k: int = 1) -> Array:
        """Sum `values` by unit and by the slice that `codes` gives; shape (size, k)."""
        return np.bincount(self.index * k + codes, values, self.size * k).reshape(-1, k)


class PairProducts:
    """The test directions of pairs of features: the products of their scores."""

    def __init__(self, features: list[Feature], units: Units) -> None:
        """Pair the scores of the leading features, which come in order of preference."""
        tables: list[tuple[Feature, Array]] = []
        for feature in features:
            if len(tables) < MOST_PAIR_SCORES:
                tables += [(feature, score) for score in feature.scores().T]
        owners = np.array([id(feature) for feature, _ in tables])
        self.first, self.second = np.nonzero(np.triu(owners[:, None] != owners))
        places = zip(self.first, self.second, strict=True)
        self.terms = [(tables[i][0], tables[j][0]) for i, j in places]
        # Sorted by unit, a unit's products are one small matrix product.
        self._order = np.argsort(units.index.astype(np.uint16), kind="stable")
        self._ends = np.append(0, np.cumsum(np.bincount(units.index, None, units.size))).tolist()
        # Any function of x will do as a score, so it may be rounded to fit in a byte.
        self._scores = np.empty((len(tables), len(self._order)), np.int8)
        for row, (feature, score) in zip(self._scores, tables, strict=True):
            rounded = np.rint(score * (127 / np.abs(score).max())).astype(np.int8)
            row[:] = rounded.take(feature.codes.take(self._order))

    def sums(self, values: Array) -> Array:
        """Sum `values` times each product of scores within each unit; shape (n_units, n_pairs)."""
        size = np.abs(values).max() or 1.0  # Single precision has a narrow range.
        values = (values[self._order] / size).astype(np.float32)
        scores = self._scores
        if self._ends == list(range(len(self._ends))):  # Each unit is one row.
            return size * (scores[self.first] * (scores[self.second] * values)).T.astype(float)
        parts = ((scores[:, a:b].astype(np.float32), values[a:b]) for a, b in pairwise(self._ends))
        grams = [(part * part_values) @ part.T for part, part_values in parts]
        return size * np.array(grams)[:, self.first, self.second].astype(float)

    def totals(self, values: Array) -> tuple[Array, Array, Array]:
        """Sum `values` times each product of scores, its absolute value, and its square.

        The sums run over all the rows, and each of the three has shape (n_pairs,).
        """
        size = np.abs(values).max() or 1.0
        values = (values[self._order] / size).astype(np.float32)
        grams = np.zeros((3, len(self._scores), len(self._scores)))
        for start in range(0, len(values), CHUNK // 32):
            part = slice(start, start + CHUNK // 32)
            scores = self._scores[:, part].astype(np.float32)
            for gram, x in zip(grams, (scores, np.abs(scores), scores * scores), strict=True):
                gram += (x * values[part]) @ x.T
        plain, sizes, squares = size * grams[:, self.first, self.second]
        return plain, sizes, squares


@dataclass(frozen=True, eq=False)
class Slicing:
    """The sliced features that a check tests along, and the units that it sums the rows in."""

    features: list[Feature]
    units: Units
    groups: Array | None
    #: The features that may be paired, in order of preference.
    paired: list[Feature]
    #: The factor by which the sums' variance is widened for the model's own error.
    model_error: float
    #: With frequency weights, each piece's slot, as in `Sample`.
    slots: Array | None
    #: Turns the sum over a piece's copies into a draw of what random signs would make of it.
    scatter: Array | None = None
    #: What stands for `model_error` in the test of a bias and of a drift, if it is more.
    error_in_time: float = 1.0
    #: The blocks of time, if the units are made of these.
    blocks: TimeBlocks | None = None

    def in_blocks(
        self, blocks: TimeBlocks, steps: Array, most: int, one_row_a_step: bool = True
    ) -> Slicing:
        """Return the slicing with blocks of time as its units.

        The blocks count as groups, unless each is one row.
        """
        units = Units.of_blocks(blocks, steps, most)
        if one_row_a_step and blocks.length == 1:
            return replace(self, units=units, blocks=blocks)
        return replace(self, units=units, groups=units.index, scatter=None, blocks=blocks)

    @property
    def has_long_blocks(self) -> bool:
        """Whether the units are blocks of time that hold several rows."""
        return self.blocks is not None and self.groups is not None

    @property
    def group_margin(self) -> float:
        """The factor that widens a variance for few groups, and for correlated blocks of time.

        Few groups hide their skewness. Without groups the factor is one.
        """
        shared = 1.0 if self.blocks is None else self.blocks.inflation
        return 1.0 if self.groups is None else shared * (1 + _FEW_GROUPS / self.units.size)

    @property
    def inflation(self) -> float:
        """The whole factor by which the variance of a sum of residuals is widened."""
        return self.model_error * self.group_margin

    @property
    def folds(self) -> Array:
        """A number for each row, whose remainder modulo k gives k folds that keep a unit whole.

        With frequency weights it is the slot that is kept whole.
        """
        return self.units.index if self.slots is None else self.slots

    @cached_property
    def pairs(self) -> PairProducts:
        """The products of scores that test the pairs of features."""
        return PairProducts(self.paired, self.units)

    @cached_property
    def _inspected(self) -> Array:
        """Each feature's first score in evenly spaced rows, centred and scaled to length one.

        The shape is (n_features, n_inspected), and the product of two rows is a correlation.
        """
        step = math.ceil(len(self.units.index) / _INSPECTED)
        scores = np.array([f.scores()[f.codes[::step], 0] for f in self.features])
        scores -= scores.mean(1, keepdims=True)
        return scores / (np.linalg.norm(scores, axis=1, keepdims=True) + 1e-300)

    @cached_property
    def has_long_tails(self) -> bool:
        """Whether the slices' means are a poor stand-in for the values of a leading feature."""
        rows = slice(None, None, math.ceil(len(self.units.index) / _INSPECTED))
        for feature in self.paired[:MOST_PAIR_SCORES]:
            if isinstance(feature, Ordered):
                x = feature.standardised()[rows]
                codes = feature.codes[rows]
                means = np.bincount(codes, x) / np.maximum(np.bincount(codes), 1)
                if (x - means[codes]).var() > _LONG_TAILS * x.var():
                    return True
        return False

    def relatives(self, feature: Feature, least: float) -> list[Feature]:
        """Return the other numeric features that are correlated with `feature`, closest first.

        The size of the rank correlation must be at least `least`, and three standard errors.
        """
        place = next(
            (i for i, listed in enumerate(self.features) if listed.axis is feature.axis), None
        )
        if place is None:
            return []
        rho = np.abs(self._inspected @ self._inspected[place])
        feature = self.features[place]
        least = max(least, 3 / np.sqrt(self._inspected.shape[1]))
        close = [self.features[i] for i in np.argsort(-rho, kind="stable") if rho[i] >= least]
        return [other for other in close if other is not feature and isinstance(other, Ordered)]


def by_influence(features: list[Feature], prediction: Array) -> list[Feature]:
    """Sort the features by the share of the predictions' variance that their slices explain.

    The largest share comes first. The order does not depend on y, so it cannot bias a test.
    """
    if len(features) < 3:
        return features
    step = math.ceil(len(prediction) / (10 * _INSPECTED))
    centred = prediction[::step] - prediction[::step].mean(0)
    centred = centred.reshape(len(centred), -1) / (np.linalg.norm(centred, axis=0) + 1e-300)

    def influence(feature: Feature) -> float:
        codes = feature.codes[::step]
        counts = np.maximum(np.bincount(codes, None, len(feature)), 1)
        between = np.mean(
            [(np.bincount(codes, c, len(feature)) ** 2 / counts).sum() for c in centred.T]
        )
        return round(float(between) - (len(feature) - 1) / len(codes), 9)

    return sorted(features, key=influence, reverse=True)
