"""The Gaussian limit of pairwise counts, against resamples of whole rows."""

import numpy as np
import pytest
from helpers import assert_size

from skgof import BinSearchTest
from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof._multivariate.null import SpherizedNull
from skgof._multivariate.pair_limit import PairLimit
from skgof._multivariate.pairs import Pairs


def from_limit(result):
    return any("Gaussian limit" in note for note in result.notes)


@pytest.mark.parametrize(
    ("spherical", "n_train", "n_bins"),
    [(False, None, [6]), (True, None, [(4, 7, 5)]), (False, 600, [4, 8]), (True, 600, [6])],
)
def test_the_residuals_have_the_covariance_of_resampled_ones(spherical, n_train, n_bins, rng):
    exact = SpherizedNull(300, 3, spherical, n_train)
    options = tuple(Pairs.of(each, 3) for each in n_bins)

    def covariance(null, size):
        batch = null.simulate(rng, size)
        kinds = [kind for cells in options for kind in batch.table(cells).residuals]
        return np.cov(np.hstack([kind.reshape(size, -1) for kind in kinds]).T)

    resampled, drawn = covariance(exact, 4000), covariance(PairLimit(exact, options), 20_000)
    variances = np.diag(drawn)
    error = np.sqrt((np.outer(variances, variances) + drawn**2) * (1 / 4000 + 1 / 20_000))
    # Five standard errors, as there are thousands of entries.
    assert (np.abs(resampled - drawn) <= 5 * error + 1e-12).all()


@pytest.mark.parametrize(
    ("shape", "options", "expected"),
    [
        ((100, 4), {}, True),
        ((90, 4), {}, False),
        ((100, 5), {"n_resamples": 3500}, False),
        ((100, 4), {"n_resamples": 999}, True),
        ((100, 4), {"n_resamples": 199}, False),
        ((100, 4), {"pvalue_method": "bootstrap", "n_resamples": 5000}, False),
        ((100, 4), {"cells": "pairwise", "n_bins": 2}, False),
        ((1000, 2), {"cells": "pairwise"}, False),
        ((300, 4), {"cells": "pairwise", "statistic": "omnibus"}, False),
    ],
)
def test_where_the_limit_stands_in(shape, options, expected, rng):
    result = Multivariate(random_state=0, **options).fit(rng.normal(size=shape)).result_
    assert from_limit(result) == expected


def test_the_limit_changes_no_statistic_and_names_the_same_tables(rng):
    X = rng.normal(size=(150, 4))
    X[:, 2] = rng.exponential(size=150)
    quick = Multivariate(random_state=0).fit(X).result_
    full = Multivariate(random_state=0, pvalue_method="bootstrap", n_resamples=999).fit(X).result_
    np.testing.assert_array_equal(quick.parts()["statistic"], full.parts()["statistic"])
    assert from_limit(quick) and quick.pvalue < 0.001 and "column 2" in repr(quick)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skgof.GofWarning")
@pytest.mark.parametrize("kind", ["fit", "held out", "search"])
def test_size_at_the_fewest_rows(kind, rng):
    statistic = "rao_robson" if kind == "fit" else "pearson"
    test = Multivariate(cells="pairwise", statistic=statistic, random_state=0)
    test = BinSearchTest(test, [4, 6]) if kind == "search" else test
    results = []
    for _ in range(300):
        if kind == "held out":
            results.append(test.fit(rng.normal(size=(400, 4))).evaluate(rng.normal(size=(200, 4))))
        else:
            results.append(test.fit(rng.normal(size=(100, 4))).result_)
    assert all(map(from_limit, results))
    assert_size([result.pvalue for result in results])
