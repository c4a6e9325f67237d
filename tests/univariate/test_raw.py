"""Raw univariate samples: the papers' figures, naive oracles, and size."""

import numpy as np
import pytest
from helpers import (
    PRECIP,
    QUADRATIC,
    REFERENCE,
    assert_size,
    eigenvalues_of,
    jacobian_of,
    quadratic_forms,
)
from scipy import stats

from skgof import NormalityTest, RaoRobsonTest
from skgof.datasets import load_river, load_timber_elasticity, load_timber_rupture

# Lemeshko (2015): the positive edges of Table 1 (k=12 corrected), the first probability of Table
# 2, the relative information, and the 10%, 5% and 1% points of Table 3.
LEMESHKO = {
    3: ([1.1106], 0.1334, 0.4065, None),
    4: ([1.3834], 0.0833, 0.5527, (3.37, 4.48, 7.26)),
    5: ([0.6894, 1.6961], 0.0449, 0.6826, (5.00, 6.39, 9.59)),
    6: ([0.9970, 1.8817], 0.0299, 0.7557, (6.54, 8.09, 11.62)),
    7: ([0.4918, 1.2647, 2.0600], 0.0197, 0.8103, (7.98, 9.67, 13.43)),
    8: ([0.7863, 1.4552, 2.1954], 0.0141, 0.8474, (9.40, 11.21, 15.22)),
    9: ([0.3828, 1.0223, 1.6218, 2.3188], 0.0102, 0.8753, (10.76, 12.69, 16.87)),
    10: ([0.6497, 1.2046, 1.7578, 2.4225], 0.0077, 0.8960, (12.11, 14.16, 18.58)),
    11: ([0.3143, 0.8621, 1.3602, 1.8784, 2.5167], 0.0059, 0.9121, (13.42, 15.55, 20.19)),
    12: ([0.5534, 1.0331, 1.4914, 1.9829, 2.5993], 0.0047, 0.9247, (14.74, 16.98, 21.77)),
    13: ([0.2669, 0.7465, 1.1784, 1.6068, 2.0762, 2.6746], 0.0037, 0.9348, (16.01, 18.34, 23.30)),
    14: ([0.4818, 0.9065, 1.3042, 1.7092, 2.1609, 2.7436], 0.0030, 0.9430, (17.29, 19.68, 24.81)),
    15: (
        [0.2325, 0.6590, 1.0435, 1.4150, 1.8011, 2.2378, 2.8069],
        0.0025,
        0.9498,
        (18.54, 21.04, 26.37),
    ),
}


@pytest.mark.parametrize("k", LEMESHKO)
def test_lemeshkos_tables(k, rng):
    half, first, information, points = LEMESHKO[k]
    x = rng.normal(5, 2, 1000)
    result = NormalityTest(n_bins=k, pvalue_method="asymptotic").fit(x).result_
    edges = [*-np.array(half[::-1]), *[0] * (k % 2 == 0), *half]
    np.testing.assert_allclose((result.edges[1:-1] - x.mean()) / x.std(), edges, atol=1e-3)
    assert result.expected[0] / 1000 == pytest.approx(first, abs=1e-4)
    assert np.prod(1 - eigenvalues_of(result.null_distribution)[:2]) == pytest.approx(
        information, abs=1e-4
    )
    if points:
        # Table 3 is simulated, and within 0.11 of the exact distribution.
        ours = [result.critical_value(alpha) for alpha in (0.1, 0.05, 0.01)]
        np.testing.assert_allclose(ours, points, atol=0.11)


def test_optimal_cells_keep_gaining_information_past_the_tables(rng):
    x, kept = rng.normal(size=100), []
    for k in (15, 16, 40, 200):
        law = NormalityTest(n_bins=k, pvalue_method="asymptotic").fit(x).result_.null_distribution
        kept.append(np.prod(1 - eigenvalues_of(law)[:2]))
    assert (np.diff([*kept, 1]) > 0).all()
    assert kept[-1] > 0.999


