"""Chi-square goodness-of-fit tests as scikit-learn estimators.

They test whether a sample follows a distribution, and check and correct a model's predictions.
"""

import sys as _sys

from . import datasets, distributions, plot, scorers, simulation
from ._estimators.corrected import CorrectedClassifier, CorrectedRegressor
from ._estimators.distribution_search import DistributionSearch
from ._estimators.model_check import ModelCheck
from ._estimators.multivariate import MultivariateSphericalChi2Test
from ._estimators.predictions import check_predictions
from ._estimators.residual import ResidualTest
from ._estimators.search import BinSearchTest
from ._estimators.spherizer import Spherizer
from ._estimators.univariate import NormalityTest, RaoRobsonTest
from ._old_modules import OldModuleFinder as _OldModuleFinder
from ._results.check import CheckResult
from ._results.correction import Correction
from ._results.diagnosis import CorrectedModel, Remainder
from ._results.ranking import RankingResult
from ._results.result import GofResult
from ._version import __version__ as __version__
from .exceptions import GofWarning

_sys.meta_path.append(_OldModuleFinder())

__all__ = [
    "BinSearchTest",
    "CheckResult",
    "CorrectedClassifier",
    "CorrectedModel",
    "CorrectedRegressor",
    "Correction",
    "DistributionSearch",
    "GofResult",
    "GofWarning",
    "ModelCheck",
    "MultivariateSphericalChi2Test",
    "NormalityTest",
    "RankingResult",
    "RaoRobsonTest",
    "Remainder",
    "ResidualTest",
    "Spherizer",
    "check_predictions",
    "datasets",
    "distributions",
    "plot",
    "scorers",
    "simulation",
]
