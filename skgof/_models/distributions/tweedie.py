"""Tweedie's compound Poisson-gamma distribution: a Poisson number of gamma amounts, added up."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special, stats

from ..._core import Array
from ..._results.findings import LARGE, ZEROS
from .base import ConditionalDistribution, RowIndex, Scores, normal_score

# The density's series is summed at this many points around its largest term, with at most this many
# to a standard deviation of its terms.
_TERMS, _POINTS_PER_SD = 25, 2.5
# The estimates use about this many rows with amounts, and all that lie between them.
_ESTIMATED_ROWS = 4000
# Nearer to 1 the density breaks into spikes, and nearer to 2 its series gets long.
_POWERS = (1.05, 1.95)
# From this mean number of amounts their sum is a shifted gamma variable, to within 1e-4.
_MANY = 30
# The step of the scores' central differences.
_STEP = 1e-4


def _parts(mean: Array, dispersion: Array, power: float) -> tuple[Array, float, Array]:
    """The mean number of amounts, and their shape and scale."""
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    return rate, (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)


def log_density(
    y: Array, mean: Array, dispersion: Array, power: float, near: tuple[Array, float] | None = None
) -> Array:
    """At zero, the log of its probability.

    The series is summed where its terms lie for the dispersion and power `near`, if given. Two
    densities that share these points have a smooth difference.
    """
    rate, shape, scale = _parts(mean, dispersion, power)
    logf, some = -rate, y > 0
    x, (usual, usual_power) = y[some] / scale[some], near or (dispersion, power)
    # The terms form a bell, so in a wide one every few of them stand for their neighbours.
    peak = y[some] ** (2 - usual_power) / (usual[some] * (2 - usual_power))
    stride = np.ceil(np.sqrt(peak * (usual_power - 1)) / _POINTS_PER_SD + 1e-9)
    first = np.maximum(np.rint(peak) - stride * (_TERMS // 2), 1)
    k = first[:, None] + stride[:, None] * np.arange(_TERMS)
    if k.size and k.max() < k.size:
        every = np.arange(1.0, k.max() + 1)
        factorials = (special.gammaln(every + 1) + special.gammaln(every * shape))[
            k.astype(int) - 1
        ]
    else:
        factorials = special.gammaln(k + 1) + special.gammaln(k * shape)
    terms = k * (np.log(rate[some]) + shape * np.log(x))[:, None] - factorials
    largest = terms.max(1, initial=-np.inf)
    series = largest + np.log(stride * np.exp(terms - largest[:, None]).sum(1))
    logf[some] += series - x - np.log(y[some])
    return logf


def estimate(
    y: Array, mean: Array, weights: Array, frequencies: Array | None, power: float | None
) -> tuple[float, float]:
    """The dispersion and, unless it is given, the power, by maximum likelihood."""
    rows = slice(None, None, max(np.count_nonzero(y) // _ESTIMATED_ROWS, 1))
    y, mean, weights = y[rows], mean[rows], weights[rows]
    frequencies = None if frequencies is None else frequencies[rows]

    def profile(power: float) -> tuple[float, float]:
        def loss(log: float) -> float:
            return -np.average(
                log_density(y, mean, np.exp(log) / weights, power), weights=frequencies
            )

        pearson = np.log(
            np.average(weights * (y - mean) ** 2 / mean**power, weights=frequencies) + 1e-300
        )
        bounds = pearson - 10, pearson + 5
        best = optimize.minimize_scalar(
            loss, bounds=bounds, method="bounded", options={"xatol": 1e-3}
        )
        return float(best.fun), float(np.exp(best.x))

    if power is None:
        power = float(
            optimize.minimize_scalar(
                lambda p: profile(p)[0], bounds=_POWERS, method="bounded", options={"xatol": 2e-3}
            ).x
        )
    return profile(power)[1], power


@dataclass(frozen=True, eq=False)
class ConditionalTweedie(ConditionalDistribution):
    """The variance is ``dispersion * means**power``, with the dispersion estimated."""

    means: Array
    dispersion: Array
    power: float
    estimates_power: bool

    @property
    def size_name(self) -> str:
        return "mean squared Pearson residual"

    def measure_name(self, name: str) -> str:
        return "share of zeros" if name == ZEROS else f"{self.size_name} over the dispersion"

    @cached_property
    def standardised(self) -> Array:
        """A zero's is the mean of its randomised one."""
        rate, shape, scale = _parts(self.means, self.dispersion, self.power)
        x, zero = self.y / scale, np.exp(-rate)
        below, rows = zero.copy(), np.flatnonzero((x > 0) & (rate < _MANY))
        for k in range(1, 3 * _MANY):
            chance = stats.poisson.pmf(k, rate[rows])
            below[rows] += chance * special.gammainc(k * shape, x[rows])
            rows = rows[(k < rate[rows]) | (chance > 1e-15)]
        many = rate >= _MANY
        spread = rate[many] * shape * (shape + 1)
        gamma_shape = 4 * spread / (shape + 2) ** 2
        shifted = gamma_shape + (x[many] - rate[many] * shape) * np.sqrt(gamma_shape / spread)
        below[many] = special.gammainc(gamma_shape, np.maximum(shifted, 0))
        z = normal_score(np.where(x > 0, below, zero))
        return np.where((x > 0) | (zero < 1e-9), z, -stats.norm.pdf(z) / np.maximum(zero, 1e-9))

    def _score(self, y: Array, rows: RowIndex, of_power: bool) -> Array:
        """The derivative of the log density in the log dispersion, or in the power."""
        mean, dispersion = self.means[rows], self.dispersion[rows]
        near = dispersion, self.power
        low, high = (
            log_density(y, mean, dispersion, self.power + step, near)
            if of_power
            else log_density(y, mean, dispersion * np.exp(step), self.power, near)
            for step in (-_STEP, _STEP)
        )
        return (high - low) / (2 * _STEP)

    def scores(self, y: Array, rows: RowIndex) -> Scores:
        mean, dispersion = self.means[rows], self.dispersion[rows]
        rate, shape, _ = _parts(mean, dispersion, self.power)
        square = (y - mean) ** 2 / (dispersion * mean**self.power)
        kurtosis = (shape + 2) * (shape + 3) / (rate * shape * (shape + 1))
        scores = {
            ZEROS: (y == 0) - np.exp(-rate),
            # Rows that seldom have an amount would otherwise hold all of this score's variance.
            LARGE: (square - 1) / (2 + kurtosis),
            "mean": (y - mean) * mean ** (1 - self.power) / dispersion,
            "estimate": self._score(y, rows, False),
        }
        return scores | ({"power": self._score(y, rows, True)} if self.estimates_power else {})

    def simulate(self, rng: np.random.Generator, rows: Array) -> Scores:
        flat = rows.ravel()
        rate, shape, scale = _parts(self.means[flat], self.dispersion[flat], self.power)
        y = scale * rng.gamma(shape * rng.poisson(np.minimum(rate, 1e15)))
        return {name: score.reshape(rows.shape) for name, score in self.scores(y, flat).items()}

    def sizes(self) -> Array:
        """From the dispersion's score, which is far less skewed than the squared residual."""
        return 1 + 2 * self._score(self.y, slice(None), False)

    def plain_sizes(self) -> Array:
        return (self.y - self.means) ** 2 / (self.dispersion * self.means**self.power)

    def rescaled(self, factors: Array) -> ConditionalTweedie:
        return replace(self, dispersion=self.dispersion * factors)

    @cached_property
    def _zero_chances(self) -> Array:
        return np.exp(-_parts(self.means, self.dispersion, self.power)[0])

    @property
    def ranks(self) -> tuple[Array, Array]:
        below, positive = special.ndtr(self.standardised), self.y > 0
        return below * positive, np.where(positive, below, self._zero_chances)

    def measure(self, name: str, moments: Array) -> tuple[Array, float]:
        if name == ZEROS:
            return 1.0 * (self.y == 0), self.mean(self._zero_chances)
        return self.plain_sizes(), 1.0
