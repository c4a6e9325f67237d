"""A sample with its columns in slices, which the check and the correction both start from.

The largest tables that a model check or a correction takes. Beyond them it refuses at once.
"""

from __future__ import annotations

from dataclasses import dataclass

from .copies import Copies, copied_rows
from .hypotheses.base import Hypothesis, targets_of
from .sample import Sample, SlicedColumns, slice_features, with_guessed_folds

# Time and memory grow with the columns times the predicted columns, such as classes. The limit of
# that product is ten times the largest that benchmarks/large_tables.py measures.
_MOST_COLUMNS, _MOST_PREDICTED, _MOST_PRODUCT = 100_000, 2000, 200_000


@dataclass(frozen=True, eq=False)
class SlicedSample:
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
        columns = slice_features(sample, targets_of(hypotheses), n_bins)
        sample = with_guessed_folds(sample, columns.features, *hypotheses[0].first_errors())
        return cls(hypotheses, sample, columns, copied_rows(hypotheses, columns.features, sample))


def check_limits(n_columns: int, n_predicted: int) -> None:
    """`n_predicted` counts the classes, the outputs or the quantiles."""
    if n_predicted > _MOST_PREDICTED:
        raise ValueError(
            f"There are {n_predicted:,} classes or outputs, and the limit is {_MOST_PREDICTED:,}. "
            "Merge the rare classes, or check one part of the outputs at a time."
        )
    if n_columns > (most := min(_MOST_COLUMNS, _MOST_PRODUCT // max(n_predicted, 1))):
        of = f" for {n_predicted:,} classes or outputs" * (most < _MOST_COLUMNS)
        raise ValueError(
            f"X has {n_columns:,} columns to slice, and the limit{of} is {most:,}. Name at most so "
            "many in `features`."
        )
