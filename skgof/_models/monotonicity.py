"""A model's monotone constraints, in the columns of X, and what they allow a correction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from sklearn.isotonic import isotonic_regression

from .._core import Array
from .._core.cautions import listed
from .._results.terms import Axis, Knots, TermTable
from .features import Feature


@dataclass(frozen=True, eq=False)
class Monotonicity:
    """Sufficient conditions for a corrected model to be monotone wherever the model is.

    The corrected prediction keeps the order of the predictions, the term of a constrained feature
    has its direction, and no pair holds either of them.
    """

    #: By the position of their column in X: 1 for rising, -1 for falling, and 0 for a feature that
    #: reaches a constraint without a direction, as levels do. That one gets no term.
    signs: dict[int, int]
    #: The columns of which it is not known whether the model is constrained in them.
    untraced: frozenset[int] = frozenset()

    def allowed(self, features: list[Feature]) -> list[Feature]:
        """Select the features that may get a term."""
        return [feature for feature in features if self._sign(feature.axis) != 0]

    def binds(self, axis: Axis) -> bool:
        """Return whether a term along this axis has to be monotone."""
        return self._sign(axis) is not None

    def _sign(self, axis: Axis) -> int | None:
        """Return the direction that an axis is constrained to, as in `signs`; None if it is free.

        An axis that is no column of X, such as the prediction, has to rise.
        """
        return 1 if axis.column is None else self.signs.get(axis.column)

    def projected(self, axis: Axis, values: Array, weights: Array) -> Array:
        """Project a term's values at its knots onto the monotone ones, by isotonic regression.

        For the prediction's own term, it is the prediction plus the term that is kept in order.
        """
        assert isinstance(axis, Knots)
        k = len(axis.knots)  # The entry for missing values has no place in the order.
        base = axis.knots if axis.column is None else np.zeros(k)
        positive = np.maximum(weights[:k], 1e-9 * weights.max())
        rising = self._sign(axis) == 1
        ordered = isotonic_regression(base + values[:k], sample_weight=positive, increasing=rising)
        return np.append(ordered - base, values[k:])

    def cautions(self, terms: list[TermTable]) -> list[str]:
        """Return a caution if any of these terms may break a constraint that was not traced."""
        axes = (axis for term in terms for axis in term.axes if axis.column in self.untraced)
        if not (names := dict.fromkeys(repr(axis.name) for axis in axes)):
            return []
        return [
            "The model has a monotone constraint that cannot be traced to the columns of X, so the "
            f"correction's terms in {listed(names)} may break it. Leave these columns out of "
            "`features`, or correct the constrained model alone, as the last step of the Pipeline."
        ]
