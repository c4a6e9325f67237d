"""When ``pvalue_method="auto"`` may take the limiting law.

The thresholds come from the rejection rates that `benchmarks/size.py` measures.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.geometry import Decomposition
from .experiment import Design, Listing

_FEWEST_ROWS = 50
_SLOW_TO_CONVERGE = {"anderson_darling": 50, "dahiya_gurland": 2000}
_SMALLEST_EXPECTED = {"grouped": 0.5, "censored": 150.0}
_SHARED_CELLS = 2000
_USUAL_SMALLEST_EXPECTED = 1.0
_UNDAMPED_SMALLEST_EXPECTED = 5.0


def applied(statistic: str, design: Design) -> Design:
    """The design, with what rules out this statistic's limiting law in particular."""
    if statistic == "dahiya_gurland" and design.kind != "raw":
        return replace(design, barrier="grouping biases the skewness and the kurtosis")
    return design


def doubts(
    statistic: str, design: Design, parts: Decomposition, cells: Listing
) -> list[str | None]:
    """For each sample, why the limiting law is not to be trusted; None if it is."""
    reason = design.barrier or design.flaw or _of_design(statistic, design, parts, cells)
    if reason or statistic in _SLOW_TO_CONVERGE:
        return [reason] * len(cells.observed)
    shares = (cells.observed - cells.expected) ** 2 / cells.expected
    sparse = np.where(cells.expected < 5, shares, 0).max(-1)
    dominant = sparse > np.maximum(shares.sum(-1) / 2, 4)
    return ["one sparse cell carries most of X2" if found else None for found in dominant]


def _of_design(statistic: str, design: Design, parts: Decomposition, cells: Listing) -> str | None:
    n, p = design.n, design.n_columns
    fewest = _SLOW_TO_CONVERGE.get(statistic, 0 if design.kind == "grouped" else _FEWEST_ROWS)
    if n < fewest:
        return f"the limiting law needs {fewest} rows or more"
    if design.n_train is not None and parts.squares.size:
        # The law treats the training estimate's error as small, normal and unbiased.
        # Unequal cells reach further into the tails, where that fails sooner.
        unequal = design.kind != "rectangular" and np.ptp(cells.expected) > 1e-6 * n
        allowed = (0.1 if unequal else 0.4) * design.n_train**2
        if design.n_train < _FEWEST_ROWS or n * p * (p + 2) ** 2 > allowed:
            return "the training sample is small for this much held-out data"
    elif design.kind == "radial" and (p + 2) ** 2 > 0.3 * n:
        return "the rows are few for this many columns"

    equal = design.kind == "rectangular" or (design.kind, statistic) == ("raw", "kempthorne")
    if equal and n * n >= _SHARED_CELLS * parts.n_cells:
        # However sparse equal cells are, X2 is then a sum over many pairs that share one.
        return None
    if equal and statistic == "kempthorne":
        return "too few pairs of rows share a cell"
    if statistic in _SLOW_TO_CONVERGE and design.kind != "grouped":
        return None
    rarest = cells.rarest or cells.expected.min()
    if design.kind == "censored":
        rarest = cells.observed.min()
    needed = _SMALLEST_EXPECTED.get(design.kind, _USUAL_SMALLEST_EXPECTED)
    fitted = design.n_train is None and (parts.squares.size or design.kind == "grouped")
    if not fitted and design.kind != "rectangular":
        # Without an estimate from the same sample, nothing damps the counts in the tails.
        needed = max(needed, _UNDAMPED_SMALLEST_EXPECTED)
    if rarest < needed * (1 - 1e-9):
        return f"a cell expects {rarest:.2g} values, and the limiting law needs {needed:g}"
    if design.kind == "rounded" and statistic in ("rao_robson", "mcculloch"):
        # These divide by what the cells lose of the information, which rare values carry.
        weights = parts.weights[parts.weights > 0]
        if weights.size and n * weights.min() < 4:
            return "the cells keep almost all of the information"
    return None
