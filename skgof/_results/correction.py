"""What a model's predictions were missing, as terms that can be read and applied."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._core import Array
from .._core.links import LINKS
from .._input.types import Data
from . import text
from .applying import NewRows, Predictions, apply_terms
from .plain import Plain, plain
from .storage import Stored, public, stored
from .terms import Knots, OutputCorrection, TermTable, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..plot._correction import CorrectionDisplay

# A report lists so many terms, which keeps it to one screen.
_MOST_PRINTED = 5
_HOW = {
    "identity": "the terms are added to the prediction",
    "non-negative": "the terms are added to the prediction, which is kept from falling below zero",
    "log": "the terms are added to the logarithm of the prediction",
    "logit": "the terms are added to the log odds",
    "share": "the terms are added to the log odds",
    "sorted": "the terms are added to each bound, and the bounds are kept in order",
}


@public("skgof")
@stored("correction")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Correction(Stored):
    """Terms that are added to a model's predictions, on the scale of its link. Print it to read.

    A term is a broken line in a feature or in the prediction, a value for each level of a
    category, or a table over a pair. It holds knots and coefficients, and no rows. You get one
    from `CheckResult.correction`, `CorrectedRegressor` or `CorrectedClassifier`.

    Attributes
    ----------
    gain : float
        The share of the loss that it removes on rows that it was not fitted to; of several
        outputs, their mean share. Zero if nothing is changed.
    gain_interval : tuple of float
        A 95% interval for the gain. It allows for groups, but not for serial correlation.
    loss : str
        The name of that loss.
    n_samples : int
        The rows that it was fitted to.

    Notes
    -----
    The terms form an additive model on the scale of the link, fitted by componentwise boosting. Its
    aim is that of multicalibration.

    References
    ----------
    - Hebert-Johnson and others (2018). Multicalibration: calibration for the (computationally-
      identifiable) masses. PMLR 80, 1939-1948.

    Examples
    --------
    >>> import numpy as np
    >>> from skgof import check_predictions
    >>> from skgof.datasets import load_cars
    >>> cars = load_cars().data
    >>> line = 40 - 0.158 * cars["horsepower"]
    >>> result = check_predictions(cars["mpg"], line, cars[["horsepower", "year"]], random_state=0)
    >>> better = result.correction.apply(line, cars)
    >>> bool(np.mean((cars["mpg"] - better) ** 2) < 0.6 * np.mean((cars["mpg"] - line) ** 2))
    True
    """

    gain: float
    gain_interval: tuple[float, float]
    loss: str
    n_samples: int
    _outputs: list[OutputCorrection]
    #: The names of X's columns, or their positions.
    _columns: list[Hashable]

    @property
    def _several(self) -> bool:
        first = self._outputs[0]
        return len(self._outputs) > 1 or (
            len(first.classes) > 2 if first.classes else first.width > 1
        )

    def _tables(self) -> list[tuple[TermTable, str]]:
        """Each term with the name of its link's scale, largest first."""
        ranked = [(term, LINKS[o.link].scale) for o in self._outputs for term in o.terms]
        return sorted(ranked, key=lambda pair: -pair[0].share)

    def terms(self) -> pd.DataFrame:
        """Return the terms, largest first.

        Returns
        -------
        DataFrame
            Empty if nothing is changed. `feature` is a column's name or position, "prediction", or
            a tuple for a pair. `share` is the term's part of the fall in loss while it was fitted.
            `size` is its mean absolute change, in the units of the prediction. With several
            outputs or classes, `output` names one.
        """
        types = {"feature": object, "share": float, "size": float}
        types |= {"output": object} if self._several else {}
        terms = [term for term, _ in self._tables()]
        return pd.DataFrame(
            {
                name: pd.Series([getattr(term, name) for term in terms], dtype=dtype)
                for name, dtype in types.items()
            }
        )

    def table(self, feature: Hashable) -> pd.DataFrame:
        """Return one term's knots or levels and its values, to rebuild it elsewhere.

        Interpolate linearly between knots, and take the end's value beyond them. A missing entry
        is for missing values, and "(other)" for the levels that are not listed. A value that has
        no entry gets zero. Add all the terms to the prediction, on the scale of the link.

        Parameters
        ----------
        feature : hashable
            A `feature` of `terms`. A pair may be in either order.

        Returns
        -------
        DataFrame
            A column for each of the term's features, and `value`. The prediction's knots are on
            the scale of the link, which their column names. With several outputs or classes,
            `output` names one.
        """
        wanted = [feature, feature[::-1]] if isinstance(feature, tuple) else [feature]
        tables = []
        for term, scale in self._tables():
            if term.feature in wanted:
                table = term.table(scale)
                names = pd.Series([term.output] * len(table), dtype=object)
                tables.append(table.assign(output=names) if self._several else table)
        if not tables:
            known = list(dict.fromkeys(self.terms()["feature"]))
            raise ValueError(f"The correction has no term in {feature!r}; its terms are {known}.")
        return pd.concat(tables, ignore_index=True)

    def apply(
        self, predicted: Predictions, X: Data | None = None
    ) -> Array | pd.Series | pd.DataFrame | list[Array]:
        """Correct predictions of the model that it was fitted for.

        Parameters
        ----------
        predicted : array-like of shape (n_samples,) or (n_samples, n_columns)
            Means, quantiles, bounds or probabilities, in a form that `check_predictions` takes
            or as the model gives them. Of a frozen scipy distribution the mean is corrected.
        X : array-like of shape (n_samples, n_features), optional
            The rows' features, unless no term uses any. Named columns are found by their names.

        Returns
        -------
        ndarray, Series or DataFrame
            The corrected predictions, in the shape given; from pandas, with its labels. Dask's
            predictions give a lazy result of their own kind.
        """
        return apply_terms(self._outputs, self._columns, predicted, X)

    def to_dict(self) -> dict[str, Plain]:
        """Return the correction in types that `json.dumps` takes, with each term's `table`."""
        terms = [
            {name: getattr(term, name) for name in ("feature", "output", "share", "size")}
            | {"table": {str(k): _listed(v) for k, v in term.table(scale).items()}}
            for term, scale in self._tables()
        ]
        shown = {name: getattr(self, name) for name in ("gain", "gain_interval", "loss")}
        shown |= {"n_samples": self.n_samples, "links": [output.link for output in self._outputs]}
        return {name: plain(value) for name, value in (shown | {"terms": terms}).items()}

    def plot(self, ax: Axes | None = None) -> CorrectionDisplay:
        """Draw the largest terms; needs the `plot` extra.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            The area to split into panels; a new figure by default.

        Returns
        -------
        CorrectionDisplay
            With `ax_`, `axes_` and `figure_`.
        """
        from ..plot._correction import CorrectionDisplay  # Imported late: it imports this module.

        return CorrectionDisplay.from_correction(self, ax=ax)

    def __repr__(self) -> str:
        return text.as_text("Correction", _lines(self))

    def _repr_html_(self) -> str:
        return text.as_html("Correction", _lines(self))


