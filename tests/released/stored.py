"""What users may have stored, and what it must still do when it is loaded.

``python tests/released/stored.py formatN [case ...]`` writes what that folder does not hold yet.
Run it with the release that writes the format, under the oldest supported dependencies: newer numpy
and scikit-learn read what older ones wrote, but not the other way round.
"""

import dataclasses
import gzip
import importlib
import json
import pickle
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import BayesianRidge, LogisticRegression, Ridge, TweedieRegressor
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.pipeline import Pipeline, make_pipeline

import skgof
from skgof import BinSearchTest, NormalityTest, RaoRobsonTest, ResidualTest, Spherizer
from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof.datasets import load_mothers
from skgof.scorers import check_scorer, residual_scorer
from skgof.simulation import rejection_rate

HERE = Path(__file__).parent
SEEDED = {"n_resamples": 99, "random_state": 0}


def _data(seed, n):
    # The legacy generator's stream is the same in every version of numpy.
    z = np.random.RandomState(seed).standard_normal((n, 3))
    x, frame = z[:, 0], pd.DataFrame(z[:, :2] @ [[1, 0.5], [0, 2]], columns=["a", "b"])
    return {
        "x": (x,),
        "few": (x[:25],),
        "positive": (np.exp(x / 2),),
        "failures": (np.sort(np.exp(x / 2))[: 3 * n // 4],),
        "rounded": (np.round(62 + 2.4 * x),),
        "logs": (np.log(np.round(12 * np.exp(x / 4))),),
        "counts": (np.floor(np.exp(x)),),
        "ones": (np.ceil(np.exp(x)),),
        "series": (x + 0.6 * np.roll(x, 1),),
        "frame": (frame,),
        "wide": (frame.assign(c=np.exp(z[:, 2]), d=np.roll(x, 7)),),
        "gaps": (frame.mask(z[:, 1:] > 1.5),),
        "rounded_rows": ((2 * frame).round(),),
        "messy": (
            frame.assign(
                year=1978, far=np.append(z[1:, 2], 99), text=[f"{v:.2f} €" for v in x]
            ).rename(index="row {}".format),
        ),
        "model": (frame, frame["a"] + z[:, 2]),
        "curved": (frame, frame["a"] ** 2 + frame["a"] * frame["b"] + z[:, 2]),
        "amounts": (frame, np.floor(np.exp(1 + np.abs(z[:, 0]) + z[:, 2] / 2))),
        "forecast": (frame, np.convolve(z[:, 2], [1, 0.9, 0.9, 0.8])[:n] + 2 * frame["a"] ** 2),
        "clipped": (frame, np.clip(2 * frame["a"] + z[:, 2], -1, 2)),
        "labels": (frame, np.where(frame["a"] ** 2 + z[:, 2] > 1, "yes", "no")),
        "outputs": (frame, (frame + z[:, ::-2]).add_prefix("y")),
    }


TRAINING, NEW = _data(0, 120), _data(1, 60)
# Each estimator, with the name of its data.
FITS = {
    "raw": (NormalityTest(**SEEDED), "x"),
    "columns": (RaoRobsonTest(nan_policy="omit", **SEEDED), "gaps"),
    "edges": (NormalityTest(bins=[-1, 0, 1], output="passthrough", **SEEDED), "x"),
    "frozen": (RaoRobsonTest(stats.norm(0, 1), **SEEDED), "x"),
    "rounded": (NormalityTest(**SEEDED), "rounded"),
    "down": (NormalityTest(rounding="down", **SEEDED), "rounded"),
    "uneven": (RaoRobsonTest(**SEEDED), "logs"),
    "weibull": (RaoRobsonTest("weibull_min", **SEEDED), "positive"),
    "gamma": (RaoRobsonTest("gamma", pvalue_method="bootstrap", **SEEDED), "positive"),
    "generic": (RaoRobsonTest("fisk", **SEEDED), "positive"),
    "pareto": (RaoRobsonTest("pareto", **SEEDED), "positive"),
    "circular": (RaoRobsonTest("vonmises", known_params={"loc": 0}, **SEEDED), "x"),
    "geometric": (RaoRobsonTest("geom", **SEEDED), "ones"),
    "nbinom": (RaoRobsonTest("nbinom", statistic="omnibus", **SEEDED), "counts"),
    "inflated": (RaoRobsonTest(skgof.distributions.zero_inflated_poisson, **SEEDED), "counts"),
    "truncated": (RaoRobsonTest("zero_truncated_nbinom", pvalue_method="asymptotic"), "ones"),
    "betabinom": (RaoRobsonTest("betabinom", known_params={"n": 40}, **SEEDED), "counts"),
    "ranking": (skgof.DistributionSearch(["nbinom", "norm", "geom"], random_state=0), "counts"),
    "bootstrapped": (RaoRobsonTest(**SEEDED), "few"),
    "omnibus": (NormalityTest(statistic="omnibus", **SEEDED), "x"),
    "tabulated": (NormalityTest(statistic="omnibus", **SEEDED), "few"),
    "analytic": (RaoRobsonTest("lognorm", known_params={"loc": None}, **SEEDED), "positive"),
    "two_modes": (Multivariate(statistic="omnibus", **SEEDED), "frame"),
    "ar": (NormalityTest(dependence="ar", **SEEDED), "series"),
    "rectangles": (Multivariate(n_bins=(2, 3), **SEEDED), "frame"),
    "shells": (Multivariate(cells="radial", statistic="rao_robson", **SEEDED), "frame"),
    "pairwise": (Multivariate(**SEEDED), "wide"),
    "pairwise_search": (BinSearchTest(Multivariate(cells="pairwise", **SEEDED), [3, 6]), "wide"),
    "johnson": (RaoRobsonTest("johnsonsu", known_params={"a": 0, "b": 2}, **SEEDED), "x"),
    "search": (BinSearchTest(RaoRobsonTest(**SEEDED), [4, 6]), "x"),
    "joint_search": (BinSearchTest(Multivariate(**SEEDED), [2, 3]), "frame"),
    "residuals": (ResidualTest(Ridge(), RaoRobsonTest(**SEEDED)), "model"),
    "standardized": (
        ResidualTest(
            BayesianRidge(fit_intercept=False),
            BinSearchTest(RaoRobsonTest(**SEEDED)),
            standardize=True,
        ),
        "model",
    ),
    "outputs": (ResidualTest(Ridge(), Multivariate(**SEEDED)), "outputs"),
    "model_check": (skgof.ModelCheck(BayesianRidge(fit_intercept=False), **SEEDED), "curved"),
    "class_check": (skgof.ModelCheck(LogisticRegression(), **SEEDED), "labels"),
    "weighted_check": (
        skgof.ModelCheck(LogisticRegression(class_weight={"yes": 9}), **SEEDED),
        "labels",
    ),
    "corrected_mean": (skgof.CorrectedRegressor(Ridge(), random_state=0), "curved"),
    "corrected_classes": (
        skgof.CorrectedClassifier(LogisticRegression(), random_state=0),
        "labels",
    ),
    "corrected_threshold": (
        skgof.CorrectedClassifier(
            FixedThresholdClassifier(LogisticRegression(), threshold=0.2), random_state=0
        ),
        "labels",
    ),
    "corrected_atoms": (skgof.CorrectedRegressor(Ridge(), random_state=0), "clipped"),
    "forecast_check": (skgof.ModelCheck(Ridge(), cv=3, horizon=1, **SEEDED), "forecast"),
    "corrected_forecast": (
        skgof.CorrectedRegressor(Ridge(), horizon=2, random_state=0),
        "forecast",
    ),
    "tweedie_check": (skgof.ModelCheck(TweedieRegressor(power=1.5), **SEEDED), "amounts"),
    "corrected_counts": (
        skgof.CorrectedRegressor(TweedieRegressor(power=1), random_state=0),
        "amounts",
    ),
    "spherizer": (Spherizer("zca"), "frame"),
    "rounded_rows": (Multivariate(**SEEDED), "rounded_rows"),
    "rounded_spherizer": (Spherizer(nan_policy="omit"), "rounded_rows"),
    "messy": (NormalityTest(**SEEDED), "messy"),
    "invgauss": (RaoRobsonTest("invgauss", **SEEDED), "positive"),
    "free_invgauss": (RaoRobsonTest("invgauss", known_params={"loc": None}, **SEEDED), "positive"),
    "pipeline": (make_pipeline(Spherizer(), Multivariate(**SEEDED)), "frame"),
}


def _table():
    """Counts, with dates, levels and missing values to correct them by."""
    rng = np.random.RandomState(2)
    day, kind = rng.randint(0, 400, 600), rng.choice(["u", "v", None], 600)
    X = pd.DataFrame({"day": pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D"), "kind": kind})
    return rng.poisson(3 * np.exp(day / 300 - (kind == "u"))), np.full(600, 4.0), X


def _correction():
    return skgof.check_predictions(*_table(), distribution="poisson", **SEEDED).correction


def _text_result():
    y, predicted, X = _table()
    text = X.assign(day=X["day"].dt.strftime("%d %b %Y"))
    return skgof.check_predictions(y, predicted, text, distribution="poisson", **SEEDED)


def _written_table():
    """Three classes under their names, and columns whose reading the fit has to settle."""
    rng = np.random.RandomState(3)
    hour, amount = rng.randint(0, 48, 900), rng.randint(1, 9000, 900)
    X = pd.DataFrame(
        {
            "when": pd.Timestamp("2024-05-01", tz="America/New_York") + pd.to_timedelta(hour, "h"),
            "price": [f"{v:,} €".replace(",", ".") if v > 200 else "<200" for v in amount],
            "code": rng.choice(["01", "NA", "3+"], 900),
        }
    )
    score = np.sin(hour / 4) + amount / 3000 + (X["code"] == "01") + rng.normal(0, 0.5, 900)
    names = ["low", "mid", "high"]
    chances = pd.DataFrame(np.tile([0.2, 0.5, 0.3], (900, 1)), columns=names)
    return np.array(names)[np.digitize(score, [1.2, 2.5])], chances, X


def _written_correction():
    return skgof.check_predictions(*_written_table(), **SEEDED).correction


def _in_other_forms():
    """The predictions and the rows of `_written_table`, as an array and in UTC."""
    _, chances, X = _written_table()
    return chances.to_numpy(), X.assign(when=X["when"].dt.tz_convert("UTC"))


def _interval_result():
    X, y = TRAINING["curved"]
    return skgof.check_predictions(y, np.tile([-1, 2], (len(y), 1)), X, coverage=0.9, **SEEDED)


def _of_correction(correction):
    display = correction.plot()
    display.figure_.canvas.draw()
    return {"report": repr(correction), "dict": correction.to_dict(), "terms": correction.terms()}


def cases():
    """Each object to store, with the name of the data that it is used on."""
    fits = {name: (clone(e).fit(*TRAINING[data]), data) for name, (e, data) in FITS.items()}
    mothers = load_mothers()
    grouped = NormalityTest(**SEEDED).fit_counts(mothers.counts, mothers.edges)
    weibull = RaoRobsonTest("weibull_min", **SEEDED)
    (times,), (inches,) = TRAINING["positive"], TRAINING["rounded"]
    return fits | {
        "grouped": (grouped, "rounded"),
        "censored": (clone(weibull).fit_censored(*TRAINING["failures"], n_right=30), "failures"),
        "censored_ties": (
            NormalityTest(**SEEDED).fit_censored(np.sort(*TRAINING["rounded"])[20:], n_left=20),
            "rounded",
        ),
        "flagged": (
            clone(weibull).fit_censored(np.minimum(times, 1.5), event=times < 1.5),
            "positive",
        ),
        "flagged_ties": (
            NormalityTest(**SEEDED).fit_censored(
                np.maximum(inches, 61), event=inches >= 61, side="left"
            ),
            "rounded",
        ),
        "half_done": (Spherizer().partial_fit(TRAINING["frame"][0][:2]), "frame"),
        "unfitted": (weibull, "positive"),
        "result": (grouped.result_, None),
        "held_out_result": (fits["columns"][0].evaluate(*NEW["gaps"]), None),
        "spread_result": (fits["residuals"][0].spread_result_, None),
        "check_result": (fits["model_check"][0].result_, None),
        "corrected": (grouped.result_.corrected_model(4), None),
        "correction": (_correction(), None),
        "text_correction": (_text_result().correction, None),
        "written_correction": (_written_correction(), "written"),
        "interval_result": (_interval_result(), None),
        "check_scorer": (check_scorer(**SEEDED), "curved"),
        "remainder": (grouped.result_.remainder(), None),
        "law": (fits["raw"][0].result_.null_distribution, None),
        "scorer": (residual_scorer(NormalityTest(**SEEDED)), "model"),
        "rate": (
            rejection_rate(stats.shapiro, stats.norm(), 20, n_repeats=5, random_state=0),
            None,
        ),
    }


def _plain(value):
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, pd.DataFrame):
        value = value.reset_index().to_dict("list")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if pd.isna(value):
        return None
    return value if isinstance(value, str | int | float) else str(value)


def _of_result(result):
    display = result.plot()
    display.figure_.canvas.draw()
    found = {"report": repr(result), "dict": result.to_dict(), type(display).__name__: display}
    if isinstance(result, skgof.RankingResult):
        return found
    if isinstance(result, skgof.CheckResult):
        tables = {"findings": result.findings(), "slices": result.slices("a")}
        return found | tables | {"rows": result.worst_rows()}
    found |= {"cells": result.cells(), "critical": result.critical_value()}
    for method in ("worst_rows", "tail_rates"):
        with suppress(ValueError):  # Neither is there before format 11, nor for every sample.
            found[method] = getattr(result, method)()
    if "lower" in found["cells"]:
        found["median"] = getattr(result.distribution, "median", float)()
        with suppress(ValueError):  # A test with event flags has none.
            found["components"] = result.components()
    return found


def _of_estimator(estimator, data):
    if hasattr(estimator, "partial_fit"):
        estimator.partial_fit(*TRAINING[data])
    last = estimator[-1] if isinstance(estimator, Pipeline) else estimator
    if not hasattr(last, "n_features_in_"):
        estimator.fit(*TRAINING[data])
    found = {"score": estimator.score(*NEW[data]), "own score": estimator.score(*TRAINING[data])}
    for name, value in vars(last).items():
        if name.endswith("_") and isinstance(value, np.ndarray | np.generic | int | float | tuple):
            found[name] = value
    for method in ("transform", "predict"):
        if hasattr(estimator, method):
            found[method] = np.asarray(getattr(estimator, method)(NEW[data][0]))
    if hasattr(last, "result_"):
        found["result"] = _of_result(last.result_)
    if hasattr(last, "correction_"):
        found["correction"] = _of_correction(last.correction_)
        with suppress(AttributeError, ValueError):  # A classifier has none, and nor has format 7.
            found["intervals"] = last.predict_interval(NEW[data][0])
    if getattr(getattr(last, "result_", None), "correction", None):
        found["corrected"] = last.corrected().predict(NEW[data][0])
    if hasattr(last, "summary"):
        found["summary"] = last.summary()
    if hasattr(estimator, "evaluate"):
        # Not its report, which lists cells of equal misfit in the order of their rounding errors.
        found["held out"] = estimator.evaluate(*NEW[data]).to_dict()
    if isinstance(last, ResidualTest):
        found["spread"] = _of_result(last.spread_result_)
        found["panels"] = skgof.plot.ResidualDisplay.from_estimator(last)
    return found


def behaviour(value, data):
    """All that a user can see of a stored object, in plain types."""
    if isinstance(value, skgof.GofResult | skgof.CheckResult):
        return _plain(_of_result(value))
    if isinstance(value, skgof.Correction):
        rows = _in_other_forms() if data == "written" else _table()[1:]
        return _plain(_of_correction(value) | {"applied": value.apply(*rows)})
    if data is None:
        return _plain(value)
    if callable(value):
        return value(Ridge().fit(*TRAINING[data]), *NEW[data])
    return _plain(_of_estimator(value, data))


def load(path):
    """The stored object, the name of its data, and how it behaved when it was stored."""
    # scikit-learn 1.6 pickles a GLM's compiled loss under this name, which later releases lack.
    sys.modules.setdefault("_loss", importlib.import_module("sklearn._loss._loss"))
    if path.suffix == ".joblib":
        value, record = joblib.load(path)
    else:
        value, record = pickle.loads(gzip.decompress(path.read_bytes()))
    return value, *json.loads(record)


def write(folder, names):
    folder.mkdir(exist_ok=True)
    for name, (value, data) in cases().items():
        if names and name not in names:
            continue
        record = json.dumps([data, behaviour(pickle.loads(pickle.dumps(value)), data)])
        if not (path := folder / f"{name}.pickle.gz").exists():
            path.write_bytes(gzip.compress(pickle.dumps((value, record), 4), mtime=0))
        path = folder / f"{name}.joblib"
        if name in ("pipeline", "gamma", "residuals") and not path.exists():
            joblib.dump((value, record), path, compress=9)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write(HERE / sys.argv[1], sys.argv[2:])
