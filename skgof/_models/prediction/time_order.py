"""Read from a model's folds whether the rows are in time order, and how far ahead it forecasts.

Throughout, `folds` is None for a frozen model, of which only the splitter `cv` is known.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.model_selection import TimeSeriesSplit

from ..._core import Array
from ..._input.features import Columns
from ..._input.types import Splits
from ..timeline import Timeline
from .folds import Folds


def implied_timeline(
    cv: Splits, folds: Folds | None, index: pd.Index, columns: Columns, groups: Array | None
) -> Timeline | None:
    """Place the rows in time if the folds run forward; else return None."""
    runs_forward = isinstance(cv, TimeSeriesSplit) if folds is None else folds.run_forward
    if runs_forward:
        return Timeline.of(1, index, columns, groups)
    if folds is None or groups is None:
        return None
    # The folds of several series may run forward in their dates, and not in their rows.
    timeline = Timeline.of(1, index, columns, groups)
    return timeline if folds.lead(timeline.steps) > 0 else None


def has_gap_in_rows(cv: Splits, timeline: Timeline) -> bool:
    """Return whether a splitter leaves a gap of rows, where a time step has a row per series."""
    return isinstance(cv, TimeSeriesSplit) and bool(cv.gap) and timeline.series is not None


def matched_to_folds(
    timeline: Timeline, cv: Splits, folds: Folds | None, horizon: int | None
) -> Timeline:
    """Return the timeline with a caution if the folds train on rows that a forecast cannot know.

    Without a stated `horizon`, it also gets the horizon that the folds imply.
    """
    if horizon is None:
        timeline = replace(timeline, horizon=_implied_horizon(timeline.steps, cv, folds))
    if folds is None:
        return timeline
    cautions = _lead_cautions(folds.lead(timeline.steps), horizon)
    return replace(timeline, cautions=timeline.cautions + cautions)


def _implied_horizon(steps: Array, cv: Splits, folds: Folds | None) -> int:
    """Return the horizon, in time steps, that the gap before a test fold stands for."""
    if isinstance(cv, TimeSeriesSplit):
        rows_per_step = len(steps) / (steps.max() + 1)
        return 1 + int(np.ceil(cv.gap / rows_per_step))
    # The rows that a single split skips say nothing of how far ahead one forecasts.
    if folds is None or len(folds.splits) == 1:
        return 1
    return max(folds.lead(steps), 1)


def _lead_cautions(lead: int, horizon: int | None) -> tuple[str, ...]:
    """Return a caution if the folds train on rows that a forecast could not have known.

    `lead` is the fewest time steps from a fold's last training row to its first test row.
    """
    remedy = "Pass a number as `cv`, which makes folds that run forward with the right gap."
    if lead < 0:
        return (
            f"The folds of `cv` do not run forward in time: they train on the future. {remedy}",
        )
    if horizon is not None and lead < horizon:
        return (
            f"The folds of `cv` have too small a gap for horizon={horizon}: they train on values "
            f"of y that a forecast would not yet know. {remedy}",
        )
    return ()
