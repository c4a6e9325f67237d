"""`CheckResult`, the outcome of a model check, and its printed report."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._input import params
from . import formatting
from .correction import Correction, gain_words
from .findings import CheckDetails, Finding
from .formatting import Plain, plain
from .storage import Stored, stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..plot._check import ModelCheckDisplay

_COLUMNS = ("check", "feature", "where", "n", "observed", "predicted", "lower", "upper", "pvalue")
# A gain below this share of the loss is within the usual noise of a cross-validation.
_NEGLIGIBLE = 0.01


@stored("check result")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheckResult(Stored):
    """The outcome of a model check. Print it for a short report.

    Attributes
    ----------
    pvalue : float
        One p-value for all the model's assumptions. Resampling cannot make it smaller than
        ``1 / (1 + n_resamples)``, or twice that if a whole distribution is assumed.
    pvalues : dict
        The own p-value of each check that applies: "mean" (of a quantile, its coverage), "spread"
        and "distribution". The last two count towards `pvalue` only if a distribution is assumed.
        Intervals also have "balance", of the misses below and above, which never counts.
    statistic : float
        The evidence against the assumptions, about minus the log of an uncalibrated p-value.
    removable_loss : float
        The share of the model's loss that `correction` removes, on rows that it was not fitted to.
    correction : Correction or None
        Terms that make the predictions better. It changes nothing unless the mean was rejected. A
        result that was stored before skgof had corrections has None.
    distribution : str or None
        The distribution that was assumed.
    quantile : float, tuple of float or None
        The quantile or quantiles that were assumed.
    coverage, power : float or None
        The coverage that intervals were checked for, and the power of a Tweedie distribution.
    n_samples, n_resamples : int
        The rows that were checked, and the resamples behind each p-value.
    alpha : float
        The level behind `reject` and the findings.
    notes, cautions : tuple of str
        What was done to the data, and what may make the result mislead. Cautions are also raised
        as `GofWarning`.

    Notes
    -----
    `pvalue` is that of a conditional moment test, and `statistic` is about minus the log of its
    harmonic mean p-value. If a distribution is assumed, the three checks are combined by
    Bonferroni's method.

    References
    ----------
    - Newey (1985), doi:10.2307/1911011, and Tauchen (1985), doi:10.1016/0304-4076(85)90149-6, on
      conditional moment tests.
    - Wilson (2019). The harmonic mean p-value for combining dependent tests. PNAS 116, 1195-1200.
    """

    pvalue: float
    pvalues: dict[str, float]
    statistic: float
    removable_loss: float
    distribution: str | None
    quantile: float | tuple[float, ...] | None
    n_samples: int
    n_resamples: int
    alpha: float
    notes: tuple[str, ...]
    cautions: tuple[str, ...]
    _details: CheckDetails
    correction: Correction | None = None
    coverage: float | None = None
    power: float | None = None

    @property
    def reject(self) -> bool:
        """Whether the p-value is at most `alpha`."""
        return self.pvalue <= self.alpha

    @property
    def log_pvalue(self) -> float:
        """The natural logarithm of the p-value."""
        return float(np.log(self.pvalue))

    def findings(self) -> pd.DataFrame:
        """Return what the model is missing: failed assumptions first, and the clearest first.

        Returns
        -------
        DataFrame
            Empty if nothing was found. `check` is one of the keys of `pvalues`. `feature` is
            a column's name or position, "prediction", a tuple for a pair, or None for all rows.
            `where` names the `n` rows that are most clearly off, and `observed` and `predicted`
            are their means: of y, of a class's indicator, of a quantile's coverage, of the errors'
            size, or of the measure that `where` names. `lower` and `upper` are a 95% interval for
            observed minus predicted, which excludes zero and does not allow for the choice of the
            rows. If plain means do not show the flaw, these are the figures that the report gives.
            `pvalue` is adjusted for all that was tried. With several outputs or classes, `output`
            names one.
        """
        names = _COLUMNS + (("output",) if self._details.several else ())
        columns = {name: [getattr(f, name) for f in self._details.findings] for name in names}
        types = dict.fromkeys(_COLUMNS[4:], float) | {"n": int}
        return pd.DataFrame(
            {
                name: pd.Series(column, dtype=types.get(name, object))
                for name, column in columns.items()
            }
        )

    def slices(self, feature: Hashable, check: str = "mean") -> pd.DataFrame:
        """Return the table behind one feature's picture.

        Parameters
        ----------
        feature : hashable
            A column's name or position, "prediction", or a pair that `findings` lists.
        check : {"mean", "spread", "balance"}, default="mean"
            For the last two, a feature that `findings` lists under that check.

        Returns
        -------
        DataFrame
            One row per slice: `where` it is, its median (`centre`), `n`, the `observed` and the
            `predicted` mean, their `gap`, and its pointwise 95% interval, `lower` to `upper`. With
            several outputs or classes, `output` names one; for a pair, `part` names a part of the
            second feature.
        """
        of_check = [p for p in self._details.profiles if p.check == check]
        matching = [p for p in of_check if p.feature == feature]
        if not matching:
            names = list(dict.fromkeys(p.feature for p in of_check))
            raise ValueError(
                f"The {check} check has no slices of {feature!r}. Choose among "
                f"{[*names[:20], '...'] if len(names) > 20 else names}."
            )
        tables = [p.table() for p in matching]
        if self._details.several:
            tables = [
                t.assign(output=pd.Series([p.output] * len(t), t.index, object))
                for t, p in zip(tables, matching, strict=True)
            ]
        return pd.concat(tables, ignore_index=True)

    def worst_rows(self, n: int = 10) -> pd.DataFrame:
        """Return the rows that surprise the model most, under X's index or by position.

        Parameters
        ----------
        n : int, default=10
            How many.

        Returns
        -------
        DataFrame
            `observed` and `predicted`, and what they are ranked by: the `residual` on the scale of
            a standard normal, the `probability` of the observed class, or a quantile's `loss`.
        """
        return self._details.rows.worst(params.integer("n", n, 0, 2**62))

    def to_dict(self) -> dict[str, Plain]:
        """Return the result in types that `json.dumps` takes.

        Each of its "findings" also has its `text`, the `bounds` of its rows, and its gap `net` of
        the findings before it. Its `advice` may be empty; `term` is the kind of term that this
        names. Each of its "causes" has a `name`, a `text` and `advice`, and may name a `parameter`
        of the model with the `value` to try.
        """
        shown = {f.name: getattr(self, f.name) for f in fields(self) if f.name[0] != "_"}
        shown["correction"] = None if self.correction is None else self.correction.to_dict()
        shown |= {"reject": self.reject, "findings": [vars(f) for f in self._details.findings]}
        shown["causes"] = [vars(cause) for cause in self._details.causes]
        return {name: plain(value) for name, value in shown.items()}

    def plot(self, ax: Axes | None = None) -> ModelCheckDisplay:
        """Draw the calibration and the worst features; needs the `plot` extra.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            The area to split into panels; a new figure by default.

        Returns
        -------
        ModelCheckDisplay
            With `ax_`, `axes_` and `figure_`.
        """
        from ..plot._check import ModelCheckDisplay  # Imported late: it imports this module.

        return ModelCheckDisplay.from_result(self, ax=ax)

    def __repr__(self) -> str:
        return formatting.as_text(self._details.title, _report_lines(self))

    def _repr_html_(self) -> str:
        """Return the report as an HTML table, for notebooks."""
        return formatting.as_html(self._details.title, _report_lines(self))


def check_details_of(result: CheckResult) -> CheckDetails:
    """Return a check result's private details, which the Displays draw from."""
    return result._details


