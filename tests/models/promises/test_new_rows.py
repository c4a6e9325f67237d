"""A row's correction is a function of that row alone, however it arrives."""

import io
import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from models.promises.corrections import COLUMNS, EVERY_KIND, N, along, of_column, of_kind
from models.promises.kinds import QUICK
from pyarrow import csv
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold

from skgof import CorrectedRegressor, GofWarning, ModelCheck, check_predictions


def as_csv(X):
    """With a further column, as a row that is all missing would be a blank line."""
    return io.BytesIO(X.assign(further=0).to_csv(index=False).encode())


def through_json(X):
    text = X.to_json(orient="records", date_format="iso", date_unit="us", double_precision=15)
    return pd.read_json(io.StringIO(text))


def through_parquet(X):
    return pd.read_parquet(io.BytesIO(X.to_parquet()))


WAYS = {
    "pandas": lambda X: X,
    "objects": lambda X: X.astype(object).to_numpy(),
    "categories": lambda X: X.astype("category"),
    "nullable": lambda X: X.convert_dtypes(),
    "arrow": lambda X: pa.Table.from_pandas(X, preserve_index=False),
    "polars": lambda X: pl.from_arrow(pa.Table.from_pandas(X, preserve_index=False)),
    "CSV": lambda X: pd.read_csv(as_csv(X)),
    "CSV as text": lambda X: pd.read_csv(as_csv(X), dtype=str, keep_default_na=False),
    "CSV by polars": lambda X: pl.read_csv(as_csv(X)),
    "CSV by Arrow": lambda X: csv.read_csv(as_csv(X)),
    "JSON": through_json,
    "parquet": through_parquet,
}


