"""Randomly censored samples: their estimates, and their observed and expected failures.

A batch is an array (n_batch, 3, n) on the working scale. For each value it holds the near and the
far end of the interval in which it failed, and whether it did. Both ends are the same for an exact
or a censored value. Near is the lower end if the censoring is on the right, and else the upper.

The Kaplan-Meier functions at the end take one sample of right-censored times and event flags
instead. For left censoring, negate the times.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from . import CHUNK, Array
from .cells import count
from .estimation.barrier import ascend
from .estimation.likelihood import ROOM, starting_values
from .estimation.optimize import Selection
from .families import Family
from .geometry import Decomposition, Geometry

# Beyond this cumulative hazard the tail probability underflows.
_FURTHEST = 700


@dataclass(frozen=True)
class Hazard:
    """A family's hazard or, if the values are censored on the left, its reversed hazard."""

    family: Family
    right: bool
    #: The near and the far end of each stretch in which nobody counts as observed.
    gaps: tuple[tuple[float, float], ...] = ()

    def cumulative(self, y: Array, theta: Array) -> Array:
        """Return the cumulative hazard at the working values y."""
        family = self.family
        tail = family.logsf if self.right else family.logcdf
        return -tail(family.standardise(y, theta), family.shapes(theta))

    def inverse(self, cumulative: Array, theta: Array) -> Array:
        """Return the working values at which the cumulative hazard reaches `cumulative`."""
        family = self.family
        quantile = family.isf if self.right else family.ppf
        level = np.exp(-np.minimum(cumulative, _FURTHEST))
        return family.rescale(quantile(level, family.shapes(theta)), theta)

    def tail_scores(self, y: Array, theta: Array) -> tuple[Array, Array]:
        """Return the log-likelihood of values censored at y (m,), and its scores (m, s).

        The log-likelihood is minus the cumulative hazard. `theta` has shape (m, p) or (1, p).
        """
        z = self.family.standardise(y[:, None], theta)
        logp, scores = self.family.cell_scores(z, self.family.shapes(theta))
        return logp[:, int(self.right)], scores[:, int(self.right)]

    def slopes(self, y: Array, theta: Array) -> Array:
        """Return the cumulative hazard's gradient (n_batch, m, s) in the parameters, at y.

        `y` (n_batch, m) holds each sample's own points.
        """
        scores = self.tail_scores(y.ravel(), np.repeat(theta, y.shape[-1], 0))[1]
        return -scores.reshape(*y.shape, -1)

    def failure_scores(self, ends: Array, theta: Array, exact: bool) -> tuple[Array, Array]:
        """Return the log-likelihood of failures between `ends` (m, 2), and its scores (m, s).

        If the failures are `exact`, it is the log-density at the first end.
        """
        family = self.family
        shapes = self.family.shapes(theta)
        if not exact:
            logp, scores = family.cell_scores(family.standardise(np.sort(ends), theta), shapes)
            return logp[:, 1], scores[:, 1]
        logf, gradients = family.scores(family.standardise(ends[:, :1], theta), shapes)
        return logf[:, 0] - np.log(theta[:, -1]), np.concatenate(gradients, -1)


