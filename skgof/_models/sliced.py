"""A sample with its columns in slices, which the check and the correction both start from."""

from __future__ import annotations

from dataclasses import dataclass

from .claims.base import Claim, targets_of
from .copies import Copies, copied_rows
from .sample import Sample, SlicedColumns, slice_features, with_guessed_folds


@dataclass(frozen=True, eq=False)
class SlicedSample:
    claims: list[Claim]
    sample: Sample
    columns: SlicedColumns
    #: None unless some rows are copies of others.
    copies: Copies | None

    @classmethod
    def of(cls, claims: list[Claim], sample: Sample, n_bins: int | None = None) -> SlicedSample:
        """Slice X, and find the rows that are copies or that differ only by their folds."""
        columns = slice_features(sample, targets_of(claims), n_bins)
        sample = with_guessed_folds(sample, columns.features, *claims[0].first_errors())
        return cls(claims, sample, columns, copied_rows(claims, columns.features, sample))
