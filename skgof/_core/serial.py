"""Detect serial correlation, and simulate it with a fitted autoregression."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg
from scipy.stats import rankdata

from . import Array
from .moments import average_product

#: An autocorrelation of this size distorts a test that is sensitive to the mean.
MATTERS_TO_MEAN = 0.15
#: A test whose mean is estimated sees only powers of the autocorrelation, and bears this much.
MATTERS_TO_SHAPE = 0.45
# Long enough for a year of daily values.
_LONGEST_LAG = 400
# A correlation that is still this large at the longest lags may last for any time.
_LASTING = 0.2
# A negative correlation must be below this to matter.
_NEGATIVE = -0.8
# The standard errors that a correlation needs at lag one.
_CLEAR_AT_ONE = 4.5
# It needs more at any other lag, because there are many.
_CLEAR_AT_ANY = 5.5
# The first lag with this share of the highest correlation is the period, and not a multiple of it.
_OF_HIGHEST = 0.9
# The ranks must show this share of the bound, or else outliers have made the correlation.
_OF_RANKS = 0.8
# In sorted rows at most this share of the steps go the other way, as between groups.
_BACKWARD_SHARE = 0.1


def _autocorrelations(x: Array) -> Array:
    """Return the autocorrelations of centred samples (n_batch, n), at lags from 1.

    They are circular, which costs half as much.
    """
    size = fft.next_fast_len(x.shape[-1], real=True)
    spectrum = fft.rfft(x, size)
    products = fft.irfft(spectrum.real**2 + spectrum.imag**2, size)
    longest = min(max(x.shape[-1] // 4, 1), _LONGEST_LAG)
    return products[:, 1 : longest + 1] / np.maximum(products[:, :1], 1e-30)


def strongest(x: Array, threshold: float) -> tuple[Array, Array]:
    """Return, for each sample, a lag with a clear autocorrelation, and that autocorrelation.

    A clear one is beyond both chance and `threshold`. Lag 1 is tried first. A sample with no such
    lag gets the lag 0, and its autocorrelation at lag 1.
    """
    error = 1 / np.sqrt(x.shape[-1])
    centred = x - x.mean(-1, keepdims=True)
    variance = average_product(centred, centred)
    variance = np.where(variance > 0, variance, np.inf)
    rho = average_product(centred[:, 1:], centred[:, :-1]) / variance
    # Negative correlation only distorts the even moments, and has to be stronger to matter.
    lags = 1 * (((rho > threshold) | (rho < _NEGATIVE)) & (np.abs(rho) > _CLEAR_AT_ONE * error))
    bound = max(threshold, _CLEAR_AT_ANY * error)
    scaled = np.multiply(centred, variance[:, None] ** -0.5, out=np.empty(x.shape, np.float32))
    every = _autocorrelations(scaled)
    for i in np.flatnonzero((every.max(-1) > bound) & (lags == 0)):
        # Two outliers make a large correlation at their distance, but not one of the ranks.
        ranks = rankdata(x[i]) - (x.shape[-1] + 1) / 2
        lag = int(np.argmax(every[i] > _OF_HIGHEST * every[i].max()))
        if np.ptp(ranks) and _autocorrelations(ranks[None])[0, lag] > _OF_RANKS * bound:
            lags[i] = lag + 1
            rho[i] = every[i, lag]
    return lags, rho


def inflation(x: Array, power: int) -> float:
    """Return the factor by which serial correlation inflates the variance of a statistic of x.

    A statistic of Hermite order `power` feels that power of the autocorrelations. The factor is
    infinite if they do not die out.
    """
    size = np.abs(_autocorrelations(((x - x.mean()) / x.std())[None])[0])
    size = np.where(size > 3 / np.sqrt(len(x)), size, 0)
    if size[-max(len(size) // 4, 1) :].max() > _LASTING:
        return np.inf
    return float(1 + 2 * (size**power).sum())


def is_sorted(x: Array) -> Array:
    """Return whether nearly all of each sample's steps go one way.

    The rows are then sorted, possibly within groups, and are not a time series.
    """
    up = (x[..., 1:] > x[..., :-1]).sum(-1)
    down = (x[..., 1:] < x[..., :-1]).sum(-1)
    return np.minimum(up, down) <= _BACKWARD_SHARE * (up + down)


def highest_order(n: int) -> int:
    """Return the highest order that an autoregression of n values may have."""
    return min(int(10 * np.log10(n)), n // 10 + 1)


@dataclass(frozen=True)
class Autoregression:
    """A stationary Gaussian autoregression of unit variance, given by its first correlations."""

    correlations: tuple[float, ...]

    @classmethod
    def fit(cls, x: Array) -> Autoregression:
        """Fit an autoregression to one series by Burg's method, with the order chosen by AIC.

        Burg's estimate is less biased than Yule-Walker's.
        """
        n = len(x)
        forward = backward = (x - x.mean()) / x.std()
        coefficients = np.zeros(0)
        correlations = [1.0]
        variance = 1.0
        best = 0.0
        order = 0
        for lag in range(1, highest_order(n) + 1):
            forward = forward[1:]
            backward = backward[:-1]
            partial = 2 * forward @ backward / (forward @ forward + backward @ backward)
            forward, backward = forward - partial * backward, backward - partial * forward
            correlations.append(coefficients @ correlations[:0:-1] + partial * variance)
            coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
            variance *= 1 - partial**2
            if not variance > 1e-10:
                break
            aic = n * np.log(variance) + 2 * lag
            if aic < best:
                best = aic
                order = lag
        return cls(tuple(float(value) for value in correlations[1 : order + 1]))

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Array:
        """Draw series of shape (n_batch, n) that start in the stationary distribution."""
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
