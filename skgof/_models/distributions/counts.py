"""The conditional distributions of counts, and the estimates of their overdispersion."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from ..._core import CHUNK, Array
from ..._results.findings import DISPERSION, SKEWNESS, TAILS, ZEROS
from .base import (
    ConditionalDistribution,
    RowIndex,
    Scores,
    hermite,
    normal_score,
    root,
)
from .tabulated import Tabulated, tabulate_if_slow

# Beyond this multiple of the mean count, no sample tells a negative binomial's size from infinity.
_LARGEST_SIZE = 1e3
# Likewise for a beta-binomial's concentration, as a multiple of the mean number of trials.
_LARGEST_CONCENTRATION = 100


@dataclass(frozen=True, eq=False)
class ConditionalCounts(ConditionalDistribution):
    """A discrete family of scipy's, with one set of arguments per row."""

    family: stats.rv_discrete | Tabulated
    args: tuple[Array, ...]

    @property
    def wider(self) -> str | None:
        return {"poisson": "nbinom", "binom": "betabinom"}.get(self.family.name)

    @property
    def residual_name(self) -> str:
        return "randomised quantile residual"

    @property
    def size_name(self) -> str:
        return "mean squared Pearson residual"

    def measure_name(self, name: str) -> str:
        names = {DISPERSION: self.size_name, ZEROS: "share of zeros"}
        return names.get(name) or super().measure_name(name)

    def _args(self, rows: RowIndex) -> list[Array]:
        """Return the family's arguments for the given rows."""
        return [arg[rows] for arg in self.args]

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array, Array]:
        """Each row's mean, variance, third central moment over the variance, and P(0)."""
        with np.errstate(all="ignore"):
            moments = self.family.stats(*self.args, moments="mvs")  # type: ignore[call-overload]
            mean, variance, skewness = map(np.asarray, moments)
            slant = np.nan_to_num(skewness * np.sqrt(variance), posinf=0, neginf=0)
        zero = np.asarray(self.family.pmf(0, *self.args))
        return mean, np.maximum(variance, 1e-12), slant, zero

    def _excess_variance(self, y: Array, rows: RowIndex) -> Array:
        """Return the score of overdispersion: the second orthogonal polynomial in y.

        For Poisson counts it is ``((y - mu)^2 - y) / mu``.
        """
        mean, variance, slant, _ = (moment[rows] for moment in self._moments)
        return (y - mean) * (y - mean - slant) / variance - 1

    def _averaged(self, y: Array, rows: RowIndex) -> Scores:
        """Return Hermite polynomials of y's quantile residual, averaged over its random part."""
        args = self._args(rows)
        below = np.asarray(self.family.cdf(y - 1, *args))
        p = np.asarray(self.family.pmf(y, *args))
        a = normal_score(below)
        b = normal_score(below + p)
        at_a, at_b = (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / np.maximum(p, 1e-9) for z in (a, b))
        averages = {
            "mean": at_a - at_b,
            DISPERSION: at_a * a - at_b * b,
            SKEWNESS: at_a * (a * a - 1) - at_b * (b * b - 1),
            TAILS: at_a * a * (a * a - 3) - at_b * b * (b * b - 3),
        }
        far = hermite((a + b) / 2)
        return {name: np.where(p > 1e-9, value, far[name]) for name, value in averages.items()}

    @cached_property
    def standardised(self) -> Array:
        blocks = (slice(start, start + CHUNK) for start in range(0, len(self.y), CHUNK))
        return np.concatenate([self._averaged(self.y[rows], rows)["mean"] for rows in blocks])

    def scores(self, y: Array, rows: RowIndex) -> Scores:
        mean, variance, _, zero = (moment[rows] for moment in self._moments)
        return self._averaged(y, rows) | {
            DISPERSION: self._excess_variance(y, rows),
            ZEROS: (y == 0) - zero,
            "mean": (y - mean) * (1 if self.wider == "betabinom" else np.abs(mean) / variance),
        }

    def simulate(self, rng: np.random.Generator, rows: Array) -> Scores:
        y = np.asarray(self.family.rvs(*self._args(rows), random_state=rng)).ravel()
        # The same few counts recur in each row, and their probabilities are slow to compute.
        _, first, which = np.unique(
            y * len(self.y) + rows.ravel(), return_index=True, return_inverse=True
        )
        scores = self.scores(y[first].astype(float), rows.ravel()[first])
        return {name: score[which].reshape(rows.shape) for name, score in scores.items()}

    def sizes(self) -> Array:
        return 1 + self._excess_variance(self.y, slice(None))

    def plain_sizes(self) -> Array:
        return (self.y - self._moments[0]) ** 2 / self._moments[1]

    def zeros_beyond_dispersion(self) -> float:
        """Return the z-score of the number of zeros, after allowing for overdispersion.

        The zeros are compared with a negative binomial or beta-binomial fit with the same means.
        """
        if self.wider == "betabinom":
            wider = ConditionalBetaBinomial.fit(
                self.y, self.args[0], self.args[1], self.frequencies
            )
        else:
            wider = ConditionalNegativeBinomial.fit(self.y, self._moments[0], self.frequencies)
        zero = wider._moments[3]
        n = len(self.y) if self.frequencies is None else self.frequencies.sum()
        spread = np.sqrt(n * self.mean(zero * (1 - zero)) + 1e-9)
        return float(n * self.mean((self.y == 0) - zero) / spread)

    def size_variance(self) -> Array | None:
        # The sizes of Poisson counts have a variance of 2, whatever their mean.
        return np.full(len(self.y), 2.0) if self.family.name in ("poisson", "nbinom") else None

    @property
    def ranks(self) -> tuple[Array, Array]:
        below = np.asarray(self.family.cdf(self.y - 1, *self.args))
        return below, below + np.asarray(self.family.pmf(self.y, *self.args))

    def measure(self, name: str, moments: Array) -> tuple[Array, float]:
        if name == ZEROS:
            return (self.y == 0).astype(float), self.mean(self._moments[3])
        return (self.plain_sizes(), 1.0) if name == DISPERSION else super().measure(name, moments)

    @cached_property
    def powers(self) -> Array:
        """The first four powers of the quantile residuals, averaged over their random part."""
        scores = self._averaged(self.y, slice(None))
        z = scores["mean"]
        square = scores[DISPERSION] + 1
        return np.array([z, square, scores[SKEWNESS] + 3 * z, scores[TAILS] + 6 * square - 3])


