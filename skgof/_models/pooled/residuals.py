"""Residuals of a regressor, on held-out rows or out of fold."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier

from ..._core import Array
from ..._core.grid import TOLERANCE, UnevenGrid
from ..._core.grid_detection import stated_grid
from ..._input.frames import frame_names
from ..._input.rows import DerivedFrame, Phrase, Phrased
from ..._input.summary import Ties
from ..._input.types import Data
from ..prediction.predicting import ValuePredictor, can_predict, known_columns, read_target
from ..targets import Assumption

# This many values are enough to show a grid that matters.
_INSPECTED = 8192
#: What each output's residuals are spread over: a step, which may be 0, or an uneven grid's gaps.
Steps: TypeAlias = Sequence[float | UnevenGrid]


@dataclass
class Residuals:
    """Observed minus predicted values, of shape (n_rows, n_outputs).

    They are divided by the predicted spread if that was asked for.
    """

    values: Array
    predictions: Array
    target: Array
    names: list[str] | None
    #: What the values were divided by.
    spreads: Array

    @property
    def table(self) -> Array | pd.DataFrame:
        """The residuals as the input of a test, under the target's column names if it has any."""
        if self.names is not None:
            return DerivedFrame(self.values, columns=self.names)
        table = self.values.view(Phrased)
        k = self.values.shape[1]
        if k > 1:
            table.phrases = [Phrase(f"the residuals of output {i}", i) for i in range(k)]
        else:
            table.phrases = [Phrase("the residuals", None)]
        return table

    def steps(self, resolution: object) -> tuple[Steps, bool]:
        """Find the rounding step over which each output's residuals have to be dithered.

        It is the target's step if the residuals have heavy ties but lie off the target's grid, and
        otherwise 0. Also return whether the residuals of all rounded targets lie on their grids,
        which a test allows for by itself.
        """
        steps: list[float | UnevenGrid] = [0.0] * self.values.shape[1]
        on_grid = True
        for i, (y, values) in enumerate(zip(self.target.T, self.values.T, strict=True)):
            ties = _ties(values)
            grid = None
            if resolution is not None and ties.are_heavy(0):
                grid = _ties(y).grid
            if isinstance(resolution, Real):
                grid = stated_grid(float(resolution), y)
            if grid is None:
                continue
            on_step = stated_grid(grid.step, ties.values).error(ties.values).max() <= TOLERANCE
            on_grid = on_grid and bool(on_step)
            if not on_step and ties.are_heavy(0):
                steps[i] = grid if isinstance(grid, UnevenGrid) else grid.step
        return tuple(steps), on_grid

    def dithered(self, steps: Steps) -> Residuals:
        """Return the residuals plus uniform noise as wide as each output's rounding step.

        The noise is the same on every run.
        """
        if not any(steps):
            return self
        widths = [
            step.width(y) if isinstance(step, UnevenGrid) else np.full(len(y), step)
            for step, y in zip(steps, self.target.T, strict=True)
        ]
        noise = np.random.default_rng(len(self.values)).uniform(-0.5, 0.5, self.values.shape)
        return replace(self, values=self.values + noise * np.column_stack(widths) / self.spreads)

    def rounding_notes(self, steps: Steps) -> list[str]:
        """Return a note for each output that `dithered` adds noise to."""
        notes = []
        for i, (step, y) in enumerate(zip(steps, self.target.T, strict=True)):
            if not step:
                continue
            name = i if self.names is None else self.names[i]
            target = "The target" if len(steps) == 1 else f"The target's output {name!r}"
            if isinstance(step, UnevenGrid):
                how = "is rounded unevenly"
                over = "the gap around its target's value"
            elif stated_grid(step, y).error(y).max() <= TOLERANCE:
                how = f"is rounded to a step of {step:.6g}"
                over = "its step"
            else:
                how = f"lies mostly at points about {step:.3g} apart"
                over = "that distance"
            notes.append(
                f"{target} {how}, which leaves ties in the residuals: each was spread over {over} "
                "before the tests."
            )
        return notes

    @property
    def are_rounding_noise(self) -> bool:
        """Whether the predictions of any output reproduce its target, but for rounding errors."""
        size = np.abs(self.target).max(0)
        limit = 1e-11 * self.target.std(0) + 1e-14 * size
        return bool((np.abs(self.target - self.predictions).max(0) <= limit).any())


def _ties(values: Array) -> Ties:
    """Count the distinct values in an evenly spaced subset of the values."""
    step = math.ceil(len(values) / _INSPECTED)
    distinct, counts = np.unique(values[::step], return_counts=True)
    return Ties(distinct, counts)


def check_regressor(estimator: BaseEstimator) -> None:
    """Raise a ValueError if the estimator is a classifier or cannot predict."""
    if not can_predict(estimator) or is_classifier(estimator):
        raise ValueError(
            f"Residuals need a regressor, but {type(estimator).__name__} is a classifier or cannot "
            "predict. To check predicted probabilities use ModelCheck, or sklearn.calibration."
        )


def residuals_of(y: Data, predicted: Array, rows: Array | slice = slice(None)) -> Residuals:
    """Compute the residuals of the given rows of y from a `ValuePredictor`'s predictions.

    `predicted` has shape (n_rows, n_outputs, 2): the means, and the spreads to divide by.
    """
    target = read_target(y)[rows]
    mean, std = np.moveaxis(predicted, -1, 0).copy()
    if mean.shape != target.shape:
        raise ValueError(
            f"y has shape {target.shape} but the predictions have shape {mean.shape}. Pass the "
            "rows and the outputs that the model predicts."
        )
    given = frame_names(y) or []
    names = [name for name in given if isinstance(name, str)]
    named = len(names) == len(given) > 1
    return Residuals((target - mean) / std, mean, target, names if named else None, std)


def held_out(model: BaseEstimator, X: Data, y: Data, standardize: bool = False) -> Residuals:
    """Predict held-out rows X with a fitted model, and return their residuals."""
    predicted = ValuePredictor(Assumption(), standardize)(model, known_columns(model, X))
    return residuals_of(y, predicted)
