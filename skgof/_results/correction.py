"""`Correction`: what a model's predictions were missing, as terms to read and to apply."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._core import Array
from .._core.links import (
    LINKS,
    LOG,
    LOGIT,
    SHARE,
    SMALLEST_MEAN,
    SMALLEST_PROBABILITY,
    SOFTMAX,
    class_link,
)
from .._input.types import Data
from . import formatting
from .applying import AS_PREDICTED, Arrangement, NewRows, Predictions, apply_terms
from .formatting import Plain, plain
from .storage import Stored, stored
from .terms import Knots, Levels, OutputCorrection, TermTable, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..plot._correction import CorrectionDisplay

# The most terms that a report lists, which keeps it to one screen.
_MOST_PRINTED = 5
# For each link, the report's words for how the terms are applied.
_HOW = {
    "identity": "the terms are added to the prediction",
    "non-negative": "the terms are added to the prediction, which is kept from falling below zero",
    "log": "the terms are added to the logarithm of the prediction",
    "logit": "the terms are added to the log odds",
    "softmax": "the terms are added to the log probabilities, which are then normalised",
    "share": "the terms are added to the log odds",
    "sorted": "the terms are added to each bound, and the bounds are kept in order",
}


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
        outputs, their mean share. The three rows with the largest losses count no more than the
        next, if that lowers it. Of rows in time order it is the mean share over several periods,
        each corrected from the earlier ones. Zero if nothing is changed.
    gain_interval : tuple of float
        A 95% interval for the gain. It allows for groups and for the choice of the terms, and
        holds for rows like those of the fit. Only if the rows were declared to be in time order
        does it allow for serial correlation and drift, and it is then for the next period's gain.
        If it reaches below zero, the correction may do harm.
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
    _arrangement: Arrangement = AS_PREDICTED
    #: Whether the gain was measured forward in time.
    _in_time: bool = False

    @property
    def _several(self) -> bool:
        """Whether it has several outputs or bounds, or over two classes, which terms must name."""
        first = self._outputs[0]
        if len(self._outputs) > 1:
            return True
        return len(first.classes) > 2 if first.classes else first.width > 1

    def _tables(self) -> list[tuple[TermTable, str]]:
        """Return each term with the name of its link's scale, in falling order of share."""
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
        if self._several:
            types["output"] = object
        terms = [term for term, _ in self._tables()]
        return pd.DataFrame(
            {
                name: pd.Series([getattr(term, name) for term in terms], dtype=dtype)
                for name, dtype in types.items()
            }
        )

    def table(self, feature: Hashable) -> pd.DataFrame:
        """Return one term's knots or levels and its values, to rebuild it elsewhere.

        Interpolate linearly between knots, in both directions for a pair, and take the end's value
        beyond them. Dates are on the clock of the time zone that they had in the fit. A missing
        entry is for missing values. The entry after the levels, "(other)", is for those that are
        not listed; it gets further brackets if a level has that name. A value that has no entry
        gets zero, except that a missing one is a level such as "NA" if the fit had just one.

        Add up the terms of each output, class or bound to a change c. The prediction p then
        becomes, by the link that `to_dict` names:

        - "identity": p + c.
        - "non-negative": max(p + c, min(p, 0)).
        - "log": p exp(c). A term in the prediction is looked up at log(max(p, 1e-300)).
        - "logit" and "share": expit(z + c), where z is the logit of p clipped to [1e-6, 1 - 1e-6].
          A term in the prediction is looked up at z. Of two classes, p is that of `output`.
        - "softmax", for three classes or more: max(p, 1e-6) exp(c) for each class, divided by the
          sum of these. A term in the prediction is looked up at its class's z.
        - "sorted", for several quantiles or bounds: sort them, add each one's c, and sort again.

        The probabilities of classes are first divided by their sum. An output without terms stays
        as it is, and is not clipped.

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
            Named columns are found by their names, and others are in the order that the check
            took. If that took one of two classes, two columns are in `predict_proba`'s order.
        X : array-like of shape (n_samples, n_features), optional
            The rows' features, unless no term uses any. Named columns are found by their names.

        Returns
        -------
        ndarray, Series or DataFrame
            The corrected predictions, in the shape given; from pandas, with its labels. Dask's
            predictions give a lazy result of their own kind.

        Warns
        -----
        GofWarning
            Once, if many rows have unseen levels or lie far beyond the knots.
        """
        return apply_terms(self._outputs, self._columns, self._arrangement, predicted, X)

    def to_dict(self) -> dict[str, Plain]:
        """Return the whole correction in types that `json.dumps` takes.

        Returns
        -------
        dict
            The attributes, X's `columns`, each of the `outputs` with its link, and the `terms`.
            A term has its `table` to read, and its `axes` and `values` for a program. The manual's
            page on deploying lists the keys, and has a function that applies them.
        """
        placed = [(term, i) for i, output in enumerate(self._outputs) for term in output.terms]
        placed.sort(key=lambda pair: -pair[0].share)
        shown = {name: getattr(self, name) for name in ("gain", "gain_interval", "loss")}
        shown |= {
            "n_samples": self.n_samples,
            # An old pickle's three classes keep the "logit" that they were released with.
            "links": [output.link for output in self._outputs],
            "columns": self._columns,
            "outputs": [_output_dict(output) for output in self._outputs],
            "terms": [_term_dict(term, self._outputs[i], i) for term, i in placed],
        }
        return {name: plain(value) for name, value in shown.items()}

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
        return formatting.as_text("Correction", _report_lines(self))

    def _repr_html_(self) -> str:
        """Return the report as an HTML table, for notebooks."""
        return formatting.as_html("Correction", _report_lines(self))


