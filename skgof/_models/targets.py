"""Turn a target and its predictions into claims, or say why they cannot be checked."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd
from scipy import stats

from .._core import Array
from .._core.estimation.starts import shape_names
from .._core.families import Frozen
from .._input.predictions import probabilities
from .._results.storage import stored
from .claims import means
from .claims.base import Claim
from .claims.classes import ClassClaim
from .claims.quantiles import IntervalClaim, QuantileClaim, QuantilesClaim
from .distributions.tabulated import Tabulated, quickened

CLASS_LAWS = ("bernoulli", "categorical")
TRIAL_LAWS = ("binomial", "betabinom")
LAWS = ("norm", *CLASS_LAWS, "poisson", "nbinom", "gamma", "tweedie", *TRIAL_LAWS)
_FOR_SHARES = (
    "For shares of successes pass distribution='binomial', with the trials as sample_weight; or "
    "distribution=None to check the mean alone."
)
# Successes and counts may be this far from integers, as shares and rates are often stored rounded.
_OFF_SUCCESSES, _OFF_COUNTS = 0.01, 1e-3
# An infinite bound is replaced by one that lies so many ranges of the data beyond them.
_FAR_OUT = 10


@stored("assumption")
@dataclass(frozen=True)
class Assumption:
    """What a model assumes: a distribution, quantiles, a coverage, or else only its mean."""

    distribution: str | None = None
    quantile: float | tuple[float, ...] | None = None
    #: Where that was learnt.
    source: str = ""
    #: Of a Tweedie distribution: its power, if known, and whether the distribution only weights the
    #: mean.
    power: float | None = None
    mean_only: bool = False
    coverage: float | None = None

    @property
    def levels(self) -> tuple[float, ...] | None:
        """Those of the columns, if several bounds are predicted for one output."""
        if self.coverage is not None:
            return (1 - self.coverage) / 2, (1 + self.coverage) / 2
        return self.quantile if isinstance(self.quantile, tuple) else None


class Shared(TypedDict):
    y: Array
    predicted: Array
    weights: Array
    output: Hashable | None


def check_target(y: Array, weights: Array, distribution: str | None) -> None:
    """Refuse a target (n, n_outputs) that the distribution cannot produce."""
    remedy = "pass distribution=None to check the mean alone"
    if distribution == "gamma" and y.min() <= 0:
        raise ValueError(
            f"y holds {y.min():g}, which a gamma distribution cannot produce: it needs positive "
            f"values. Model those rows apart, or {remedy}."
        )
    if distribution == "tweedie" and (y.min() < 0 or not y.any()):
        raise ValueError(
            f"y holds {y.min():g}{'' if y.any() else ' alone'}, but a Tweedie distribution needs "
            f"amounts that are not negative, and not all zero. Fix those rows, or {remedy}."
        )
    if distribution in TRIAL_LAWS:
        whole = np.hstack([y * weights[:, None], weights[:, None]])
        if (
            y.min() < 0
            or y.max() > 1
            or (np.abs(whole - np.rint(whole)) > _OFF_SUCCESSES + 1e-6 * whole).any()
        ):
            raise ValueError(
                f"For distribution={distribution!r}, y is the share of successes and sample_weight "
                f"the number of trials; but y runs from {y.min():g} to {y.max():g}, or the "
                "successes and trials are no integers. Pass successes / trials as y, "
                "unrounded, and the trials as sample_weight."
            )
    if distribution in ("poisson", "nbinom"):
        counts = y * weights[:, None]
        for value in counts[
            (counts < 0) | (np.abs(counts - np.rint(counts)) > _OFF_COUNTS + 1e-6 * counts)
        ]:
            what = "y" if (weights == 1).all() else "y times sample_weight"
            raise ValueError(
                f"{what} holds {value:g}, which the {distribution} distribution cannot produce: "
                "it needs counts. If y is a rate, pass its exposure as sample_weight; or "
                f"{remedy}."
            )


def _positive(predicted: Array, distribution: str) -> Array:
    if predicted.min() < 0 or not predicted.any():
        raise ValueError(
            f"The model predicts {predicted.min():g}, but the mean of the {distribution} "
            "distribution is positive. Use a model with a log link, or pass distribution=None to "
            "check the mean alone."
        )
    return np.maximum(predicted, 1e-9 * predicted.mean())


def bounds_claim(y: Array, bounds: Array, weights: Array, assumed: Assumption) -> Claim:
    """That of several quantiles or of an interval; `y` and `bounds` are tables."""
    levels = assumed.levels
    assert levels is not None
    if y.shape[1] > 1 or bounds.shape != (len(y), len(levels)):
        raise ValueError(
            f"y has shape {y.shape} and the predictions have shape {bounds.shape}. Pass one column "
            f"as y, and a column for each of the {len(levels)} bounds or quantiles."
        )
    if list(levels) != sorted(set(levels)):
        raise ValueError(
            f"The quantiles {levels} must increase. Put them and their columns in order."
        )
    n_crossed = int(np.count_nonzero((bounds[:, 1:] < bounds[:, :-1]).any(1)))
    bounds = np.sort(bounds, 1)
    finite = np.isfinite(bounds)
    # The stand-ins are so far out that no correction moves another bound past them.
    values = np.append(y, bounds[finite])
    margin = _FAR_OUT * np.ptp(values) + 1
    predicted = bounds.clip(values.min() - margin, values.max() + margin)
    shared = Shared(y=y[:, 0], predicted=predicted, weights=weights, output=None)
    if assumed.coverage is None:
        return QuantilesClaim(**shared, levels=levels, bounds=bounds, n_crossed=n_crossed)
    # Of a one-sided interval, the other side has all the misses.
    if finite.any(0).tolist() in ([False, True], [True, False]):
        levels = (0.0, assumed.coverage) if finite[:, 1].any() else (1 - assumed.coverage, 1.0)
        levels = tuple(np.clip(levels, 1e-9, 1 - 1e-9).tolist())
    return IntervalClaim(
        **shared, levels=levels, bounds=bounds, n_crossed=n_crossed, coverage=assumed.coverage
    )


def numeric_claim(shared: Shared, assumed: Assumption, sd: Array | None = None) -> Claim:
    name = assumed.distribution
    if isinstance(assumed.quantile, float):
        return QuantileClaim(**shared, level=assumed.quantile)
    if name is None:
        return means.MeanClaim(**shared)
    if name == "norm":
        return means.NormalClaim(**shared, sd=sd)
    if name in CLASS_LAWS:
        y, p = shared["y"], shared["predicted"]
        if not np.isin(y, (0, 1)).all():
            raise ValueError(
                f"y holds {y[~np.isin(y, (0, 1))][0]:g}, which a Bernoulli distribution cannot "
                f"produce: it needs 0 and 1. {_FOR_SHARES}"
            )
        return class_claim(y, p, np.array([0, 1]), shared["weights"], shared["output"])
    if name in TRIAL_LAWS:
        p = shared["predicted"]
        for value in p[(p < 0) | (p > 1)]:
            raise ValueError(
                f"The model predicts {value:g}, but a share of successes lies between 0 and 1. Use "
                "a model with a logit link, or pass distribution=None to check the mean alone."
            )
        return (means.BinomialClaim if name == "binomial" else means.BetaBinomialClaim)(**shared)
    kind = {
        "poisson": means.PoissonClaim,
        "nbinom": means.NegativeBinomialClaim,
        "gamma": means.GammaClaim,
    }
    positive = shared.copy()
    positive["predicted"] = _positive(shared["predicted"], name)
    if name == "tweedie":
        return means.TweedieClaim(**positive, power=assumed.power, with_law=not assumed.mean_only)
    return kind[name](**positive)


def class_claim(
    labels: Array, chances: Array, classes: Array, weights: Array, output: Hashable | None
) -> Claim:
    """`chances` has a column for each class, or is the chance of the second of two."""
    chances = probabilities(chances)
    if chances.shape[1] != len(classes):
        shares = labels.dtype.kind == "f" and 0 <= labels.min() <= labels.max() <= 1
        raise ValueError(
            f"There are probabilities for {chances.shape[1]} classes, but y has {len(classes)}: "
            f"{classes.tolist()[:10]}. "
            + (_FOR_SHARES if shares else "Name the columns' classes with `labels`.")
        )
    codes = pd.Index(classes.astype(object)).get_indexer(pd.Index(labels.astype(object)))
    for label in labels[codes < 0].tolist():
        raise ValueError(
            f"y holds the label {label!r}, but the predicted classes are {classes.tolist()[:10]}. "
            "Drop those rows, or use the model's own labels."
        )
    return ClassClaim(y=codes, predicted=chances, weights=weights, output=output, classes=classes)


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
        low, high = family.support(*args)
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
        return means.MeanClaim(**shared)
    for value in y[(y < low) | (y > high) | (discrete & ((y - args[-1]) % 1 != 0))]:
        raise ValueError(
            f"y holds {value:g}, which the given {family.name} distribution cannot produce. Pass "
            "y in the distribution's units, or distribution=None to check the mean alone."
        )
    # These have a claim of their own, which can correct the mean before the distribution is tested.
    if discrete and np.all(low == 0) and np.all(high == 1):
        return numeric_claim(shared, Assumption("bernoulli"))
    if family.name == "norm":
        return means.NormalClaim(**shared, sd=np.sqrt(variance))
    if family.name == "poisson" and not args[-1].any() and (weights == 1).all():
        return numeric_claim(shared, Assumption("poisson"))
    if family.name == "binom" and not args[-1].any() and (weights == 1).all() and args[0].all():
        trials = args[0].astype(float)
        return means.BinomialClaim(y=y / trials, predicted=args[1].astype(float), weights=trials)
    unbounded = bool(np.all(low == 0) and np.all(high == np.inf))
    return means.ScipyClaim(
        **shared, family=quick, args=quick_args, variance=variance, is_unbounded=unbounded
    )
