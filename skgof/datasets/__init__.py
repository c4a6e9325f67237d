"""The data sets of the papers behind this package and of its examples; `DESCR` credits each."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.resources import files

import numpy as np
import pandas as pd
from scipy.linalg import solve_toeplitz
from sklearn.utils import Bunch

from .._core.estimation.likelihood import midpoints

__all__ = [
    "load_absences",
    "load_bohemian_income",
    "load_cars",
    "load_electricity",
    "load_federalist",
    "load_geyser",
    "load_geyser_residuals",
    "load_horse_kicks",
    "load_lung",
    "load_maize",
    "load_mothers",
    "load_river",
    "load_timber_elasticity",
    "load_timber_rupture",
    "load_weldon",
]

_TIMBER = "of Douglas fir and larch two-by-fours. W. G. Warren's data, as in Hutchinson (1983)."


def _read_table(name: str) -> pd.DataFrame:
    """Read one of the package's CSV files into a DataFrame."""
    with (files(__name__) / "data" / f"{name}.csv").open() as file:
        return pd.read_csv(file)


def _values_bunch(name: str, description: str) -> Bunch:
    """Load a one-column CSV file as a Bunch whose `data` is a 1-D array of floats."""
    return Bunch(data=_read_table(name).to_numpy(float, copy=True)[:, 0], DESCR=description)


def _grouped_bunch(counts: Sequence[float], edges: Sequence[float], description: str) -> Bunch:
    """Return a Bunch of grouped data: the classes' counts, their inner edges and their centres."""
    inner = np.array(edges, float)
    return Bunch(counts=np.array(counts), edges=inner, centres=midpoints(inner), DESCR=description)


def _counts_bunch(counts: Sequence[int], last: int | str, description: str) -> Bunch:
    """Return a Bunch whose `counts` say how often the values 0, 1, 2, ... occurred.

    `last` labels the final count, and may be an open class such as "10+".
    """
    values = pd.Index([*range(len(counts) - 1), last], name="value")
    return Bunch(counts=pd.Series(counts, values, name="count"), DESCR=description)


def load_mothers(*, half_counts: bool = False) -> Bunch:
    """Load the heights of mothers, in inches and nine classes (Pearson and Lee, 1903).

    Parameters
    ----------
    half_counts : bool, default=False
        Whether to load the 1052 mothers of Rayner (2002), some of whom are split between two
        classes, instead of the 1053 of Best, Rayner and Thas (2008).

    Returns
    -------
    Bunch
        `counts`, the inner `edges`, the class `centres` and `DESCR`.
    """
    counts: list[float] = [3, 8, 53, 215, 346, 277, 120, 24, 7]
    source = "Best, Rayner and Thas (2008)"
    if half_counts:
        counts = [3, 8.5, 52.5, 215, 346, 277.5, 119.5, 23.5, 6.5]
        source = "Rayner (2002)"
    description = f"Heights of mothers in inches. Pearson and Lee (1903), as in {source}."
    return _grouped_bunch(counts, range(55, 70, 2), description)


def load_maize(*, empty_ends: bool = False) -> Bunch:
    """Load the heights of 530 maize plants, in decimetres (D'Agostino and Stephens, 1986).

    Parameters
    ----------
    empty_ends : bool, default=False
        Whether to add an empty class at each end, which makes 17 classes of the 15.

    Returns
    -------
    Bunch
        `counts`, the inner `edges`, the class `centres` and `DESCR`.
    """
    end = [0] if empty_ends else []
    counts = [*end, 1, 3, 4, 12, 25, 49, 68, 95, 96, 78, 53, 26, 16, 3, 1, *end]
    edges = [7.5 - len(end) + i for i in range(len(counts) - 1)]
    description = (
        "Maize heights in decimetres. D'Agostino and Stephens (1986), as in Rayner (2002)."
    )
    return _grouped_bunch(counts, edges, description)


def load_bohemian_income() -> Bunch:
    """Load 100 Bohemian incomes in nine unequal classes (D'Agostino and Massaro, 1992).

    Returns
    -------
    Bunch
        `counts`, the inner `edges`, the class `centres` and `DESCR`.
    """
    return _grouped_bunch(
        [14, 16, 29, 28, 9, 1, 1, 1, 1],
        [1.53, 2.15, 2.71, 3.32, 3.74, 4.18, 4.53, 4.70],
        "Bohemian incomes. D'Agostino and Massaro (1992), as in Best, Rayner and Thas (2008).",
    )


def load_timber_elasticity() -> Bunch:
    """Load 50 moduli of elasticity of timber (W. G. Warren, in Hutchinson, 1983).

    Returns
    -------
    Bunch
        `data`, an array of shape (50,), and `DESCR`.
    """
    return _values_bunch("timber_elasticity", f"Moduli of elasticity {_TIMBER}")


def load_timber_rupture() -> Bunch:
    """Load 32 moduli of rupture of timber (W. G. Warren, in Hutchinson, 1983).

    Returns
    -------
    Bunch
        `data`, an array of shape (32,), and `DESCR`.
    """
    return _values_bunch("timber_rupture", f"Moduli of rupture {_TIMBER}")


