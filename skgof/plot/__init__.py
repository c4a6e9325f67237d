"""Pictures of results, in scikit-learn's Display convention. Drawing needs the `plot` extra."""

from ._cells import CellResidualDisplay, ShellDisplay
from ._check import ModelCheckDisplay
from ._components import ComponentsDisplay
from ._correction import CorrectionDisplay
from ._pvalues import BinSearchDisplay, NullDistributionDisplay
from ._quantiles import MahalanobisDisplay
from ._ranking import RankingDisplay
from ._residuals import ResidualDisplay
from ._rootogram import RootogramDisplay
from ._survival import KaplanMeierDisplay

__all__ = [
    "BinSearchDisplay",
    "CellResidualDisplay",
    "ComponentsDisplay",
    "CorrectionDisplay",
    "KaplanMeierDisplay",
    "MahalanobisDisplay",
    "ModelCheckDisplay",
    "NullDistributionDisplay",
    "RankingDisplay",
    "ResidualDisplay",
    "RootogramDisplay",
    "ShellDisplay",
]