def verdict(result: CheckResult) -> str:
    """Return the verdict in words, such as "rejected at level 0.05 (p = 0.002)"."""
    words = "rejected" if result.reject else "not rejected"
    return f"{words} at level {result.alpha:g} (p = {result.pvalue:.2g})"


def _numbered_findings(findings: list[Finding], first: int) -> list[str]:
    """Return a line for each finding, numbered from `first`; advice is not repeated."""
    lines = []
    given_advice = set()
    for number, finding in enumerate(findings, first):
        line = f"{number}. {finding.text}."
        if finding.advice and finding.advice not in given_advice:
            line += f" {finding.advice}"
            given_advice.add(finding.advice)
        lines.append(line)
    return lines


def _gain_lines(result: CheckResult) -> list[str]:
    """Return the report's line on how much of the loss a correction removes.

    There is no line if the mean has no findings and nothing is corrected.
    """
    details = result._details
    correction = result.correction
    share = result.removable_loss
    of_mean = [finding for finding in details.findings if finding.check == "mean"]
    if not (of_mean or (correction and share)):
        return []
    if correction is None:  # Stored without one.
        digits = 0 if share >= _NEGLIGIBLE else 2
        size = f"{share:.{digits}%}" if share >= 5e-5 else "none"
        words = f"correcting the predictions removes {size} of the {details.loss}, out of sample"
        return [words if share >= _NEGLIGIBLE else f"negligible: {words}"]
    words = f"no correction was found that clearly lowers the held-out {details.loss}"
    if share:
        call = "corrected()" if details.of_fit else "correction.apply(predicted, X)"
        words = f"{call} {gain_words(correction)}"
    if share < _NEGLIGIBLE and all(finding.slight for finding in of_mean):
        return [f"negligible: the gaps are small, and {words}"]
    return [words]


def _no_findings_lines(result: CheckResult) -> list[str]:
    """Return the line that stands in for the findings when no assumption has any.

    After a rejection it says that the misfit is spread thinly. After a pass it gives the median
    half-width of the slices' intervals, since smaller gaps may have gone unseen.
    """
    if result.reject:
        return ["none: the misfit is spread thinly, and no set of rows is clearly off on its own"]
    means = [p for p in result._details.profiles if p.check == "mean"]
    if not means:
        return []
    output = means[0].output
    margins = [g.margin for p in means if p.output == output for g in p.parts.values()]
    margin = formatting.number(float(f"{np.nanmedian(np.concatenate(margins)):.2g}"))
    of = f" for {output!r}" if result._details.several else ""
    return [f"none; a typical slice's gap{of} is known to +/- {margin}, so smaller ones may remain"]


def _report_lines(result: CheckResult) -> formatting.Lines:
    """Return the labelled sections of a model check's report, leaving out the empty ones."""
    details = result._details
    assumed = [f for f in details.findings if f.claimed]
    checks = [
        f"{name} p = {p:.2g}" + ("" if name in details.assumed_checks else " (not assumed)")
        for name, p in result.pvalues.items()
    ]
    sections = [
        ("verdict", [verdict(result)]),
        ("findings", _numbered_findings(assumed, 1) or _no_findings_lines(result)),
        ("cause", [f"{cause.text}. {cause.advice}".strip() for cause in details.causes]),
        ("gain", _gain_lines(result)),
        ("also found", _numbered_findings(details.findings[len(assumed) :], len(assumed) + 1)),
        ("assumed", [details.assumption]),
        ("sample", [details.sample]),
        ("checks", [", ".join(checks)] if len(checks) > 1 else []),
        ("note", list(result.notes)),
        ("caution", list(result.cautions)),
    ]
    return [(label, lines) for label, lines in sections if lines]
