"""Values in the types that `json.dumps` takes."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from .._core.weighted_chi2 import WeightedChi2

Plain: TypeAlias = "dict[str, Plain] | list[Plain] | str | float | None"


def plain(value: object) -> Plain:
    if isinstance(value, WeightedChi2):
        value = {"weights": value.weights, "df": value.df}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if isinstance(value, int | None) else str(value)
