"""Fit a family to raw, censored or grouped samples, and compute a fit's log-likelihood.

The `fit_*` functions take batches of samples on the family's working scale. The `of_*` functions
return the log-likelihood of what was recorded of one sample, in the data's units.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import CHUNK, Array, row_chunks, unbuffered
from ..families import Family
from ..families.base import Shapes
from ..families.named import LogConcave
from ..moments import Moments, average, thin, total
from . import optimize
from .barrier import ascend
from .multistart import Multistart, remembered
from .optimize import FULL, Precision, Selection, maximise

# A global search looks at this many quantiles of a larger sample.
_SEARCHED_VALUES = 400
# A start is widened by this share of its scale on each side, in case the support ends at the data.
ROOM = 0.1
# For a start, a cell's count is spread over this many points: enough for rough moments.
_POINTS = 8


def midpoints(edges: Array) -> Array:
    """Return the cell midpoints for inner `edges`, taking an end cell as wide as its neighbour."""
    if edges.shape[-1] == 1:
        return edges + np.array([-0.5, 0.5])
    first = 2 * edges[..., :1] - edges[..., 1:2]
    last = 2 * edges[..., -1:] - edges[..., -2:-1]
    closed = np.concatenate([first, edges, last], -1)
    return (closed[..., 1:] + closed[..., :-1]) / 2


def _weighted_products(scores: Array, weights: Array) -> Array:
    """Return the weighted sum (..., s, s) of the outer products of the scores (..., k, s)."""
    return (scores * weights[..., None]).swapaxes(-1, -2) @ scores


def grouped_information(family: Family, z: Array, shapes: Shapes) -> Array:
    """Return Fisher's information B'B in the counts of cells with standardised edges `z`."""
    logp, scores = family.cell_scores(z, shapes)
    return _weighted_products(scores, np.exp(logp))


def censored_information(family: Family, ends: Array, shapes: Shapes, sides: Array) -> Array:
    """Return Fisher's information per value of a sample censored at two standardised `ends`.

    `sides` says whether the left and the right end censor anything.
    """
    logp, scores = family.cell_scores(ends, shapes)
    hidden = np.exp(logp[..., ::2]) * sides
    seen = family.partial_information(shapes, hidden[..., 0], 1 - hidden[..., 1])
    return seen + _weighted_products(scores[..., ::2, :], hidden)


@dataclass
class _Raw:
    """The mean log-likelihood of samples `y` (n_batch, n) of exact values, as an `Objective`."""

    family: Family
    y: Array
    weights: Array | None

    def value(self, theta: Array, rows: Selection) -> Array:
        """Return the mean log-likelihood of the selected samples."""
        z = self.family.standardise(self.y[rows], theta)
        logpdf = self.family.logpdf(z, self.family.shapes(theta))
        return average(logpdf, self.weights) - np.log(theta[:, -1])

    def slope(self, theta: Array, rows: Selection) -> tuple[Array, Array, Array]:
        """Return the mean log-likelihood, its gradient and the mean products of the scores."""
        family = self.family
        y = self.y[rows]
        parts = []
        with unbuffered():
            for part in row_chunks(y):
                z = family.standardise(y[part], theta[part])
                parts.append(family.mean_scores(z, family.shapes(theta[part]), self.weights))
        value, gradient, curvature = map(np.concatenate, zip(*parts, strict=True))
        return value - np.log(theta[:, -1]), gradient, curvature


@dataclass
class _Grouped:
    """The mean log-likelihood of the cells' observed `shares` (n_batch, k), as an `Objective`."""

    family: Family
    shares: Array
    edges: Array

    def _cells(self, theta: Array, rows: Selection) -> tuple[Array, Shapes]:
        """Return the selected samples' standardised inner edges and shapes under `theta`."""
        edges = self.edges if self.edges.ndim == 1 else self.edges[rows]
        return self.family.standardise(edges, theta), self.family.shapes(theta)

    def _mean(self, logp: Array, rows: Selection) -> Array:
        """Average the cell log-probabilities by the observed shares, skipping empty cells."""
        shares = self.shares[rows]
        return np.where(shares > 0, shares * logp, 0).sum(-1)

    def value(self, theta: Array, rows: Selection) -> Array:
        """Return the mean log-likelihood of the selected samples."""
        return self._mean(self.family.cell_logprob(*self._cells(theta, rows)), rows)

    def slope(self, theta: Array, rows: Selection) -> tuple[Array, Array, Array]:
        """Return the mean log-likelihood, its gradient and the information in the counts."""
        # Resamples all start from one member, whose cells are computed once.
        distinct = theta[:1] if self.edges.ndim == 1 and (theta == theta[0]).all() else theta
        logp, scores = self.family.cell_scores(*self._cells(distinct, rows))
        gradient = (self.shares[rows][:, None] @ scores)[:, 0]
        products = _weighted_products(scores, self._mass(logp, rows))
        return self._mean(logp, rows), gradient, products.repeat(len(theta) // len(products), 0)

    def _mass(self, logp: Array, rows: Selection) -> Array:
        """Return the cells' weights in the information, which are their fitted probabilities."""
        return np.exp(logp)


class _Tails(_Grouped):
    """The censored values' part of a mean log-likelihood: two cells with fixed shares."""

    def _mass(self, logp: Array, rows: Selection) -> Array:
        """Return the cells' weights in the information, which are their fixed shares."""
        return self.shares[rows]


@dataclass
class _Censored:
    """The mean log-likelihood of samples censored at their ends, as an `Objective`.

    The values that are `seen` make up this `share` of each sample, and the `tails` the rest.
    """

    seen: _Raw
    tails: _Tails
    share: float

    def value(self, theta: Array, rows: Selection) -> Array:
        """Return the mean log-likelihood of the selected samples."""
        return self.share * self.seen.value(theta, rows) + self.tails.value(theta, rows)

    def slope(self, theta: Array, rows: Selection) -> tuple[Array, Array, Array]:
        """Return the mean log-likelihood, its gradient and a stand-in for minus its Hessian."""
        parts = zip(self.seen.slope(theta, rows), self.tails.slope(theta, rows), strict=True)
        value, gradient, curvature = (self.share * seen + hidden for seen, hidden in parts)
        return value, gradient, curvature


class _MatchedMoments(_Grouped):
    """Minus the squared error of the grouped model's first moments, for Gauss-Newton."""

    def value(self, theta: Array, rows: Selection) -> Array:
        return self.slope(theta, rows)[0]

    def slope(self, theta: Array, rows: Selection) -> tuple[Array, Array, Array]:
        logp, scores = self.family.cell_scores(*self._cells(theta, rows))
        shares = self.shares[rows]
        points = midpoints(self.edges)
        sample = Moments.of(points, shares)
        z = (points - sample.mean[:, None]) / np.sqrt(sample.variance)[:, None]
        powers = z[:, None] ** np.arange(1, scores.shape[-1] + 1)[:, None]
        error = powers @ (shares - np.exp(logp))[..., None]
        jacobian = (powers @ (scores * np.exp(logp)[..., None])).swapaxes(-1, -2)
        value = -(error**2).sum((1, 2)) / 2
        return value, (jacobian @ error)[..., 0], jacobian @ jacobian.swapaxes(-1, -2)


def _known(family: Family, size: int) -> Array:
    """Return `size` rows of the family's known parameters, with NaN for the estimated ones."""
    return np.tile(np.array(family.known, float), (size, 1))


def fit_raw(
    family: Family,
    y: Array,
    weights: Array | None = None,
    near: Array | None = None,
    precision: Precision = FULL,
) -> Array:
    """Fit samples (n_batch, n) of exact values by maximum likelihood; NaN where that fails.

    `near` is the member of the family that generated `y`, if the samples are simulated.
    """
    if not family.free:
        return _known(family, len(y))
    theta = family.closed_form(y, weights)
    if theta is not None:
        return theta
    if isinstance(family, LogConcave) and len(family.free) == 2 and near is not None:
        theta = optimize.refit(family, y, near)
        astray = np.isnan(theta[:, 0])
        if astray.any():
            theta[astray] = fit_raw(family, y[astray])
        return theta
    search = partial(_search_raw, family, y, weights, near, precision)
    return remembered(search, "raw", y, weights) if _needs_global_search(family, near) else search()


def _needs_global_search(family: Family, near: Array | None) -> bool:
    """Return whether a fit needs a global search.

    Observed data do, if the family's likelihood may have several maxima. Resamples, which come with
    `near`, do not.
    """
    return near is None and not family.is_understood


def _search_raw(
    family: Family, y: Array, weights: Array | None, near: Array | None, precision: Precision
) -> Array:
    """Maximise the likelihood of exact values numerically, for a family with no quicker way."""
    n = y.shape[-1] if weights is None else weights.sum()
    start = starting_values(family, y, weights, near)
    estimate = ascend(_Raw(family, y, weights), family, y, start, n, precision=precision)
    if _needs_global_search(family, near):
        # An end that lies on a value is no start for the barrier, and may be the maximum itself.
        estimate = Multistart(family, y, weights, _Raw).improved(estimate, start)
    return family.computable(estimate)


def starting_values(
    family: Family, y: Array, weights: Array | None, near: Array | None = None
) -> Array:
    """Return a starting estimate for each sample.

    Observed data of a family whose likelihood may have several maxima get a global search.
    """
    starts = family.guess(y, weights, near)
    if not _needs_global_search(family, near):
        return starts
    if y.shape[-1] > _SEARCHED_VALUES:
        y = thin(y[0], weights, _SEARCHED_VALUES)[None]
        weights = None
    search = partial(Multistart(family, y, weights, _Raw).run, starts)
    return remembered(search, "start", y, weights, starts)


def fit_censored(
    family: Family, y: Array, n_left: int, n_right: int, near: Array | None = None
) -> Array:
    """Fit sorted samples by maximum likelihood, with more values censored beyond their ends.

    `n_left` values lie below each sample's smallest, and `n_right` above its largest.
    """
    if not family.free or not n_left + n_right:
        return fit_raw(family, y, None, near)
    theta = family.censored_closed_form(y, n_left, n_right)
    if theta is not None:
        return theta
    n = y.shape[-1] + n_left + n_right
    tails = _Tails(family, np.tile([n_left / n, 0, n_right / n], (len(y), 1)), y[:, [0, -1]])
    objective = _Censored(_Raw(family, y, None), tails, y.shape[-1] / n)
    start = starting_values(family, y, None, near)
    if near is None and family.known[-2] is None:
        # Leave room around the values, in case the support ends at them.
        start = family.assemble(
            *start.T[:-2], start[:, -2] - ROOM * start[:, -1], (1 + 2 * ROOM) * start[:, -1]
        )
    return family.computable(ascend(objective, family, y, start, n))


def has_grouped_estimate(counts: Array, n_params: int) -> Array:
    """Return whether each row of cell counts has a maximum likelihood estimate.

    It has none where the likelihood only grows as the scale goes to zero or to infinity.
    """
    occupied = counts > 0
    span = counts.shape[-1] - occupied[..., ::-1].argmax(-1) - occupied.argmax(-1)
    return (span > n_params) & ((n_params < 2) | occupied[..., 1:-1].any(-1))


def fit_grouped(
    family: Family,
    counts: Array,
    edges: Array,
    method: str = "ml",
    near: Array | None = None,
    precision: Precision = FULL,
) -> Array:
    """Fit counts (n_batch, k) between shared inner edges; NaN where no estimate exists.

    `method` is "ml" for maximum likelihood, "moments" to match the grouped distribution's moments,
    or "midpoint" to treat the values as lying at their cells' midpoints.
    """
    theta = _known(family, len(counts))
    exists = has_grouped_estimate(counts, len(family.free))
    if not family.free or not exists.any():
        return theta
    counts = counts[exists]
    n = counts[0].sum()
    if method == "midpoint":
        moments = Moments.of(midpoints(edges), counts)
        theta[exists] = family.match_moments(moments.mean, moments.variance)
        return theta
    search = partial(_search_grouped, family, counts, edges, near, precision)
    fitted = (
        remembered(search, "grouped", counts, edges)
        if _needs_global_search(family, near)
        else search()
    )
    if method == "moments":
        fitted = maximise(_MatchedMoments(family, counts / n, edges), family.move, fitted, n)
    theta[exists] = fitted
    return theta


def _search_grouped(
    family: Family, counts: Array, edges: Array, near: Array | None, precision: Precision
) -> Array:
    """Fit counts (n_batch, k) by maximum likelihood, from `near` or else from a guess per row."""
    if near is None:
        start = np.concatenate([_grouped_start(family, row, edges) for row in counts])
    else:
        start = np.tile(near, (len(counts), 1))
    return refit_grouped(family, counts, edges, start, precision)


def refit_grouped(
    family: Family, counts: Array, edges: Array, start: Array, precision: Precision = FULL
) -> Array:
    """Fit counts (n_batch, k) by maximum likelihood, each row from its own row of `start`."""
    n = counts[0].sum()
    return maximise(_Grouped(family, counts / n, edges), family.move, start, n, precision)


def _grouped_start(family: Family, counts: Array, edges: Array) -> Array:
    """Return a starting estimate for one row of counts, by spreading each count over its cell."""
    points = midpoints(edges)
    low, high = family.forward(np.array(family.fixed_support))
    ends = max(2 * points[0] - edges[0], low), min(2 * points[-1] - edges[-1], high)
    closed = np.concatenate([ends[:1], edges, ends[1:]])
    spread = closed[:-1, None] + np.diff(closed)[:, None] * (np.arange(_POINTS) + 0.5) / _POINTS
    occupied = counts > 0
    return starting_values(
        family, spread[occupied].reshape(1, -1), np.repeat(counts[occupied] / _POINTS, _POINTS)
    )


def exact_log_likelihood(
    family: Family, theta: Array, x: Array, weights: Array | None = None
) -> float:
    """Return the log-likelihood of the exact values `x`, in the data's units."""
    shapes = theta[:-2].tolist()
    total_logf = 0.0
    low, high = family.standard_support(shapes)
    with np.errstate(all="ignore"):
        for start in range(0, len(x), CHUNK):
            part = slice(start, start + CHUNK)
            y = family.forward(x[part])
            z = family.standardise(y, theta)
            # An estimated end lies on a value, which rounding must not push outside.
            inside = np.clip(z, low, high)
            z = np.where(np.abs(inside - z) < 1e-9, inside, z)
            logf = family.logpdf(z, shapes) + family.log_stretch(y) - np.log(theta[-1])
            total_logf += float(total(logf, None if weights is None else weights[part]))
    return -np.inf if np.isnan(total_logf) else float(total_logf)


def normal_log_likelihood(theta: Array, n: float, mean: float, sd: float) -> float:
    """Return the normal log-likelihood of n exact values with the given mean and sd."""
    loc, scale = theta.tolist()
    square = (sd / scale) ** 2 + ((mean - loc) / scale) ** 2
    return float(-n * (np.log(2 * np.pi) / 2 + np.log(scale) + square / 2))


def interval_log_likelihood(
    family: Family, theta: Array, low: Array, high: Array, counts: Array
) -> float:
    """Return the log-likelihood of `counts` of values that lie between `low` and `high`."""
    with np.errstate(all="ignore"):
        z = family.standardise(family.forward(np.column_stack([low, high])), theta)
        logp = family.cell_logprob(z, theta[:-2].tolist())[:, 1]
        return float(np.where(np.isnan(logp), -np.inf, logp)[counts > 0] @ counts[counts > 0])


def tail_log_likelihood(family: Family, theta: Array, limits: Array, above: bool) -> float:
    """Return the log-likelihood of values known only to lie above their limits, or below them."""
    with np.errstate(all="ignore"):
        z = family.standardise(family.forward(limits), theta)
        return float(family.log_tails(z, theta[:-2].tolist())[int(above)].sum())


def multivariate_normal_log_likelihood(
    n: float, mean: Array, scatter: Array, centre: Array, whitening: Array
) -> float:
    """Return the multivariate normal log-likelihood of n rows, from their moments.

    `mean` and `scatter` are the rows' mean and covariance. The distribution has the mean `centre`,
    and `whitening` turns its covariance into the identity.
    """
    square = (
        np.trace(whitening @ scatter @ whitening.T) + ((whitening @ (mean - centre)) ** 2).sum()
    )
    return float(
        n * (np.linalg.slogdet(whitening)[1] - (len(mean) * np.log(2 * np.pi) + square) / 2)
    )