@pytest.mark.parametrize(
    ("load", "family", "counts", "pearson", "rao_robson"),
    [
        (load_timber_elasticity, "norm", [7, 5, 3, 5, 4, 5, 4, 4, 7, 6], 3.2, 7.099869),
        (load_timber_rupture, "expon", [0, 1, 7, 24, 0], 65.8125, 66.816851),
        (load_river, "gumbel_r", [7, 7, 3, 4, 4], 2.8, 18.71545),
    ],
)
def test_hutchinsons_examples(load, family, counts, pearson, rao_robson):
    # The first two Rao-Robson values are recomputed: the thesis's Fortran is wrong.
    test = RaoRobsonTest(family, n_bins=len(counts), pvalue_method="asymptotic").fit(load().data)
    assert test.result_.observed.tolist() == counts
    assert test.statistic_ == pytest.approx(rao_robson, abs=1e-5)
    assert test.result_.df == len(counts) - 1
    assert test.set_params(statistic="pearson").fit(load().data).statistic_ == pytest.approx(
        pearson
    )


def test_the_other_figures_of_example_1():
    x, options = load_timber_elasticity().data, {"n_bins": 10, "pvalue_method": "asymptotic"}
    assert RaoRobsonTest(statistic="pearson", **options).fit(x).pvalue_ == pytest.approx(
        0.894289, abs=1e-6
    )
    test = NormalityTest(statistic="dahiya_gurland", **options).fit(x)
    assert (test.statistic_, test.result_.df) == pytest.approx((2.765244, 2), abs=1e-6)


@pytest.mark.parametrize(
    ("family", "statistic", "points"),
    [
        ("norm", "pearson", (6.58, 12.38, 14.38)),  # Table 3
        ("expon", "pearson", (7.35, 13.35, 15.35)),  # Table 6
        ("laplace", "dzhaparidze_nikulin", (6.33, 11.73, 13.93)),  # Table 9
        ("logistic", "rao_robson", (8.30, 14.57, 16.63)),  # Table 15
        ("gumbel_r", "rao_robson", (8.33, 14.43, 16.82)),  # Table 18
    ],
)
def test_hutchinsons_monte_carlo_points(family, statistic, points, rng):
    test = RaoRobsonTest(
        family, statistic=statistic, n_bins=10, pvalue_method="bootstrap", random_state=0
    )
    null = test.fit(rng.exponential(size=100)).result_.null_distribution
    # Four standard errors of the difference of two 95% points from 10,000 samples each.
    np.testing.assert_allclose(np.quantile(null, [0.5, 0.9, 0.95]), points, atol=0.75)
    assert np.median(null) == pytest.approx(points[0], abs=0.3)


@pytest.mark.parametrize("case", REFERENCE["pearson"], ids=lambda case: case["id"])
def test_pearson_matches_r(case):
    test = NormalityTest(bins="equiprobable", n_bins=case["n_classes"]).fit(PRECIP)
    assert test.statistic_ == pytest.approx(case["statistic"], rel=1e-12)


def test_anderson_darling_matches_r():
    null = stats.norm(PRECIP.mean(), PRECIP.std(ddof=1))  # R's divisor is n - 1.
    test = RaoRobsonTest(null, statistic="anderson_darling").fit(PRECIP)
    assert test.statistic_ == pytest.approx(
        REFERENCE["anderson_darling"][0]["statistic"], rel=1e-10
    )


@pytest.mark.parametrize(
    ("null", "point"), [(stats.norm(), 2.492), ("norm", 0.752), ("expon", 1.321)]
)
def test_anderson_darling_limit_has_stephens_5_percent_points(null, point, rng):
    test = RaoRobsonTest(null, statistic="anderson_darling", pvalue_method="asymptotic")
    assert test.fit(rng.exponential(size=100)).result_.critical_value() == pytest.approx(
        point, rel=0.01
    )


def test_kempthorne_has_a_cell_per_row(rng):
    x = rng.normal(size=150)
    counts = np.histogram(stats.norm.cdf(x, x.mean(), x.std()), 150, (0, 1))[0]
    test = NormalityTest(statistic="kempthorne", n_resamples=99).fit(x)
    assert test.statistic_ == pytest.approx(((counts - 1) ** 2).sum())


