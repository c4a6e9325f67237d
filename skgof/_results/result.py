"""`GofResult`, the outcome of one goodness-of-fit test. Its report is written in `report.py`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from .._core import Array, resampled_pvalues
from .._core.families.base import ScipyDistribution
from .._core.statistics import effect_interval
from .._core.weighted_chi2 import WeightedChi2
from .._input import params
from .._input.types import BinCount
from . import formatting, report
from .diagnosis import CorrectedModel, Diagnosis, Remainder
from .formatting import Plain, plain
from .layout import Details
from .sketch import Sketch
from .storage import Stored, stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..plot._base import Display

#: The cells' edges along one axis, or along each of several; None for cells that no edges define.
Edges: TypeAlias = Array | tuple[Array, ...] | None

_LABELS = {1: "location", 2: "spread", 3: "skewness", 4: "kurtosis"}


@stored("result")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GofResult(Stored):
    """The outcome of a goodness-of-fit test. Print it for a short report.

    Attributes
    ----------
    statistic : float
        The test statistic; large values speak against the null. For the omnibus test, pairwise
        cells and a bin search it is minus the log of the combined, uncalibrated p-value.
    pvalue, log_pvalue : float
        The p-value, and its natural logarithm, which is finite where the p-value underflows.
    pvalue_method : {"asymptotic", "bootstrap", "not testable"}
        What gave the p-value. The table of the normal omnibus test is a bootstrap run in advance.
        A constant or nearly empty column among others is not testable, and its figures are NaN.
    pvalue_stderr : float
        Its Monte Carlo standard error; zero for an asymptotic distribution. It leaves out the noise
        in the omnibus test's parts, which can double it.
    df : int or None
        The degrees of freedom, if the p-value came from a chi-square distribution.
    null_distribution : WeightedChi2 or ndarray
        The asymptotic distribution, or the resampled statistics; of a table, 9,999 evenly spaced
        quantiles.
    n_samples : int or float
        The size of the tested sample, with frequencies and censored values.
    params : dict
        The null's parameters, under scipy's names; "mean" and "covariance" if multivariate.
    edges : ndarray of shape (n_bins + 1,), or a tuple of them
        The edges of the cells, from one end of the support to the other; right-closed, unless the
        data were rounded down or counted in left-closed intervals. They are in the data's units;
        rectangular cells have one array per spherized coordinate, and shells
        are cut on the squared Mahalanobis distance.
    observed, expected : ndarray
        The counts, in the order of `cells`. Of more than 65,536 rectangular cells only the
        occupied ones are listed, followed by all the empty ones in one entry. Pairwise cells
        list each margin, each pair and the shells, and each of these tables holds all the rows.
        With event flags they count the uncensored values, and what their exposure leads one to
        expect.
    effect_size : float
        Cohen's w, corrected for its bias under the null: 0.1 is small, 0.3 medium, 0.5 large.
    statistic_name, null_hypothesis : str
        The statistic's name as a parameter value, and the null in words.
    n_bins : int or tuple of int
        The number of cells, or of intervals per coordinate.
    alpha : float
        The level behind `reject`.
    column : hashable or None
        The name or position of the tested column.
    n_train : float or None
        The size of the sample that the null was fitted to, if this one is held out.
    resolution : float or None
        The step of the grid, if rounding was allowed for.
    n_omitted, n_failed_resamples : int
        Rows left out as missing, and resamples for which no estimate exists.
    notes, cautions : tuple of str
        What was done to the data, and what may make the p-value mislead. Cautions are also
        raised as `GofWarning`, without their figures.
    log_likelihood : float or None
        Of what was recorded: exact values by their density, and counts, classes and values with a
        `resolution` by their probability. None for a check of the spread, for rounded dask data,
        and for a result that was stored without one.

    Notes
    -----
    The components are those of a smooth test: sums of orthogonal polynomials over the cells. The
    effect size is Cohen's w, less what chance alone would give.

    References
    ----------
    - Best, Rayner and Thas (2008). X2 and its components as tests of normality for grouped data.
      Journal of Applied Statistics 35, 481-492.
    - Rayner (2002). Components of the Pearson-Fisher chi-squared statistic.
    """

    statistic: float
    pvalue: float
    log_pvalue: float
    pvalue_method: str
    pvalue_stderr: float
    df: int | None
    null_distribution: WeightedChi2 | Array
    n_samples: float
    params: dict[str, float | Array]
    edges: Edges
    observed: Array
    expected: Array
    effect_size: float
    statistic_name: str
    null_hypothesis: str
    n_bins: BinCount
    alpha: float
    column: Hashable | None
    n_train: float | None
    resolution: float | None
    n_omitted: int
    n_failed_resamples: int
    notes: tuple[str, ...]
    cautions: tuple[str, ...]
    _details: Details
    log_likelihood: float | None = None

    @property
    def distribution(self) -> ScipyDistribution | None:
        """The fitted null as a frozen scipy distribution; None for a check of the spread."""
        if "covariance" in self.params:
            return stats.multivariate_normal(self.params["mean"], self.params["covariance"], True)
        family = self._details.layout.null_family(self._details.diagnosis)
        if family is None:
            return None
        return family.frozen({name: float(value) for name, value in self.params.items()})

    @property
    def reject(self) -> bool:
        """Whether the p-value is at most `alpha`."""
        return self.pvalue <= self.alpha

    @property
    def omnibus_pvalue(self) -> float:
        """The omnibus test's second opinion on a sample that passed; NaN where it was not asked.

        `fit` asks for it where that is cheap, but not inside a search. For the worst of several
        columns it is the smallest of all the columns', Bonferroni-adjusted.
        """
        opinion = self._details.opinion
        return np.nan if opinion is None or self.reject else opinion.pvalue

    @property
    def effect_size_interval(self) -> tuple[float, float]:
        """An approximate 95% confidence interval for `effect_size`."""
        if self._details.untestable:
            return np.nan, np.nan
        pearson = float(((self.observed - self.expected) ** 2 / self.expected).sum())
        return effect_interval(pearson, *self._details.null_moments, self.n_samples)

    def critical_value(self, alpha: float | None = None) -> float:
        """Return the value that the statistic must exceed to be significant.

        Parameters
        ----------
        alpha : float, optional
            The level; the test's own by default.

        Returns
        -------
        float
            Infinite if the resamples are too few to reach the level.
        """
        self._check_tested()
        alpha = self.alpha if alpha is None else alpha
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie strictly between 0 and 1; got {alpha!r}.")
        alpha = alpha / self._details.n_compared
        if isinstance(self.null_distribution, WeightedChi2):
            return float(self.null_distribution.isf(alpha))
        if self._details.tabulated:
            return float(self._details.tabulated.isf(np.array(alpha)))
        return resampled_pvalues.critical_value(self.null_distribution, alpha)

    def cells(self) -> pd.DataFrame:
        """Return one row per cell.

        Returns
        -------
        DataFrame
            `lower` and `upper` (for counts the first and the last value, and for rectangular cells
            each coordinate's interval), `observed`, `expected`, the standardised `residual`, and
            its square, the `contribution` to X2.
            Pairwise cells also have their `table` and `shell`; there -1 stands for any interval.
            The coordinates of a DataFrame follow once more, under its columns' names.
        """
        place = self._details.layout.columns()
        residual = (self.observed - self.expected) / np.sqrt(self.expected)
        counts = {"observed": self.observed, "expected": self.expected, "residual": residual}
        table = place | counts | {"contribution": residual**2}
        named = {k: v for k, v in self._details.layout.aliases().items() if k not in table}
        return pd.DataFrame(table | named).rename_axis("cell")

    def tail_rates(self) -> pd.DataFrame:
        """Compare the shares of the rows in the tails with the null's: is it close enough?

        Returns
        -------
        DataFrame
            One row for each `side` ("below", "above") and `nominal` rate (0.05, 0.01, 0.001, ...
            while the null expects a row or more). It has the null's `limit`, the `observed` share
            beyond it with its `lower` and `upper` 95% bounds (Clopper-Pearson), and the `expected`
            share. For rounded values, counts and classes the limit is the first possible one that
            leaves at most the nominal rate, so less may be expected. The joint test's limits are
            Mahalanobis distances.
        """
        sketch = self._require_sketch()
        if not sketch.has_counts:
            raise ValueError(
                "Censoring hides how many values lie in the tails. plot() compares the null with "
                "the Kaplan-Meier estimate and its band."
            )
        return sketch.tail_rates()

    def worst_rows(self, n: int = 10) -> pd.DataFrame:
        """Return the rows that lie furthest from the null, under X's index or by position.

        Parameters
        ----------
        n : int, default=10
            How many. A result knows the worst 100, and all of a column of up to 1,000 rows.

        Returns
        -------
        DataFrame
            Each row's `value`, which for the joint test is its Mahalanobis distance, and a
            `pvalue`: the chance that a sample of this size from the null has a row as far out.
            It allows for the error of the estimate only if the null is normal.
        """
        n = params.integer("n", n, 0, 2**62)
        sketch = self._require_sketch()
        if not len(sketch.values):
            raise ValueError("A table of classes has no rows. Look at cells() or tail_rates().")
        return sketch.worst_rows(n)

    def _check_tested(self) -> None:
        """Raise a ValueError if the result's column was not testable."""
        if self._details.untestable:
            raise ValueError(
                f"Column {self.column!r} is not testable: {self._details.untestable}. Use the "
                "result of another column."
            )

    def _require_sketch(self) -> Sketch:
        """Return the result's sketch of its sample; raise a ValueError if it keeps none."""
        self._check_tested()
        if self._details.sketch is None:
            raise ValueError(
                "This result keeps no rows or tails: it checks the spread of residuals, or an "
                "earlier release stored it. Use the test's own result_, after fitting it again."
            )
        return self._details.sketch

    def parts(self) -> pd.DataFrame:
        """Return the statistics that an omnibus test, pairwise cells or a bin search combined.

        Returns
        -------
        DataFrame
            One row per direction or bin count: its `statistic`, its own unadjusted `pvalue`, and
            whether it is the `strongest`.
        """
        parts = self._details.parts
        if parts is None:
            raise ValueError(
                "Only statistic='omnibus', cells='pairwise' and BinSearchTest have several parts."
            )
        index = pd.Index(parts.names, name=parts.key, tupleize_cols=False)
        return pd.DataFrame(parts.columns(), index)

    def _require_diagnosis(self) -> Diagnosis:
        """Return the `Diagnosis` that computes components; raise a ValueError if there is none."""
        self._check_tested()
        if self._details.diagnosis is None:
            raise ValueError(
                "Components need cells that are ordered along one axis and hold the whole sample. "
                "Look at cells() or, for several columns, use cells='radial' or "
                "statistic='omnibus'."
            )
        return self._details.diagnosis

    def components(self, basis: str = "projected", max_order: int | None = None) -> pd.DataFrame:
        """Split the misfit into components of increasing polynomial order.

        Parameters
        ----------
        basis : {"projected", "lancaster", "rayner"}, default="projected"
            "projected" components are independent and standard normal under the null, and their
            squares add up to the Dzhaparidze-Nikulin statistic. "lancaster" ones start at order 1
            and add up to X2. "rayner" is the construction of Rayner (2002), which needs unequal
            cell probabilities.
        max_order : int, optional
            The highest order; all of them by default.

        Returns
        -------
        DataFrame
            Indexed by order, with `value`, a two-sided `pvalue` and a `label`. For a mild misfit,
            a positive order 3 means more skew to the right than under the null, and a positive
            order 4 heavier tails. A gross one can reverse the signs; the report allows for that.
            If the test drew resamples, these p-values come from them.
        """
        orders, values, pvalues = self._require_diagnosis().components(basis, max_order)
        labels = [_LABELS.get(order, f"order {order}") for order in orders]
        columns = {"value": values, "pvalue": pvalues, "label": labels}
        return pd.DataFrame(columns, pd.Index(orders, name="order"))

    def remainder(
        self, orders: int | Iterable[int] = (3, 4), basis: str = "projected"
    ) -> Remainder:
        """Test what some components leave unexplained, by default ``X2 - V3**2 - V4**2``.

        Parameters
        ----------
        orders : int or sequence of int, default=(3, 4)
            The components to take out.
        basis : {"projected", "lancaster", "rayner"}, default="projected"
            As in `components`.

        Returns
        -------
        Remainder
            A named tuple of `statistic`, `df` and `pvalue`.
        """
        return self._require_diagnosis().remainder(orders, basis)

    def corrected_model(self, orders: int | Iterable[int]) -> CorrectedModel:
        """Improve the cell probabilities by the misfit that some components found.

        Parameters
        ----------
        orders : int or sequence of int
            The orders of the Lancaster components to correct for.

        Returns
        -------
        CorrectedModel
            With `probabilities`, `expected` and `statistic`.
        """
        return self._require_diagnosis().corrected(orders)

    def to_dict(self) -> dict[str, Plain]:
        """Return the result in types that `json.dumps` takes; an infinite edge becomes None."""
        shown = {f.name: getattr(self, f.name) for f in fields(self) if f.name[0] != "_"}
        shown |= {"effect_size_interval": self.effect_size_interval, "reject": self.reject}
        shown["omnibus_pvalue"] = self.omnibus_pvalue
        parts = self._details.parts
        if parts is not None:
            shown["parts"] = {parts.key: parts.names} | parts.columns()
        return {name: plain(value) for name, value in shown.items()}

    def plot(self, ax: Axes | None = None) -> Display:
        """Draw the picture that suits this result; needs the `plot` extra.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        display
            One of the Display objects of `skgof.plot`.
        """
        from ..plot._choice import draw  # Imported late: the Displays import this module.

        self._check_tested()
        return draw(self, ax)

    def __repr__(self) -> str:
        return formatting.as_text(
            report.title(self, self._details), report.rows(self, self._details)
        )

    def _repr_html_(self) -> str:
        """Return the report as an HTML table, for notebooks."""
        return formatting.as_html(
            report.title(self, self._details), report.rows(self, self._details)
        )


def details_of(result: GofResult) -> Details:
    """Return a result's private `Details`, for the rest of the package."""
    return result._details


def with_details(result: GofResult, **changes: object) -> GofResult:
    """Return a copy of a result with some fields of its `Details` replaced."""
    # A table may have thousands of columns, and `dataclasses.replace` takes ten times as long.
    details = object.__new__(Details)
    new = object.__new__(GofResult)
    vars(details).update(vars(result._details), **changes)
    vars(new).update(vars(result), _details=details)
    return new


def remarked(
    result: GofResult, notes: Iterable[str] = (), cautions: Iterable[str] = ()
) -> GofResult:
    """Return a result with notes and cautions appended; the same object if there are none."""
    notes = (*result.notes, *notes)
    cautions = (*result.cautions, *cautions)
    same = (notes, cautions) == (result.notes, result.cautions)
    return result if same else replace(result, notes=notes, cautions=cautions)
