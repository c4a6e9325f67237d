"""`RankingResult`, the outcome of a search among distributions, and its printed report."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._core import Array
from . import formatting
from .formatting import Plain, plain
from .result import GofResult
from .storage import Stored, stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..plot._ranking import RankingDisplay

# Criteria that differ by less than this do not tell two candidates apart.
_TIE = 2.0
# The most candidates that a report lists.
_SHOWN = 5


@stored("candidate")
@dataclass(frozen=True, eq=False)
class Candidate:
    """One distribution's test, or the reason why it has none."""

    name: str
    result: GofResult | None = None
    reason: str | None = None
    log_likelihood: float = -np.inf
    n_params: int = 0
    #: A remark that the p-value is only rough, beside the test's own cautions.
    note: str | None = None

    def criterion(self, name: str) -> float:
        """Return the candidate's "aic" or "bic"; infinity if it could not be fitted."""
        if self.result is None:
            return np.inf
        penalty = 2.0 if name == "aic" else np.log(self.result.n_samples)
        return float(penalty * self.n_params - 2 * self.log_likelihood)

    def row(self) -> dict[str, object]:
        """Return the candidate's row of the summary table, as a dict."""
        result = self.result
        if result is None:
            return {"distribution": self.name, "reject": pd.NA, "note": self.reason}
        return {
            "distribution": self.name,
            "params": dict(result.params),
            "log_likelihood": self.log_likelihood,
            "aic": self.criterion("aic"),
            "bic": self.criterion("bic"),
            "pvalue": result.pvalue,
            "reject": result.reject,
            "effect_size": result.effect_size,
            "note": " ".join(filter(None, [*result.cautions, self.note])),
        }


@stored("histogram")
@dataclass(frozen=True, eq=False)
class Shares:
    """The share of the sample between each pair of finite edges."""

    edges: Array
    shares: Array
    #: Whether the first and the last cell hold all that lies beyond them too.
    open_ends: bool = False


@stored("ranking")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankingResult(Stored):
    """The outcome of a search among distributions, for one column. Print it for a short report.

    Attributes
    ----------
    criterion : {"bic", "aic"}
        What the candidates are ranked by.
    column : hashable or None
        The name or position of the column.
    """

    criterion: str
    column: Hashable | None
    _candidates: tuple[Candidate, ...]
    _shares: Shares

    @property
    def _tested(self) -> list[tuple[Candidate, GofResult]]:
        """The candidates that could be fitted, each with its test's result, the best first."""
        return [(each, each.result) for each in self._candidates if each.result is not None]

    @property
    def reject(self) -> bool:
        """Whether every candidate that could be fitted is rejected."""
        return all(result.reject for _, result in self._tested)

    @property
    def verdict(self) -> str:
        """Which candidates fit, in words."""
        best, best_result = self._tested[0]
        name = self.criterion.upper()
        passing = [each for each, result in self._tested if not result.reject]
        if not passing:
            return f"none fits: every candidate is rejected at level {best_result.alpha:g}"
        least = passing[0].criterion(self.criterion)
        tied = [each.name for each in passing if each.criterion(self.criterion) < least + _TIE]
        names = " and ".join(filter(None, [", ".join(tied[:-1]), tied[-1]]))
        if best_result.reject:
            return (
                f"{best.name} has the best {name} but is rejected; of those that are not, "
                f"{names} {'come' if len(tied) > 1 else 'comes'} first"
            )
        if len(tied) > 1:
            return f"{names} fit about equally well: their {name}s are within {_TIE:g}"
        others = len(passing) - 1
        rest = {0: "every other one is", 1: "nor is one other"}.get(
            others, f"nor are {others} others"
        )
        return f"{names} fits best, and is not rejected; {rest}"

    def summary(self) -> pd.DataFrame:
        """Return one row per candidate, the best first.

        Returns
        -------
        DataFrame
            `distribution`, `params`, `log_likelihood`, `aic`, `bic`, `pvalue`, `reject`,
            `effect_size` and `note`. The note holds a test's cautions, and says if the p-value is a
            rough one. A candidate that could not be fitted comes last, with no numbers, and its
            note says why.
        """
        table = pd.DataFrame([each.row() for each in self._candidates])
        return table.astype({"reject": "boolean"})

    def to_dict(self) -> dict[str, Plain]:
        """Return the result in types that `json.dumps` takes."""
        rows = [{k: v for k, v in c.row().items() if v is not pd.NA} for c in self._candidates]
        shown = ("column", "criterion", "verdict", "reject")
        return {name: plain(getattr(self, name)) for name in shown} | {"candidates": plain(rows)}

    def plot(self, ax: Axes | None = None, n_best: int = 3) -> RankingDisplay:
        """Draw the best candidates over the data's histogram; needs the `plot` extra.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.
        n_best : int, default=3
            How many candidates to draw.

        Returns
        -------
        RankingDisplay
            With `ax_` and `figure_`.
        """
        from ..plot._ranking import RankingDisplay  # Imported late: it imports this module.

        return RankingDisplay.from_result(self, ax=ax, n_best=n_best)

    def _title(self) -> str:
        """Return the report's title, with the number of candidates and the column."""
        title = f"Search among {len(self._candidates)} distributions"
        return title if self.column is None else f"{title} for column {self.column!r}"

    def _report_lines(self) -> formatting.Lines:
        """Return the labelled sections of the report, leaving out the empty ones."""
        best, best_result = self._tested[0]
        name = self.criterion.upper()
        least = best.criterion(self.criterion)
        ranking = [
            f"{place}. {each.name}: {name} +{each.criterion(self.criterion) - least:,.1f}, "
            f"{'rough ' if each.note else ''}{formatting.pvalue_phrase(result.pvalue)}"
            f"{' (rejected)' if result.reject else ''}"
            for place, (each, result) in enumerate(self._tested, 1)
            if place <= _SHOWN
        ]
        if len(self._tested) > _SHOWN:
            ranking.append(f"and {len(self._tested) - _SHOWN} more")
        params = ", ".join(f"{key}={value:.6g}" for key, value in best_result.params.items())
        failed: dict[str, list[str]] = {}
        for each in self._candidates[len(self._tested) :]:
            failed.setdefault(str(each.reason).split(". ")[0], []).append(each.name)
        rows = [
            ("verdict", [self.verdict]),
            (
                "closest" if best_result.reject else "best",
                [f"{best.name} ({params})" if params else best.name],
            ),
            ("sample", [f"n = {best_result.n_samples:,}"]),
            ("ranking", ranking),
            ("not fitted", [f"{', '.join(names)}: {why}" for why, names in failed.items()]),
            ("caution", list(best_result.cautions)),
        ]
        return [(label, lines) for label, lines in rows if lines]

    def __repr__(self) -> str:
        return formatting.as_text(self._title(), self._report_lines())

    def _repr_html_(self) -> str:
        """Return the report as an HTML table, for notebooks."""
        return formatting.as_html(self._title(), self._report_lines())


def ranked(
    candidates: list[Candidate], criterion: str, column: Hashable | None, shares: Shares
) -> RankingResult:
    """Sort the candidates by the criterion, the unfitted ones last, into a `RankingResult`."""
    order = sorted(candidates, key=lambda each: (each.result is None, each.criterion(criterion)))
    return RankingResult(
        criterion=criterion, column=column, _candidates=tuple(order), _shares=shares
    )


def picture_of(result: RankingResult) -> tuple[Shares, list[tuple[Candidate, GofResult]]]:
    """Return what `RankingDisplay` draws: the sample's histogram and the fitted candidates."""
    return result._shares, result._tested