@dataclass
class _Flagged:
    """The mean log-likelihood of a batch of samples with event flags, as an `Objective`."""

    hazard: Hazard
    data: Array
    exact: bool

    def _terms(self, theta: Array, data: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield each value's sample index, log-likelihood and scores, a chunk at a time."""
        for failed in (True, False):
            sample, place = np.nonzero(data[:, 2] == failed)
            for start in range(0, len(sample), CHUNK):
                i = sample[start : start + CHUNK]
                j = place[start : start + CHUNK]
                estimate = theta if len(theta) == 1 else theta[i]
                if failed:
                    yield i, *self.hazard.failure_scores(data[i, :2, j], estimate, self.exact)
                else:
                    yield i, *self.hazard.tail_scores(data[i, 0, j], estimate)

    def value(self, theta: Array, rows: Selection) -> Array:
        """Return the mean log-likelihood of the selected samples."""
        return self.slope(theta, rows)[0]

    def slope(self, theta: Array, rows: Selection) -> tuple[Array, Array, Array]:
        """Return the mean log-likelihood, its gradient and the mean products of the scores."""
        hazard = self.hazard
        data = self.data[rows]
        size = len(self.hazard.family.free)
        sums = np.zeros((len(theta), 1 + size + size**2))
        for i, logp, scores in self._terms(theta, data):
            products = (scores[:, :, None] * scores[:, None]).reshape(len(i), -1)
            starts = np.flatnonzero(np.diff(i, prepend=-1))
            sums[i[starts]] += np.add.reduceat(np.column_stack([logp, scores, products]), starts)
        for gap in hazard.gaps:  # Those beyond a gap have not been seen to survive it.
            beyond = (data[:, 0] > gap[0] if hazard.right else data[:, 0] < gap[0]).sum(-1)
            ends = np.tile(gap, (len(theta), 1))
            parts = np.dstack([hazard.cumulative(ends, theta), hazard.slopes(ends, theta)])
            sums[:, : 1 + size] += np.where(
                beyond[:, None], beyond[:, None] * np.diff(parts, axis=1)[:, 0], 0
            )
        sums /= data.shape[-1]
        return sums[:, 0], sums[:, 1 : 1 + size], sums[:, 1 + size :].reshape(-1, size, size)


def fit_flagged(hazard: Hazard, data: Array, exact: bool, start: Array) -> Array:
    """Fit censored samples by maximum likelihood, each from its own row of `start`.

    A row is NaN where the estimate does not exist.
    """
    family = hazard.family
    failed = data[:, 2] > 0
    theta = start.copy()
    if not family.free:
        return theta
    # The support must reach the first failure, and beyond everyone.
    low = np.where(failed, data[:, 1], np.inf).min(-1)
    high = np.where(failed, data[:, 1], -np.inf).max(-1)
    near = (low, data[:, 0].max(-1)) if hazard.right else (data[:, 0].min(-1), high)
    exists = (failed.sum(-1) > len(family.free)) & (low < high)
    theta[~exists] = np.nan
    if exists.any():
        objective = _Flagged(hazard, data[exists], exact)
        extremes = np.column_stack(near)[exists]
        estimates = ascend(objective, family, extremes, theta[exists], data.shape[-1], always=True)
        theta[exists] = family.computable(estimates)
    return theta


def fit_observed(hazard: Hazard, data: Array, exact: bool, values: Array) -> Array:
    """Fit one observed censored sample by maximum likelihood, keeping the best of its starts.

    The starts come from `values`, which must all lie inside the support.
    """
    family = hazard.family
    failed = data[0, 2] > 0
    if not family.free:
        return np.array(family.known, float)
    # As if nothing were censored, and as if the censored values were absent.
    samples = [values] if family.is_understood or failed.all() else [values, values[failed]]
    starts = np.vstack([starting_values(family, y[None], None) for y in samples])
    if family.moves_declared_end(starts[0]):
        shapes = starts.T[:-2]
        loc = starts[:, -2]
        scale = starts[:, -1]
        starts = np.vstack(
            [starts, family.assemble(*shapes, loc - ROOM * scale, (1 + 2 * ROOM) * scale)]
        )
    copies = np.broadcast_to(data, (len(starts), *data.shape[1:]))
    estimates = fit_flagged(hazard, copies, exact, starts)
    if len(estimates) == 1:
        return estimates[0]
    heights = _Flagged(hazard, copies, exact).value(estimates, slice(None))
    return estimates[np.nan_to_num(heights, nan=-np.inf).argmax()]


@dataclass(frozen=True)
class Exposure:
    """Samples on the scale of their fitted cumulative hazard, where everyone fails at rate one."""

    hazard: Hazard
    data: Array
    theta: Array

    @cached_property
    def residuals(self) -> Array:
        """Each value's cumulative hazard; for a failure in an interval, its mean there."""
        near = self.hazard.cumulative(self.data[:, 0], self.theta)
        if (self.data[:, 0] == self.data[:, 1]).all():
            return near
        width = np.minimum(self.hazard.cumulative(self.data[:, 1], self.theta) - near, _FURTHEST)
        return near + np.where(width > 1e-6, 1 - width / np.expm1(width), width / 2)

    @cached_property
    def _curve(self) -> tuple[Array, Array]:
        """The sorted residuals with a leading zero, and the failures expected up to each."""
        ordered = np.sort(np.column_stack([np.zeros(len(self.data)), self.residuals]))
        return ordered, np.cumsum(ordered, -1) + ordered * np.arange(ordered.shape[-1])[::-1]

    def at_shares(self, shares: Array) -> Array:
        """Return the cumulative hazards by which given shares of all failures are expected."""
        return np.array(
            [np.interp(shares * e[-1], e, h) for h, e in zip(*self._curve, strict=True)]
        )

    def expected(self, cumulative: Array) -> Array:
        """Return the number of failures expected up to each cumulative hazard (n_batch, m)."""
        rows = zip(cumulative, *self._curve, strict=True)
        return np.array([np.interp(row_cuts, h, e) for row_cuts, h, e in rows])

    def table(self, cumulative: Array, y: Array, places: Array) -> HazardTable:
        """Tabulate the observed and expected failures in cells that are unions of mesh steps.

        The fine mesh has the inner points `y`, with the cumulative hazards `cumulative`. The cells
        end at the points whose indices are `places`.
        """
        hazard = self.hazard
        theta = self.theta
        zero = np.zeros((len(self.theta), 1))
        last = np.maximum(self._curve[0][:, -1:], cumulative[:, -1:]) * (1 + 1e-6)
        ends = np.hstack([zero, cumulative, last])
        expected = np.diff(self.expected(ends))
        for near, _ in hazard.gaps:
            expected[:, 1:] *= y != near
        slopes = hazard.slopes(np.hstack([y, hazard.inverse(last, theta)]), theta)
        # Within a step of the mesh, the slope of the log hazard is taken at its mean.
        means = np.diff(slopes, axis=1, prepend=0) / np.maximum(np.diff(ends), 1e-300)[..., None]
        weighted = expected[..., None] * np.where(expected[..., None] > 0, means, 0)
        failures = count(np.where(self.data[:, 2] > 0, self.residuals, -1), cumulative[:, places])
        failures[:, 0] -= (self.data[:, 2] == 0).sum(-1)
        starts = np.append(0, places + 1)
        return HazardTable(
            failures,
            np.maximum(np.add.reduceat(expected, starts, -1), 1e-200),
            np.add.reduceat(weighted, starts, 1),
            weighted.swapaxes(-1, -2) @ np.where(expected[..., None] > 0, means, 0),
            y[:, places],
        )


@dataclass(frozen=True)
class HazardTable:
    """Observed and expected failures e by cell, whose covariance is ``diag(e) - C' I^-1 C``."""

    counts: Array
    expected: Array
    #: C (n_batch, k, s): the gradient of the log hazard, summed over a cell's expected failures.
    slopes: Array
    #: I (n_batch, s, s): the information in the whole sample.
    information: Array
    #: The inner edges, from the near end on.
    edges: Array

    @cached_property
    def residuals(self) -> Array:
        """The Pearson residuals of the failures (n_batch, k)."""
        return (self.counts - self.expected) / np.sqrt(self.expected)

    @property
    def pearson(self) -> Array:
        """Pearson's X2 for each sample."""
        return (self.residuals**2).sum(-1)

    def decompose(self, regular: bool, least: float) -> Decomposition:
        """Split each sample's X2 along the eigenvectors of the residuals' covariance.

        Directions that keep less than `least` of their variance count as having none. An estimate
        that is not `regular` has an infinite information.
        """
        slopes = np.nan_to_num(self.slopes / np.sqrt(self.expected)[..., None])
        geometry = Geometry.of(slopes, np.nan_to_num(self.information) if regular else None)
        along = (self.residuals[..., None] * geometry.directions).sum(-2)
        weights = geometry.weights(-1)
        # No total is fixed here, which is worth one more cell.
        k = self.counts.shape[-1] + 1
        return Decomposition(self.pearson, along**2, weights * (weights >= least), geometry.seen, k)


def _risk_table(times: Array, event: Array) -> tuple[Array, Array, Array, Array]:
    """Return the distinct times, and the numbers at risk, failed and censored at each."""
    distinct, which, leaving = np.unique(times, return_inverse=True, return_counts=True)
    failed = np.bincount(which, event)
    return distinct, np.cumsum(leaving[::-1])[::-1], failed, leaving - failed


def survival(times: Array, event: Array, most: int) -> Array:
    """Compute the Kaplan-Meier survival curve with its pointwise 95% band (Greenwood, log-log).

    The four rows are the times, the estimate after each, and the band's lower and upper limits. The
    times are at most `most` failure times, and the last time of all.
    """
    distinct, at_risk, failed, _ = _risk_table(times, event)
    estimate = np.cumprod(1 - failed / at_risk)
    with np.errstate(all="ignore"):
        spread = np.sqrt(np.cumsum(failed / (at_risk * (at_risk - failed)))) / -np.log(estimate)
        band = estimate ** np.exp(special.ndtri(0.975) * np.outer([1, -1], np.nan_to_num(spread)))
    steps = np.flatnonzero(failed)
    shown = np.union1d(steps[np.linspace(0, len(steps) - 1, most).astype(int)], len(distinct) - 1)
    return np.vstack([distinct, estimate, band])[:, shown]


def kaplan_meier_masses(times: Array, event: Array) -> Array:
    """Return the probability that the Kaplan-Meier estimate puts on each observed failure."""
    distinct, at_risk, failed, _ = _risk_table(times, event)
    before = np.append(1, np.cumprod(1 - failed / at_risk)[:-1])
    return (before / at_risk)[distinct.searchsorted(times[event])]


def censoring_distribution(times: Array, event: Array, most: int) -> tuple[Array, Array]:
    """Estimate the distribution function of the censoring times, by reverse Kaplan-Meier.

    Return at most `most` censoring times, and the probability up to each. The probability that is
    left over is the chance of no censoring. At a tie, the failure comes first.
    """
    distinct, at_risk, failed, censored = _risk_table(times, event)
    used = censored > 0
    reached = 1 - np.cumprod(1 - censored[used] / (at_risk - failed)[used])
    if len(reached) <= most:
        return distinct[used], reached
    kept = np.unique(reached[:-1].searchsorted(reached[-1] * np.arange(1, most + 1) / most))
    return distinct[used][kept], reached[kept]
