"""The omnibus test's null distribution for a fitted normal, which depends on n alone.

`tools/omnibus_table.py` simulates the table: for each of `SIZES`, the quantiles at `SCORES` of
the five directions and of their combination.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import special

from . import Array

PATH = Path(__file__).with_suffix(".npy")
# The samples simulated at each size, which leaves twenty beyond the last level.
SAMPLES = 2_000_000
#: The sample sizes of the table. The directions' shares have kinks at 50, 60 and 200.
SIZES = (
    *(10, 11, 12, 14, 17, 20, 25, 32, 40, 50, 60, 78, 100, 125, 160, 200, 270, 360, 500, 750),
    *(1200, 2000, 4000, 8000, 20_000, 60_000, 200_000, 10**6, 10**7, 10**8),
)
#: The levels, as normal scores. The last leaves one sample in 100,000 beyond it.
SCORES = np.arange(-30, 35) / 8
# Positions in `SCORES`: the median, about the quartiles, and a normal score of 3.
_MEDIAN = 30
_QUARTILES = [25, 35]
_FAR = 54
# Beyond the table, a tail is taken to fall at this share of its rate from `_FAR` to the end.
_CAUTION = 0.75


@dataclass(frozen=True, eq=False)
class TabulatedDistribution:
    """A distribution given by its `quantiles` at the normal `scores`, from `samples` draws."""

    scores: Array
    quantiles: Array
    samples: int
    #: How fast the log of the upper tail is taken to fall beyond the last quantile.
    rate: float

    @classmethod
    def of(cls, quantiles: Array) -> TabulatedDistribution:
        """Build the distribution from its quantiles at `SCORES`, with an exponential upper tail."""
        far, last = special.log_ndtr(-SCORES[[_FAR, -1]])
        rate = _CAUTION * (far - last) / (quantiles[-1] - quantiles[_FAR])
        return cls(SCORES, quantiles, SAMPLES, float(rate))

    @property
    def log_reach(self) -> float:
        """The log of the smallest tail that was simulated."""
        return float(special.log_ndtr(-self.scores[-1]))

    def logsf(self, x: Array) -> Array:
        """Return the log-probability of exceeding x, extrapolated beyond the last quantile."""
        inside = special.log_ndtr(-np.interp(x, self.quantiles, self.scores))
        return inside - self.rate * np.maximum(x - self.quantiles[-1], 0)

    def isf(self, p: Array) -> Array:
        """Return the value that is exceeded with probability p."""
        beyond = np.maximum(self.log_reach - np.log(p), 0) / self.rate
        return np.interp(-special.ndtri(p), self.scores, self.quantiles) + beyond


def scaled(values: Array, n: float) -> Array:
    """Centre and scale the five directions (..., 5), so that they depend little on n."""
    return (values - [0, 3, -3, 0, np.pi**2 / 3]) * [n**0.5, n**0.5, n**0.5, 1, n]


@cache
def _table() -> Array:
    """Load the simulated quantiles, of shape (len(SIZES), 6, len(SCORES))."""
    return np.load(PATH)


@dataclass(frozen=True)
class OmnibusDistribution:
    """The null quantiles of the five directions and of their combination, at one sample size."""

    n: float
    quantiles: Array

    @classmethod
    def at(cls, n: float) -> OmnibusDistribution | None:
        """Interpolate the table at the sample size n; return None outside its range."""
        if not SIZES[0] <= n <= SIZES[-1]:
            return None
        place = float(np.interp(np.log(n), np.log(SIZES), range(len(SIZES))))
        i = min(int(place), len(SIZES) - 2)
        return cls(n, np.tensordot([i + 1 - place, place - i], _table()[i : i + 2], 1))

    def _standardised(self, x: Array) -> Array:
        """Subtract each scaled direction's null median, and divide by its interquartile range."""
        quantiles = self.quantiles[:5]
        return (x - quantiles[:, _MEDIAN]) / np.diff(quantiles[:, _QUARTILES])[:, 0]

    def distances(self, values: Array) -> Array:
        """Return how many interquartile ranges each direction (n_batch, 5) is above its median."""
        return self._standardised(scaled(values, self.n))

    def log_pvalues(self, values: Array) -> Array:
        """Return the log p-value of each direction, for values of shape (n_batch, 5)."""
        # On this scale an exponential tail falls as a power, slower than any direction's own.
        quantiles = np.arcsinh(self._standardised(self.quantiles[:5].T)).T
        seen = np.arcsinh(self.distances(values)).T
        return np.array(
            [TabulatedDistribution.of(q).logsf(x) for q, x in zip(quantiles, seen, strict=True)]
        ).T

    @property
    def combined(self) -> TabulatedDistribution:
        """The null distribution of the statistic that combines the five directions."""
        return TabulatedDistribution.of(self.quantiles[5])
