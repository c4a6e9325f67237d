"""What a claim is made from: the model's assumption, and the rows with their predictions."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

from ..._core import Array
from ..._results.storage import stored

#: The way out of any distribution that does not suit y or the predictions.
MEAN_ALONE = "pass distribution=None to check the mean alone"


@stored("assumption")
@dataclass(frozen=True)
class Assumption:
    """What a model assumes: a distribution, quantiles, a coverage, or else only its mean."""

    distribution: str | None = None
    quantile: float | tuple[float, ...] | None = None
    #: Where that was learnt.
    source: str = ""
    #: Of a Tweedie distribution: its power, if known, and whether the distribution only weights the
    #: mean.
    power: float | None = None
    mean_only: bool = False
    coverage: float | None = None

    @property
    def levels(self) -> tuple[float, ...] | None:
        """Those of the columns, if several bounds are predicted for one output."""
        if self.coverage is not None:
            return (1 - self.coverage) / 2, (1 + self.coverage) / 2
        return self.quantile if isinstance(self.quantile, tuple) else None


class Shared(TypedDict):
    """The fields that every claim has."""

    y: Array
    predicted: Array
    weights: Array
    output: Hashable | None


class ScipyRows(NamedTuple):
    """One of scipy's distributions, with an entry for each row in every array."""

    name: str
    is_discrete: bool
    #: The shapes, the location and, of a continuous distribution, the scale.
    args: tuple[Array, ...]
    variance: Array
    #: The ends of the support.
    low: Array
    high: Array