def _size_score(y: Array, mean: Array, size: float | Array) -> Array:
    """Return the derivative of each row's negative binomial log likelihood in the size."""
    gamma_terms = special.digamma(y + size) - special.digamma(size)
    return gamma_terms - np.log1p(mean / size) + (mean - y) / (size + mean)


def negative_binomial_size(y: Array, mean: Array, frequencies: Array | None) -> float:
    """Estimate the size of negative binomial counts with given means, by maximum likelihood.

    It is infinite if the counts vary no more than Poisson counts.
    """
    largest = _LARGEST_SIZE * max(float(mean.mean()), 1)
    size = root(
        lambda size: np.average(_size_score(y, mean, size), weights=frequencies), 1e-4, largest
    )
    return np.inf if size == largest else size


class ConditionalNegativeBinomial(ConditionalCounts):
    """Negative binomial counts, with their common size estimated by maximum likelihood."""

    @classmethod
    def fit(
        cls,
        y: Array,
        mean: Array,
        frequencies: Array | None,
        like: ConditionalDistribution | None = None,
    ) -> ConditionalCounts:
        """Fit a negative binomial distribution with these means, or take the size from `like`.

        Return the Poisson distribution if the counts vary no more than that allows.
        """
        if like is None:
            size = negative_binomial_size(y, mean, frequencies)
        else:
            size = like.args[0][0] if isinstance(like, cls) else np.inf
        if size == np.inf:
            return ConditionalCounts(y, stats.poisson, (mean,), frequencies=frequencies)
        return cls(
            y, stats.nbinom, (np.full(len(y), size), size / (size + mean)), frequencies=frequencies
        )

    def scores(self, y: Array, rows: RowIndex) -> Scores:
        scores = super().scores(y, rows)
        del scores[DISPERSION]
        return scores | {"estimate": _size_score(y, self._moments[0][rows], self.args[0][0])}


def _concentration_score(y: Array, trials: Array, p: Array, concentration: float) -> Array:
    """Return the derivative of each row's beta-binomial log likelihood in the concentration."""
    a = concentration * p
    b = concentration * (1 - p)
    psi = special.digamma
    successes = psi(y + a) - psi(a)
    failures = psi(trials - y + b) - psi(b)
    return p * successes + (1 - p) * failures - psi(trials + concentration) + psi(concentration)


def beta_binomial_concentration(
    y: Array, trials: Array, p: Array, frequencies: Array | None
) -> float:
    """Estimate a beta-binomial's concentration, the sum of its shapes, by maximum likelihood.

    It is infinite if the successes vary no more than binomial ones.
    """

    def score(concentration: float) -> float:
        return float(
            np.average(_concentration_score(y, trials, p, concentration), weights=frequencies)
        )

    largest = _LARGEST_CONCENTRATION * float(trials.mean())
    # Single trials say nothing of the concentration.
    concentration = root(score, 1e-3, largest) if trials.max() > 1 else largest
    return np.inf if concentration == largest else concentration


@dataclass(frozen=True, eq=False)
class ConditionalBetaBinomial(ConditionalCounts):
    """Beta-binomial successes, with their common concentration estimated by maximum likelihood."""

    trials: Array
    p: Array
    concentration: float

    @classmethod
    def fit(
        cls,
        y: Array,
        trials: Array,
        p: Array,
        frequencies: Array | None,
        like: ConditionalDistribution | None = None,
    ) -> ConditionalCounts:
        """Fit a beta-binomial distribution with chances p, or take the concentration from `like`.

        Return the binomial distribution if the successes vary no more than that allows.
        """
        if like is None:
            c = beta_binomial_concentration(y, trials, p, frequencies)
        else:
            c = like.concentration if isinstance(like, cls) else np.inf
        if c == np.inf:
            return ConditionalCounts(y, stats.binom, (trials, p), frequencies=frequencies)
        family, args = tabulate_if_slow(stats.betabinom, (trials, c * p, c * (1 - p)))
        return cls(y, family, args, trials, p, c, frequencies=frequencies)

    def scores(self, y: Array, rows: RowIndex) -> Scores:
        scores = super().scores(y, rows)
        del scores[DISPERSION]
        of_estimate = _concentration_score(y, self.trials[rows], self.p[rows], self.concentration)
        return scores | {"estimate": of_estimate}
