"""Families on the integers. Their scale is 1, and their cell edges lie half-way."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special, stats

from .. import Array
from ..estimation.starts import shape_names, trial_shapes
from .base import STEP, Parameter, ScipyDistribution, Shapes
from .generic import Numerical, silent

# Beyond this, floats skip integers.
_LARGEST = 2.0**52
# For up to this many values, adding their probabilities is better than asking for the tails.
_MOST_ADDED = 400
# The limit is higher if the tails may have no formula, as scipy then adds up each one anew.
_MOST_ADDED_FOR_SCIPY = 20_000


class Discrete(Numerical):
    """A family on the integers, whose `logpdf` is the log-probability of a value.

    The shapes lie between `floors` and `ceilings`. One that reaches its bound leaves a simpler
    distribution, as no dispersion leaves the Poisson, and from then on has no cell scores: it
    counts as known.
    """

    is_understood = True
    floors: ClassVar[Parameter] = -np.inf
    ceilings: ClassVar[Parameter] = np.inf

    @abstractmethod
    def tails(self, k: Array, shapes: Shapes) -> tuple[Array, Array]:
        """Return the probabilities of at most k and of more than k."""

    @abstractmethod
    def units(self, shapes: Shapes) -> list[Parameter]:
        """Return, for each shape, a change that alters the distribution appreciably."""

    @abstractmethod
    def tallied_guess(self, k: Array, shares: Array, near: Array | None) -> Array:
        """Return starting values for samples that hold m values k in `shares` (n_batch, m)."""

    @property
    def has_closed_form(self) -> bool:
        """Whether `tallied_guess` already gives the maximum likelihood estimate."""
        return False

    @property
    def most_added(self) -> float:
        """The longest run of values whose cells are added up, and not taken from the tails."""
        return _MOST_ADDED

    def is_gap(self, values: Array) -> Array:
        """Return a mask of the values that lie within the support's ends, yet cannot occur."""
        return np.zeros(values.shape, bool)

    def limit(self, theta: Array) -> str | None:
        """Describe the limiting distribution that an estimate on a bound stands for, if any."""
        return None

    @cached_property
    def follows_sample(self) -> bool:
        return bool(self.free)

    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            below, above = self.tails(np.floor(z), shapes)
            return np.log(below), np.log(above)

    def cell_logprob(self, z: Array, shapes: Shapes) -> Array:
        tops = np.floor(z.reshape(-1, z.shape[-1])[0])  # Every sample has the same edges.
        if tops[-1] - tops[0] > self.most_added:
            logp = super().cell_logprob(tops, shapes)
        else:
            below, above = self.log_tails(tops[[0, -1]], shapes)
            with np.errstate(all="ignore"):
                inner = self.logpdf(np.arange(tops[0], tops[-1]) + 1, shapes)
                if inner.shape[-1] >= len(tops):
                    inner = np.logaddexp.reduceat(inner, (tops[:-1] - tops[0]).astype(int), -1)
            logp = np.concatenate([below[..., :1], inner, above[..., 1:]], -1)
        return np.broadcast_to(logp, np.broadcast_shapes(logp.shape, (*z.shape[:-1], 1)))

    def cell_scores(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        logp = self.cell_logprob(z, shapes)
        scores = np.zeros((*logp.shape, len(self.free)))
        with np.errstate(all="ignore"):
            for column, i in enumerate(self.free):
                up, down = (self.cell_logprob(z, self.nudged(shapes, i, s)) for s in (1, -1))
                scores[..., column] = (up - down) / (2 * STEP)
        return logp, np.where(np.isfinite(scores), scores, 0)

    def nudged(self, shapes: Shapes, i: int, sign: int) -> list[Parameter]:
        moved = list(shapes)
        low, high = self.bounds[:, i]
        value = shapes[i] + sign * STEP * self.units(shapes)[i]
        moved[i] = np.where((value < low) | (value > high), np.nan, value)
        return moved

    @cached_property
    def bounds(self) -> Array:
        """The lower and the upper bounds of the shapes, as an array (2, n_shapes)."""
        return np.array(np.broadcast_arrays(self.floors, self.ceilings, self.known_shapes)[:2])

    def move(self, theta: Array, step: Array) -> Array:
        moved = theta.copy()
        units = self.units(list(np.moveaxis(theta[..., :-2], -1, 0)))
        for column, i in enumerate(self.free):
            moved[..., i] = np.clip(
                theta[..., i] + step[..., column] * units[i], *self.bounds[:, i]
            )
        return moved

    def _first_reaching(
        self, reached: Callable[[Array], Array], size: int, shapes: Shapes
    ) -> Array:
        """Find, for each of `size` levels, the smallest integer at which `reached` is true.

        `reached` takes one integer per level. The search doubles a bracket, and then bisects it.
        """
        bottom, top = self.standard_support(shapes)
        start = float(np.clip(0, bottom + 0.5, top - 0.5))
        low = np.full(size, start - 1)
        high = np.full(size, start)
        stride = 1.0
        while stride < _LARGEST and not self._is_out_of_reach(high.max(), shapes):
            up = ~reached(high)
            down = reached(low)
            if not (up | down).any():
                break
            low, high = (
                np.where(up, high, low - stride * down),
                np.where(up, high + stride, np.where(down, low, high)),
            )
            stride *= 2
        while (high - low > 1).any():
            middle = np.floor((low + high) / 2)
            there = reached(middle)
            low = np.where(there, low, middle)
            high = np.where(there, middle, high)
        return np.clip(high, bottom + 0.5, top - 0.5)

    def _is_out_of_reach(self, k: float, shapes: Shapes) -> bool:
        """Return whether a quantile search should stop at k, as larger values cost too much."""
        return False

    def _tail(self, k: Array, shapes: Shapes, side: int) -> Array:
        """Return ``P(Z <= k)`` for side 0 or ``P(Z > k)`` for side 1, computing each k once."""
        distinct, which = np.unique(k, return_inverse=True)
        with np.errstate(all="ignore"):
            return self.tails(distinct, shapes)[side][which]

    def ppf(self, u: Array, shapes: Shapes) -> Array:
        quantiles = self._first_reaching(
            lambda k: self._tail(k, shapes, 0) >= u.ravel(), u.size, shapes
        )
        return quantiles.reshape(u.shape)

    def isf(self, u: Array, shapes: Shapes) -> Array:
        quantiles = self._first_reaching(
            lambda k: self._tail(k, shapes, 1) <= u.ravel(), u.size, shapes
        )
        return quantiles.reshape(u.shape)

    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        return self.ppf(rng.random(size), shapes)


def count_unit(mean: Parameter) -> Parameter:
    """Return the unit in which the mean of a count distribution is stepped.

    It is wide enough for a difference of large log-probabilities, and still within their spread.
    """
    return np.minimum(mean, np.abs(mean) ** 0.75)


# The last shape of these one-parameter exponential families, from the mean and the other shapes.
_FROM_MEAN: dict[str, Callable[..., Array]] = {
    "poisson": lambda mean: mean,
    "bernoulli": lambda mean: mean,
    "binom": lambda mean, n: mean / n,
    "geom": lambda mean: 1 / mean,
    "nbinom": lambda mean, n: n / (n + mean),
    "planck": lambda mean: np.log1p(1 / mean),
}
_TITLES = {
    "poisson": "Poisson",
    "binom": "binomial",
    "geom": "geometric",
    "nbinom": "negative binomial",
    "betabinom": "beta-binomial",
}


def title_of(distribution: stats.rv_discrete) -> str:
    """Return a discrete distribution's name in words, such as "zero-inflated Poisson"."""
    *modified, name = str(distribution.name).rsplit("_", 1)
    if name not in _TITLES or modified not in ([], ["zero_inflated"], ["zero_truncated"]):
        return str(distribution.name)
    return " ".join([*(word.replace("_", "-") for word in modified), _TITLES[name]])


@dataclass(frozen=True)
class GenericDiscrete(Discrete):
    """A family given by a `scipy.stats.rv_discrete` object."""

    distribution: stats.rv_discrete = stats.poisson

    @property
    def most_added(self) -> float:
        # These two often span thousands of values, and their tails are quick and slow to underflow.
        return _MOST_ADDED if self._is("geom") or self._is("zipf") else _MOST_ADDED_FOR_SCIPY

    @property
    def name(self) -> str:
        return title_of(self.distribution)

    def _is(self, name: str) -> bool:
        """Return whether the distribution is of the class that scipy.stats has under `name`."""
        return type(self.distribution) is type(getattr(stats, name))

    def to_params(self, theta: Array) -> dict[str, float]:
        names = (*shape_names(self.distribution), "loc")
        return dict(zip(names, theta[:-1].tolist(), strict=True))

    def frozen(self, params: Mapping[str, float]) -> ScipyDistribution:
        return self.distribution(**params)

    def standard_support(self, shapes: Shapes) -> tuple[float, float]:
        if any(np.isnan(shape).all() for shape in shapes):
            shapes = trial_shapes(self.distribution, self.known[:-2])[0]
        low, high = self.distribution.support(*shapes)
        return low - 0.5, high + 0.5

    @silent
    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        return self.distribution.logpmf(z, *shapes)

    @silent
    def tails(self, k: Array, shapes: Shapes) -> tuple[Array, Array]:
        if self._is("zipf"):  # Its values reach far beyond what can be added up.
            above = special.zeta(shapes[0], np.maximum(k, 0) + 1) / special.zeta(shapes[0], 1)
            return 1 - above, above
        return self.distribution.cdf(k, *shapes), self.distribution.sf(k, *shapes)

    def is_gap(self, values: Array) -> Array:
        # Only a distribution from a table of values has gaps.
        if not hasattr(self.distribution, "xk"):
            return super().is_gap(values)
        low, high = self.fixed_support
        return (
            (low < values)
            & (values < high)
            & (self.logpdf(values - (self.known[-2] or 0), []) == -np.inf)
        )

    def _is_out_of_reach(self, k: float, shapes: Shapes) -> bool:
        return k > _MOST_ADDED_FOR_SCIPY / 2 and self.tails(np.array([k]), shapes)[1][0] < 1e-3

    def units(self, shapes: Shapes) -> list[Parameter]:
        named = zip(shape_names(self.distribution), shapes, strict=True)
        return [s * (1 - s) if name == "p" else count_unit(np.abs(s)) + 1e-12 for name, s in named]

    @cached_property
    def _from_mean(self) -> Callable[..., Array] | None:
        """The formula that estimates the one free shape from the mean; None if there is none."""
        formulas = [formula for name, formula in _FROM_MEAN.items() if self._is(name)]
        return formulas[0] if formulas and self.free == [len(self.known) - 3] else None

    @property
    def has_closed_form(self) -> bool:
        return self._from_mean is not None

    def tallied_guess(self, k: Array, shares: Array, near: Array | None) -> Array:
        if self._from_mean is not None:
            last = self._from_mean(shares @ k, *self.known[:-3])
            others = self.known_shapes[:-1]
            return self.assemble(*others, last, 0, 1)
        if near is not None:
            return np.tile(near, (len(shares), 1))
        theta = self.assemble(*trial_shapes(self.distribution, self.known[:-2]).T, 0, 1)
        logp = np.nan_to_num(self.logpdf(k, self.shapes(theta)), nan=-1e6, neginf=-1e6)
        return theta[(shares @ logp.T).argmax(-1)]
