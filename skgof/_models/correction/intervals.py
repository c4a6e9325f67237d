"""Prediction intervals around a corrected model, whose width follows the residuals' spread."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._core import Array
from ..._core.quiet import usual_errors
from ..._inference.progress import progress
from ..._results.terms import TermTable
from ..claims.positive import GammaClaim
from ..claims.spreads import HeldOutRows, Spread
from .fitting import Corrected, Corrector

__all__ = ["Spread", "centre_of", "fit_spreads"]

# The gamma deviance needs positive sizes, so each gets this share of their mean added.
_FLOOR = 0.02


def _fit_sizes(
    corrector: Corrector, counts: Array | None, varying: bool, sizes: Array, centre: Array
) -> tuple[list[TermTable], Array]:
    """Fit the terms of the sizes' logarithm; also give each row's factor as it was held out."""
    mean = np.average(sizes, weights=counts)
    ones = np.ones(len(sizes))
    if not (varying and mean > 0):
        return [], ones
    sizes_claim = GammaClaim(y=(sizes / mean + _FLOOR) / (1 + _FLOOR), predicted=ones, weights=ones)
    fit = corrector.fit(sizes_claim.counted(counts), centre[:, None], interactions=False)
    return ([], ones) if fit is None else (fit.terms, fit.held_out)


def centre_of(predicted: Array) -> Array:
    """Of several quantiles, their mean."""
    return predicted.reshape(len(predicted), -1).mean(1)


def fit_spreads(corrector: Corrector, corrected: Corrected, varying: bool = True) -> list[Spread]:
    """One for each output, around its held-out predictions as far as these have been corrected."""
    spreads = []
    with usual_errors(), progress("fitting intervals"):
        for claim, predicted in zip(corrector.claims, corrected.held_out, strict=True):
            rows = HeldOutRows(
                y=claim.y,
                centre=centre_of(predicted),
                precision=claim.precision,
                counts=claim.counts,
                tested=corrector.tested,
                fit_sizes=partial(_fit_sizes, corrector, claim.counts, varying),
            )
            spreads.append(claim.fit_spread(rows))
    return spreads
