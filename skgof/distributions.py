"""Null laws of the tests."""

from ._core.weighted_chi2 import WeightedChi2
from ._results.storage import public as _public

_public(__name__)(WeightedChi2)

__all__ = ["WeightedChi2"]
