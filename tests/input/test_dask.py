"""On a real cluster of worker processes, on this machine."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import stats

from skgof import BinSearchTest, NormalityTest, RaoRobsonTest, Spherizer
from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof.simulation import rejection_rate

distributed = pytest.importorskip("distributed")
da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


X = np.random.default_rng(0).normal(size=(3000, 3))
OPTIONS = {"n_resamples": 999, "random_state": 0}


@pytest.mark.parametrize(
    "work",
    [
        lambda: (
            NormalityTest(pvalue_method="bootstrap", **OPTIONS)
            .fit(X[:, 0])
            .result_.null_distribution
        ),
        lambda: BinSearchTest(Multivariate(**OPTIONS)).fit(X[:500]).result_.null_distribution,
        lambda: (
            rejection_rate(
                RaoRobsonTest(**OPTIONS), stats.t(5), 30, n_repeats=60, random_state=0
            ).pvalues
        ),
    ],
    ids=["bootstrap", "search", "simulation"],
)
def test_the_cluster_gets_the_work_and_gives_the_same_result(work, client):
    here, before = work(), tasks_done(client)
    with parallel_config(backend="dask"):
        np.testing.assert_array_equal(work(), here)
    assert tasks_done(client) > before


def lazy(array, kind):
    if kind == "array":
        return da.from_array(array, chunks=(700, 2))
    return dd.from_pandas(pd.DataFrame(array, columns=list("abc")), npartitions=4)


@pytest.mark.parametrize("kind", ["array", "frame"])
@pytest.mark.parametrize(
    "test",
    [
        NormalityTest(),
        RaoRobsonTest(),
        Multivariate(statistic="rao_robson"),
        Multivariate(cells="radial"),
        Multivariate(cells="pairwise"),
    ],
    ids=repr,
)
def test_dask_data_give_the_result_in_memory(test, kind, client):
    train, new = X[:2000] + 1e6, X[2000:] + 1e6
    test.set_params(**OPTIONS).fit(train)
    expected = test.statistic_, test.score(new), test.transform(new)
    test.fit(lazy(train, kind))
    assert (test.statistic_, test.score(lazy(new, kind))) == pytest.approx(expected[:2])
    assert test.evaluate(lazy(train, kind)) is test.result_
    np.testing.assert_array_equal(test.transform(lazy(new, kind)).compute(), expected[2])


@pytest.mark.parametrize("kind", ["array", "frame"])
def test_spherizer(kind, client):
    sphere, expected = Spherizer().fit(lazy(X, kind)), Spherizer().fit(X)
    Z = sphere.transform(lazy(X, kind))
    np.testing.assert_allclose(Z.compute(), expected.transform(X), atol=1e-12)
    np.testing.assert_allclose(sphere.inverse_transform(Z).compute(), X, atol=1e-12)
    assert sphere.score(lazy(X, kind)) == pytest.approx(expected.score(X))


def test_rounded_missing_and_empty_blocks(client):
    x = np.round(3 * X[:, 0])
    x[::100] = np.nan
    blocks = da.from_array(x, chunks=((0, 1000, 1, 1999),))
    ours, expected = (NormalityTest(nan_policy="omit").fit(data).result_ for data in (blocks, x))
    assert (ours.pvalue, ours.resolution, ours.n_omitted) == pytest.approx((expected.pvalue, 1, 30))
    with pytest.raises(ValueError, match="30 missing"):
        NormalityTest().fit(blocks)


@pytest.mark.parametrize(
    ("estimator", "passes"), [(NormalityTest(), 2), (Multivariate(), 2), (Spherizer(), 1)], ids=repr
)
def test_the_data_are_read_at_most_twice_and_transformed_lazily(estimator, passes):
    import dask

    reads = []
    data = da.from_array(X, chunks=(1000, 3)).map_blocks(
        lambda b: reads.append(len(b)) or b, meta=X[:0]
    )
    with dask.config.set(scheduler="synchronous"):
        estimator.fit(data).transform(data)
    assert reads == [1000] * 3 * passes


@pytest.mark.parametrize(
    "test",
    [
        RaoRobsonTest("laplace"),
        NormalityTest(statistic="anderson_darling"),
        Multivariate(statistic="omnibus"),
    ],
    ids=repr,
)
def test_what_cannot_stream_says_so(test, client):
    with pytest.raises(ValueError, match="dask data"):
        test.fit(lazy(X, "array"))


def test_the_base_install_imports_no_extra():
    code = "import sys, skgof; skgof.NormalityTest().fit(range(99)); "
    code += "print({'dask', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("test", [RaoRobsonTest(), Multivariate()], ids=repr)
def test_data_that_differ_between_passes_are_refused(test):
    lazy = da.zeros((2000, 2), chunks=1000).map_blocks(
        lambda block: np.random.default_rng().normal(size=block.shape), dtype=float
    )
    with pytest.raises(ValueError, match=r"differed between two passes.*persist"):
        test.fit(lazy)
    kept = lazy.persist()
    assert test.fit(kept).statistic_ == pytest.approx(test.fit(kept.compute()).statistic_)


@pytest.mark.slow
@pytest.mark.parametrize("rounding", ["nearest", "down"])
def test_a_grid_is_found_behind_empty_blocks(rounding, rng):
    x, test = np.round(rng.normal(0, 500, 1_000_000)), RaoRobsonTest(rounding=rounding)
    result = test.fit(da.from_array(x, chunks=((len(x),) + (0,) * 127,))).result_
    assert (result.resolution, result.pvalue) == (1, pytest.approx(test.fit(x).pvalue_))


def test_the_index_survives_and_any_name_will_do(rng):
    index = pd.date_range("2020", periods=2000, freq="h", name="when")
    frame = pd.DataFrame(rng.normal(size=(2000, 2)), index, ["chunks", "b"])
    spherized = Spherizer().fit_transform(dd.from_pandas(frame, 4))
    assert spherized.index.name == "when"
    assert len(spherized.loc["2020-02"].compute()) == 29 * 24
