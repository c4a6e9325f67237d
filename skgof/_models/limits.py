"""The largest tables that a model check or a correction takes. Beyond them it refuses at once."""

from __future__ import annotations

# Time and memory grow with the columns times the predicted columns, such as classes. The limit of
# that product is ten times the largest that benchmarks/large_tables.py measures.
_MOST_COLUMNS, _MOST_PREDICTED, _MOST_PRODUCT = 100_000, 2000, 200_000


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
