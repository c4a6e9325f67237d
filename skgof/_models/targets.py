"""The kinds of prediction, and the claim that each makes of a target and its predictions."""

from __future__ import annotations

import numpy as np
from scipy import stats

from .._core import Array
from .._core.estimation.starts import shape_names
from .._core.families import Frozen
from .claims.base import Claim
from .claims.classes import ClassClaim, class_claim
from .claims.counts import BetaBinomialClaim, BinomialClaim, NegativeBinomialClaim, PoissonClaim
from .claims.inputs import Assumption, ScipyRows, Shared
from .claims.means import MeanClaim, NormalClaim, ScipyClaim
from .claims.positive import GammaClaim, TweedieClaim
from .claims.quantiles import IntervalClaim, QuantileClaim, QuantilesClaim, bounds_claim
from .distributions.tabulated import Tabulated, quickened

__all__ = [
    "CLASS_LAWS",
    "KINDS",
    "LAWS",
    "Assumption",
    "Shared",
    "bounds_claim",
    "check_target",
    "class_claim",
    "frozen_claim",
    "kind_of",
    "numeric_claim",
]

#: The registry: the class behind each value of `distribution`.
KINDS: dict[str, type[Claim]] = {
    "norm": NormalClaim,
    "bernoulli": ClassClaim,
    "categorical": ClassClaim,
    "poisson": PoissonClaim,
    "nbinom": NegativeBinomialClaim,
    "gamma": GammaClaim,
    "tweedie": TweedieClaim,
    "binomial": BinomialClaim,
    "betabinom": BetaBinomialClaim,
}
#: A live view of its names.
LAWS = KINDS.keys()
#: The names for two classes, and for more.
CLASS_LAWS = ("bernoulli", "categorical")


def kind_of(assumed: Assumption) -> type[Claim]:
    """The class of an assumption. Any other distribution, such as one of scipy's, has a mean."""
    if assumed.coverage is not None:
        return IntervalClaim
    if assumed.quantile is not None:
        return QuantileClaim if assumed.levels is None else QuantilesClaim
    return KINDS.get(assumed.distribution or "", MeanClaim)


def check_target(y: Array, weights: Array, distribution: str | None) -> None:
    """Refuse a target (n, n_outputs) that the distribution cannot produce."""
    kind_of(Assumption(distribution)).check_target(y, weights, distribution)


def numeric_claim(shared: Shared, assumed: Assumption, sd: Array | None = None) -> Claim:
    """The claim of one column of predictions."""
    return kind_of(assumed).of(shared, assumed, sd)


def frozen_claim(y: Array, law: Frozen, rows: Array, weights: Array, mean_only: bool) -> Claim:
    """The claim of a scipy distribution with one set of parameters per row, in some of the rows."""
    family = law.dist
    discrete = isinstance(family, stats.rv_discrete)
    names = [*shape_names(family), "loc", *([] if discrete else ["scale"])]
    given = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | dict(law.kwds)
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
    y, args = y[rows], tuple(np.broadcast_to(value, y.shape)[rows] for value in values)
    with np.errstate(all="ignore"):
        low, high = map(np.asarray, family.support(*args))
        quick: stats.rv_continuous | stats.rv_discrete | Tabulated = family
        quick_args = args
        if isinstance(family, stats.rv_discrete):
            quick, quick_args = quickened(family, args)
        mean, variance = map(np.asarray, quick.stats(*quick_args))
    if not np.isfinite(mean + variance).all():
        raise ValueError(
            f"The given {family.name} distribution has impossible parameters, or no finite "
            "variance, in some rows. Fix them, or pass its median with quantile=0.5."
        )
    shared = Shared(y=y, predicted=mean, weights=weights, output=None)
    if mean_only:
        return MeanClaim(**shared)
    outside = y[(y < low) | (y > high) | (discrete & ((y - args[-1]) % 1 != 0))]
    if len(outside):
        raise ValueError(
            f"y holds {outside[0]:g}, which the given {family.name} distribution cannot produce. "
            "Pass y in the distribution's units, or distribution=None to check the mean alone."
        )
    # A kind of its own can correct the mean before the distribution is tested.
    in_rows = ScipyRows(family.name, discrete, args, variance, low, high)
    for kind in KINDS.values():
        if (claim := kind.of_scipy(shared, in_rows)) is not None:
            return claim
    unbounded = bool(np.all(low == 0) and np.all(high == np.inf))
    return ScipyClaim(
        **shared, family=quick, args=quick_args, variance=variance, is_unbounded=unbounded
    )
