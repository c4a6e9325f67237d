"""The same table gives the same result in every container and dtype, and as text."""

import datetime
import decimal
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import found
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skgof import CorrectedRegressor, GofWarning, ModelCheck, ResidualTest, check_predictions

QUICK = {"n_resamples": 199, "random_state": 0}
N = 240
START = datetime.datetime(2024, 1, 1)
TOKYO = datetime.timezone(datetime.timedelta(hours=9))

# From integers below 1,000 to a column's values, and its Arrow type.
KINDS = {
    "float": (lambda i: i / 8, pa.float64()),
    "single": (lambda i: i / 8, pa.float32()),
    "integer": (int, pa.int16()),
    "decimal": (lambda i: decimal.Decimal(i) / 4, pa.decimal128(8, 2)),
    "boolean": (lambda i: i > 600, pa.bool_()),
    "text": (lambda i: "abcde"[i // 200], pa.string()),
    "dictionary": (lambda i: "edcba"[i // 200], pa.dictionary(pa.int8(), pa.string())),
    "date": (lambda i: START.date() + datetime.timedelta(i), pa.date32()),
    "timestamp": (lambda i: START + datetime.timedelta(hours=i), pa.timestamp("ms")),
    "duration": (lambda i: datetime.timedelta(minutes=i), pa.duration("ms")),
    "time": (lambda i: datetime.time(i // 60, i % 60), pa.time64("us")),
    "list": (lambda i: [i, 1], pa.list_(pa.int64())),
    "struct": (lambda i: {"a": i}, pa.struct([("a", pa.int64())])),
}
CONTAINERS = {
    "arrow": lambda table: table,
    "chunks": lambda table: pa.concat_tables([table[:100], table[100:]]),
    "polars": pl.from_arrow,
    "pandas": lambda table: table.to_pandas(),
    "arrow in pandas": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "nullable": lambda table: table.to_pandas().convert_dtypes(),
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 1000), gaps=st.sampled_from([0.2, 0]))
def test_every_container_gives_the_same_result(kind, seed, gaps):
    rng, (make, arrow_type) = np.random.default_rng(seed), KINDS[kind]
    i, absent, x = rng.integers(1000, size=N), rng.random(N) < gaps, rng.normal(size=N)
    values = [None if gone else make(int(own)) for own, gone in zip(i, absent, strict=True)]
    columns = {"c": values, "x": x, "y": x + rng.normal(size=N) + 2 * (i > 600) + absent}
    columns |= {"w": rng.integers(1, 4, N), "g": [f"g{k}" for k in rng.integers(80, size=N)]}

    def check(t):
        options = {"sample_weight": t["w"], "groups": t["g"], "features": ["c", "x"]}
        return check_predictions(t["y"], t["x"], t, **options, **QUICK)

    expected = check(pd.DataFrame(columns, dtype=object))
    assert (("mean", "c") in found(expected)) == (kind not in ("list", "struct"))
    table = pa.table(columns | {"c": pa.array(values, arrow_type)})
    for name, convert in CONTAINERS.items():
        own = convert(table)
        result = check(own)
        assert result.statistic == pytest.approx(expected.statistic), name
        assert repr(result) == repr(expected), name
        corrected = expected.correction.apply(x, own)
        assert np.allclose(corrected, result.correction.apply(x, table)), name


def test_dates_with_a_zone_are_read_on_their_own_clock(rng):
    hours, y = [START + datetime.timedelta(hours=i) for i in range(N)], rng.normal(size=N)
    zoned = pa.table({"t": pa.array(hours).cast(pa.timestamp("us", "UTC"))})
    zoned = zoned.cast(pa.schema({"t": pa.timestamp("us", "Asia/Tokyo")}))
    plain = pd.DataFrame({"t": [hour + datetime.timedelta(hours=9) for hour in hours]})
    objects = pd.DataFrame(
        {"t": [t.to_pydatetime().replace(tzinfo=TOKYO) for t in plain["t"]]}, dtype=object
    )
    expected = check_predictions(y, 0 * y, plain, **QUICK).slices("t")
    for X in (objects, *(convert(zoned) for convert in CONTAINERS.values())):
        pd.testing.assert_frame_equal(check_predictions(y, 0 * y, X, **QUICK).slices("t"), expected)


@pytest.mark.parametrize("container", CONTAINERS)
def test_labels_and_named_probabilities(container, rng):
    p = rng.uniform(0.1, 0.9, N)
    y = rng.random(N) < p
    expected = check_predictions(y, p, **QUICK)
    words = pa.array(np.where(y, "yes", "no")).dictionary_encode()
    for labels, names in ((1 * y, ["1", "0"]), (y, ["true", "false"]), (words, ["yes", "no"])):
        target = CONTAINERS[container](pa.table({"y": labels}))["y"]
        chances = CONTAINERS[container](pa.table([p, 1 - p], names))
        assert check_predictions(target, chances, **QUICK).statistic == pytest.approx(
            expected.statistic
        )


def test_a_missing_label_in_a_dictionary_is_refused(rng):
    y = pa.chunked_array([pa.array(["a", "b", None] * 80).dictionary_encode()])
    with pytest.raises(ValueError, match="missing labels"):
        check_predictions(y, np.full(N, 0.5))
    with pytest.raises(ValueError, match="no missing ones"):
        check_predictions(rng.normal(size=N), np.zeros(N), groups=y)


def test_a_lazy_frame_is_refused(rng):
    with pytest.raises(ValueError, match=r"X.collect\(\)"):
        check_predictions(np.arange(N), np.zeros(N), pl.LazyFrame({"x": range(N)}))


def european(text):
    return text.translate(str.maketrans(",.", ".,"))


NUMBERS = {
    "thousands": lambda x: f"{x:,.2f}",
    "decimal comma": lambda x: european(f"{x:.2f}"),
    "both, European": lambda x: european(f"{x:,.2f} €"),
    "spaces": lambda x: f"{x:,.2f}".replace(",", "\u00a0"),
    "dollars": lambda x: f"${x:,.2f}" if x >= 0 else f"(${-x:,.2f})",
    "signed pounds": lambda x: f"{'-' * (x < 0)}£{abs(x):.2f}",
    "unit": lambda x: f"{x:.2f} m²",
    "percent": lambda x: f" {x:.2f}% ",
}
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d %b %Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ"]
DATES += ["%m/%d/%Y %I:%M %p", "%Y-%m-%d %H:%M:%S+01:00"]


def through_csv(cells):
    return pd.read_csv(io.StringIO(pd.DataFrame({"c": cells, "d": 0}).to_csv(index=False)))[["c"]]


def assert_read_as(cells, values, rng):
    y = rng.normal(size=N) + 3 * values.rank(pct=True).fillna(0)
    text, typed = through_csv(cells), values.to_frame("c")
    result, expected = (check_predictions(y, 0 * y + y.mean(), X, **QUICK) for X in (text, typed))
    pd.testing.assert_frame_equal(result.slices("c"), expected.slices("c"))
    assert "Text was read as numbers or dates in 'c'" in result.notes[0]
    corrected = expected.correction.apply(y, typed)
    assert not np.allclose(corrected, y)
    # A single row does not show how it is written, and a later batch may have been converted.
    assert np.allclose(result.correction.apply(y[:1], text[:1]), corrected[:1])
    assert np.allclose(result.correction.apply(y, typed), corrected)
    return result


@pytest.mark.parametrize("style", NUMBERS)
def test_numbers_as_text(style, rng):
    values = pd.Series(rng.normal(1000, 2000, N).round(2))
    assert_read_as(values.map(NUMBERS[style]), values, rng)


@pytest.mark.parametrize("mark", ",.")
def test_integers_with_thousands_separators(mark, rng):
    values = pd.Series(rng.integers(100, 90_000, N))
    values[:9] = 500
    assert_read_as(values.map(lambda x: f"{x:,} kr".replace(",", mark)), 1.0 * values, rng)


@pytest.mark.parametrize("style", DATES)
def test_dates_as_text(style, rng):
    values = pd.Series(pd.date_range("2024-01-01", periods=N, freq="31h" if ":" in style else "D"))
    assert_read_as(values.dt.strftime(style), values, rng)


@pytest.mark.parametrize(("bad", "count"), [("#DIV/0!", 1), ("-", 100), ("12..5", 3)])
def test_bad_cells_count_as_missing(bad, count, rng):
    values = pd.Series(rng.normal(size=N).round(3)).mask(np.arange(N) >= N - count)
    result = assert_read_as(values.astype(object).where(values.notna(), bad), values, rng)
    assert f"{count} cell(s) such as {bad!r} count as missing" in result.notes[0]


@pytest.mark.parametrize(
    ("cells", "match"),
    [
        (
            [f"{1 + i % 12:02}/{1 + i // 20:02}/2024" for i in range(N)],
            "'c', '.*' is .* or .*format",
        ),
        ([f"{1001 + 7 * i:,}" for i in range(N)], "'c', '1,001' is 1001 or 1.001.*thousands"),
        ([f"{i}.5" if i % 3 else f"about {i}" for i in range(N)], "'c' has .* beside 'about 0'"),
    ],
)
def test_doubtful_text_is_warned_of(cells, match, rng):
    X = pd.DataFrame({"c": cells, "x": rng.normal(size=N)})
    y = X["x"] + rng.normal(size=N)
    with pytest.warns(GofWarning, match=match):
        check_predictions(y, X["x"], X, **QUICK)
    model = make_pipeline(make_column_transformer(("passthrough", ["x"])), LinearRegression())
    with pytest.warns(GofWarning, match=match):
        CorrectedRegressor(model).fit(X, y)


@pytest.mark.parametrize(
    "cells",
    [
        ["1", "2", "3+"],
        ["7", "8", "9"],
        [f"0{2130 + i}" for i in range(30)],
        [f"A{i}" for i in range(30)],
    ],
)
def test_codes_stay_categories(cells, rng):
    X = pd.DataFrame({"c": cells * (N // len(cells))})
    result = check_predictions(rng.normal(size=N), np.zeros(N), X, **QUICK)
    assert (len(result.slices("c")), result.notes) == (len(cells), ())


def test_a_target_of_amounts_as_text_is_refused_by_its_cell():
    with pytest.raises(ValueError, match=r"'\$100' in .* is not a number"):
        check_predictions([f"${100 + i}" for i in range(N)], np.full(N, 200.0))


def test_a_correction_refuses_another_notation(rng):
    values = pd.Series(pd.date_range("2024-01-01", periods=N))
    result = assert_read_as(values.dt.strftime("%Y-%m-%d"), values, rng)
    with pytest.raises(ValueError, match="not written as it was"):
        result.correction.apply(np.zeros(N), values.dt.strftime("%d %b %Y").to_frame("c"))


def test_open_ended_dates_can_be_drawn(rng, figures):
    days = np.datetime64("2020-01-01", "s") + np.arange(N) * np.timedelta64(1, "D")
    days[::5] = "9999-12-31"
    y = rng.normal(size=N) + 3 * (np.arange(N) % 5 == 0)
    result = check_predictions(y, 0 * y, pd.DataFrame({"until": days}), **QUICK)
    for display in (result.plot(), result.correction.plot()):
        display.figure_.canvas.draw()
        assert any(
            "9999" in t.get_text() for ax in display.figure_.axes for t in ax.get_xticklabels()
        )


def test_any_series_in_another_order_is_refused(rng):
    X = pd.DataFrame({"x": rng.normal(size=N)})
    y, other = X["x"] + rng.normal(size=N), pd.Series(rng.integers(1, 40, N)).sort_values()
    calls = [
        lambda: check_predictions(y, stats.norm(X["x"], other)),
        lambda: check_predictions(y, stats.norm(loc=other)),
        lambda: check_predictions(y, X["x"], groups=other),
        lambda: check_predictions(y.to_numpy(), X["x"], sample_weight=other),
        lambda: ModelCheck(LinearRegression()).fit(X, y.sort_values()),
        lambda: ModelCheck(LinearRegression(), **QUICK).fit(X, y).evaluate(X, y + 1, other),
        lambda: CorrectedRegressor(LinearRegression()).fit(X, y, sample_weight=other),
        lambda: ResidualTest(LinearRegression()).fit(X, y, sample_weight=other),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="same index in different orders"):
            call()
    panel = y.set_axis(pd.MultiIndex.from_product([range(24), range(10)]))
    assert (
        check_predictions(panel, X["x"], **QUICK).pvalue
        == check_predictions(y, X["x"], **QUICK).pvalue
    )


@pytest.mark.parametrize("recode", [np.positive, np.float32, np.exp, lambda y: 3 - 1000 * y])
def test_the_target_among_the_features(recode, rng):
    X = pd.DataFrame({"x": rng.normal(size=N)})
    y = X["x"] + rng.normal(size=N)
    with pytest.warns(GofWarning, match="target itself.* in 'price'"):
        result = check_predictions(y, X["x"], X.assign(price=recode(y)), **QUICK)
    assert result.pvalue == check_predictions(y, X["x"], X, **QUICK).pvalue
    assert check_predictions(
        y, X["x"], X.assign(price=recode(y)), features=["price"], **QUICK
    ).reject


def test_labels_among_the_features_and_a_close_feature(rng):
    y = rng.random(N) < 0.3
    with pytest.warns(GofWarning, match="target itself"):
        check_predictions(y, np.full(N, 0.3), pd.DataFrame({"c": np.where(y, "a", "b")}), **QUICK)
    x = rng.normal(size=N)
    assert check_predictions(x + rng.normal(0, 0.001, N), 0 * x, x[:, None], **QUICK).reject
