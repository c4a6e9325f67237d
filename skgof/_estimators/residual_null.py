"""Choose and fit the distribution test for a regressor's residuals."""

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
    """Return the test with its null's location and scale fixed to give mean 0 and variance 1.

    The null is left alone if it is frozen, has a shape to estimate, or has no finite variance.
    `test` may be changed in place.
    """
    if isinstance(test, BinSearchTest):
        return test.set_params(test=_standardised(test.test or RaoRobsonTest()))
    if isinstance(test, NormalityTest):
        test = RaoRobsonTest(**{k: v for k, v in test.get_params().items() if k != "estimation"})
    if not isinstance(test, RaoRobsonTest):
        raise ValueError("standardize=True tests each output against N(0, 1): use a RaoRobsonTest.")
    given = test.distribution
    known = dict(test.known_params or {})
    family = getattr(stats, given, None) if isinstance(given, str) else given
    if not isinstance(family, stats.rv_continuous):
        return test  # A frozen distribution is the user's own choice.
    stated = (known.get(name) for name in shape_names(family))
    shapes = [shape for shape in stated if shape is not None]
    if len(shapes) < len(shape_names(family)):
        return test
    sd = float(family.std(*shapes))
    if not np.isfinite(sd):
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
    """Fit a copy of `test`, or the default test, to the residuals.

    Return the fitted test, and each output's rounding step, over which its residuals were dithered.
    """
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
