import _thread
import signal
import threading

import numpy as np
import pytest
from joblib import parallel_config
from scipy import stats

from skgof import GofWarning, NormalityTest
from skgof._core.resampled_pvalues import Pool
from skgof._inference import bootstrap
from skgof._inference.parallel import run_blocks


def resamples(x, **options):
    bootstrap.CACHE.clear()
    test = NormalityTest(
        **{"pvalue_method": "bootstrap", "n_resamples": 999, "random_state": 0} | options
    )
    return test.fit(x).result_


@pytest.fixture
def x(rng):
    return rng.normal(size=1000)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_one_seed_gives_one_result_whoever_computes_it(backend, x):
    with parallel_config(backend=backend):
        parallel = resamples(x, n_jobs=2)
    np.testing.assert_array_equal(parallel.null_distribution, resamples(x).null_distribution)


@pytest.mark.parametrize("make", [int, np.random.RandomState, np.random.default_rng])
def test_kinds_of_seed(make, x):
    first, again, other = (resamples(x, random_state=make(s)).null_distribution for s in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


def test_the_pvalue_counts_ties_and_is_never_zero(x, rng):
    result = resamples(x[:20], bins="equiprobable", n_bins=4)
    reached = np.round(result.null_distribution, 6) >= round(result.statistic, 6)
    assert result.pvalue == (1 + reached.sum()) / 1000
    assert result.pvalue_stderr == pytest.approx(np.sqrt(result.pvalue * (1 - result.pvalue) / 999))
    assert resamples(rng.exponential(size=1000)).pvalue == 0.001


def test_resamples_follow_the_limiting_law(x):
    law = NormalityTest().fit(x).result_.null_distribution
    assert stats.kstest(resamples(x).null_distribution, law.cdf).pvalue > 1e-3


def test_critical_values_agree_with_pvalues(rng):
    test = NormalityTest(
        pvalue_method="bootstrap", n_resamples=99, statistic="anderson_darling", random_state=0
    )
    results = test.fit(rng.normal(size=(30, 300))).results_
    assert [r.statistic > r.critical_value(0.2) for r in results] == [
        r.pvalue <= 0.2 for r in results
    ]
    assert results[0].critical_value(0.001) == np.inf


def test_the_cache_is_bounded_and_changes_nothing(x):
    fresh = resamples(3 * x + 1)
    cached = (
        NormalityTest(pvalue_method="bootstrap", n_resamples=999, random_state=0).fit(x).result_
    )
    assert np.shares_memory(cached.null_distribution, fresh.null_distribution)
    np.testing.assert_array_equal(cached.null_distribution, resamples(x).null_distribution)
    assert not cached.null_distribution.flags.writeable
    for seed in range(40):
        NormalityTest(random_state=seed).fit(x[:20])
    assert bootstrap.CACHE.size <= bootstrap._CACHED_NUMBERS


def test_progress_bar(x, capsys):
    resamples(x)
    assert not capsys.readouterr().err
    resamples(x, verbose=True)
    assert "999/999" in capsys.readouterr().err


def test_too_few_resamples_for_many_columns(rng):
    with pytest.warns(GofWarning, match="Raise n_resamples"):
        resamples(rng.exponential(size=(200, 10)), n_resamples=99)


@pytest.mark.skipif(
    threading.current_thread() is not threading.main_thread(), reason="needs signals"
)
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_ctrl_c_stops_the_blocks(n_jobs, request):
    # A process that was started in the background ignores the signal until told otherwise.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    started = []

    def task(rng, start, size):
        started.append(start)
        if start == 5:
            _thread.interrupt_main()
        return rng.normal(size=100_000).sum()

    with pytest.raises(KeyboardInterrupt):
        list(run_blocks(task, range(20_000), 0, n_jobs, int))
    assert len(started) < 20_000


def test_a_pool_counts_near_ties_as_reached(rng):
    exact = rng.integers(-20, 20, (200, 2)) / 3
    blurred = exact * (1 + 1e-13 * rng.normal(size=exact.shape))
    reached = (exact[None] >= exact[:, None]).sum(1).T
    np.testing.assert_allclose(Pool(blurred[1:]).pvalues(blurred[0]), reached / 200)
