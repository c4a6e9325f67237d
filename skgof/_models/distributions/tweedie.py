"""Tweedie's compound Poisson-gamma distribution: a Poisson number of gamma amounts, added up."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special, stats

from ..._core import Array
from ..._results.findings import LARGE, ZEROS
from .base import ConditionalDistribution, RowIndex, Scores, normal_score

# The density's series is summed at this many points around its largest term.
_TERMS = 25
# At most this many of the points lie within one standard deviation of the bell of its terms.
_POINTS_PER_SD = 2.5
# The estimates use about this many rows with amounts, and all that lie between them.
_ESTIMATED_ROWS = 4000
# The range of an estimated power. Nearer to 1 the density breaks into spikes, and nearer to 2 its
# series gets long.
_POWERS = (1.05, 1.95)
# From this mean number of amounts their sum is a shifted gamma variable, to within 1e-4.
_MANY = 30
# The step of the scores' central differences.
_STEP = 1e-4


def _poisson_gamma_parameters(
    mean: Array, dispersion: Array, power: float
) -> tuple[Array, float, Array]:
    """Convert Tweedie parameters to the Poisson rate, and the gamma amounts' shape and scale."""
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    return rate, (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)


def log_density(
    y: Array, mean: Array, dispersion: Array, power: float, near: tuple[Array, float] | None = None
) -> Array:
    """Return the Tweedie log density of y, or where y is zero the log of its probability.

    The series is summed where its terms lie for the dispersion and power `near`, if given. Two
    densities that share these points have a smooth difference.
    """
    rate, shape, scale = _poisson_gamma_parameters(mean, dispersion, power)
    logf = -rate
    positive = y > 0
    x = y[positive] / scale[positive]
    usual, usual_power = near or (dispersion, power)
    # The terms form a bell, so in a wide one every few of them stand for their neighbours.
    peak = y[positive] ** (2 - usual_power) / (usual[positive] * (2 - usual_power))
    stride = np.ceil(np.sqrt(peak * (usual_power - 1)) / _POINTS_PER_SD + 1e-9)
    first = np.maximum(np.rint(peak) - stride * (_TERMS // 2), 1)
    k = first[:, None] + stride[:, None] * np.arange(_TERMS)
    if k.size and k.max() < k.size:
        every = np.arange(1.0, k.max() + 1)
        table = special.gammaln(every + 1) + special.gammaln(every * shape)
        log_factorials = table[k.astype(int) - 1]
    else:
        log_factorials = special.gammaln(k + 1) + special.gammaln(k * shape)
    terms = k * (np.log(rate[positive]) + shape * np.log(x))[:, None] - log_factorials
    largest = terms.max(1, initial=-np.inf)
    series = largest + np.log(stride * np.exp(terms - largest[:, None]).sum(1))
    logf[positive] += series - x - np.log(y[positive])
    return logf


def estimate(
    y: Array, mean: Array, weights: Array, frequencies: Array | None, power: float | None
) -> tuple[float, float]:
    """Estimate the dispersion, and the power if it is None, by maximum likelihood; return both."""
    rows = slice(None, None, max(np.count_nonzero(y) // _ESTIMATED_ROWS, 1))
    y = y[rows]
    mean = mean[rows]
    weights = weights[rows]
    frequencies = None if frequencies is None else frequencies[rows]

    def profile(power: float) -> tuple[float, float]:
        """Return the least mean negative log likelihood at this power, and its dispersion."""

        def loss(log_dispersion: float) -> float:
            logf = log_density(y, mean, np.exp(log_dispersion) / weights, power)
            return -np.average(logf, weights=frequencies)

        pearson = np.average(weights * (y - mean) ** 2 / mean**power, weights=frequencies)
        log_pearson = np.log(pearson + 1e-300)
        bounds = log_pearson - 10, log_pearson + 5
        best = optimize.minimize_scalar(
            loss, bounds=bounds, method="bounded", options={"xatol": 1e-3}
        )
        return float(best.fun), float(np.exp(best.x))

    if power is None:
        best = optimize.minimize_scalar(
            lambda p: profile(p)[0], bounds=_POWERS, method="bounded", options={"xatol": 2e-3}
        )
        power = float(best.x)
    return profile(power)[1], power


@dataclass(frozen=True, eq=False)
class ConditionalTweedie(ConditionalDistribution):
    """Tweedie amounts with the variance ``dispersion * means**power``, which is estimated."""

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
        """The quantile residuals. A zero gets the mean of its randomised quantile residual."""
        rate, shape, scale = _poisson_gamma_parameters(self.means, self.dispersion, self.power)
        x = self.y / scale
        zero = np.exp(-rate)
        below = zero.copy()
        rows = np.flatnonzero((x > 0) & (rate < _MANY))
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
        """Return the derivative of the log density in the log dispersion, or else in the power."""
        mean = self.means[rows]
        dispersion = self.dispersion[rows]
        near = dispersion, self.power
        low, high = (
            log_density(y, mean, dispersion, self.power + step, near)
            if of_power
            else log_density(y, mean, dispersion * np.exp(step), self.power, near)
            for step in (-_STEP, _STEP)
        )
        return (high - low) / (2 * _STEP)

    def scores(self, y: Array, rows: RowIndex) -> Scores:
        mean = self.means[rows]
        dispersion = self.dispersion[rows]
        rate, shape, _ = _poisson_gamma_parameters(mean, dispersion, self.power)
        square = (y - mean) ** 2 / (dispersion * mean**self.power)
        kurtosis = (shape + 2) * (shape + 3) / (rate * shape * (shape + 1))
        scores = {
            ZEROS: (y == 0) - np.exp(-rate),
            # Rows that seldom have an amount would otherwise hold all of this score's variance.
            LARGE: (square - 1) / (2 + kurtosis),
            "mean": (y - mean) * mean ** (1 - self.power) / dispersion,
            "estimate": self._score(y, rows, of_power=False),
        }
        if self.estimates_power:
            scores["power"] = self._score(y, rows, of_power=True)
        return scores

    def simulate(self, rng: np.random.Generator, rows: Array) -> Scores:
        flat = rows.ravel()
        rate, shape, scale = _poisson_gamma_parameters(
            self.means[flat], self.dispersion[flat], self.power
        )
        y = scale * rng.gamma(shape * rng.poisson(np.minimum(rate, 1e15)))
        return {name: score.reshape(rows.shape) for name, score in self.scores(y, flat).items()}

    def sizes(self) -> Array:
        """Return the size of each error as 1 plus twice the score of the log dispersion.

        That is far less skewed than the squared residual.
        """
        return 1 + 2 * self._score(self.y, slice(None), of_power=False)

    def plain_sizes(self) -> Array:
        return (self.y - self.means) ** 2 / (self.dispersion * self.means**self.power)

    def rescaled(self, factors: Array) -> ConditionalTweedie:
        return replace(self, dispersion=self.dispersion * factors)

    @cached_property
    def _zero_chances(self) -> Array:
        """Each row's probability of a zero."""
        return np.exp(-_poisson_gamma_parameters(self.means, self.dispersion, self.power)[0])

    @property
    def ranks(self) -> tuple[Array, Array]:
        below = special.ndtr(self.standardised)
        positive = self.y > 0
        return below * positive, np.where(positive, below, self._zero_chances)

    def measure(self, name: str, moments: Array) -> tuple[Array, float]:
        if name == ZEROS:
            return 1.0 * (self.y == 0), self.mean(self._zero_chances)
        return self.plain_sizes(), 1.0
