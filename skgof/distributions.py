"""Null distributions of the tests, and distributions of counts that scipy lacks.

The four distributions of counts are `scipy.stats.rv_discrete` objects. Tests take them, or their
names.
"""

from ._core.families.dispersed import ALTERED as _ALTERED
from ._core.weighted_chi2 import WeightedChi2

#: ``poisson(mu)``, but for a share `w` of further zeros.
zero_inflated_poisson = _ALTERED["zero_inflated_poisson"]
#: ``nbinom(n, p)``, but for a share `w` of further zeros.
zero_inflated_nbinom = _ALTERED["zero_inflated_nbinom"]
#: ``poisson(mu)``, given that the count is not zero.
zero_truncated_poisson = _ALTERED["zero_truncated_poisson"]
#: ``nbinom(n, p)``, given that the count is not zero.
zero_truncated_nbinom = _ALTERED["zero_truncated_nbinom"]

__all__ = [
    "WeightedChi2",
    "zero_inflated_nbinom",
    "zero_inflated_poisson",
    "zero_truncated_nbinom",
    "zero_truncated_poisson",
]
