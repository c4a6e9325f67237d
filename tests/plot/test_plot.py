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


@pytest.mark.parametrize(
    "kind",
    [
        plot.RootogramDisplay,
        plot.ComponentsDisplay,
        plot.NullDistributionDisplay,
        plot.BinSearchDisplay,
    ],
)
def test_a_picture_names_its_column_and_has_the_pvalue_of_its_test(kind):
    test = NormalityTest(n_resamples=199)
    test = BinSearchTest(test, [6, 8]) if kind is plot.BinSearchDisplay else test
    test.fit(pd.DataFrame(GEYSER, columns=["a", "b", "c"]))
    title = kind.from_estimator(test).ax_.get_title()
    assert f"column {test.result_.column!r}: p = {test.pvalue_:.3g}" in title


def test_distances_have_the_pvalue_of_their_rows():
    test = Multivariate(n_resamples=99, random_state=0).fit(GEYSER[:60])
    for rows, pvalue in ((GEYSER[:60], test.pvalue_), (GEYSER[60:], test.score(GEYSER[60:]))):
        title = plot.MahalanobisDisplay.from_estimator(test, rows).ax_.get_title()
        assert title.endswith(f"p = {pvalue:.3g}")


@pytest.mark.parametrize("joint", [True, False])
@pytest.mark.parametrize("names", [["u", "v"], [0, 1]])
def test_residual_panels_name_their_output_and_agree_with_the_summary(joint, names, rng):
    X, y = rng.normal(size=(200, 2)), pd.DataFrame(rng.normal(size=(200, 2)), columns=names)
    check = ResidualTest(LinearRegression(), None if joint else NormalityTest()).fit(X, y)
    pvalues = dict(list(check.summary().groupby("check")["pvalue"]))
    for i, name in enumerate(names):
        first, _, third, _ = check.plot(output=i).axes_
        assert f"output {name!r}" in first.get_xlabel()
        assert first.get_title().endswith(f"{pvalues['distribution'].iloc[0 if joint else i]:.3g}")
        assert third.get_title().endswith(f"{pvalues['spread'].iloc[i]:.3g}")
    with pytest.raises(ValueError, match="output"):
        check.plot(output=2)


def test_a_single_output_is_named_too(rng):
    check = ResidualTest(LinearRegression())
    check.fit(rng.normal(size=(200, 2)), pd.Series(rng.normal(size=200), name="height"))
    assert "'height'" in check.plot().axes_[0].get_xlabel()
