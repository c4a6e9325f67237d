"""Each remedy that a message offers is followed, and must give a result."""

import numpy as np
import pandas as pd
import pytest
from helpers import G
from scipy import signal, sparse, stats

from skgof import GofWarning, NormalityTest, RaoRobsonTest
from skgof import MultivariateSphericalChi2Test as Multivariate

X = np.random.default_rng(0).permutation(G)
TABLE = np.random.default_rng(1).normal(size=(200, 3))
COUNTS, EDGES = np.histogram(X, 8)
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
GAPS = np.append(X, np.nan)
QUICK = {"n_resamples": 99, "random_state": 0}


def normal(**options):
    return NormalityTest(**QUICK | options)


def other(family, **options):
    return RaoRobsonTest(family, **QUICK | options)


def joint(**options):
    return Multivariate(**QUICK | options)


# The remedy's words, the call that fails, and the call that follows them.
ERRORS = [
    ("nan_policy='omit'", lambda: normal().fit(GAPS), lambda: normal(nan_policy="omit").fit(GAPS)),
    ("Change its units", lambda: normal().fit(1e200 * X), lambda: normal().fit(1e100 * X)),
    (
        r"X\.toarray\(\)",
        lambda: normal().fit(sparse.csr_array(TABLE)),
        lambda: normal().fit(sparse.csr_array(TABLE).toarray()),
    ),
    (
        r"astype\(float\)",
        lambda: normal().fit(pd.Series(X, dtype="category")),
        lambda: normal().fit(pd.Series(X, dtype="category").astype(float)),
    ),
    (
        "shift it with known_params",
        lambda: other("gamma").fit(X),
        lambda: other("gamma", known_params={"loc": -20}).fit(X),
    ),
    (
        "drop known_params",
        lambda: other(stats.norm(), known_params={"loc": 0}).fit(X),
        lambda: other("norm", known_params={"loc": 0}).fit(X),
    ),
    (
        "Use more cells",
        lambda: normal(n_bins=3, statistic="dzhaparidze_nikulin").fit(X),
        lambda: normal(n_bins=4, statistic="dzhaparidze_nikulin").fit(X),
    ),
    (
        "Use statistic='pearson'",
        lambda: normal(statistic="mcculloch").fit_counts(COUNTS, EDGES),
        lambda: normal().fit_counts(COUNTS, EDGES),
    ),
    (
        "Use 'auto' or 'bootstrap'",
        lambda: other("uniform", pvalue_method="asymptotic").fit(X),
        lambda: other("uniform").fit(X),
    ),
    (
        r"fit\(centres, sample_weight=counts\)",
        lambda: normal().fit_counts(COUNTS),
        lambda: normal().fit(CENTRES, sample_weight=COUNTS),
    ),
    (
        "multiply by the number",
        lambda: normal().fit_counts(COUNTS / 200, EDGES),
        lambda: normal().fit_counts(COUNTS / 200 * 200, EDGES),
    ),
    (
        "fix a parameter",
        lambda: other("norm").fit_counts([0, 40, 60, 0], [-1, 0, 1]),
        lambda: other("norm", known_params={"scale": 0.3}).fit_counts([0, 40, 60, 0], [-1, 0, 1]),
    ),
    (
        "use resolution='auto'",
        lambda: normal(resolution=2).fit(np.round(5 * X)),
        lambda: normal().fit(np.round(5 * X)),
    ),
    (
        "choose it between 2 and 20",
        lambda: normal(n_bins=40).fit_censored(G[:20], 0, 180),
        lambda: normal(n_bins=20).fit_censored(G[:20], 0, 180),
    ),
    (
        "set `resolution`",
        lambda: normal(resolution=None).fit_censored(np.round(G[:150]), 0, 50),
        lambda: normal(resolution=1).fit_censored(np.round(G[:150]), 0, 50),
    ),
    ("use dependence=None", lambda: normal(dependence="ar").fit(G), lambda: normal().fit(G)),
    (
        "longest complete stretch",
        lambda: normal(dependence="ar", nan_policy="omit").fit(GAPS),
        lambda: normal(dependence="ar").fit(GAPS[:-1]),
    ),
    (
        r"Drop the columns \[3\]",
        lambda: joint().fit(np.c_[TABLE, TABLE.sum(1)]),
        lambda: joint().fit(np.c_[TABLE, TABLE.sum(1)][:, :3]),
    ),
    (
        "Give one per column",
        lambda: joint(n_bins=(2, 3)).fit(TABLE),
        lambda: joint(n_bins=(2, 3, 2)).fit(TABLE),
    ),
    (
        "intervals' edges to .*fit_counts",
        lambda: normal(rounding="down").fit(np.log(np.floor(12 * np.exp(X / 3)))),
        lambda: normal().fit_counts(
            *np.histogram(np.log(np.floor(12 * np.exp(X / 3))), np.log(np.arange(4, 33)))
        ),
    ),
]


@pytest.mark.parametrize(("words", "failing", "followed"), ERRORS, ids=[row[0] for row in ERRORS])
def test_errors(words, failing, followed):
    with pytest.raises(ValueError, match=words):
        failing()
    assert 0 <= followed().pvalue_ <= 1


def test_enough_resamples_for_many_columns(rng):
    skewed = rng.exponential(size=(200, 10))
    with pytest.warns(GofWarning, match="at least 400"):
        assert not normal(pvalue_method="bootstrap").fit(skewed).reject_
    assert normal(pvalue_method="bootstrap", n_resamples=400).fit(skewed).reject_


def test_sparse_cells_and_a_coarse_grid_in_several_columns(rng):
    skewed = rng.exponential(size=(200, 12))
    with pytest.warns(GofWarning, match="cells='pairwise', cells='radial', statistic='omnibus'"):
        joint(n_bins=2).fit(skewed)
    assert joint(n_bins=6, cells="pairwise").fit(skewed).reject_
    assert (
        joint(cells="radial").fit(skewed).reject_ and joint(statistic="omnibus").fit(skewed).reject_
    )
    rounded = np.round(rng.normal(0, 2, (2000, 2)))
    with pytest.warns(GofWarning, match="Leave out a column that has so few values"):
        assert joint().fit(np.c_[rounded, np.round(rng.normal(0, 0.3, 2000))]).reject_
    assert joint(n_resamples=1999).fit(rounded).pvalue_ > 0.001


def test_an_autoregression_is_offered_only_for_lags_that_it_reaches(rng):
    def series(lag):
        return signal.lfilter([1], [1, *[0] * (lag - 1), -0.9], rng.normal(size=3000))[1000:]

    with pytest.warns(GofWarning, match="use dependence='ar'"):
        normal().fit(monthly := series(12))
    assert "AR(1" in normal(dependence="ar").fit(monthly).result_.notes[0]
    with pytest.warns(GofWarning, match=r"residuals\.$"):
        assert "lag-52" in normal().fit(series(52)).result_.cautions[0]
