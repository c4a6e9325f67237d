"""Choose the Display that suits a `GofResult`, for its `plot` method."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._multivariate.shells import ShellLayout
from .._results.layout import Hazards, Panels
from .._results.result import GofResult, details_of
from ._base import Display
from ._cells import CellResidualDisplay, ShellDisplay
from ._pvalues import BinSearchDisplay
from ._rootogram import RootogramDisplay
from ._survival import KaplanMeierDisplay

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(result: GofResult, ax: Axes | None) -> Display:
    """Draw a result with the Display that suits its cells or its search, and return the Display."""
    details = details_of(result)
    if details.is_search:
        return BinSearchDisplay.from_result(result, ax=ax)
    if isinstance(details.layout, Panels):
        return CellResidualDisplay.from_result(result, ax=ax)
    if isinstance(details.layout, ShellLayout):
        return ShellDisplay.from_result(result, ax=ax)
    if isinstance(details.layout, Hazards):
        return KaplanMeierDisplay.from_result(result, ax=ax)
    return RootogramDisplay.from_result(result, ax=ax)
