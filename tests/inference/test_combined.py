"""Several statistics under one bootstrap: the bin search and the omnibus test."""

import numpy as np
import pytest
from helpers import assert_size
from scipy import stats

from skgof import BinSearchTest, NormalityTest, RaoRobsonTest
from skgof import MultivariateSphericalChi2Test as Multivariate


def test_the_search_keeps_its_size_where_the_smallest_pvalue_does_not(rng):
    test = RaoRobsonTest(n_resamples=3999, random_state=0)
    results = BinSearchTest(test, [4, 6, 8, 12, 16, 24]).fit(rng.normal(size=(300, 1500))).results_
    assert_size([result.pvalue for result in results])
    assert np.mean([result.parts()["pvalue"].min() <= 0.05 for result in results]) > 0.11


def test_the_search_reports_each_bin_count(rng):
    x, test = rng.gamma(30, size=400), NormalityTest(random_state=0, n_resamples=4999)
    search = BinSearchTest(test, [5, 7, 9]).fit(x)
    table = search.summary().set_index("n_bins")
    for k in table.index:
        alone = NormalityTest(n_bins=k, pvalue_method="asymptotic").fit(x)
        assert table.loc[k, "statistic"] == pytest.approx(alone.statistic_)
        assert table.loc[k, "pvalue"] == pytest.approx(alone.pvalue_, abs=0.03)
    assert search.best_n_bins_ == search.best_test_.n_bins_ == table["pvalue"].idxmin()
    assert table["pvalue"].min() <= search.pvalue_ <= 3 * table["pvalue"].min()
    assert len(search.result_.null_distribution) == 4999
    assert search.score(x) == search.pvalue_
    assert search.score(x[:99] + 1) == search.best_test_.score(x[:99] + 1)


def test_the_search_prefers_the_cells_that_see_a_fine_misfit(rng):
    comb = np.round(rng.normal(0, 2, 2000)) + rng.uniform(-0.3, 0.3, 2000)
    search = BinSearchTest(RaoRobsonTest(n_resamples=199, random_state=0), [4, 64]).fit(comb)
    assert (search.best_n_bins_, search.reject_) == (64, True)


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "grid"), [("rectangular", [2, (3, 4)]), ("radial", None)])
def test_multivariate_search(cells, grid, rng):
    search = BinSearchTest(Multivariate(cells=cells, n_resamples=1999, random_state=0), grid)
    assert_size([search.fit(rng.normal(size=(150, 2))).pvalue_ for _ in range(400)])


@pytest.mark.parametrize(
    ("search", "message"),
    [
        (BinSearchTest(NormalityTest(statistic="omnibus")), "depends on n_bins"),
        (BinSearchTest(NormalityTest(bins=[0, 1])), "cannot be set or searched"),
        (BinSearchTest(n_bins=5), "list of 1 to 100"),
        (BinSearchTest(n_bins=[5, 10**9]), "n_bins must be an integer"),
    ],
)
def test_search_refusals(search, message, rng):
    with pytest.raises(ValueError, match=message):
        search.fit(rng.normal(size=100))


def test_the_omnibus_test_is_as_powerful_as_shapiro_wilk(rng):
    laws = [stats.laplace(), stats.t(5), stats.gennorm(4), stats.gamma(5), stats.skewnorm(3)]
    X = np.hstack([law.rvs((100, 600), rng) for law in laws])
    ours = NormalityTest(statistic="omnibus", alpha=0.5, random_state=0).fit(X).pvalues_
    assert np.mean(ours <= 0.05) >= np.mean([stats.shapiro(x).pvalue <= 0.05 for x in X.T])


@pytest.mark.parametrize(
    ("law", "direction"), [(stats.gennorm(3), "light tails"), (stats.logistic(), "heavy tails")]
)
def test_the_report_says_what_fired(law, direction):
    result = (
        NormalityTest(statistic="omnibus", random_state=0)
        .fit(law.ppf(np.arange(0.5, 600) / 600))
        .result_
    )
    assert result.parts().query("strongest").index.tolist() == [direction]
    assert f"strongest  {direction}" in repr(result)


def test_the_report_lists_every_direction_that_fired(rng):
    result = NormalityTest(statistic="omnibus", random_state=0).fit(rng.gamma(2, size=500)).result_
    fired = repr(result).split("strongest")[1].split("effect")[0]
    assert "skewness" in fired
    assert "light tails" not in fired


@pytest.mark.parametrize("kind", ["rounded", "grouped", "weibull"])
@pytest.mark.slow
def test_omnibus_size(kind, rng):
    test = RaoRobsonTest(
        "weibull_min" if kind == "weibull" else "norm",
        statistic="omnibus",
        n_resamples=99,
        random_state=rng,
    )
    fit = {
        "rounded": lambda: test.fit(np.round(rng.normal(0, 2.4, 300))),
        "grouped": lambda: test.fit_counts(
            *np.histogram(rng.normal(size=300), [-9, -2, -1, 0, 0.5, 1, 9])
        ),
        "weibull": lambda: test.fit(rng.weibull(2, 60)),
    }[kind]
    assert_size([fit().pvalue_ for _ in range(600)])


def test_the_multivariate_omnibus_finds_one_curved_pair_among_20_columns(rng):
    X = rng.normal(size=(500, 20))
    X[:, 7] += X[:, 3] ** 2 / 4
    result = Multivariate(statistic="omnibus", n_resamples=499, random_state=0).fit(X).result_
    assert result.reject
    assert result.parts().loc["a curved or fanning pair", "strongest"]


def test_the_multivariate_omnibus_finds_two_modes_along_a_diagonal(rng):
    test = Multivariate(statistic="omnibus", n_resamples=499, random_state=0)
    results = [
        test.fit(rng.normal(size=(200, 3)) + rng.choice([-0.8, 0.8], (200, 1))).result_
        for _ in range(100)
    ]
    fired = [r.parts().loc["two modes", "strongest"] for r in results if r.reject]
    assert len(fired) > 50  # Henze and Zirkler's power.
    assert np.mean(fired) > 0.5