@pytest.mark.parametrize("statistic", QUADRATIC)
@pytest.mark.parametrize("held_out", [False, True])
def test_statistics_and_laws_match_the_matrix_definitions(statistic, held_out, rng):
    x, new, edges = rng.normal(size=200), rng.normal(size=300), [-1.3, -0.2, 0.1, 0.5, 1.9]
    test = NormalityTest(statistic=statistic, bins=edges, pvalue_method="asymptotic").fit(x)
    result = test.evaluate(new) if held_out else test.result_

    def probabilities(theta):
        return np.diff(stats.norm.cdf(edges, *theta), prepend=0, append=1)

    theta = np.array([x.mean(), x.std()])
    counts = np.histogram(new if held_out else x, [-9, *edges, 9])[0]
    information = np.diag([1, 2]) / x.var()
    forms, eigenvalues = quadratic_forms(
        counts,
        probabilities(theta),
        jacobian_of(probabilities, theta),
        information,
        1.5 if held_out else -1,
    )
    assert result.statistic == pytest.approx(forms[statistic], rel=1e-6)
    df = {"pearson": None, "rao_robson": 5, "dzhaparidze_nikulin": 3, "mcculloch": 2}[statistic]
    assert result.df == df
    if df is None:
        np.testing.assert_allclose(eigenvalues_of(result.null_distribution), eigenvalues, rtol=1e-6)
    else:
        assert result.pvalue == pytest.approx(stats.chi2.sf(forms[statistic], df), rel=1e-6)


@pytest.mark.parametrize(
    "statistic", [*QUADRATIC, "kempthorne", "anderson_darling", "dahiya_gurland", "omnibus"]
)
@pytest.mark.parametrize("n", [30, 200])
def test_size(statistic, n, rng):
    test = NormalityTest(statistic=statistic, n_bins=8, random_state=0).fit(
        rng.normal(size=(n, 4000))
    )
    if statistic == "kempthorne":  # It moves in steps of 2, so some levels cannot be reached.
        assert 0.025 < np.mean(test.pvalues_ <= 0.05) < 0.065
    else:
        assert_size(test.pvalues_)


def test_four_cells_keep_their_size_where_the_textbook_law_does_not(rng):
    test = NormalityTest(n_bins=4, bins="equiprobable").fit(rng.normal(size=(200, 4000)))
    assert_size(test.pvalues_)
    assert np.mean(stats.chi2.sf(test.summary()["statistic"], 1) <= 0.05) > 0.09


def test_several_columns_are_bonferroni_adjusted(rng):
    X = np.column_stack([rng.normal(size=300), rng.gamma(9, size=300), rng.normal(size=300)])
    test = RaoRobsonTest().fit(X)
    alone = [RaoRobsonTest().fit(x).pvalue_ for x in X.T]
    np.testing.assert_allclose(test.pvalues_, alone, rtol=1e-9)
    assert test.pvalue_ == pytest.approx(3 * min(alone), rel=1e-9)
    assert (test.result_.column, test.score(X)) == (1, test.pvalue_)
    assert test.summary()["pvalue"].tolist() == test.pvalues_.tolist()


def test_transform_returns_right_closed_cells(rng):
    x = rng.normal(size=100)
    test = NormalityTest(bins=[-1, 0, 1]).fit(x)
    assert test.transform([-1, -0.99, 0, 1, 7]).ravel().tolist() == [0, 1, 1, 2, 3]
    assert np.bincount(test.transform(x).ravel()).tolist() == test.result_.observed.tolist()


def test_a_long_column_is_counted_whole(rng):
    x = rng.normal(3, 2, 200_001)
    result = NormalityTest().fit(x).result_
    assert result.observed.tolist() == np.histogram(x, result.edges)[0].tolist()
    assert result.params == pytest.approx({"loc": x.mean(), "scale": x.std()}, rel=1e-12)
