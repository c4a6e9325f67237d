"""One column of values with their event flags, as it was given."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._core.estimation import log_likelihood
from ..._core.families import Family
from ..._core.grid import AnyGrid
from ..._input.rows import Rows
from ..._input.summary import summarise
from ..columns import Column, fewest_rows, read_columns
from ..settings import ColumnSettings


@dataclass(frozen=True)
class FlaggedSample:
    """All the values and their flags; `seen` summarises the uncensored ones."""

    x: Array
    event: Array
    right: bool
    seen: Column

    @classmethod
    def of(cls, rows: Rows, event: Array, right: bool, settings: ColumnSettings) -> FlaggedSample:
        assert rows.array is not None
        n_omitted, present = round(summarise(rows).missing[0]), ~np.isnan(rows.array[:, 0])
        x, event = rows.array[present, 0], event[present]
        if event.sum() < (fewest := fewest_rows(settings.family)):
            raise ValueError(
                f"Too few failures: {event.sum()} of the {len(x)} values are uncensored, and at "
                f"least {fewest} are needed. `event` must be True where the value was seen; if "
                "yours marks the censored ones, negate it."
            )
        (seen,) = read_columns(replace(rows, array=x[event, None]), settings, anchored=False)
        # Such tables are often sorted by time, which says nothing of their independence.
        of_text = list(rows.origin.all_cautions)
        seen = replace(seen, n_omitted=n_omitted, cautions=of_text).centred(settings)
        return cls(x + seen.shift, event, right, seen)

    def log_likelihood(self, family: Family, theta: Array, grid: AnyGrid | None) -> float:
        seen, limits = self.seen.log_likelihood(family, theta, grid), self.x[~self.event]
        assert seen is not None
        return seen + log_likelihood.of_tail(family, theta, limits, self.right)

    def check_limits(self, family: Family) -> None:
        (low, high), limits = family.fixed_support, self.x[~self.event]
        hopeless = limits >= high if self.right else limits <= low
        for value in limits[hopeless | (limits < low) | (limits > high)][:1]:
            raise ValueError(
                f"A value of {self.seen.label} is censored at {value:g}, which the {family.name} "
                f"distribution, from {low:g} to {high:g}, does not allow. Give each censored value "
                "as its limit, and not as 0 or another placeholder; and check `side`."
            )

    def inside(self, family: Family, grid: AnyGrid | None) -> Array:
        """The values, with those on an end of the support moved a little way in."""
        (low, high), x = family.fixed_support, self.x
        margin = 1e-6 * self.seen.sd if grid is None else grid.step / 4
        return np.where(x <= low, low + margin, np.where(x >= high, high - margin, x))
