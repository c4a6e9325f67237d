import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skgof import MultivariateSphericalChi2Test, NormalityTest, RaoRobsonTest, Spherizer

pytestmark = pytest.mark.filterwarnings("ignore::skgof.GofWarning")
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
seeds, scales, shifts = st.integers(0, 2**32), st.floats(1e-6, 1e6), st.floats(-1e3, 1e3)


@st.composite
def samples(draw, columns=()):
    rng = np.random.default_rng(draw(seeds))
    x = rng.standard_t(draw(st.floats(1.5, 50)), (draw(st.integers(12, 400)), *columns))
    return np.round(3 * x) if not columns and draw(st.booleans()) else x


@quick
@given(
    samples(), scales, shifts, seeds, st.sampled_from(["norm", "logistic", "gumbel_r", "laplace"])
)
def test_location_scale_and_order_change_nothing(x, scale, shift, seed, family):
    test = RaoRobsonTest(family, n_bins=7, pvalue_method="asymptotic")
    before = test.fit(x).result_
    after = test.fit(np.random.default_rng(seed).permutation(x + shift) * scale).result_
    assert after.observed.tolist() == before.observed.tolist()
    assert after.log_pvalue == pytest.approx(before.log_pvalue, rel=1e-3, abs=1e-3)


@quick
@given(samples(), st.integers(4, 30), st.sampled_from(["optimal", "equiprobable"]))
def test_counts_and_components_add_up(x, k, bins):
    result = NormalityTest(n_bins=k, bins=bins, n_resamples=19, random_state=0).fit(x).result_
    assert result.observed.sum() == len(x) == pytest.approx(result.expected.sum())
    assert (result.components("lancaster")["value"] ** 2).sum() == pytest.approx(result.statistic)
    assert 0 <= result.pvalue <= 1
    assert -np.inf < result.log_pvalue <= 0
    low, high = result.effect_size_interval
    assert 0 <= low <= result.effect_size <= high < np.inf


@quick
@given(
    st.lists(st.floats(-1e12, 1e12), min_size=4, max_size=40),
    st.sampled_from(["pearson", "rao_robson", "omnibus"]),
)
def test_any_numbers_give_a_pvalue_or_an_explanation(x, statistic):
    try:
        result = NormalityTest(statistic=statistic, n_resamples=19, random_state=0).fit(x).result_
    except ValueError as error:
        assert any(
            cause in str(error)
            for cause in ("constant", "does not fit in a float", "has an estimate")
        )
    else:
        assert 0 < result.pvalue <= 1
        assert "nan" not in repr(result)


@quick
@given(
    samples(columns=(3,)),
    st.tuples(scales, scales, scales),
    st.sampled_from(["cholesky", "zca", "pca"]),
)
def test_multivariate(X, units, method):
    sphere = Spherizer(method).fit(X * units)
    np.testing.assert_allclose(
        sphere.inverse_transform(sphere.transform(X * units)) / units, X, atol=1e-8
    )
    test = MultivariateSphericalChi2Test(pvalue_method="asymptotic")
    assert test.fit(X).statistic_ == test.fit(X[::-1] * units).statistic_
    assert test.result_.observed.sum() == len(X)
