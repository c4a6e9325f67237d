"""The base class of the families of distributions: all that the tests need to know of one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import ClassVar, Protocol, TypeAlias, TypeVar

import numpy as np
from scipy import special, stats

from .. import Array
from ..moments import Moments, average_product

#: One number, or one for each sample of a batch.
Parameter: TypeAlias = float | Array
Shapes: TypeAlias = Sequence[Parameter] | Array
Values = TypeVar("Values", float, Array)

# Stands in for a probability of zero, and keeps X2 finite when such a cell is occupied.
SMALLEST_PROBABILITY = 1e-200
# The step of central differences: about the cube root of the machine's precision.
STEP = 1e-5
# Gauss-Legendre nodes for each panel of an integral over normal scores.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(40)
# Integrals end at this normal score, a tail of 3e-14.
_REACH = 7.5
# Beyond this normal score, scipy's quantiles may be wild.
_FAR = 4.5
# A far term with more than this share of the central ones comes from a wild quantile of scipy's.
_WILD_SHARE = 0.01


class ScipyDistribution(Protocol):
    """A distribution of scipy.stats with all its parameters, of the classic or the newer kind."""

    def cdf(self, x: Array, /) -> Parameter:
        """Return the distribution function at x."""


@dataclass(frozen=True)
class Family(ABC):
    """The distributions of ``loc + scale * Z``, where Z may have shape parameters.

    A parameter vector `theta` is ``(*shapes, loc, scale)``; `known` has the same layout, with
    None for what is estimated. Both refer to the *working scale*, ``forward(x)``.

    Scores and information are free of units: the derivatives are by ``shape / shape_unit``,
    ``loc / scale`` and ``log(scale)``, and only by the estimated parameters.

    A subclass describes Z by `logpdf`, `logcdf`, `logsf`, `ppf`, `isf` and `draw`. The rest has
    numerical defaults, which it overrides where it knows better.
    """

    known: tuple[float | None, ...] = (None, None)

    title: ClassVar[str]
    shape_names: ClassVar[tuple[str, ...]] = ()
    #: The ends of Z's support, and its mean and variance (for starting values).
    ends: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    mean_and_variance: ClassVar[tuple[float, float]] = (0.0, 1.0)
    #: The information of Z in (loc, scale), where it is a known constant.
    constant_information: ClassVar[Array | None] = None
    #: Whether the likelihood is known to be smooth and to have one maximum.
    is_understood: ClassVar[bool] = True
    #: A global search's bound on the shapes: far beyond it, some of scipy's densities take minutes.
    largest_explored: ClassVar[float] = 500
    scipy_name: ClassVar[str]

    @abstractmethod
    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        """Return the log-density of the standard variable Z at z."""

    @abstractmethod
    def logcdf(self, z: Array, shapes: Shapes) -> Array:
        """Return ``log P(Z <= z)``."""

    @abstractmethod
    def logsf(self, z: Array, shapes: Shapes) -> Array:
        """Return ``log P(Z > z)``."""

    @abstractmethod
    def ppf(self, u: Array, shapes: Shapes) -> Array:
        """Return the quantiles of Z at the levels u."""

    @abstractmethod
    def isf(self, u: Array, shapes: Shapes) -> Array:
        """Return the values that Z exceeds with the probabilities u."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        """Draw samples of Z, of shape (n_batch, n)."""

    # Parameters

    @classmethod
    def from_params(cls, params: Mapping[str, float]) -> Family:
        """Build the family in which the given parameters, under scipy's names, are known."""
        return cls(tuple(params.get(name) for name in (*cls.shape_names, "loc", "scale")))

    def to_params(self, theta: Array) -> dict[str, float]:
        """Convert one parameter vector to a dict of scipy's parameters."""
        return dict(zip((*self.shape_names, "loc", "scale"), theta.tolist(), strict=True))

    def frozen(self, params: Mapping[str, float]) -> ScipyDistribution:
        """Return the frozen scipy distribution with the given parameters."""
        return getattr(stats, self.scipy_name)(**params)

    @property
    def name(self) -> str:
        """The family's name in reports and messages."""
        return self.title

    @cached_property
    def free(self) -> list[int]:
        """Positions in `theta` of the estimated parameters."""
        return [i for i, value in enumerate(self.known) if value is None]

    @cached_property
    def free_shapes(self) -> list[int]:
        """Positions in `theta` of the estimated shape parameters."""
        return [i for i in self.free if i < len(self.known) - 2]

    @cached_property
    def known_shapes(self) -> tuple[float, ...]:
        """The values of the shape parameters, with NaN for an estimated one."""
        return tuple(np.nan if shape is None else shape for shape in self.known[:-2])

    @cached_property
    def standard(self) -> Family:
        """The same family with a known location moved to 0 and a known scale to 1."""
        loc, scale = self.known[-2:]
        ends = (None if loc is None else 0.0, None if scale is None else 1.0)
        return replace(self, known=self.known[:-2] + ends)

    def shapes(self, theta: Array) -> list[Parameter]:
        """Return the shapes in `theta`, ready to broadcast against samples.

        Known shapes stay scalars.
        """
        return [theta[..., i, None] if s is None else s for i, s in enumerate(self.known[:-2])]

    def assemble(self, *values: Parameter) -> Array:
        """Stack estimates into `theta`, with the known parameters in their places."""
        theta = np.empty((*np.broadcast(*values).shape, len(values)))
        for i, (value, known) in enumerate(zip(values, self.known, strict=True)):
            theta[..., i] = value if known is None else known
        return theta

    def is_estimate(self, theta: Array) -> Array:
        """Return whether each row of `theta` is usable: finite, and with a positive scale."""
        return np.isfinite(theta[..., self.free]).all(-1) & (theta[..., -1] > 0)

    def shape_unit(self, shape: Parameter) -> Parameter:
        """Return the size of a change in a shape that alters the distribution appreciably."""
        return np.maximum(np.abs(shape), 0.1)

    def move(self, theta: Array, step: Array) -> Array:
        """Return `theta` after a unit-free step in the estimated parameters.

        It is a straight line in ``(loc / scale, 1 / scale)``, where the likelihood of a log-concave
        density is concave.
        """
        full = np.zeros_like(theta)
        full[..., self.free] = step
        # A known shape may be infinite.
        moved = theta + full * self.shape_unit(np.where(full == 0, 1, theta))
        moved[..., -1] = theta[..., -1] / np.where(full[..., -1] < 1, 1 - full[..., -1], np.nan)
        moved[..., -2] = theta[..., -2] + full[..., -2] * moved[..., -1]
        return moved

    # Scales and support

    def wrap(self, x: Array) -> Array:
        """Return recorded values unchanged; a circular family takes them modulo one turn."""
        return x

    def forward(self, x: Values) -> Values:
        """Convert values from the data's units to the working scale."""
        return x

    def backward(self, y: Values) -> Values:
        """Convert values from the working scale to the data's units."""
        return y

    def log_stretch(self, y: Array) -> Parameter:
        """Return ``log(dy/dx)``, which turns a log density of ``y = forward(x)`` into one of x.

        It takes y, and not x. With ``y = log(x)`` it is ``-y``.
        """
        return 0.0

    def standardise(self, y: Array, theta: Array) -> Array:
        """Return ``(y - loc) / scale``, for working values y and each row of `theta`."""
        z = y - theta[..., -2, None]
        z *= 1 / theta[..., -1, None]
        return z

    def rescale(self, z: Array, theta: Array) -> Array:
        """Return the working values ``loc + scale * z``, for each row of `theta`."""
        return theta[..., -2, None] + theta[..., -1, None] * z

    def standard_support(self, shapes: Shapes) -> tuple[float, float]:
        """Return the lower and the upper end of the support of Z."""
        return self.ends

    def support(self, theta: Array) -> Array:
        """Return the ends (..., 2) of the fitted distributions' supports, in the data's units."""
        return self.backward(self.working_support(theta))

    def working_support(self, theta: Array) -> Array:
        """Return the ends (..., 2) of the fitted distributions' supports, on the working scale."""
        ends = np.empty((*theta.shape[:-1], 2))
        shapes = [theta[..., i] for i in range(theta.shape[-1] - 2)]
        ends[..., 0], ends[..., 1] = self.standard_support(shapes)
        return self.rescale(ends, theta)

    @cached_property
    def fixed_support(self) -> tuple[float, float]:
        """Bounds on the data that hold whatever the estimate, in the data's units."""
        loc, scale = self.known[-2:]
        bounds = [-np.inf, np.inf]
        for side, end in enumerate(self.standard_support(self.known_shapes)):
            if loc is not None and (end == 0 or scale is not None):
                bounds[side] = loc + end * (scale or 1.0)
        return float(self.backward(bounds[0])), float(self.backward(bounds[1]))

    @cached_property
    def follows_sample(self) -> bool:
        """Whether the fit follows the sample's level, by a location or a half-line's scale."""
        loc, scale = self.known[-2:]
        return loc is None or (scale is None and self.fixed_support[0] > -np.inf)

    def moves_support(self, theta: Array) -> bool:
        """Return whether the estimate sets an end of the support, which voids asymptotic theory."""
        return self.moves_declared_end(theta)

    def moves_declared_end(self, theta: Array) -> bool:
        """Return whether the estimate sets an end of the support that `standard_support` gives."""
        return self._always_moves_support

    @cached_property
    def _always_moves_support(self) -> bool:
        """Whether an estimated location or scale moves a finite end of the support."""
        loc, scale = self.known[-2:]
        return any(
            abs(end) < np.inf and (loc is None or (scale is None and end != 0))
            for end in self.standard_support(self.known_shapes)
        )

    def inside(self, edges: Array) -> Array:
        """Return the edges, in the data's units, that lie strictly within the fixed support."""
        low, high = self.fixed_support
        return edges[(edges > low) & (edges < high)]

    def contains(self, x: float) -> bool:
        """Return whether `x`, in the data's units, is a value that the likelihood can take in."""
        low, high = self.fixed_support
        return low < x < high

    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        """Return ``log P(Z <= z)`` and ``log P(Z > z)``."""
        return self.logcdf(z, shapes), self.logsf(z, shapes)

    def from_normal_scores(self, t: Array, shapes: Shapes) -> Array:
        """Return the quantiles of Z at the levels ``Phi(t)``, accurately in both tails."""
        tail = special.ndtr(-np.abs(t))
        if t.ndim == 1 and (np.diff(t) >= 0).all():  # Half the work, where scipy searches for them.
            halves = self.ppf(tail[t < 0], shapes), self.isf(tail[t >= 0], shapes)
            return np.concatenate(halves, -1)
        return np.where(t < 0, self.ppf(tail, shapes), self.isf(tail, shapes))

    # Likelihood

    def nudged(self, shapes: Shapes, i: int, sign: int) -> list[Parameter]:
        """Return the shapes with the i-th moved up or down by one finite-difference step."""
        moved = list(shapes)
        moved[i] = shapes[i] + sign * STEP * self.shape_unit(shapes[i])
        return moved

    @abstractmethod
    def scores(self, z: Array, shapes: Shapes) -> tuple[Array, list[Array]]:
        """Return the log-density of Z, and its derivative by each estimated parameter."""

    def mean_scores(
        self, z: Array, shapes: Shapes, weights: Array | None
    ) -> tuple[Array, Array, Array]:
        """Return each sample's means of the log-density, the scores and the scores' products."""
        logpdf, scores = self.scores(z, shapes)
        shares = (
            np.full(z.shape[-1], 1 / z.shape[-1]) if weights is None else weights / weights.sum()
        )
        products = np.empty((*z.shape[:-1], len(scores), len(scores)))
        for (i, a), (j, b) in combinations_with_replacement(enumerate(scores), 2):
            products[..., i, j] = products[..., j, i] = average_product(a, b, weights)
        return logpdf @ shares, np.stack([score @ shares for score in scores], -1), products

    def information(self, shapes: Shapes) -> Array:
        """Return Fisher's information per observation, for the estimated parameters."""
        if self.constant_information is not None:
            return self.constant_information[self.free][:, self.free]
        return self.partial_information(shapes, np.array(0.0), np.array(1.0))

    def partial_information(self, shapes: Shapes, low: Array, high: Array) -> Array:
        """Integrate the scores' products between the quantiles at the levels `low` and `high`."""
        a, b = (np.clip(special.ndtri(u), -_REACH, _REACH)[..., None] for u in (low, high))
        # Two panels, because several densities have a kink at their median.
        panels = [(a, np.clip(0, a, b)), (np.clip(0, a, b), b)]
        t = np.concatenate([(p + q + (q - p) * _NODES) / 2 for p, q in panels], -1)
        mass = np.concatenate([(q - p) / 2 * _NODE_WEIGHTS for p, q in panels], -1)
        mass = mass * np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)
        with np.errstate(all="ignore"):
            scores = np.stack(self.scores(self.from_normal_scores(t, shapes), shapes)[1], -1)
        scores = np.where(np.abs(scores) < 1e100, scores, 0)
        # Far out, some of scipy's quantiles are wild (invgauss). No true term there is large.
        terms = scores**2 * mass[..., None]
        far = np.abs(t)[..., None] > _FAR
        wild = far & (terms > _WILD_SHARE * np.where(far, 0, terms).sum(-2, keepdims=True))
        scores = np.where(wild.any(-1, keepdims=True), 0, scores)
        return (scores * mass[..., None]).swapaxes(-1, -2) @ scores

    def cell_logprob(self, z: Array, shapes: Shapes) -> Array:
        """Return the log-probabilities of the cells with inner edges `z`, accurate in the tails."""
        with np.errstate(all="ignore"):
            below, above = self.log_tails(z, shapes)
            right = above[..., :-1] < below[..., :-1]
            outer = np.where(right, above[..., :-1], below[..., 1:])
            inner = np.where(right, above[..., 1:], below[..., :-1])
            middle = np.where(outer == -np.inf, outer, outer + np.log(-np.expm1(inner - outer)))
        return np.concatenate([below[..., :1], middle, above[..., -1:]], -1)

    def quantile_slope(self, z: Array, shapes: Shapes, i: int) -> Array | None:
        """Return the quantile's derivative by the i-th shape at `z`; None without a formula."""
        return None

    def cell_scores(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        """Return the cells' log-probabilities (..., k) and their derivatives (..., k, s)."""
        logp = self.cell_logprob(z, shapes)
        scores = np.zeros((*logp.shape, len(self.free)))
        with np.errstate(all="ignore"):
            logf = self.logpdf(z, shapes)
            leaving = np.exp(logf - logp[..., :-1])
            entering = np.exp(logf - logp[..., 1:])
            for column, i in enumerate(self.free):
                speed: Parameter | None = z if i == len(self.known) - 1 else 1.0
                if i in self.free_shapes:
                    slope = self.quantile_slope(z, shapes, i)
                    speed = None if slope is None else slope * self.shape_unit(shapes[i])
                if speed is None:
                    up, down = (self.cell_logprob(z, self.nudged(shapes, i, s)) for s in (1, -1))
                    scores[..., column] = (up - down) / (2 * STEP)
                else:
                    # An edge on an end of the support moves nothing.
                    scores[..., :-1, column] -= np.where(
                        logp[..., 1:] > -np.inf, speed * leaving, 0
                    )
                    scores[..., 1:, column] += np.where(
                        logp[..., :-1] > -np.inf, speed * entering, 0
                    )
        return logp, np.where(np.isfinite(scores), scores, 0)

    # Estimation

    def closed_form(self, y: Array, weights: Array | None) -> Array | None:
        """Return the maximum likelihood estimates, or None if they need a general search."""
        return None

    def censored_closed_form(self, y: Array, n_left: int, n_right: int) -> Array | None:
        """Return estimates for sorted samples censored at their ends; None without a formula."""
        return None

    def guess(self, y: Array, weights: Array | None, near: Array | None = None) -> Array:
        """Return starting values for the search of the maximum likelihood.

        `near` is the member that generated `y`, if the samples are simulated.
        """
        moments = Moments.of(y, weights)
        return self.match_moments(moments.mean, moments.variance)

    def computable(self, theta: Array) -> Array:
        """Return the estimates (n_batch, p), pulled back to where the family can be evaluated."""
        return theta

    def second_opinion(self, y: Array, weights: Array | None) -> Array | None:
        """Return an estimate by another method for one sample whose search is in doubt, or None."""
        return None

    def match_moments(self, mean: Parameter, variance: Parameter) -> Array:
        """Return the parameters with this mean and variance, as far as the known ones allow."""
        centre, spread = self.mean_and_variance
        loc, scale = self.known[-2:]
        if loc is not None:
            variance = variance + (mean - loc) ** 2
            spread = spread + centre**2
        fitted = np.sqrt(variance / spread)
        return self.assemble(mean - centre * (scale or fitted), fitted)
