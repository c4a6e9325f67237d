"""Right predictions of every kind, and the errors that can be put into each."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special, stats

from skgof import GofWarning, check_predictions

QUICK = {"n_resamples": 199, "random_state": 0}


@dataclass(frozen=True)
class Case:
    X: pd.DataFrame
    y: np.ndarray
    predicted: np.ndarray
    options: dict = field(default_factory=dict)
    #: The arguments that have a value for each row.
    per_row: dict = field(default_factory=dict)
    #: "units" if y can be rescaled, "counts" if it cannot, and "chances" for probabilities.
    scale: str = "units"
    #: Makes a whole distribution of the predictions.
    law: object = None

    def rows(self, rows):
        per_row = {name: values[rows] for name, values in self.per_row.items()}
        X, y, predicted = self.X.iloc[rows], self.y[rows], self.predicted[rows]
        return replace(self, X=X, y=y, predicted=predicted, per_row=per_row)

    def check(self, convert=lambda table: table, **options):
        """`convert` puts each table into another container."""
        predicted = convert(self.predicted) if self.law is None else self.law(self.predicted)
        per_row = {name: convert(values) for name, values in self.per_row.items()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GofWarning)
            return check_predictions(
                convert(self.y),
                predicted,
                convert(self.X),
                **per_row,
                **(QUICK | self.options | options),
            )


def _means(rng, X, mean):
    return Case(X, 5 + mean + rng.standard_t(8, len(X)), 5 + mean)


def _grouped(rng, X, mean):
    groups = rng.integers(80, size=len(X))
    y = 5 + mean + rng.normal(0, 0.5, 80)[groups] + rng.normal(size=len(X))
    return Case(X, y, 5 + mean, per_row={"groups": groups})


def _amounts(rng, X, mean, **options):
    y = (rng.random(len(X)) < 0.4) * np.exp(mean) * rng.gamma(2, 1.25, len(X))
    return Case(X, y, np.exp(mean), options)


def _gamma(rng, X, mean):
    y = np.exp(mean) * rng.gamma(4, 0.25, len(X))
    return Case(X, y, np.exp(mean), {"distribution": "gamma"})


def _counts(rng, X, mean):
    exposure, rate = rng.integers(1, 4, len(X)), 2 * np.exp(mean)
    y, options = rng.poisson(exposure * rate) / exposure, {"distribution": "poisson"}
    return Case(X, y, rate, options, {"sample_weight": exposure}, "counts")


def _overdispersed(rng, X, mean):
    y = rng.poisson(4 * np.exp(mean) * rng.gamma(5, 0.2, len(X)))
    return Case(X, y, 4 * np.exp(mean), {"distribution": "nbinom"}, scale="counts")


def _two_classes(rng, X, mean):
    chance = special.expit(2 * mean)
    return Case(X, 1 * (rng.random(len(X)) < chance), chance, scale="chances")


def _classes(rng, X, mean):
    chances = special.softmax(np.outer(mean, [2, 0, -2]), 1)
    y = (chances.cumsum(1)[:, :-1] < rng.random((len(X), 1))).sum(1)
    return Case(X, y, chances, scale="chances")


def _one_hot(rng, X, mean):
    case = _classes(rng, X, mean)
    return replace(case, y=np.eye(3)[case.y])


def _multilabel(rng, X, mean):
    chances = special.expit(np.outer(mean, [2, -2]))
    return Case(X, 1 * (rng.random(chances.shape) < chances), chances, scale="chances")


def _trials(rng, X, mean):
    trials, chance = rng.integers(3, 12, len(X)), special.expit(mean)
    y, options = rng.binomial(trials, chance) / trials, {"distribution": "binomial"}
    return Case(X, y, chance, options, {"sample_weight": trials}, "chances")


def _bounds(rng, X, mean, levels, **options):
    bounds = np.add.outer(5 + 2 * mean, stats.norm.ppf(levels))
    return Case(X, 5 + 2 * mean + rng.normal(size=len(X)), bounds, options)


def _normal(rng, X, mean):
    moments = np.column_stack([5 + mean, np.exp(X["b"] / 4) / 2])
    y = rng.normal(*moments.T)
    return Case(X, y, moments, law=lambda each: stats.norm(each[:, 0], np.abs(each[:, 1])))


def _lognormal(rng, X, mean):
    y = np.exp(mean + rng.normal(0, 0.5, len(X)))
    return Case(X, y, np.exp(mean), law=lambda median: stats.lognorm(0.5, scale=median))


KINDS = {
    "means": _means,
    "groups": _grouped,
    "amounts": _amounts,
    "tweedie": lambda *data: _amounts(*data, power=1.5),
    "gamma": _gamma,
    "counts": _counts,
    "overdispersed": _overdispersed,
    "two classes": _two_classes,
    "classes": _classes,
    "one-hot": _one_hot,
    "multilabel": _multilabel,
    "trials": _trials,
    "quantile": lambda *data: _bounds(*data, 0.8, quantile=0.8),
    "quantiles": lambda *data: _bounds(*data, [0.1, 0.9], quantile=(0.1, 0.9)),
    "interval": lambda *data: _bounds(*data, [0.05, 0.95], coverage=0.9),
    "normal": _normal,
    "lognormal": _lognormal,
}
#: Those that a large dask table can hold.
IN_COLUMNS = [name for name in KINDS if name not in ("normal", "lognormal")]


def case_of(kind, seed, n=400, flaw=0.0):
    """The predictions miss a curve in b and one shop, both of the size `flaw`."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    X["shop"] = rng.choice(list("pqrs"), n)
    mean = 0.7 * X["a"].to_numpy()
    missed = (np.abs(X["b"]) - 0.8 + (X["shop"] == "q") - 0.25).to_numpy()
    state = rng.bit_generator.state
    truth = KINDS[kind](rng, X, mean + flaw * missed)
    rng.bit_generator.state = state
    return replace(truth, predicted=KINDS[kind](rng, X, mean).predicted)


def scaled(case, factor, rows=slice(None)):
    """Predictions in other units. Of probabilities, the odds of the last class are scaled."""
    predicted = case.predicted.copy()
    if case.scale != "chances":
        predicted[rows] *= factor
    elif predicted.ndim == 1 or predicted.shape[1] == 2:
        predicted[rows] = special.expit(special.logit(predicted[rows]) + np.log(factor))
    else:
        predicted[rows, -1] *= factor
        predicted /= predicted.sum(1, keepdims=True)
    return replace(case, predicted=predicted)


def shifted(case, size):
    """Predictions that are higher by so many standard deviations of y."""
    return replace(case, predicted=case.predicted + size * case.y.std())


def reversed_(case):
    """Each row gets the prediction of the row with the opposite rank."""
    order = np.argsort(case.X["a"].to_numpy())
    return replace(case, predicted=case.predicted[order[::-1]][np.argsort(order)])


def shuffled(case):
    return replace(case, predicted=np.random.default_rng(0).permutation(case.predicted))
