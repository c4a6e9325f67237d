"""Corrections of every kind of prediction and along every type of column, fitted once."""

import datetime
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from models.promises.kinds import KINDS, QUICK, Case, case_of

from skgof import GofWarning, check_predictions

N = 300


def _two_outputs():
    first, second = (case_of(kind, 0, N, flaw=1.5) for kind in ("means", "gamma"))
    y = np.column_stack([first.y, second.y])
    return Case(first.X, y, np.column_stack([first.predicted, second.predicted]))


def _with_zeros(kind):
    """Probabilities as a forest of five trees gives them."""
    case = case_of(kind, 0, N, flaw=1.5)
    rounded = np.round(5 * case.predicted) / 5
    return replace(
        case, predicted=rounded / rounded.sum(1)[:, None] if rounded.ndim > 1 else rounded
    )


def _of_pairs():
    case = case_of("means", 0, 2 * N)
    X = case.X.assign(b=case.X["b"].mask(np.arange(2 * N) % 9 == 0))
    y = case.y + 3 * X["b"].fillna(1) * (X["a"] + 2 * (X["shop"] == "q"))
    return replace(case, X=X, y=y.to_numpy() - 10, predicted=case.predicted - 10)


def _open_interval():
    case = case_of("interval", 0, N, flaw=1.5)
    return replace(case, predicted=case.predicted + np.array([0, np.inf]))


_FURTHER = {
    "two outputs": _two_outputs,
    "zeros of two classes": lambda: _with_zeros("two classes"),
    "zeros of classes": lambda: _with_zeros("classes"),
    "pairs": _of_pairs,
    "open interval": _open_interval,
}
EVERY_KIND = [*KINDS, *_FURTHER]


@cache
def of_kind(kind):
    """A flawed case, and its correction. Its shops have names that a file mangles."""
    case = _FURTHER[kind]() if kind in _FURTHER else case_of(kind, 0, N, flaw=1.5)
    shops = case.X["shop"].map({"p": "NA", "q": "01", "r": "2.0", "s": "3+"})
    case = replace(case, X=case.X.assign(shop=shops))
    correction = case.check().correction
    assert len(correction.terms())
    if case.law is not None:
        case = replace(case, predicted=case.law(case.predicted).mean(), law=None)
    return case, correction


def _cycle(*levels):
    return lambda i: pd.Series([levels[k * len(levels) // N] for k in i], dtype=object)


def _dates(i, zone=None):
    """They span the night on which New York's clocks go back."""
    return pd.Series(pd.Timestamp("2024-10-25", tz=zone) + pd.to_timedelta(i * 4000.25, "s"))


def _spoilt(cells, *placeholders):
    cells = cells.astype(object)
    cells[: 3 * len(placeholders)] = placeholders * 3
    return cells


def _european(x):
    return f"{x:,.2f}".translate(str.maketrans(",.", ".,"))


#: From a permutation of the rows, a column whose order or levels follow it.
COLUMNS = {
    "counts as text": _cycle("0", "1", "2", "3+"),
    "codes": _cycle("01", "02", "10", "A"),
    "floats as text": _cycle("1.0", "1.50", "1e3", "x", None),
    "truths as text": _cycle("True", "false", "maybe"),
    "a level NA": _cycle("EU", "NA", "AS"),
    "a level None": _cycle("None", "some", "1"),
    "a level (other)": lambda i: _spoilt(_cycle("(other)", "a b", "c d")(i), "rare"),
    "booleans": lambda i: pd.Series(i > N // 2),
    "booleans with gaps": _cycle(True, None, False),
    "categories of integers": lambda i: pd.Series(i // 100).astype("category"),
    "categories of days": lambda i: _dates(i // 100 * 50).dt.normalize().astype("category"),
    "integers with gaps": lambda i: pd.Series(i, dtype="Int64").mask(i < 30),
    "floats": lambda i: pd.Series(i / 8),
    "placeholders": lambda i: _spoilt(pd.Series(i / 4).astype(str), "<5", "?", "1,5"),
    "decimal commas": lambda i: _spoilt(pd.Series(i * 17.25 - 900).map(_european), "k. A."),
    "accounts": lambda i: pd.Series([f"${k:,.2f}" if k > 0 else f"(${-k})" for k in 9 * i - 500]),
    "units": lambda i: pd.Series([f"{k / 4} m²" for k in i]),
    "dates": lambda i: _dates(i).mask(i < 30),
    "days": lambda i: _dates(30 * i).dt.date,
    "zoned dates": lambda i: _dates(i, "America/New_York").mask(i < 30),
    "dates as text": lambda i: _spoilt(_dates(i).dt.strftime("%d.%m.%Y %I:%M %p"), "soon"),
    "offsets as text": lambda i: _dates(i, "America/New_York").astype(str),
    "one offset as text": lambda i: _dates(i).dt.strftime("%Y-%m-%dT%H:%M+05:30"),
    "durations": lambda i: pd.Series(pd.to_timedelta(i * 1000.5 - 9000, "s")),
    "times": lambda i: pd.Series([datetime.time(k // 20, k % 20) for k in i]),
    "times as text": lambda i: pd.Series([f"{k // 20}:{k % 20:02}" for k in i]),
}


def along(column, effect):
    """The correction of predictions of zero, which miss an effect that the column shows."""
    y = effect + np.random.default_rng(0).normal(0, 0.1, len(effect))
    X = pd.DataFrame({"c": column})
    correction = check_predictions(y, np.zeros(len(y)), X, **QUICK).correction
    assert "c" in correction.terms()["feature"].tolist()
    return X, correction


@cache
def of_column(name):
    """A table with one column of this type, and a correction along it."""
    i = np.random.default_rng(0).permutation(N)
    with warnings.catch_warnings():
        warnings.simplefilter("error", GofWarning)
        return along(COLUMNS[name](i), 4 * i / N - 2)
