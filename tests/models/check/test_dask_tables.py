"""`check_predictions` on dask data, against the check of the same rows in memory."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import found
from models.promises.kinds import IN_COLUMNS, case_of
from scipy import sparse, special, stats

from skgof import GofWarning, check_predictions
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


def checked(X, y, predicted, order=None, *, lazy, **options):
    rows = {name: options.pop(name) for name in ("groups", "sample_weight") if name in options}
    columns = pd.DataFrame(np.asarray(predicted)).add_prefix("p")
    table = pd.concat([X.assign(y=y, **rows), columns], axis=1)
    table = table.sort_values(order, ignore_index=True) if order else table
    t = dd.from_pandas(table, npartitions=5) if lazy else table
    return check_predictions(
        t["y"], t[list(columns)], t[list(X)], **{k: t[k] for k in rows}, **options, **QUICK
    )


def both(*args, **options):
    """In memory, and in partitions."""
    return [checked(*args, lazy=lazy, **options) for lazy in (False, True)]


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
    swapped = np.array(predicted)
    swapped[: N // 4] = swapped[: N // 4][::-1]
    assert checked(X, y, swapped, "y", lazy=True, **options).reject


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


def counted(table, n_partitions=4):
    """The table as dask's, and a function that tells how often it has been read."""
    pieces, reads = np.array_split(np.arange(len(table)), n_partitions), []

    def load(i):
        reads.append(i)
        return table.iloc[pieces[i]]

    return dd.from_map(load, range(n_partitions), meta=table[:0]), lambda: len(reads) / n_partitions


@pytest.mark.parametrize(
    "kind",
    [
        kind
        if kind in ("means", "counts", "two classes")
        else pytest.param(kind, marks=pytest.mark.slow)
        for kind in IN_COLUMNS
    ],
)
def test_every_kind_has_the_findings_of_memory_in_few_passes(kind):
    case = case_of(kind, 0, N, flaw=0.4)
    y, predicted = (
        pd.DataFrame(t).add_prefix(n) for t, n in ((case.y, "y"), (case.predicted, "p"))
    )
    table = pd.concat([case.X.assign(**case.per_row), y, predicted], axis=1).sort_values("y0")
    rows, passes = counted(table)
    memory, lazy = (
        check_predictions(
            *(t[list(columns)] for columns in (y, predicted, case.X)),
            **{name: t[name] for name in case.per_row},
            **case.options,
            **QUICK,
        )
        for t in (table, rows)
    )
    assert found(lazy)[:2] == found(memory)[:2]
    assert passes() <= 3 + len(found(lazy))
    # The same rows of the same output have the same gap, net of the findings before it.
    first, second = (
        {(f["where"], str(f["output"])): f for f in result.to_dict()["findings"]}
        for result in (memory, lazy)
    )
    for key in first.keys() & second.keys():
        margin = (first[key]["upper"] - first[key]["lower"]) / 2
        assert second[key]["net"] == pytest.approx(first[key]["net"], abs=margin)


def test_a_later_finding_is_net_of_a_correlated_one(X, rng):
    X["shop"] = np.where(X["a"] + rng.normal(size=N) > 1, "p", rng.choice(list("qr"), N))
    errors = X["a"] + 0.2 * (X["shop"] == "p") + rng.normal(size=N)
    for result in both(X, errors - errors.mean(), np.zeros(N)):
        first, second = result.to_dict()["findings"][:2]
        assert (first["feature"], second["where"]) == ("a", "shop is 'p'")
        assert second["observed"] - second["predicted"] > 0.9
        assert 0.05 < second["net"] < 0.2


@pytest.mark.parametrize("flaws", [(0, 0), (0.04, 0), (30, 0.04), (3, 0.3)])
def test_the_passes_are_bounded_whatever_the_sample_shows(flaws, X, rng):
    """Flaws may be too small for the sample, leave much behind, or be too slight to list."""
    noise = rng.normal(size=N) * np.exp(0.03 * (X["a"] + X["c"]))
    y = flaws[0] * (X["b"] + X["b"] ** 3 * (flaws[0] > 1)) + flaws[1] * X["c"] + noise
    rows, passes = counted(X.assign(y=y, predicted=0.0))
    result = check_predictions(rows["y"], rows["predicted"], rows[list(X)], **QUICK)
    assert passes() <= 3 + len(found(result))
    assert (("mean", "b") in found(result)) == bool(flaws[0])


def test_the_columns_of_a_merged_frame_stay_together(X, rng):
    X = X[["a", "b"]].assign(id=np.arange(N), predicted=3 * X["a"])
    outcomes = pd.DataFrame({"id": X["id"], "y": X["predicted"] + rng.normal(size=N)})[::-1]
    log = dd.from_pandas(X, npartitions=4).merge(dd.from_pandas(outcomes, npartitions=4), on="id")
    result = check_predictions(log["y"], log["predicted"], log[["a", "b"]], **QUICK)
    assert result.worst_rows(1)["observed"].sub(result.worst_rows(1)["predicted"]).abs().item() < 6
    assert (result.reject, result.cautions) == (False, ())

    # Dask would merge twice if one branch needs some columns and another the whole frame.
    whole = check_predictions(log["y"], log["predicted"], log, features=["a", "b"], **QUICK)
    assert whole.slices("a")["observed"].is_monotonic_increasing
    assert not whole.reject
    correction = check_predictions(outcomes["y"].sort_index(), X["b"], X[["a"]], **QUICK).correction
    rows = log.assign(better=correction.apply(log["b"], log))[["better", "a", "b"]].compute()
    assert np.array_equal(rows["better"], correction.apply(rows["b"], rows))

    def as_arrays(rows):
        arrays = (rows[name].to_dask_array() for name in ("y", "predicted"))
        return check_predictions(*arrays, **QUICK)

    with pytest.warns(GofWarning, match="persist"):
        as_arrays(log)
    assert not as_arrays(log.persist()).reject


