"""The test that a regressor's residuals get."""

from __future__ import annotations

import warnings
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

from .._core import Seed
from .._core.estimation.starts import shape_names
from .._input import params
from .._input.rows import labelled
from .._models.pooled.residuals import Residuals, Steps
from ..exceptions import GofWarning
from .base import BaseTest
from .multivariate import MultivariateSphericalChi2Test
from .search import BinSearchTest, PlainTest
from .univariate import NormalityTest, RaoRobsonTest

Test: TypeAlias = PlainTest | BinSearchTest


def _standardised(test: Test) -> Test:
    """The same test of a null with mean 0 and variance 1, unless its shape is to be estimated."""
    if isinstance(test, BinSearchTest):
        return test.set_params(test=_standardised(test.test or RaoRobsonTest()))
    if isinstance(test, NormalityTest):
        test = RaoRobsonTest(**{k: v for k, v in test.get_params().items() if k != "estimation"})
    if not isinstance(test, RaoRobsonTest):
        raise ValueError("standardize=True tests each output against N(0, 1): use a RaoRobsonTest.")
    given, known = test.distribution, dict(test.known_params or {})
    family = getattr(stats, given, None) if isinstance(given, str) else given
    if not isinstance(family, stats.rv_continuous):
        return test  # A frozen distribution is the user's own choice.
    shapes = [shape for name in shape_names(family) if (shape := known.get(name)) is not None]
    if len(shapes) < len(shape_names(family)) or not np.isfinite(sd := float(family.std(*shapes))):
        return test
    unit = {"loc": 0 - float(family.mean(*shapes)) / sd, "scale": 1 / sd}
    return test.set_params(known_params=unit | known)


def fit_to_residuals(
    test: Test | None,
    residuals: Residuals,
    standardize: bool = False,
    seed: Seed = None,
    index: pd.Index | None = None,
) -> tuple[Test, Steps]:
    """A copy of `test`, or the default test, fitted to the residuals; and `Residuals.steps`."""
    if residuals.are_rounding_noise:
        message = (
            "The residuals are all zero, but for rounding: the model reproduces y, so there is no "
            "noise to test. Check whether the target has leaked into X."
        )
        # scikit-learn requires every regressor to accept a noiseless target of ten rows.
        if len(residuals.values) > 10 or not residuals.values.any():
            raise ValueError(message)
        warnings.warn(message, GofWarning, stacklevel=3)
    if test is None:
        joint = residuals.values.shape[1] > 1 and not standardize
        test = MultivariateSphericalChi2Test() if joint else RaoRobsonTest()
    if not isinstance(test, BaseTest | BinSearchTest):
        raise ValueError(f"test must be a test from skgof, such as RaoRobsonTest(); got {test!r}.")
    test = _standardised(clone(test)) if standardize else clone(test)
    if seed is not None:
        test.set_params(random_state=params.seed(seed))

    # A stated resolution is the target's, and the residuals keep it only if the predictions do.
    name = "test__resolution" if isinstance(test, BinSearchTest) else "resolution"
    resolution = test.get_params().get(name, "auto")
    steps, on_grid = residuals.steps(resolution)
    if not (on_grid or isinstance(resolution, str | None)):
        test.set_params(**{name: "auto"})
    return test.fit(labelled(residuals.dithered(steps).table, index)), steps