def assert_arrives_alike(correction, predicted, X, batches, ways=WAYS):
    whole = correction.apply(predicted, X)
    for rows in batches:
        for name in ways:
            found = correction.apply(predicted[rows], WAYS[name](X.iloc[rows]))
            np.testing.assert_allclose(found, whole[rows], rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_every_kind_is_corrected_alike_in_any_batch(kind, rng):
    case, correction = of_kind(kind)
    numbered = np.flatnonzero(case.X["shop"] != "3+")
    batches = [rng.choice(len(case.X), 1), rng.choice(numbered, 8)]
    assert_arrives_alike(correction, case.predicted, case.X, batches, ["objects", "polars", "CSV"])


@pytest.mark.parametrize("name", COLUMNS)
def test_every_column_is_read_alike_in_any_batch(name, rng):
    X, correction = of_column(name)
    zeros = np.zeros(N)
    # Neighbours in this order share a level, or are all missing. The first row is a placeholder.
    order = np.argsort(np.random.default_rng(0).permutation(N))
    batches = [[0], order[:3], order[N // 2 :][:3]]
    assert_arrives_alike(correction, zeros, X, batches, ["pandas", "CSV"])
    assert_arrives_alike(correction, zeros, X, [rng.choice(N, 60)])
    stored = pickle.loads(pickle.dumps(correction))
    assert np.array_equal(stored.apply(zeros, pd.read_csv(as_csv(X))), correction.apply(zeros, X))


@pytest.mark.slow
@pytest.mark.parametrize("name", COLUMNS)
def test_every_row_is_read_alike_alone_and_in_a_partition(name):
    X, correction = of_column(name)
    zeros = np.zeros(N)
    assert_arrives_alike(correction, zeros, X, [[i] for i in [*range(10), *range(10, N, 15)]])
    log = dd.from_pandas(X.assign(predicted=0.0)[:12], chunksize=1)
    found = correction.apply(log["predicted"], log).compute(scheduler="sync")
    np.testing.assert_allclose(found, correction.apply(zeros, X)[:12], rtol=0, atol=1e-9)


def test_one_column_of_text_is_not_taken_for_documents():
    X, _ = of_column("a level (other)")
    town = X["c"].replace({"c d": "cd"})
    y = 1.0 * (town == "a b") + np.random.default_rng(0).normal(0, 0.1, N)
    correction = check_predictions(y, np.zeros(N), town, **QUICK).correction
    assert correction.apply([0.0], town[town == "a b"][:1]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["zoned dates", "offsets as text", "one offset as text"])
def test_an_instant_is_the_same_in_any_zone_and_resolution(name):
    X, correction = of_column(name)
    instants, zeros = pd.to_datetime(X["c"], utc=True, format="ISO8601"), np.zeros(N)
    for zone, unit in (("UTC", "ms"), ("Asia/Kolkata", "ns"), ("-03:00", "us")):
        moved = instants.dt.tz_convert(zone).dt.as_unit(unit)
        for column in (moved, moved.astype(str), moved.astype(object)):
            found = correction.apply(zeros, column.to_frame())
            np.testing.assert_allclose(found, correction.apply(zeros, X), rtol=0, atol=1e-9)


def _in_new_york(column):
    return column.dt.tz_localize("America/New_York", ambiguous=np.ones(N, bool))


@pytest.mark.parametrize(
    ("name", "spoil", "words", "remedy"),
    [
        (
            "zoned dates",
            lambda c: c.dt.tz_convert("UTC").dt.tz_localize(None),
            "had the time zone America/New_York .* now has none.*tz_localize",
            lambda c: c.dt.tz_localize("UTC"),
        ),
        (
            "dates",
            lambda c: _in_new_york(c).dt.tz_convert("UTC"),
            "had no time zone .*tz_convert",
            lambda c: c.dt.tz_convert("America/New_York").dt.tz_localize(None),
        ),
        (
            "offsets as text",
            lambda c: (
                pd.to_datetime(c, utc=True, format="ISO8601").dt.tz_localize(None).astype(str)
            ),
            "had the time zone UTC",
            lambda c: pd.to_datetime(c).dt.tz_localize("UTC"),
        ),
        (
            "dates",
            lambda c: (c - pd.Timestamp(0)).dt.total_seconds(),
            "held dates .*to_datetime.*`unit`",
            lambda c: pd.to_datetime(c, unit="s"),
        ),
        (
            "days",
            lambda c: pd.to_datetime(c).dt.strftime("%d/%m/%Y"),
            "held dates .*to_datetime",
            lambda c: pd.to_datetime(c, dayfirst=True),
        ),
        (
            "integers with gaps",
            lambda c: c.astype(object).where(c.notna(), "?"),
            r"held numbers .* holds '\?'.*errors='coerce'",
            lambda c: pd.to_numeric(c, errors="coerce"),
        ),
        (
            "units",
            lambda c: c.mask(c == "1.25 m²", "1,25 m²"),
            "holds '1,25 m2', which is not written as it was",
            lambda c: c.str.removesuffix(" m²").str.replace(",", ".").astype(float),
        ),
    ],
)
def test_what_cannot_be_read_is_refused_with_a_remedy(name, spoil, words, remedy):
    X, correction = of_column(name)
    spoilt, zeros = spoil(X["c"]), np.zeros(N)
    with pytest.raises(ValueError, match=f"^c {words}"):
        correction.apply(zeros, spoilt.to_frame())
    found = correction.apply(zeros, remedy(spoilt).to_frame())
    np.testing.assert_allclose(found, correction.apply(zeros, X), rtol=0, atol=1e-9)


@pytest.mark.parametrize("n_twins", [2, 100])
def test_levels_that_a_file_merges_are_refused(n_twins):
    cells = np.repeat(["1.1", "1.10", "x"], [100, n_twins, 100])
    X, correction = along(cells, 1.0 * (cells == "1.1"))
    with pytest.raises(ValueError, match=r"c holds 1.1, which could be '1.1' or '1.10'.*dtype=str"):
        correction.apply([0.0], pd.read_csv(as_csv(X[:1])))
    found = correction.apply([0.0], pd.read_csv(as_csv(X[:1]), dtype=str))
    assert found == pytest.approx(1, abs=0.1)


def test_a_level_that_a_file_merges_with_missing_values_is_noted():
    cells = pd.Series(["NA", None, "EU"] * 100)
    X, correction = along(cells, np.tile([1.0, -1, 0], 100))
    assert "keep_default_na=False" in repr(correction)
    found = correction.apply(np.zeros(3), pd.read_csv(as_csv(X[:3]), keep_default_na=False))
    assert found == pytest.approx([1, -1, 0], abs=0.1)


def test_thousands_that_a_file_takes_for_decimals_are_refused():
    values = 500 + 20 * np.arange(N)
    with pytest.warns(GofWarning, match="two ways"):
        X, correction = along([f"{x:,}".replace(",", ".") for x in values], values / 1000)
    with pytest.raises(ValueError, match=r"c holds 6.480.*thousands='.'"):
        correction.apply([0.0], pd.read_csv(as_csv(X[-1:])))
    found = correction.apply([0.0], pd.read_csv(as_csv(X[-1:]), thousands=".", decimal=","))
    assert found == pytest.approx(6.48, abs=0.2)


GROUPED = [f"{1001 + 7 * i:,}" for i in range(100)]


@pytest.mark.parametrize(
    ("cells", "doubtful"),
    [
        ([*GROUPED, "12,5"], True),
        ([*GROUPED[:4], *map(str, range(100))], True),
        ([cell.replace(",", ".") for cell in GROUPED], True),
        ([*GROUPED, "987"], False),
        ([*GROUPED, "12,5", "0,125", "3,25"], False),
        ([f"${cell}" for cell in GROUPED], False),
    ],
)
def test_a_mark_that_rests_on_little_is_warned_of(cells, doubtful, rng):
    y = rng.normal(size=len(cells))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_predictions(y, 0 * y, pd.DataFrame({"c": cells}), **QUICK)
    assert any("two ways: in 'c'" in str(each.message) for each in caught) == doubtful


# The columns of the predictions.


@pytest.mark.parametrize("kind", ["two classes", pytest.param("classes", marks=pytest.mark.slow)])
@pytest.mark.parametrize("form", ["names", "labels", "both", "numbers", "categories", "one-hot"])
def test_classes_keep_their_columns_in_any_form(kind, form):
    case, plain = of_kind(kind)
    p = case.predicted
    p = p if p.ndim > 1 else np.column_stack([1 - p, p])
    k, expected = p.shape[1], plain.apply(p, case.X)
    classes = np.array([2, 0, 1][-k:] if form == "numbers" else ["mid", "low", "top"][:k])
    classes = classes[::-1] if form == "numbers" and k == 2 else classes
    y, named = classes[case.y], pd.DataFrame(p, columns=classes)
    y, given, options = {
        "names": (y, named, {}),
        "labels": (y, p, {"labels": classes}),
        "both": (y, named.add_prefix("p_"), {"labels": classes}),
        "numbers": (y, pd.DataFrame(p), {"labels": classes}),
        "categories": (pd.Categorical(y, classes), p, {}),
        "one-hot": (pd.get_dummies(y), named, {}),
    }[form]
    correction = check_predictions(y, given, case.X, **options, **QUICK).correction
    if form == "names" and k == 2:
        # The later name's probability gets the terms, and slices are not symmetric.
        mirrored = check_predictions(1 - case.y, p[:, 0], case.X, **QUICK).correction
        expected = mirrored.apply(p[:, ::-1], case.X)[:, ::-1]
    for table in (p, pd.DataFrame(p), given, *[named] * (form != "numbers")):
        np.testing.assert_allclose(correction.apply(table, case.X), expected, atol=1e-6)
    frame = given if isinstance(given, pd.DataFrame) else named
    for turned in (frame.iloc[:, ::-1], pl.from_pandas(frame.iloc[:, ::-1].rename(columns=str))):
        np.testing.assert_allclose(correction.apply(turned, case.X), expected[:, ::-1], atol=1e-6)
    if k == 2:
        np.testing.assert_allclose(correction.apply(p[:, 1], case.X), expected[:, 1], atol=1e-6)
    if k == 2 and form != "numbers":
        first = correction.apply(frame.iloc[:, 0], case.X)
        np.testing.assert_allclose(first, expected[:, 0], atol=1e-6)


@pytest.mark.parametrize("classes", [("stay", "churn"), ("churn", "stay"), (1, 0), (True, False)])
def test_after_one_column_two_are_in_the_order_of_predict_proba(classes):
    case, plain = of_kind("two classes")
    p, y = case.predicted, np.array(classes)[case.y]
    correction = check_predictions(y, p, case.X, pos_label=classes[1], **QUICK).correction
    better, order = plain.apply(p, case.X), np.argsort(classes)
    np.testing.assert_allclose(correction.apply(p, case.X), better)
    found = correction.apply(np.column_stack([1 - p, p])[:, order], case.X)
    np.testing.assert_allclose(found, np.column_stack([1 - better, better])[:, order])


@pytest.mark.parametrize("kind", ["two outputs", "multilabel", "quantiles"])
def test_named_outputs_and_bounds_are_found_in_any_order(kind):
    case, plain = of_kind(kind)
    named = pd.DataFrame(case.predicted, columns=["u", "v"])
    correction = check_predictions(case.y, named, case.X, **case.options, **QUICK).correction
    found = correction.apply(named[["v", "u"]], case.X)
    np.testing.assert_allclose(found[["u", "v"]], plain.apply(case.predicted, case.X))


# The warning of unfamiliar rows. Everywhere else in the tests it is an error.


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_unfamiliar_batches_get_one_warning(kind):
    case, correction = of_kind(kind)
    strange = case.X.assign(b=1000 * case.X["b"], shop="new")
    with pytest.warns(GofWarning, match="b has values far|shop has unseen") as caught:
        correction.apply(case.predicted, strange)
    assert [each.filename for each in caught] == [__file__]
    correction.apply(case.predicted[:4], strange[:4])
    correction.apply(case.predicted, pd.concat([strange[:20], case.X[20:]], ignore_index=True))


def test_a_long_tail_of_rare_levels_is_familiar(rng):
    levels = rng.zipf(1.2, 2000)
    cells = pd.Series(levels).map("id {}".format)
    _, correction = along(cells[:1000], 1.0 * (levels[:1000] == 1))
    correction.apply(np.zeros(1000), cells[1000:].to_frame("c"))
    with pytest.warns(GofWarning, match="c has unseen levels"):
        correction.apply(np.zeros(1000), cells[1000:].str.upper().to_frame("c"))


def test_intervals_warn_once_and_the_folds_of_a_check_never(rng):
    X = pd.DataFrame(rng.uniform(size=(N, 2)), columns=["a", "b"])
    y = 9 * (X["a"] - 0.5) ** 2 + rng.normal(0, 0.02 + X["b"] / 2)
    model = CorrectedRegressor(LinearRegression(), interactions=False, random_state=0).fit(X, y)
    with pytest.warns(GofWarning, match="a has .* b has") as caught:
        model.predict_interval(X + 100)
    assert len(caught) == 1
    far = np.arange(N) % 2
    folds = list(GroupKFold(2).split(X, groups=far))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ModelCheck(model, cv=folds, **QUICK).fit(X.add(100 * far, axis=0), y)
    assert not any("unlike those" in str(each.message) for each in caught)


def _corrected_by(column):
    """A correction with a wave along the rows of this column."""
    n = len(column)
    y = 3 * np.sin(np.arange(n) / 40) + np.random.default_rng(0).normal(size=n)
    correction = check_predictions(
        y, np.zeros(n), column.to_frame("c"), n_resamples=199, random_state=0
    ).correction
    assert correction.gain > 0.3
    return lambda cells: correction.apply(np.zeros(len(cells)), pd.DataFrame({"c": cells}))


def test_a_placeholder_does_not_hide_the_real_dates_of_its_shape():
    days = pd.Series(pd.date_range("2020-01-01", periods=400))
    text = days.dt.strftime("%d/%m/%Y").mask(days.index == 0, "0000-00-00")
    apply = _corrected_by(text)
    assert apply(days[1:].astype(str)) == pytest.approx(apply(text)[1:])
    assert apply(text[:1]) == apply(text)[0]


def test_decimal_commas_come_back_as_floats_whatever_the_knots():
    values = pd.Series(np.arange(400) * 10.0).replace({10: 2.5, 20: 3.5})
    text = values.map("{:g}".format).str.replace(".", ",")
    apply = _corrected_by(text)
    assert apply(values) == pytest.approx(apply(text))


def test_levels_of_single_precision_are_found_with_any_digits():
    levels = pd.Series(np.arange(400) // 40 / 10)
    column = levels.astype("float32").astype("category")
    apply = _corrected_by(column)
    for written in (levels, column.astype(float).round(10)):
        assert apply(written) == pytest.approx(apply(column))


def test_the_end_of_time_is_the_last_knot_in_any_zone():
    days = pd.Series(pd.date_range("2020-01-01", periods=400, tz="Europe/Berlin"))
    for_ever = pd.Series(np.array(["9999-12-31T23:59:59"], "datetime64[s]")).dt.tz_localize("UTC")
    apply = _corrected_by(days)
    assert apply(for_ever) == pytest.approx(apply(days)[-1])


def test_a_range_of_columns_that_runs_backwards_names_its_classes():
    case, correction = of_kind("classes")
    backwards = pd.DataFrame(case.predicted).iloc[:, ::-1]
    expected = correction.apply(case.predicted, case.X)
    assert correction.apply(backwards, case.X).to_numpy()[:, ::-1] == pytest.approx(expected)
