"""Which class, output or bound each column of new predictions stands for."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import Array
from .._input.frames import frame_names
from .._input.predictions import named_classes
from .storage import stored
from .terms import OutputCorrection


def prediction_names(predicted: object) -> list[Hashable]:
    """Give the names of a frame's columns or of a series; none for an array."""
    name = getattr(predicted, "name", None)
    return frame_names(predicted) or ([name] if isinstance(name, str) and name else [])


@stored("arrangement")
@dataclass(frozen=True, eq=False, kw_only=True)
class Arrangement:
    """How the predictions were laid out in the check. The default is a model's own layout."""

    #: The names of their columns, if they had any.
    names: list[Hashable] | None = None
    #: Of one output's classes: the position in `classes` of each column of an array.
    order: list[int] | None = None
    #: Of two classes: the position of the one that a single column stands for.
    single: int = 1

    def places(self, outputs: list[OutputCorrection], predicted: object, width: int) -> list[Array]:
        """Give each output's columns among the predictions, in the order of its classes.

        One of two classes may have no column, which is marked as -1.
        """
        widths = [len(output.classes) if output.classes else output.width for output in outputs]
        names, classes = prediction_names(predicted), outputs[0].classes
        if classes and width == len(outputs) and max(widths) == 2:
            if width > 1:
                return [np.array([-1, i]) for i in self._as_checked(names) or range(width)]
            return [np.array([-1, 0] if self._single(names, classes) else [0, -1])]
        if width != sum(widths):
            raise ValueError(
                f"predicted has {width} column(s), but the correction was fitted to {sum(widths)}. "
                "Pass a column for each output, bound or class, as predict or predict_proba gives."
            )
        checked = self._as_checked(names)
        columns = np.array(checked or range(width))
        if len(outputs) > 1:
            return np.split(columns, np.cumsum(widths)[:-1])
        if not classes:
            return [columns]
        # pandas numbers the columns of an array, which does not name their classes.
        is_range = isinstance(getattr(predicted, "columns", None), pd.RangeIndex)
        numbered = is_range and names == list(range(width))
        by_position = checked or (numbered and self.order is not None)
        if not by_position and (named := named_classes(names, classes)):
            return [np.array([named.index(label) for label in classes])]
        return [columns if self.order is None else columns[np.argsort(self.order)]]

    def _as_checked(self, names: list[Hashable]) -> list[int] | None:
        """Find each of the check's columns among these names, if they are the same ones."""
        if not names or not self.names or len(names) != len(self.names):
            return None
        # A file turns all names into text.
        places = {str(name): i for i, name in enumerate(names)}
        if len(places) < len(names) or set(places) != set(map(str, self.names)):
            return None
        return [places[str(name)] for name in self.names]

    def _single(self, names: list[Hashable], classes: list[object]) -> int:
        """Give the position in `classes` of the class of a single column with this name."""
        # A number may be no more than pandas' default name.
        name = names[0] if names and isinstance(names[0], str) else None
        checked = self.names or []
        if name in checked:
            return self.single if len(checked) == 1 else (self.order or [0, 1])[checked.index(name)]
        return classes.index(name) if name in classes else self.single


#: That of a model's own predictions.
AS_PREDICTED = Arrangement()