def _listed(column: pd.Series) -> list[object]:
    return [None if missing else x for x, missing in zip(column, column.isna(), strict=True)]


def new_rows(correction: Correction, X: Data) -> NewRows:
    """For terms that were fitted to the same X."""
    return NewRows(X, correction._columns)


def tables_of(correction: Correction) -> tuple[list[tuple[TermTable, str]], bool]:
    """For the Display: the terms with their scales, and whether they have several outputs."""
    return correction._tables(), correction._several


def term_name(term: TermTable) -> str:
    return " by ".join(label(axis.name) for axis in term.axes)


def gain_words(correction: Correction) -> str:
    low, high = correction.gain_interval
    # Enough digits to show a small gain.
    digits = int(np.clip(-np.floor(np.log10(correction.gain)) - 1, 0, 4))
    share, ends = f"{correction.gain:.{digits}%}", f"{low:.{digits}%} to {high:.{digits}%}"
    return f"removes {share} ({ends}) of the {correction.loss}, on rows that it was not fitted to"


def _lines(correction: Correction) -> text.Lines:
    if not correction._tables():
        return [("gain", ["none: the predictions are left as they are"])]
    # The classes of a term are listed as one.
    alike = defaultdict(list)
    for position, output in enumerate(correction._outputs):
        for term in output.terms:
            alike[position, term.feature].append(term)
    ranked = sorted(alike.values(), key=lambda tables: -sum(term.share for term in tables))
    listed = []
    for tables in ranked[:_MOST_PRINTED]:
        term = max(tables, key=lambda term: term.size)
        of = f" for {term.output!r}" if correction._several else ""
        listed.append(
            f"{term_name(term)}: {text.percent(sum(t.share for t in tables))} of the gain, a "
            f"typical change of {text.number(term.size)}{of}"
        )
    if rest := ranked[_MOST_PRINTED:]:
        share = sum(term.share for tables in rest for term in tables)
        listed.append(f"{len(rest)} more: {text.percent(share)} of the gain")
    how = dict.fromkeys(_HOW[output.link] for output in correction._outputs if output.terms)
    return [
        ("gain", [gain_words(correction)]),
        ("terms", listed),
        ("link", list(how)),
        *_read_as_text(correction),
    ]


def _read_as_text(correction: Correction) -> text.Lines:
    axes = (axis for term, _ in correction._tables() for axis in term.axes)
    names = dict.fromkeys(label(a.name) for a in axes if isinstance(a, Knots) and a.notation)
    words = (
        f"The text in {', '.join(names)} is read as numbers or dates; any other counts as missing."
    )
    return [("note", [words])] if names else []
