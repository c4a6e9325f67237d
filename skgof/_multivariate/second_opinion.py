"""The omnibus test of rows that have passed their own."""

from __future__ import annotations

from .._inference.review import resampled_omnibus
from .._input.rows import Rows
from .fitting import FittedRows, RowSettings, fit_rows
from .null import SpherizedNull

# Each stage reads the rows again, which beyond so many numbers is no longer cheap.
_MOST_VALUES = 1_000_000


def omnibus_test(rows: Rows, fitted: FittedRows, settings: RowSettings) -> tuple[float, str] | None:
    """Its p-value and its strongest direction, if they are cheap."""
    null = SpherizedNull(fitted.n, len(fitted.mean), settings.spherical)
    if null.cost > _MOST_VALUES:
        return None
    effort = null.shortcut("omnibus", ()).effort
    return resampled_omnibus(lambda other: fit_rows(rows, other).result, settings, effort)
