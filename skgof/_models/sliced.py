"""A sample with its columns in slices, which the check and the correction both start from."""

from __future__ import annotations

from dataclasses import dataclass

from .copies import Copies, copied_rows
from .hypotheses.base import Hypothesis, targets_of
from .sample import Sample, SlicedColumns, slice_features, with_guessed_folds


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
