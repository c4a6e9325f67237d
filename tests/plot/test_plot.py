import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skgof import BinSearchTest, NormalityTest, ResidualTest, Spherizer, plot
from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof.datasets import load_geyser_residuals, load_mothers

plt = pytest.importorskip("matplotlib.pyplot")
pytestmark = pytest.mark.usefixtures("figures")
GEYSER = load_geyser_residuals().data


@pytest.mark.parametrize(
    ("test", "kind"),
    [
        (NormalityTest(), plot.RootogramDisplay),
        (NormalityTest(n_bins=2), plot.RootogramDisplay),
        (Multivariate(), plot.CellResidualDisplay),
        (Multivariate(cells="radial"), plot.ShellDisplay),
        (BinSearchTest(), plot.BinSearchDisplay),
    ],
    ids=repr,
)
def test_the_natural_picture_has_labelled_axes(test, kind):
    result = test.fit(pd.DataFrame(GEYSER, columns=["$a^$", "$b^$", "$c^$"])).result_
    for display in (result.plot(), plot.NullDistributionDisplay.from_result(result)):
        display.figure_.canvas.draw()
        for ax in getattr(display, "axes_", [display.ax_]):
            assert ax.get_xlabel() and ax.get_ylabel()
    assert isinstance(result.plot(), kind)


def test_rootogram_bars_hang_from_the_expected_counts():
    mothers, ax = load_mothers(), plt.subplots()[1]
    test = NormalityTest().fit_counts(mothers.counts, mothers.edges)
    display = plot.RootogramDisplay.from_estimator(test, ax=ax)
    (bars,) = ax.containers
    assert display.ax_ is ax
    np.testing.assert_allclose([bar.get_height() for bar in bars], np.sqrt(mothers.counts))
    np.testing.assert_allclose(
        [bar.get_y() + bar.get_height() for bar in bars], np.sqrt(test.result_.expected)
    )
    assert [bool(bar.get_hatch()) for bar in bars] == [True, *[False] * 7, True]
    np.testing.assert_allclose(display.corrected, test.result_.corrected_model(4).expected)


def test_heat_maps_are_the_pairs_margins():
    pipeline = make_pipeline(Spherizer(), Multivariate(n_bins=(2, 3, 4))).fit(GEYSER[:60])
    display = plot.CellResidualDisplay.from_estimator(pipeline, GEYSER[60:], pairs=[(1, 2)])
    codes = pipeline.transform(GEYSER[60:])
    counts = np.histogram2d(codes[:, 1], codes[:, 2], [range(4), range(5)])[0]
    np.testing.assert_allclose(*display.tables.values(), (counts - 39 / 12) / np.sqrt(39 / 12))


@pytest.mark.parametrize("outputs", [(), (2,)])
def test_residual_panel(outputs, rng):
    X, y = rng.normal(size=(200, 2)), rng.normal(size=(200, *outputs))
    check = ResidualTest(LinearRegression()).fit(X, y)
    display = plot.ResidualDisplay.from_estimator(check)
    display.figure_.canvas.draw()
    low, _, high = display.quantiles
    assert len(display.axes_) == 4
    assert np.mean((low < np.sort(display.residuals)) & (np.sort(display.residuals) < high)) > 0.9
    assert [table.shape for table in check.spread_result_.plot().tables.values()] == [(4, 3)]


def test_without_matplotlib_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install"):
        NormalityTest().fit(GEYSER).result_.plot()