def load_river() -> Bunch:
    """Load annual maximum discharges of the North Saskatchewan River (van Montfort, 1973).

    These are the 25 values that Hutchinson (1983) prints and tests, although her text says 47.

    Returns
    -------
    Bunch
        `data`, a sorted array of shape (25,), and `DESCR`.
    """
    return _values_bunch(
        "river",
        "Annual maximum discharges of the North Saskatchewan River at Edmonton. van Montfort "
        "(1973), as in Hutchinson (1983).",
    )


def load_geyser() -> Bunch:
    """Load 299 consecutive eruptions of Old Faithful (Azzalini and Bowman, 1990).

    Returns
    -------
    Bunch
        `data`, a DataFrame with `waiting` and `duration` in minutes, and `DESCR`.
    """
    description = "Eruptions of Old Faithful. Azzalini and Bowman (1990), as in R's MASS."
    return Bunch(data=_read_table("geyser"), DESCR=description)


def load_geyser_residuals() -> Bunch:
    """Load the example of Park (2001): residuals of the geyser's waiting times, in triples.

    Returns
    -------
    Bunch
        `data`, of shape (99, 3): the 297 residuals of a Yule-Walker AR(2) fit, three consecutive
        ones to a row. Also the fit's `coefficients`, and `DESCR`.
    """
    geyser = load_geyser()
    x = geyser.data["waiting"].to_numpy(float)
    x = x - x.mean()
    products = [x[lag:] @ x[: len(x) - lag] for lag in range(3)]
    coefficients = solve_toeplitz(products[:2], products[1:])
    first, second = coefficients
    residuals = x[2:] - first * x[1:-1] - second * x[:-2]
    description = f"AR(2) residuals of the waiting times, as in Park (2001). {geyser.DESCR}"
    return Bunch(data=residuals.reshape(-1, 3), coefficients=coefficients, DESCR=description)


def load_cars() -> Bunch:
    """Load the fuel use of 392 cars of the years 1970 to 1982 (Quinlan, 1993).

    Returns
    -------
    Bunch
        `data`, a DataFrame with `mpg` (miles per gallon), `cylinders`, `displacement`,
        `horsepower`, `weight`, `acceleration`, `year` and `origin` (1: America, 2: Europe,
        3: Japan), and `DESCR`.
    """
    description = (
        "Fuel use of cars. StatLib and the UCI Auto MPG data (Quinlan, 1993; CC BY 4.0), as in "
        "R's ISLR."
    )
    return Bunch(data=_read_table("cars"), DESCR=description)


def load_electricity() -> Bunch:
    """Load the electricity demand of Victoria, Australia, in each hour of 2014.

    Returns
    -------
    Bunch
        `data`, a DataFrame with an index of times, `demand` (GW), `workday` (1 or 0) and
        Melbourne's `temperature` (degrees Celsius); and `DESCR`.
    """
    description = (
        "Electricity demand and temperature. The Australian Energy Market Operator and the "
        "Australian Bureau of Meteorology, as in R's fpp2, whose first half of each hour is kept."
    )
    table = _read_table("electricity")
    table.index = pd.date_range("2014-01-01", periods=len(table), freq="h", name="time")
    return Bunch(data=table, DESCR=description)


def load_absences() -> Bunch:
    """Load the days that 146 Australian children were absent from school (Aitkin, 1978).

    Returns
    -------
    Bunch
        `data`, a DataFrame with `Days` and the categories `Eth` (ethnic background), `Sex`, `Age`
        (school form) and `Lrn` (average or slow learner), and `DESCR`.
    """
    description = "Days absent from school. S. Quine's data, in Aitkin (1978), as in R's MASS."
    return Bunch(data=_read_table("absences"), DESCR=description)


def load_horse_kicks() -> Bunch:
    """Load the deaths by horse kick in 200 corps-years of the Prussian army (Bortkiewicz, 1898).

    Returns
    -------
    Bunch
        `counts`, a Series indexed by the number of deaths, and `DESCR`.
    """
    description = "Deaths by horse kick per army corps and year. von Bortkiewicz (1898)."
    return _counts_bunch([109, 65, 22, 3, 1], 4, description)


def load_federalist() -> Bunch:
    """Load how often "may" occurs in 262 blocks of the Federalist (Mosteller and Wallace, 1984).

    Returns
    -------
    Bunch
        `counts`, a Series indexed by the number of occurrences, and `DESCR`.
    """
    description = 'Occurrences of "may" per block of text. Mosteller and Wallace (1984).'
    return _counts_bunch([156, 63, 29, 8, 4, 1, 1], 6, description)


def load_weldon() -> Bunch:
    """Load the fives and sixes in Weldon's 26,306 throws of twelve dice (Pearson, 1900).

    Returns
    -------
    Bunch
        `counts`, a Series indexed by 0 to 9 and "10+", and `DESCR`.
    """
    counts = [185, 1149, 3265, 5475, 6114, 5194, 3067, 1331, 403, 105, 18]
    return _counts_bunch(
        counts, "10+", "Fives and sixes among twelve dice. Weldon, in Pearson (1900)."
    )


def load_lung() -> Bunch:
    """Load the survival times of 228 patients with advanced lung cancer (Loprinzi et al., 1994).

    Returns
    -------
    Bunch
        `data`, a DataFrame with `time` in days and `event`, which is 1 for a death and 0 for the 63
        who were last seen alive, and `DESCR`.
    """
    description = "Survival with lung cancer. Loprinzi and others (1994), as in R's survival."
    return Bunch(data=_read_table("lung"), DESCR=description)
