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
# At each size, which leaves twenty beyond the last level.
SAMPLES = 2_000_000
#: The directions' shares have kinks at 50, 60 and 200.
SIZES = (
    *(10, 11, 12, 14, 17, 20, 25, 32, 40, 50, 60, 78, 100, 125, 160, 200, 270, 360, 500, 750),
    *(1200, 2000, 4000, 8000, 20_000, 60_000, 200_000, 10**6, 10**7, 10**8),
)
#: The levels, as normal scores. The last leaves one sample in 100,000 beyond it.
SCORES = np.arange(-30, 35) / 8
# Places among these levels: the median, about the quartiles, and a normal score of 3.
_MEDIAN = 30
_QUARTILES = [25, 35]
_FAR = 54
# Beyond the table, a tail is taken to fall at this share of its rate from `_FAR` to the end.
_CAUTION = 0.75


@dataclass(frozen=True, eq=False)
class TabulatedDistribution:
    """A distribution with `quantiles` at the normal `scores`, which came from so many `samples`."""

    scores: Array
    quantiles: Array
    samples: int
    #: How fast the log of the upper tail is taken to fall beyond the last quantile.
    rate: float

    @classmethod
    def of(cls, quantiles: Array) -> TabulatedDistribution:
        far, last = special.log_ndtr(-SCORES[[_FAR, -1]])
        rate = _CAUTION * (far - last) / (quantiles[-1] - quantiles[_FAR])
        return cls(SCORES, quantiles, SAMPLES, float(rate))

    @property
    def log_reach(self) -> float:
        """The log of the smallest tail that was simulated."""
        return float(special.log_ndtr(-self.scores[-1]))

    def logsf(self, x: Array) -> Array:
        inside = special.log_ndtr(-np.interp(x, self.quantiles, self.scores))
        return inside - self.rate * np.maximum(x - self.quantiles[-1], 0)

    def isf(self, p: Array) -> Array:
        beyond = np.maximum(self.log_reach - np.log(p), 0) / self.rate
        return np.interp(-special.ndtri(p), self.scores, self.quantiles) + beyond


def scaled(values: Array, n: float) -> Array:
    """The directions (..., 5), on scales where their distributions change slowly with n."""
    return (values - [0, 3, -3, 0, np.pi**2 / 3]) * [n**0.5, n**0.5, n**0.5, 1, n]


@cache
def _table() -> Array:
    return np.load(PATH)


@dataclass(frozen=True)
class OmnibusDistribution:
    """The table at one sample size."""

    n: float
    quantiles: Array

    @classmethod
    def at(cls, n: float) -> OmnibusDistribution | None:
        if not SIZES[0] <= n <= SIZES[-1]:
            return None
        place = float(np.interp(np.log(n), np.log(SIZES), range(len(SIZES))))
        i = min(int(place), len(SIZES) - 2)
        return cls(n, np.tensordot([i + 1 - place, place - i], _table()[i : i + 2], 1))

    def _standardised(self, x: Array) -> Array:
        quantiles = self.quantiles[:5]
        return (x - quantiles[:, _MEDIAN]) / np.diff(quantiles[:, _QUARTILES])[:, 0]

    def distances(self, values: Array) -> Array:
        """How far above its median each direction lies, for samples (n_batch, 5)."""
        return self._standardised(scaled(values, self.n))

    def log_pvalues(self, values: Array) -> Array:
        # On this scale an exponential tail is a power law, heavier than any direction's
        # own.
        scaled = np.arcsinh(self._standardised(self.quantiles[:5].T)).T
        seen = np.arcsinh(self.distances(values)).T
        return np.array(
            [TabulatedDistribution.of(q).logsf(x) for q, x in zip(scaled, seen, strict=True)]
        ).T

    @property
    def combined(self) -> TabulatedDistribution:
        return TabulatedDistribution.of(self.quantiles[5])
