"""Turn a target and its predictions into claims, or say why they cannot be checked."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd
from scipy import stats

from .._core import Array
from .._core.families import Frozen
from .._core.families.starts import shape_names
from .._input.predictions import probabilities
from .._results.storage import stored
from . import claims
from .claims import Claim

CLASS_LAWS = ("bernoulli", "categorical")
LAWS = ("norm", *CLASS_LAWS, "poisson", "nbinom", "gamma")


@stored("assumption")
@dataclass(frozen=True)
class Assumption:
    """What a model claims: a law, a quantile, or with neither its mean."""

    distribution: str | None = None
    quantile: float | None = None
    #: Where that was learnt.
    source: str = ""


class Shared(TypedDict):
    y: Array
    predicted: Array
    weights: Array
    output: Hashable | None


def check_target(y: Array, weights: Array, distribution: str | None) -> None:
    """Refuse a target (n, n_outputs) that the law cannot produce."""
    remedy = "pass distribution=None to check the mean alone"
    if distribution == "gamma" and y.min() <= 0:
        raise ValueError(
            f"y holds {y.min():g}, which a gamma law cannot produce: it needs positive values. "
            f"Model those rows apart, or {remedy}."
        )
    if distribution in ("poisson", "nbinom"):
        counts = y * weights[:, None]
        for value in counts[
            (counts < 0) | (np.abs(counts - np.rint(counts)) > 1e-3 + 1e-6 * counts)
        ]:
            what = "y" if (weights == 1).all() else "y times sample_weight"
            raise ValueError(
                f"{what} holds {value:g}, which the {distribution} law cannot produce: it needs "
                f"counts. If y is a rate, pass its exposure as sample_weight; or {remedy}."
            )


def _positive(predicted: Array, distribution: str) -> Array:
    if predicted.min() < 0 or not predicted.any():
        raise ValueError(
            f"The model predicts {predicted.min():g}, but the mean of the {distribution} law is "
            "positive. Use a model with a log link, or pass distribution=None to check the mean "
            "alone."
        )
    return np.maximum(predicted, 1e-9 * predicted.mean())


def numeric_claim(shared: Shared, assumed: Assumption, sd: Array | None = None) -> Claim:
    name = assumed.distribution
    if assumed.quantile is not None:
        return claims.Quantile(**shared, level=assumed.quantile)
    if name is None:
        return claims.Mean(**shared)
    if name == "norm":
        return claims.Normal(**shared, sd=sd)
    if name in CLASS_LAWS:
        y, p = shared["y"], shared["predicted"]
        if not np.isin(y, (0, 1)).all():
            raise ValueError(
                f"y holds {y[~np.isin(y, (0, 1))][0]:g}, which a Bernoulli law cannot produce: it "
                "needs 0 and 1. Pass distribution=None to check the mean alone."
            )
        return class_claim(y, p, np.array([0, 1]), shared["weights"], shared["output"])
    kind = {"poisson": claims.Poisson, "nbinom": claims.NegativeBinomial, "gamma": claims.Gamma}
    positive = shared.copy()
    positive["predicted"] = _positive(shared["predicted"], name)
    return kind[name](**positive)


def class_claim(
    labels: Array, chances: Array, classes: Array, weights: Array, output: Hashable | None
) -> Claim:
    """`chances` has a column for each class, or is the chance of the second of two."""
    chances = probabilities(chances)
    if chances.shape[1] != len(classes):
        raise ValueError(
            f"There are probabilities for {chances.shape[1]} classes, but y has {len(classes)}: "
            f"{classes.tolist()[:10]}. Pass a DataFrame with the classes as its columns."
        )
    codes = pd.Index(classes.astype(object)).get_indexer(pd.Index(labels.astype(object)))
    for label in labels[codes < 0].tolist():
        raise ValueError(
            f"y holds the label {label!r}, but the predicted classes are {classes.tolist()[:10]}. "
            "Drop those rows, or use the model's own labels."
        )
    return claims.Classes(
        y=codes, predicted=chances, weights=weights, output=output, classes=classes
    )


def frozen_claim(y: Array, law: Frozen, rows: Array, weights: Array, mean_only: bool) -> Claim:
    """The claim of a scipy law with one set of parameters per row, in some of the rows."""
    family = law.dist
    discrete = isinstance(family, stats.rv_discrete)
    names = [*shape_names(family), "loc", *([] if discrete else ["scale"])]
    given = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | dict(law.kwds)
    values = [np.squeeze(np.asarray(given[name], float)) for name in names]
    if any(value.shape not in ((), y.shape) for value in values):
        raise ValueError(
            f"The law's parameters have shapes {[v.shape for v in values]}, but y has {len(y)} "
            "rows. Give each parameter one value, or one per row."
        )
    if discrete:  # Numbers of trials have to be integers to be drawn from.
        values = [
            v.astype(int) if (np.abs(v) < 2**53).all() and (v % 1 == 0).all() else v for v in values
        ]
    y, args = y[rows], tuple(np.broadcast_to(value, y.shape)[rows] for value in values)
    with np.errstate(all="ignore"):
        mean, variance = map(np.asarray, family.stats(*args))
    if not np.isfinite(mean + variance).all():
        raise ValueError(
            f"The given {family.name} law has impossible parameters, or no finite variance, in "
            "some rows. Mend them, or pass its median with quantile=0.5."
        )
    shared = Shared(y=y, predicted=mean, weights=weights, output=None)
    if mean_only:
        return claims.Mean(**shared)
    low, high = family.support(*args)
    for value in y[(y < low) | (y > high) | (discrete & ((y - args[-1]) % 1 != 0))]:
        raise ValueError(
            f"y holds {value:g}, which the given {family.name} law cannot produce. Pass y in the "
            "law's units, or distribution=None to check the mean alone."
        )
    # These have a claim of their own, which can correct the mean before the law is tested.
    if discrete and np.all(low == 0) and np.all(high == 1):
        return numeric_claim(shared, Assumption("bernoulli"))
    if family.name == "norm":
        return claims.Normal(**shared, sd=np.sqrt(variance))
    if family.name == "poisson" and not args[-1].any() and (weights == 1).all():
        return numeric_claim(shared, Assumption("poisson"))
    return claims.Given(**shared, family=family, args=args, variance=variance)
