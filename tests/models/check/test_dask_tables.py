"""`check_predictions` on dask data, against the check of the same rows in memory."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import found
from scipy import special, stats

from skgof import check_predictions
from skgof._estimators import lazy_predictions

dd = pytest.importorskip("dask.dataframe")
da = pytest.importorskip("dask.array")

QUICK = {"n_resamples": 999, "random_state": 0, "alpha": 0.01}
N = 24_000


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr(lazy_predictions, "_MOST_ROWS", 4000)
    monkeypatch.setattr(lazy_predictions, "_FEWEST_ROWS", 4000)


@pytest.fixture
def X(rng):
    X = pd.DataFrame(rng.normal(size=(N, 3)), columns=list("abc"))
    return X.assign(
        shop=rng.choice(list("pqrst"), N), day=pd.date_range("2020", periods=N, freq="h")
    )


def both(X, y, predicted, order=None, **options):
    """In memory, and in partitions."""
    rows = {name: options.pop(name) for name in ("groups", "sample_weight") if name in options}
    columns = pd.DataFrame(np.asarray(predicted)).add_prefix("p")
    table = pd.concat([X.assign(y=y, **rows), columns], axis=1)
    table = table.sort_values(order, ignore_index=True) if order else table
    return [
        check_predictions(
            t["y"], t[list(columns)], t[list(X)], **{k: t[k] for k in rows}, **options, **QUICK
        )
        for t in (table, dd.from_pandas(table, npartitions=5))
    ]


def test_a_small_table_gives_the_same_result(X, rng):
    X = X[:3000]
    memory, lazy = both(X, X["a"] + X["b"] ** 2 + rng.normal(size=3000), X["a"])
    assert lazy.to_dict() == memory.to_dict()


def test_findings_and_their_figures_use_every_row(X, rng, figures):
    y = (
        X["a"]
        + 0.3 * X["b"] ** 2
        + 0.2 * X["a"] * X["c"]
        + 0.2 * (X["shop"] == "r")
        + rng.normal(size=N)
    )
    memory, lazy = both(X, y, X["a"] + 0.34)
    assert (
        found(lazy)[:3]
        == found(memory)[:3]
        == [("mean", "b"), ("mean", ("a", "c")), ("mean", "shop")]
    )
    errors, first = y - X["a"] - 0.34, lazy.to_dict()["findings"][0]
    low, high = first["bounds"][0].values()
    inside = X["b"].between(
        -np.inf if low is None else low, np.inf if high is None else high, "right"
    )
    assert (first["n"], lazy.n_samples) == (inside.sum(), N)
    assert first["observed"] - first["predicted"] == pytest.approx(errors[inside].mean())
    assert first["upper"] - first["lower"] == pytest.approx(3.92 * errors[inside].sem(), rel=0.15)
    assert np.allclose(lazy.slices("shop")["gap"], errors.groupby(X["shop"]).mean())
    assert lazy.worst_rows().index.tolist() == errors.abs().nlargest(10).index.tolist()
    assert lazy.removable_loss == pytest.approx(memory.removable_loss, abs=0.04)
    json.dumps(lazy.to_dict())
    lazy.plot().figure_.canvas.draw()


def test_a_flaw_too_small_for_the_sample(X, rng):
    memory, lazy = both(X, X["a"] + 0.04 * X["c"] + rng.normal(size=N), X["a"])
    assert found(lazy) == found(memory) == [("mean", "c")]
    assert lazy.statistic == pytest.approx(memory.statistic, rel=0.25)


def test_rare_values_that_the_sample_would_lack(X, rng):
    X.loc[20_000, "a"], X.loc[15_000, "shop"] = np.nan, "new"
    p = np.full((N, 3), [0.5, 0.5, 0])
    y = np.where(rng.random(N) < 0.5, "no", "or")
    y[9] = "so"
    lazy = both(X, y, p)[1]
    assert lazy.slices("a")["n"].iloc[-1] == lazy.slices("shop")["n"].iloc[-1] == 1
    assert "'so' occurred in 1 of the 24,000 rows" in " ".join(repr(lazy).split())


def right_model(kind, X, rng):
    mean, weights = np.exp(X["a"] / 2), rng.integers(0, 4, N)
    if kind == "classes":
        p = special.softmax(X[["a", "b", "c"]].to_numpy(), 1)
        return (p.cumsum(1)[:, :2] < rng.random((N, 1))).sum(1), p, {}
    if kind == "groups":
        groups = np.arange(N) * 300 // N
        return mean + rng.normal(size=300)[groups] + rng.normal(size=N), mean, {"groups": groups}
    if kind == "interval":
        return (
            mean + rng.normal(size=N),
            np.add.outer(mean.to_numpy(), stats.norm.interval(0.9)),
            {"coverage": 0.9},
        )
    if kind == "poisson":
        y = rng.poisson(mean * weights) / np.maximum(weights, 1)
        return y, mean, {"distribution": kind, "sample_weight": weights}
    y = {
        "norm": mean + rng.normal(size=N),
        "gamma": mean * rng.gamma(2, 0.5, N),
        "nbinom": rng.negative_binomial(2, 2 / (2 + mean)),
        None: 10 * mean * (rng.random(N) < 0.1) * rng.exponential(size=N),
    }
    return y[kind], mean, {"distribution": kind}


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["classes", "groups", "interval", "poisson", "norm", "gamma", "nbinom", None]
)
def test_a_right_model_passes_even_if_sorted_by_y(kind, X, rng):
    y, predicted, options = right_model(kind, X, rng)
    memory, lazy = both(X, y, predicted, "y", **options)
    assert (lazy.reject, lazy.n_samples) == (False, memory.n_samples)
    assert lazy.pvalues.keys() == memory.pvalues.keys()


def test_the_spread_and_the_distribution(X, rng):
    funnel = both(X, rng.normal(size=N) * np.exp(X["b"] / 20), np.zeros(N), distribution="norm")
    assert [found(result)[0] for result in funnel] == [("spread", "b")] * 2
    for y, distribution in (
        (rng.standard_t(12, N) + 2, "norm"),
        (rng.negative_binomial(8, 0.8, N), "poisson"),
    ):
        memory, lazy = (
            r.findings().iloc[0] for r in both(X, y, np.full(N, 2.0), distribution=distribution)
        )
        assert (lazy["where"], lazy["observed"]) == (
            memory["where"],
            pytest.approx(memory["observed"]),
        )


def test_drift_in_the_order_of_the_rows(X, rng):
    y = rng.normal(size=N) + 0.3 * (np.arange(N) > 0.9 * N)
    memory, lazy = (r.findings().iloc[0] for r in both(X[["a"]], y, np.full(N, 0.03), ordered=True))
    assert (lazy["feature"], lazy["n"]) == ("row order", pytest.approx(memory["n"], rel=0.15))


def test_arrays_in_other_chunks_and_in_memory(X, rng):
    X = X[["a", "b"]].to_numpy()
    y = X[:, 1] ** 2 + rng.normal(size=N)
    result = check_predictions(
        da.from_array(y, 7000), np.ones(N), da.from_array(X, (5000, 1)), **QUICK
    )
    assert (found(result)[0], result.slices(1)["n"].sum()) == (("mean", 1), N)
    with pytest.raises(ValueError, match="predicted has 9 rows"):
        check_predictions(da.from_array(y, 7000), np.ones(9))
    y[-1] = np.nan
    with pytest.raises(ValueError, match=r"y contains NaN|missing"):
        check_predictions(da.from_array(y, 7000), np.ones(N))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["norm", "groups"])
def test_the_level(kind, X):
    def pvalue(seed):
        y, predicted, options = right_model(kind, X, np.random.default_rng([seed, 1]))
        given = {k: da.from_array(v, 6000) if k == "groups" else v for k, v in options.items()}
        tables = (da.from_array(np.asarray(t), 6000) for t in (y, predicted, X[["a", "b"]]))
        return check_predictions(*tables, **given, n_resamples=199, random_state=seed).pvalue

    pvalues = np.array([pvalue(seed) for seed in range(100)])
    assert 8 <= (pvalues <= 0.2).sum() <= 30
