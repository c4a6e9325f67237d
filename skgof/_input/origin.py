"""What messages have to know of how a table came: the class that took it, and its text."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import pandas as pd

# The methods and parameters that a remedy may name, and that only some classes have.
_OPTIONAL = ("fit_censored", "fit_counts", "dependence", "nan_policy", "rounding")


class DerivedFrame(pd.DataFrame):
    """A frame that the user never passed to the test, such as that of the residuals."""


def offers_of(estimator: object) -> frozenset[str]:
    """Those of the optional methods and parameters that an estimator has."""
    return frozenset(name for name in _OPTIONAL if hasattr(estimator, name))


@dataclass(frozen=True)
class Origin:
    """By default nothing is offered, so that advice holds for any class."""

    offers: frozenset[str] = frozenset()
    #: How each column of text was read, and any doubt of that; by the column's name.
    notes: Mapping[Hashable, tuple[str, ...]] = field(default_factory=dict)
    cautions: Mapping[Hashable, tuple[str, ...]] = field(default_factory=dict)

    @property
    def all_notes(self) -> tuple[str, ...]:
        return sum(self.notes.values(), ())

    @property
    def all_cautions(self) -> tuple[str, ...]:
        return sum(self.cautions.values(), ())
