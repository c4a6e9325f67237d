"""The tests of distributions read numbers left as text, and later batches as at the fit."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

from skgof import (
    BinSearchTest,
    DistributionSearch,
    GofWarning,
    NormalityTest,
    RaoRobsonTest,
    Spherizer,
)
from skgof import MultivariateSphericalChi2Test as Multivariate

NUMBERS = np.random.default_rng(0).normal([1200, 0], [400, 1], (120, 2)).round(2)
PRICES = NUMBERS[:, 0]
SWAPPED = str.maketrans(".,", ",.")
STYLES = {
    "thousands": lambda x: f"{x:,.2f}",
    "euros": lambda x: f"{x:,.2f} €".translate(SWAPPED),
    "dollars": lambda x: f"${x:,.2f}",
    "unit": lambda x: f"{x} kg",
    "percent": lambda x: f"{x}%",
}
CONTAINERS = {
    "pandas": lambda frame: frame,
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
    "objects": lambda frame: frame.to_numpy(object),
    "strings": lambda frame: frame.to_numpy(str),
    "dask": lambda frame: dd.from_pandas(frame, npartitions=3),
    "dask array": lambda frame: da.from_array(frame.to_numpy(str), chunks=(50, 1)),
}
OMIT = {"nan_policy": "omit", "n_resamples": 19, "random_state": 0}


def written(style):
    return pd.DataFrame({"price": map(STYLES[style], PRICES), "other": NUMBERS[:, 1]})


def column(*cells):
    return pd.DataFrame({"price": cells})


def read_by(sphere, *cells):
    return sphere.inverse_transform(sphere.transform(column(*cells))).ravel()


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("style", STYLES)
def test_text_gives_the_numbers_that_were_written(style, container):
    X = CONTAINERS[container](written(style))
    sphere = Spherizer().fit(X)
    np.testing.assert_allclose(sphere.mean_, NUMBERS.mean(0))
    np.testing.assert_allclose(np.asarray(sphere.transform(X)), Spherizer().fit_transform(NUMBERS))


@pytest.mark.filterwarnings("ignore::skgof.GofWarning")
@pytest.mark.parametrize(
    "test",
    [
        NormalityTest(**OMIT),
        Multivariate(**OMIT),
        BinSearchTest(RaoRobsonTest(**OMIT), [4, 6]),
        DistributionSearch(["norm"], test=RaoRobsonTest(**OMIT)),
    ],
    ids=lambda test: type(test).__name__,
)
def test_every_class_reads_text_and_keeps_its_notation(test):
    text = written("euros")
    numbers = text.assign(price=[np.nan, *PRICES[1:]])
    text.loc[0, "price"] = "n/a"
    # On their own, these would be read as decimals.
    later = text[:40].assign(price=[f"1.{10 * i:03}" for i in range(40)])
    expected = test.fit(numbers).score(later.assign(price=1000 + 10 * np.arange(40)))
    assert pickle.loads(pickle.dumps(test.fit(text))).score(later) == expected
    result = test.best_test_[0].result_ if type(test) is DistributionSearch else test.results_[0]
    assert "in column 'price'" in result.notes[0]
    assert "'n/a' count as missing" in result.notes[0]


def test_a_later_batch_is_never_guessed():
    comma, point = (Spherizer().fit(written(style)[["price"]]) for style in ("euros", "thousands"))
    np.testing.assert_allclose(read_by(comma, "1,234", "1.234"), [1.234, 1234])
    np.testing.assert_allclose(read_by(point, "1,234", "1.234"), [1234, 1.234])
    lazy = comma.transform(dd.from_pandas(column("1,234", "1.234"), npartitions=2))
    np.testing.assert_allclose(lazy.compute(), comma.transform(column(1.234, 1234)))
    assert comma.partial_fit(column("1.234")).mean_ == pytest.approx(np.mean([*PRICES, 1234]))
    with pytest.raises(ValueError, match=r"'12,5' in column 'price' .* of the fit"):
        point.transform(column("1,234", "12,5"))
    comma.fit(column(*PRICES))  # A new fit forgets the notation.
    np.testing.assert_allclose(read_by(comma, "1.234"), [1.234])
    with pytest.raises(ValueError, match="of the fit"):
        comma.transform(column("1,234"))


@pytest.mark.parametrize("estimator", [NormalityTest(), Spherizer()], ids=repr)
@pytest.mark.parametrize(
    ("mark", "low", "readings"), [(",", 1000, r"1\d+ or 1\.\d"), (".", 500, r"1\.\d+ or 1\d")]
)
def test_two_readings_get_a_warning(estimator, mark, low, readings):
    cells = [f"{round(low + abs(x - 1200) * 3):,}".replace(",", mark) for x in PRICES]
    with pytest.warns(GofWarning, match=rf"two ways: in column 'price', '1.\d+' is {readings}"):
        estimator.fit(column(*cells))


@pytest.mark.parametrize(
    "cells",
    [["1.234", "2.345", "9.871"], ["007", "012", "100"], ["1e3", "+.5", " 2 "], ["1", "2"] * 9],
)
def test_plain_numbers_keep_their_values(cells):
    assert Spherizer().fit(cells := np.c_[cells]).mean_ == pytest.approx(cells.astype(float).mean())


@pytest.mark.parametrize(("cell", "side"), [("<0.5", "left"), (">9", "right"), ("65+", "right")])
def test_a_limit_is_never_taken_as_missing(cell, side):
    test, clean = NormalityTest(**OMIT), written("dollars")["price"]
    for call in (test.fit(clean).evaluate, test.fit):
        with pytest.raises(ValueError, match=f"is censored.*side='{side}'"):
            call([*clean, cell])


def test_an_unreadable_cell_is_named_with_a_remedy():
    cells = [*written("dollars")["price"], "n/a"]
    with pytest.raises(ValueError, match=r"'n/a' in column 0 .*nan_policy='omit'"):
        NormalityTest().fit(cells)
    assert NormalityTest(**OMIT).fit(cells).result_.n_omitted == 1
    with pytest.raises(ValueError, match="'2024-03-01' in column 0 of X is not a number"):
        NormalityTest(**OMIT).fit([f"2024-03-{day:02}" for day in range(1, 29)])


@pytest.mark.parametrize("limit", [900, 1000, 1200])
def test_a_multiple_in_some_cells_is_not_dropped(limit, rng):
    values = np.append(rng.normal(1050, 80, 200).round(), [850, 1300])
    text = pd.Series([f"{v / 1000}k" if v >= limit else f"{v:.0f}" for v in values])
    with pytest.raises(ValueError, match="is not a number"):
        NormalityTest().fit(text)
