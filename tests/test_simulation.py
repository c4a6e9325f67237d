import numpy as np
import pytest
from scipy import stats

from skgof import NormalityTest
from skgof.simulation import rejection_rate


def test_the_power_of_a_z_test():
    def z_test(x):
        return stats.norm.sf(x.mean() * np.sqrt(len(x)))

    found = rejection_rate(z_test, stats.norm(0.3), 25, n_repeats=2010, alpha=0.1, random_state=0)
    assert len(found.pvalues) == 2010
    assert float(found) == pytest.approx(stats.norm.sf(stats.norm.isf(0.1) - 1.5), abs=0.044)
    half = 1.96 * np.sqrt(found.rate * (1 - found.rate) / 2010)
    assert found.interval == pytest.approx((found.rate - half, found.rate + half), abs=1e-3)


def test_jobs_change_nothing_and_progress_is_shown(capsys):
    arguments = NormalityTest(n_resamples=99, alpha=0.2), lambda rng, n: rng.laplace(size=n), 30
    one = rejection_rate(*arguments, n_repeats=60, random_state=1)
    two = rejection_rate(*arguments, n_repeats=60, random_state=1, n_jobs=2, verbose=True)
    assert one.pvalues.tolist() == two.pvalues.tolist()
    assert one.rate == np.mean(one.pvalues <= 0.2)
    assert "60/60" in capsys.readouterr().err


def test_other_kinds_of_sample():
    def histogram(rng, n):
        return np.histogram(rng.exponential(size=n), [0, 0.5, 1, 1.5, 2, 3, 99])

    assert (
        rejection_rate(NormalityTest(), histogram, 5000, n_repeats=9, method="fit_counts").rate == 1
    )
