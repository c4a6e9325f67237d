"""Null laws of the tests."""

from ._core.weighted_chi2 import WeightedChi2

__all__ = ["WeightedChi2"]
