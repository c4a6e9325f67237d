"""Find outcomes that are all but impossible under the model, and so refute it on their own.

One event is enough if the model gave it no chance. So are a few amounts, counts or rare events that
are many times their predictions: by Markov's inequality no distribution with such a mean gives
them, however skewed. The z-scores miss these, as each adds as much to the standard error as to the
sum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._core import Array
from ..amounts import LOWEST_SHARES
from ..hypotheses.base import Hypothesis
from ..residuals import Z95, Gap, Residual

# Chances up to each of these are looked at, as rounding and clipping seldom leave an exact zero.
_LIMITS = np.array([0, 1e-10, 1e-7])
# They refute a model only if all of them add up to less, which bounds the added type I error.
_MOST_EXPECTED = 1e-4
# The columns of a tally of events: the numbers of rows, of expected events and of events; the
# weight; and the weighted sums of the outcomes and of the predictions.
_N, _EXPECTED, _EVENTS, _WEIGHT, _OBSERVED, _PREDICTED = range(6)
_EVENTS_SHAPE = (2, len(_LIMITS), 6)
# The shares of the capital that are bet on each amount. The best is about the share of the rows
# that have one, so these serve from one amount in a few hundred rows to one in every row.
_STAKES = (0.9, 0.6, 0.3, 0.1, 0.03, 0.01, 0.003)
# A tally of amounts reuses two columns: for the limit of the predictions times the number of rows,
# and for the sum of the squared errors.
_LIMIT = _EXPECTED
_SQUARES = _EVENTS
# From this column on it has the log wealth of each stake.
_FIRST_STAKE = 6
_AMOUNTS_SHAPE = (len(LOWEST_SHARES), _FIRST_STAKE + len(_STAKES))


def _tally_events(hypothesis: Hypothesis, residual: Residual) -> Array:
    """Count the expected and the observed events in rows whose outcome is predicted as certain.

    The shape is (2, n_limits, 6): for predictions at 0 and at 1, for each limit of the chance of
    another outcome, the columns `_N` to `_PREDICTED`.
    """
    tally = np.zeros(_EVENTS_SHAPE)
    if residual.tolerant:
        return tally
    frequencies = hypothesis.frequencies
    for bound in hypothesis.certain_at:
        chance = np.abs(residual.predicted - bound) * hypothesis.precision / hypothesis.event_size
        rows = np.flatnonzero(chance <= _LIMITS[-1])
        if not len(rows):
            continue
        n = np.ones(len(rows)) if frequencies is None else frequencies[rows]
        w = residual.weights[rows]
        seen = residual.observed[rows]
        sums = [n, n * chance[rows], n * (seen != bound), w, w * seen, w * residual.predicted[rows]]
        tally[bound] = (chance[rows] <= _LIMITS[:, None]) @ np.column_stack(sums)
    return tally


def _tally_amounts(hypothesis: Hypothesis, residual: Residual) -> Array:
    """Compute the sums for a betting test (an e-value) of outcomes far above their predictions.

    There is a row for each share of the lowest predictions, with six sums and then each stake's log
    wealth. A bet pays y over the most that its mean can be, so under a right model it is expected
    to win nothing.
    """
    bound = None if residual.tolerant else hypothesis.mean_bound(residual)
    if bound is None:
        return np.zeros(_AMOUNTS_SHAPE)
    y = residual.observed
    w = residual.weights
    n = np.ones(len(y)) if hypothesis.frequencies is None else hypothesis.frequencies
    payoffs = np.divide(np.maximum(y, 0), bound.most, out=np.ones(len(y)), where=bound.most > 0)
    log_wealth = [n * np.log1p(stake * (payoffs - 1)) for stake in _STAKES]
    squares = residual.squares(w * (y - residual.predicted))
    sums = [n, n, squares, w, w * y, w * residual.predicted, *log_wealth]
    tally = (residual.predicted <= bound.limits[:, None]) @ np.column_stack(sums)
    tally[:, _LIMIT] *= bound.limits
    return tally


def tally_impossible(hypothesis: Hypothesis, residual: Residual) -> Array:
    """Return all the sums that `find_impossible` needs, in a flat array that adds over rows."""
    return np.append(_tally_events(hypothesis, residual), _tally_amounts(hypothesis, residual))


@dataclass(frozen=True)
class Impossible:
    """A set of rows whose outcomes are all but impossible under the model, with their gap."""

    #: The position of its residual.
    index: int
    #: The rows are those whose prediction is within `limit` of `bound`.
    bound: int
    limit: float
    n_events: int
    gap: Gap
    #: Whether it is amounts that refute the model, in the rows with predictions up to `limit`.
    of_amounts: bool = False


def _find_events(tallies: Array) -> Impossible | None:
    """Find the set of rows with the most events that the model gave no chance, or None."""
    events = tallies[..., _EVENTS] * (tallies[..., _EXPECTED] <= _MOST_EXPECTED / len(tallies))
    if not events.any():
        return None
    index, bound, limit = map(int, np.unravel_index(events.argmax(), events.shape))
    sums = tallies[index, bound, limit]
    observed, predicted = sums[[_OBSERVED, _PREDICTED]] / sums[_WEIGHT]
    # The interval is that of a Poisson count, on the scale of its logarithm.
    ends = (observed - predicted) * np.exp(np.array([-Z95, Z95]) / np.sqrt(sums[_EVENTS]))
    if abs(observed - predicted) <= 1:
        ends = ends.clip(-1, 1)
    gap = Gap(int(sums[_N]), float(observed), float(predicted), *sorted(ends.tolist()))
    return Impossible(index, bound, float(_LIMITS[limit]), int(sums[_EVENTS]), gap)


def _find_amounts(tallies: Array) -> Impossible | None:
    """Find the rows whose outcomes most clearly exceed their predictions, by the betting test.

    Returns None unless the e-value of all the bets together refutes the model.
    """
    log_wealth = tallies[..., _FIRST_STAKE:]
    # The capital is divided among all the bets. Its final value is an e-value: its mean is at most
    # one, so by Markov's inequality it reaches 1 / p with a chance of at most p.
    if special.logsumexp(log_wealth) - np.log(log_wealth.size) < -np.log(_MOST_EXPECTED):
        return None
    is_short = tallies[..., _OBSERVED] > tallies[..., _PREDICTED]
    best = log_wealth.max(-1) * is_short
    if best.max() <= 0:
        return None
    index, share = map(int, np.unravel_index(best.argmax(), best.shape))
    sums = tallies[index, share]
    observed, predicted = sums[[_OBSERVED, _PREDICTED]] / sums[_WEIGHT]
    # The interval is on the scale of the gap's logarithm, as that of the events is.
    relative_error = np.sqrt(sums[_SQUARES]) / (sums[_OBSERVED] - sums[_PREDICTED])
    ends = (observed - predicted) * np.exp(np.array([-Z95, Z95]) * min(relative_error, 1))
    gap = Gap(int(sums[_N]), float(observed), float(predicted), *ends.tolist())
    return Impossible(index, 0, float(sums[_LIMIT] / sums[_N]), 0, gap, of_amounts=True)


def find_impossible(tallies: Array, independent: bool = False) -> Impossible | None:
    """Find impossible events, or else excessive amounts, in the residuals' tallies; or None.

    Amounts count only if the rows are `independent`, as the payoffs of their bets are multiplied.
    """
    events, amounts = np.split(tallies, [np.prod(_EVENTS_SHAPE)], axis=1)
    found = _find_events(events.reshape(-1, *_EVENTS_SHAPE))
    if found is None and independent:
        return _find_amounts(amounts.reshape(-1, *_AMOUNTS_SHAPE))
    return found