def test_the_sample_does_not_depend_on_y(rng):
    """Nearly every amount is a value of its own, and none may be favoured for that."""
    a = rng.normal(size=N)
    mean, y = np.full(N, 15.0), (rng.random(N) < 0.05) * np.rint(rng.gamma(2, 150, N))
    lazy = both(pd.DataFrame({"a": a}), y, mean / 3)[1]
    corrected = lazy.correction.apply(mean / 3, pd.DataFrame({"a": a}))
    assert corrected.mean() == pytest.approx(y.mean(), abs=4 * y.std() / np.sqrt(4000))


def test_partitions_may_differ_in_their_categories(rng):
    rows = pd.DataFrame({"store": np.sort(rng.integers(40, size=N)), "predicted": 0.0})
    rows.loc[N - 6 :, "store"] = 99  # Too rare for the sample.
    rows["y"] = rng.normal(0, 0.3, 100)[rows["store"]] + rng.normal(size=N)
    log = dd.from_pandas(rows, npartitions=4).astype({"store": "category"})
    slices = check_predictions(log["y"], log["predicted"], log[["store"]], **QUICK).slices("store")
    by_store = rows.groupby("store")["y"]
    assert slices["where"].tolist() == list(map(str, by_store.groups))
    assert np.allclose(slices["gap"], by_store.mean())


def test_the_noise_of_folds_is_no_flaw_in_partitions_either(rng):
    """Each row is predicted by the mean of its level's other rows, which is low where y is high."""
    level, y = np.arange(N) % 2, pd.Series(rng.normal(size=N))
    predicted = (y.groupby(level).transform("sum") - y) / (N / 2 - 1)
    X = pd.DataFrame({"level": level})
    assert not any(result.reject for result in both(X, y, predicted))
    assert checked(X, y + 0.1 * level, predicted, lazy=True).reject


def test_parts_of_other_sizes_and_a_sparse_x(X, rng):
    X = X[["a", "b"]].assign(y=X["b"] + rng.normal(size=N))
    log, zeros = dd.from_pandas(X, npartitions=3), da.zeros(N, chunks=9000)
    for features in (log[["a", "b"]].to_dask_array(), sparse.csr_array(X[["a", "b"]].to_numpy())):
        result = check_predictions(log["y"], zeros, features, **QUICK)
        assert (found(result)[0], result.n_samples) == (("mean", 1), N)
        assert result.worst_rows(1)["observed"].abs().item() == X["y"].abs().max()


def test_a_correction_is_applied_to_dask_rows(X, rng):
    X["predicted"] = X["a"]
    y = X["a"] + X["b"] + (X["shop"] == "q") + rng.normal(size=N)
    correction = check_predictions(y[:2000], X["a"][:2000], X[:2000], **QUICK).correction
    expected, log = correction.apply(X["predicted"], X), dd.from_pandas(X, npartitions=3)
    assigned = log.assign(better=correction.apply(log["predicted"], log)).compute()
    assert assigned["better"].equals(expected)
    in_chunks = da.from_array(X["predicted"].to_numpy(), 5000)
    assert np.array_equal(correction.apply(in_chunks, log).compute(), expected)
    assert correction.apply(log["predicted"], X).compute().equals(expected)
    assert correction.apply(X["predicted"], log).equals(expected)


def test_a_group_is_one_unit_whatever_its_dtype(rng):
    groups = np.arange(N) % 2000
    y = rng.normal(size=2000)[groups] + rng.normal(size=N)
    rows = pd.DataFrame({"y": y, "predicted": 0.0, "group": groups})

    def statistic(dtypes):
        parts = [
            rows[i * N // 2 : (i + 1) * N // 2].astype({"group": t}) for i, t in enumerate(dtypes)
        ]
        log = dd.from_map(lambda i: parts[i], range(2), meta=rows[:0], enforce_metadata=False)
        return check_predictions(log["y"], log["predicted"], groups=log["group"], **QUICK).statistic

    assert statistic(["int64", "float64"]) == statistic(["int64", "int64"])


@pytest.mark.parametrize("dtype", [int, float, bool])
def test_a_flag_that_is_too_rare_for_the_sample(dtype, rng, monkeypatch):
    monkeypatch.setattr(lazy_predictions, "_MOST_ROWS", 1000)
    monkeypatch.setattr(lazy_predictions, "_FEWEST_ROWS", 1000)
    flag = np.arange(N) % 800 == 0
    X = pd.DataFrame({"flag": flag.astype(dtype), "a": rng.normal(size=N)})
    for result in both(X, 5 * flag + rng.normal(size=N), np.zeros(N)):
        assert result.findings().loc[0, ["feature", "n"]].tolist() == ["flag", 30]


def test_a_partition_may_be_unlike_all_the_others(rng):
    """Its text is all missing, and its upper bounds are all infinite."""
    x, first = rng.uniform(1, 9, N), np.arange(N) < N / 4
    X = pd.DataFrame({"mass": np.where(first, None, np.char.mod("%.1f kg", x).astype(object))})
    bounds = np.column_stack([np.full(N, -1.64), np.where(first, np.inf, 1.64)])
    memory, lazy = both(X, rng.normal(size=N), bounds, coverage=0.9)
    assert lazy.slices("mass")["n"].iloc[-1] == N / 4
    assert (lazy.reject, lazy.pvalues.keys()) == (memory.reject, memory.pvalues.keys())
