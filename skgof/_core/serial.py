"""Serial correlation: noticing it, and simulating it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from . import Array
from .moments import average_product


def lag_one(x: Array) -> Array:
    """The lag-one autocorrelation of each sample; zero if it has no spread."""
    centred = x - x.mean(-1, keepdims=True)
    variance = average_product(centred, centred)
    covariance = average_product(centred[..., 1:], centred[..., :-1])
    return covariance / np.where(variance > 0, variance, np.inf)


def is_sorted(x: Array) -> Array:
    """Whether nearly all steps go one way: an ordering, possibly within groups, and no series."""
    up, down = (x[..., 1:] > x[..., :-1]).sum(-1), (x[..., 1:] < x[..., :-1]).sum(-1)
    return np.minimum(up, down) <= 0.1 * (up + down)


@dataclass(frozen=True)
class Autoregression:
    """A stationary Gaussian autoregression of unit variance, given by its first correlations."""

    correlations: tuple[float, ...]

    @classmethod
    def fit(cls, x: Array) -> Autoregression:
        """Burg's estimate, less biased than Yule-Walker's, with the order chosen by AIC."""
        n = len(x)
        forward = backward = (x - x.mean()) / x.std()
        coefficients, correlations, variance = np.zeros(0), [1.0], 1.0
        best, order = 0.0, 0
        for lag in range(1, min(int(10 * np.log10(n)), n // 10 + 1) + 1):
            forward, backward = forward[1:], backward[:-1]
            partial = 2 * forward @ backward / (forward @ forward + backward @ backward)
            forward, backward = forward - partial * backward, backward - partial * forward
            correlations.append(coefficients @ correlations[:0:-1] + partial * variance)
            coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
            variance *= 1 - partial**2
            if not variance > 1e-10:
                break
            if (aic := n * np.log(variance) + 2 * lag) < best:
                best, order = aic, lag
        return cls(tuple(float(value) for value in correlations[1 : order + 1]))

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Array:
        """Series that start in the stationary law."""
        from scipy.signal import lfilter  # Slow to import, and seldom needed.

        order = len(self.correlations)
        if not order:
            return rng.standard_normal(size)
        covariance = linalg.toeplitz([1, *self.correlations[:-1]])
        coefficients = np.linalg.solve(covariance, self.correlations)
        past = rng.standard_normal((size[0], order)) @ np.linalg.cholesky(covariance).T
        noise = np.sqrt(1 - coefficients @ self.correlations)
        state = past @ linalg.hankel(coefficients)
        return lfilter([noise], [1, *-coefficients], rng.standard_normal(size), zi=state)[0]