def _to_list(column: pd.Series) -> list[object]:
    """Return a column's values as a list, with None for the missing ones."""
    return [None if missing else x for x, missing in zip(column, column.isna(), strict=True)]


def _output_dict(output: OutputCorrection) -> dict[str, object]:
    """Return an output's entry in `Correction.to_dict`: its link, classes and floor.

    The floor is the value that smaller predictions are raised to before their logarithm or logit is
    taken.
    """
    # Corrections that were stored before the softmax had a name call it "logit".
    link = class_link(len(output.classes)).name if output.classes else output.link
    floors = dict.fromkeys((LOGIT.name, SHARE.name, SOFTMAX.name), SMALLEST_PROBABILITY)
    floors[LOG.name] = SMALLEST_MEAN
    return {"link": link, "classes": output.classes, "floor": floors.get(link)}


def _term_dict(term: TermTable, output: OutputCorrection, position: int) -> dict[str, object]:
    """Return a term's entry in `Correction.to_dict`; `position` is the index of its output."""
    table = term.table(LINKS[output.link].scale)
    # The terms of two classes change the second class.
    column = term.index + 1 if len(output.classes or ()) == 2 else term.index
    return {name: getattr(term, name) for name in ("feature", "output", "share", "size")} | {
        "table": {str(name): _to_list(values) for name, values in table.items()},
        "changes": [position, column],
        "axes": [axis.to_dict() for axis in term.axes],
        "values": term.values,
    }


def arranged(correction: Correction, arrangement: Arrangement) -> Correction:
    """Return a copy of a correction that expects the predictions' columns in this arrangement."""
    return replace(correction, _arrangement=arrangement)


def new_rows(correction: Correction, X: Data) -> NewRows:
    """Wrap X so that axes can look up their columns in it, as the correction's terms do.

    It also serves other terms that were fitted to the correction's X, such as those of an
    interval's width.
    """
    return NewRows(X, correction._columns)


def tables_of(correction: Correction) -> tuple[list[tuple[TermTable, str]], bool]:
    """Return a correction's terms with their scales, and whether they must name their output."""
    return correction._tables(), correction._several


def term_name(term: TermTable) -> str:
    """Return a term's name in reports, such as "age" or "age by region"."""
    return " by ".join(label(axis.name) for axis in term.axes)


def gain_words(correction: Correction) -> str:
    """Return the phrase that gives the share of the loss removed, with its 95% interval."""
    low, high = correction.gain_interval
    # Enough digits to show a small gain.
    digits = int(np.clip(-np.floor(np.log10(correction.gain)) - 1, 0, 4))
    share = f"{correction.gain:.{digits}%}"
    ends = f"{low:.{digits}%} to {high:.{digits}%}"
    rows = "rows that it was not fitted to" + (", one period ahead" if correction._in_time else "")
    return f"removes {share} ({ends}) of the {correction.loss}, on {rows}"


def _report_lines(correction: Correction) -> formatting.Lines:
    """Return the labelled sections of a correction's report: gain, terms, link and notes."""
    if not correction._tables():
        return [("gain", ["none: the predictions are left as they are"])]
    # An output's terms in one feature, one for each class or bound, share a line.
    by_feature = defaultdict(list)
    for position, output in enumerate(correction._outputs):
        for term in output.terms:
            by_feature[position, term.feature].append(term)
    ranked = sorted(by_feature.values(), key=lambda tables: -sum(term.share for term in tables))
    listed = []
    for tables in ranked[:_MOST_PRINTED]:
        term = max(tables, key=lambda term: term.size)
        of = f" for {term.output!r}" if correction._several else ""
        listed.append(
            f"{term_name(term)}: {formatting.percent(sum(t.share for t in tables))} of the gain, a "
            f"typical change of {formatting.number(term.size)}{of}"
        )
    rest = ranked[_MOST_PRINTED:]
    if rest:
        share = sum(term.share for tables in rest for term in tables)
        listed.append(f"{len(rest)} more: {formatting.percent(share)} of the gain")
    how = dict.fromkeys(_HOW[output.link] for output in correction._outputs if output.terms)
    return [
        ("gain", [gain_words(correction)]),
        ("terms", listed),
        ("link", list(how)),
        *_harm_note(correction),
        *_text_note(correction),
        *_lost_levels_note(correction),
    ]


def _harm_note(correction: Correction) -> formatting.Lines:
    """Return a note that the correction may do harm, if its gain's interval reaches below zero."""
    words = "It may gain nothing, or do harm. Try it on other rows before you deploy it."
    return [("note", [words])] if correction.gain_interval[0] < 0 else []


def _text_note(correction: Correction) -> formatting.Lines:
    """Return a note naming the text columns that are read as numbers or dates, if there are any."""
    axes = (axis for term, _ in correction._tables() for axis in term.axes)
    names = dict.fromkeys(label(a.name) for a in axes if isinstance(a, Knots) and a.notation)
    words = (
        f"The text in {', '.join(names)} is read as numbers or dates; any other counts as missing."
    )
    return [("note", [words])] if names else []


def _lost_levels_note(correction: Correction) -> formatting.Lines:
    """Return a note on any levels, such as "NA", that `read_csv` would turn into missing values."""
    axes = (axis for term, _ in correction._tables() for axis in term.axes)
    lost = {label(a.name): a.lost_levels for a in axes if isinstance(a, Levels) and a.lost_levels}
    if not lost:
        return []
    places = ", ".join(f"{levels[0]!r} in {name}" for name, levels in lost.items())
    words = f"read_csv takes {places} for missing. Give it keep_default_na=False for new rows."
    return [("note", [words])]
