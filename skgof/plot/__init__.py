"""Pictures of results, in scikit-learn's Display convention. Drawing needs the `plot` extra."""

from typing import Any

from .._procedures.result import GofResult
from ._cells import CellResidualDisplay, ShellDisplay
from ._components import ComponentsDisplay
from ._pvalues import BinSearchDisplay, NullDistributionDisplay
from ._residuals import ResidualDisplay
from ._rootogram import RootogramDisplay

__all__ = [
    "BinSearchDisplay",
    "CellResidualDisplay",
    "ComponentsDisplay",
    "NullDistributionDisplay",
    "ResidualDisplay",
    "RootogramDisplay",
    "ShellDisplay",
]


def _natural(result: GofResult, ax: Any) -> Any:
    if result._parts and "n_bins" in result._parts:
        return BinSearchDisplay.from_result(result, ax=ax)
    if result._layout is not None:
        return CellResidualDisplay.from_result(result, ax=ax)
    display = ShellDisplay if result._kind == "radial" else RootogramDisplay
    return display.from_result(result, ax=ax)
