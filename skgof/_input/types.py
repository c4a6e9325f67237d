"""Type aliases for the data and the parameters that users may pass."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator

from .._core import Array


class Shaped(Protocol):
    """A frame, a series or a matrix of any library: pandas, polars, pyarrow, dask, scipy.sparse."""

    @property
    def shape(self) -> tuple[int, ...]: ...


Data: TypeAlias = ArrayLike | Shaped
Splits: TypeAlias = int | BaseCrossValidator | Iterable[tuple[Array, Array]]
#: Cells in all, or intervals per coordinate.
BinCount: TypeAlias = int | tuple[int, ...]
