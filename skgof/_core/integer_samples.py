"""Estimates, cells and score statistics for samples of integers, held as each value's count."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from . import Array
from .estimation.optimize import Selection, maximise
from .families.discrete import Discrete
from .geometry import Geometry, Table

# A contrast is dropped if estimation leaves less than this share of its variance, as only noise of
# second order is then left.
_SMALLEST_VARIANCE = 0.02


@dataclass
class _Tallied:
    """The mean log-likelihood of samples that hold the integers `k` in the given `shares`.

    It is an `Objective`. A shape on a bound is held there while its gradient points outwards.
    """

    family: Discrete
    k: Array
    shares: Array

    def _mean(self, terms: Array, rows: Selection) -> Array:
        """Average `terms` over the values of each selected sample, skipping absent values."""
        shares = self.shares[rows]
        return np.where(shares > 0, shares * terms, 0).sum(-1)

    def value(self, theta: Array, rows: Selection) -> Array:
        """Return the mean log-likelihood of the selected samples."""
        return self._mean(self.family.logpdf(self.k, self.family.shapes(theta)), rows)

    def slope(self, theta: Array, rows: Selection) -> tuple[Array, Array, Array]:
        """Return the mean log-likelihood, its gradient and the mean products of the scores."""
        family = self.family
        shares = self.shares[rows, :, None]
        logp, gradients = family.scores(self.k, family.shapes(theta))
        scores = np.where(shares > 0, np.stack(gradients, -1), 0)
        gradient = (shares * scores).sum(-2)
        low, high = family.bounds[:, family.free]
        free = np.where(gradient < 0, theta[:, family.free] > low, theta[:, family.free] < high)
        scores *= free[:, None]
        return self._mean(logp, rows), gradient * free, (shares * scores).swapaxes(-1, -2) @ scores


def fit_tallies(family: Discrete, values: Array, counts: Array, near: Array | None = None) -> Array:
    """Fit a discrete family to counts (n_batch, m) of m values, by maximum likelihood.

    A row is NaN where the estimate does not exist.
    """
    if not family.free:
        return np.tile(np.array(family.known, float), (len(counts), 1))
    used = counts.any(0)
    n = counts[0].sum()
    values = values[used]
    shares = counts[:, used] / n
    k = values - (family.known[-2] or 0)
    low, high = family.fixed_support
    # With all the values at one end of the support, the distribution would have to collapse there.
    occurs = counts[:, used] > 0
    exists = (occurs @ (values > low + 1)) & (occurs @ (values < high - 1))
    theta = np.full((len(counts), len(family.known)), np.nan)
    if exists.any():
        with np.errstate(all="ignore"):
            theta[exists] = family.tallied_guess(k, shares[exists], near)
        if not family.has_closed_form:
            objective = _Tallied(family, k, shares[exists])
            theta[exists] = maximise(objective, family.move, theta[exists], n)
    return theta


def _cuts(reached: Array, least: float) -> list[int]:
    """Cut values into runs of probability `least` or more, greedily from the left.

    `reached` holds the cumulative probabilities. Return the index of the value before each cut.
    """
    cuts = []
    done = 0.0
    while (i := int(reached.searchsorted(done + least))) < len(reached) - 1:
        if reached[-1] - reached[i] < least:
            break
        cuts.append(i)
        done = reached[i]
    return cuts


def runs(p: Array, most: int, least: float, fewest: int) -> list[int]:
    """Cut the probabilities `p` into at most `most` runs that are as equal as they can be.

    Each run has the probability `least` or more, unless that leaves fewer than `fewest` runs.
    Return the index of the value before each cut.
    """
    reached = np.cumsum(p)
    wanted = min(max(len(_cuts(reached, least)), fewest - 1), most - 1)
    low = np.log(1e-13)
    high = 0.0
    for _ in range(24):
        middle = (low + high) / 2
        if len(_cuts(reached, np.exp(middle))) >= wanted:
            low = middle
        else:
            high = middle
    return _cuts(reached, np.exp(low))[:wanted]


@dataclass(frozen=True)
class Contrast:
    """A function of the value, and how its sample mean varies under the fitted distributions."""

    terms: Array
    mean: Array
    #: The standard error, which allows for the estimate; infinite if that absorbs the function.
    error: Array

    @classmethod
    def of(cls, terms: Array, table: Table, geometry: Geometry, shift: float) -> Contrast:
        """Compute the null mean and standard error of the sample mean of `terms`, one per cell."""
        p = table.partition.probabilities
        mean = (p * terms).sum(-1)
        vector = np.sqrt(p) * (terms - mean[..., None])
        along = (vector[..., None] * geometry.directions).sum(-2)
        whole = (vector**2).sum(-1)
        variance = whole + shift * (along**2 * geometry.fractions).sum(-1)
        left = variance > _SMALLEST_VARIANCE * whole + 1e-100
        return cls(terms, mean, np.sqrt(np.where(left, variance, np.inf) / table.n[:, 0]))

    def score(self, seen: Array) -> Array:
        """Return the z-score of `seen`, an observed sample mean of the terms."""
        return (seen - self.mean) / self.error


def contrasts(points: Array, table: Table, geometry: Geometry, shift: float) -> dict[str, Contrast]:
    """Return the contrasts of mean, dispersion, zeros and skewness, where counts often fail.

    The table has a cell for each of the values `points`.
    """
    p = np.broadcast_to(table.partition.probabilities, table.counts.shape)
    scores = special.ndtri(np.clip(np.cumsum(p, -1) - p / 2, 1e-15, 1 - 1e-15))
    shares = table.counts / table.n
    terms = {
        "mean": points,
        "dispersion": (points - (shares @ points)[:, None]) ** 2,
        "zeros": 1.0 * (points == 0),
        "skewness": scores**3 - 3 * scores,
    }
    return {name: Contrast.of(term, table, geometry, shift) for name, term in terms.items()}
