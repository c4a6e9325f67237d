"""Choose and build the null hypothesis for each kind of prediction."""

from __future__ import annotations

import numpy as np
from scipy import stats

from .._core import Array
from .._core.estimation.starts import shape_names
from .._core.families import Frozen
from .distributions.tabulated import Tabulated, tabulate_if_slow
from .hypotheses.base import Assumption, Hypothesis, ScipyRows, Shared
from .hypotheses.classes import ClassHypothesis, class_hypothesis
from .hypotheses.counts import (
    BetaBinomialHypothesis,
    BinomialHypothesis,
    NegativeBinomialHypothesis,
    PoissonHypothesis,
)
from .hypotheses.means import MeanHypothesis, NormalHypothesis, ScipyHypothesis
from .hypotheses.positive import GammaHypothesis, TweedieHypothesis
from .hypotheses.quantiles import (
    IntervalHypothesis,
    QuantileHypothesis,
    QuantilesHypothesis,
    bounds_hypothesis,
)

__all__ = [
    "CLASS_DISTRIBUTIONS",
    "DISTRIBUTIONS",
    "KINDS",
    "Assumption",
    "Shared",
    "bounds_hypothesis",
    "check_target",
    "class_hypothesis",
    "frozen_hypothesis",
    "kind_of",
    "numeric_hypothesis",
]

#: The registry: the class behind each value of `distribution`.
KINDS: dict[str, type[Hypothesis]] = {
    "norm": NormalHypothesis,
    "bernoulli": ClassHypothesis,
    "categorical": ClassHypothesis,
    "poisson": PoissonHypothesis,
    "nbinom": NegativeBinomialHypothesis,
    "gamma": GammaHypothesis,
    "tweedie": TweedieHypothesis,
    "binomial": BinomialHypothesis,
    "betabinom": BetaBinomialHypothesis,
}
#: A live view of the registry's names.
DISTRIBUTIONS = KINDS.keys()
#: The names for two classes, and for more.
CLASS_DISTRIBUTIONS = ("bernoulli", "categorical")


def kind_of(assumed: Assumption) -> type[Hypothesis]:
    """Return the subclass of `Hypothesis` that tests an assumption.

    A distribution that is not in `KINDS`, such as one of scipy's, gets `MeanHypothesis`.
    """
    if assumed.coverage is not None:
        return IntervalHypothesis
    if assumed.quantile is not None:
        return QuantileHypothesis if assumed.levels is None else QuantilesHypothesis
    return KINDS.get(assumed.distribution or "", MeanHypothesis)


def check_target(y: Array, weights: Array, distribution: str | None) -> None:
    """Raise a ValueError if the named distribution cannot produce the target (n, n_outputs)."""
    kind_of(Assumption(distribution)).check_target(y, weights, distribution)


def numeric_hypothesis(shared: Shared, assumed: Assumption, sd: Array | None = None) -> Hypothesis:
    """Build the hypothesis that an assumption makes of one column of predictions."""
    return kind_of(assumed).of(shared, assumed, sd)


def frozen_hypothesis(
    y: Array, distribution: Frozen, rows: Array, weights: Array, mean_only: bool
) -> Hypothesis:
    """Build the hypothesis that y follows a frozen scipy distribution with parameters per row.

    Only the given `rows` are kept, and `weights` has an entry for each of these. With `mean_only`,
    nothing but the distribution's mean is assumed.
    """
    family = distribution.dist
    discrete = isinstance(family, stats.rv_discrete)
    names = [*shape_names(family), "loc", *([] if discrete else ["scale"])]
    given = (
        {"loc": 0, "scale": 1}
        | dict(zip(names, distribution.args, strict=False))
        | dict(distribution.kwds)
    )
    values = [np.squeeze(np.asarray(given[name], float)) for name in names]
    if any(value.shape not in ((), y.shape) for value in values):
        raise ValueError(
            f"The distribution's parameters have shapes {[v.shape for v in values]}, but y has "
            f"{len(y)} rows. Give each parameter one value, or one per row."
        )
    if discrete:  # Numbers of trials have to be integers to be drawn from.
        values = [
            v.astype(int) if (np.abs(v) < 2**53).all() and (v % 1 == 0).all() else v for v in values
        ]
    args = tuple(np.broadcast_to(value, y.shape)[rows] for value in values)
    y = y[rows]
    with np.errstate(all="ignore"):
        low, high = map(np.asarray, family.support(*args))
        quick: stats.rv_continuous | stats.rv_discrete | Tabulated = family
        quick_args = args
        if isinstance(family, stats.rv_discrete):
            quick, quick_args = tabulate_if_slow(family, args)
        mean, variance = map(np.asarray, quick.stats(*quick_args))
    if not np.isfinite(mean + variance).all():
        raise ValueError(
            f"The given {family.name} distribution has impossible parameters, or no finite "
            "variance, in some rows. Fix them, or pass its median with quantile=0.5."
        )
    shared = Shared(y=y, predicted=mean, weights=weights, output=None)
    if mean_only:
        return MeanHypothesis(**shared)
    outside = y[(y < low) | (y > high) | (discrete & ((y - args[-1]) % 1 != 0))]
    if len(outside):
        raise ValueError(
            f"y holds {outside[0]:g}, which the given {family.name} distribution cannot produce. "
            "Pass y in the distribution's units, or distribution=None to check the mean alone."
        )
    # A family with a class of its own can have its mean corrected before its shape is tested.
    in_rows = ScipyRows(family.name, discrete, args, variance, low, high)
    for kind in KINDS.values():
        if (hypothesis := kind.of_scipy(shared, in_rows)) is not None:
            return hypothesis
    unbounded = bool(np.all(low == 0) and np.all(high == np.inf))
    return ScipyHypothesis(
        **shared, family=quick, args=quick_args, variance=variance, is_unbounded=unbounded
    )
