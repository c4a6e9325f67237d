"""Directions: functions of x that are constant on slices, and a residual's sums along them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..features import Feature, Nominal, Term, whole
from ..residuals import Residual
from ..slicing import Slicing

_FEWEST_POOLED = 4


@dataclass(frozen=True)
class Shares:
    """How a check divides its level among the kinds of direction."""

    whole: float
    prediction: float
    features: float
    pairs: float
    #: Within a feature: its trend, its bend and its S-shape. Single slices get the rest.
    smooth: tuple[float, float, float]


class Directions:
    """The directions of one residual, term by term."""

    def __init__(self, residual: Residual, slicing: Slicing, shares: Shares) -> None:
        self.residual, self.slicing = residual, slicing
        v, leeway = residual.variance, residual.leeway
        slack = None if leeway is None else residual.gain * leeway[1]
        singles = [(whole(len(v)), shares.whole), (residual.prediction, shares.prediction)]
        singles += [(f, shares.features / len(slicing.features)) for f in slicing.features]

        self.terms: list[Term] = []
        self._contrasts: list[tuple[Feature, Array]] = []
        columns: list[tuple[Array, Array, Array, Array]] = []
        for feature, share in singles:
            if feature is None or not share:
                continue
            mass = np.bincount(feature.codes, v, len(feature))
            # A tolerance is about a slice's own gap, and not about how it differs from the rest.
            contrasts, parts = feature.directions(
                mass, shares.smooth, not residual.tolerant and len(feature) > 1
            )
            allowed = 0 * parts
            if slack is not None:
                allowed = np.bincount(feature.codes, slack, len(feature)) @ np.abs(contrasts)
            owner = np.full(len(parts), len(self.terms))
            columns.append((owner, share * parts, mass @ contrasts**2, allowed))
            self.terms.append((feature,))
            self._contrasts.append((feature, contrasts))

        self._means = None
        if shares.pairs and len(slicing.paired) > 1:
            pairs = slicing.pairs
            places = {term: i for i, term in enumerate(dict.fromkeys(pairs.terms), len(self.terms))}
            owner = np.array([places[term] for term in pairs.terms])
            plain, _, squares = pairs.totals(v)
            self._means = plain / v.sum() * (not residual.tolerant)
            variances = np.maximum(squares - plain * self._means, 1e-4 * squares)
            allowed = 0 * plain if slack is None else pairs.totals(slack)[1]
            parts = shares.pairs / len(places) / np.bincount(owner)[owner]
            columns.append((owner, parts, variances, allowed))
            self.terms += list(places)

        #: For each direction: its term, its share, ``sum(g^2 variance)``, and the tolerated sum.
        self.owners, self.shares, self.variances, self.allowed = [
            np.concatenate(part) for part in zip(*columns, strict=True)
        ] or np.zeros((4, 0), int)
        many = [
            isinstance(t[-1], Nominal) and len(t) == 1 and len(t[0]) >= _FEWEST_POOLED
            for t in self.terms
        ]
        #: The term of each level of a category, whose levels are also tested together; else -1.
        self.pools = np.where(
            np.array(many, bool)[self.owners] & (not residual.tolerant), self.owners, -1
        )

    def sums(self, values: Array) -> Array:
        """Shape (n_units, n_directions)."""
        units = self.slicing.units
        parts = [units.sums(values, feature) @ contrasts for feature, contrasts in self._contrasts]
        if self._means is not None:
            parts.append(self.slicing.pairs.sums(values) - units.sums(values) * self._means)
        return np.hstack([np.zeros((units.size, 0)), *parts])
