"""The start of both a model check and a correction: limit the table's width, and slice it."""

from __future__ import annotations

from dataclasses import dataclass

from .copies import Copies, copied_rows
from .hypotheses.base import Hypothesis, targets_of
from .hypotheses.classes import ClassHypothesis
from .sample import Sample, SlicedColumns, slice_features, with_guessed_folds

# The most columns of X that are sliced.
_MOST_COLUMNS = 100_000
# The most predicted columns: classes, outputs or quantiles.
_MOST_PREDICTED = 2000
# Time and memory grow with the columns times the predicted columns. The limit of that product is
# ten times the largest that benchmarks/large_tables.py measures.
_MOST_PRODUCT = 200_000


@dataclass(frozen=True, eq=False)
class SlicedSample:
    """A sample with its hypotheses, its sliced columns, and any rows that are copies."""

    hypotheses: list[Hypothesis]
    sample: Sample
    columns: SlicedColumns
    #: None unless some rows are copies of others.
    copies: Copies | None

    @classmethod
    def of(
        cls, hypotheses: list[Hypothesis], sample: Sample, n_bins: int | None = None
    ) -> SlicedSample:
        """Slice X, and find the rows that are copies or that differ only by their folds."""
        of_classes = isinstance(hypotheses[0], ClassHypothesis)
        columns = slice_features(sample, targets_of(hypotheses), of_classes, n_bins)
        sample = with_guessed_folds(sample, columns.features, *hypotheses[0].first_errors())
        return cls(hypotheses, sample, columns, copied_rows(hypotheses, columns.features, sample))


def check_limits(n_columns: int, n_predicted: int) -> None:
    """Raise a ValueError if there are too many columns of X, or too many predicted columns.

    `n_predicted` counts the classes, the outputs or the quantiles.
    """
    if n_predicted > _MOST_PREDICTED:
        raise ValueError(
            f"There are {n_predicted:,} classes or outputs, and the limit is {_MOST_PREDICTED:,}. "
            "Merge the rare classes, or check one part of the outputs at a time."
        )
    most = min(_MOST_COLUMNS, _MOST_PRODUCT // max(n_predicted, 1))
    if n_columns > most:
        of = f" for {n_predicted:,} classes or outputs" if most < _MOST_COLUMNS else ""
        raise ValueError(
            f"X has {n_columns:,} columns to slice, and the limit{of} is {most:,}. Name at most so "
            "many in `features`."
        )
