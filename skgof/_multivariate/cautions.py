"""The cautions and notes of a test of joint normality: rounding, ties and sparse cells."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from .._core import Array, serial
from .._core.cautions import ANY_EXCESS, Caution, Excess, Trouble, listed
from .._core.grid import AnyGrid, Grid
from .._core.marginals import STANDARDISED
from .._input.rows import label
from .._input.summary import Summary, Ties, tie_cautions
from .null import SpherizedNull
from .rounding import Rounding

_COARSE = Trouble(
    "The values are rounded to a coarse grid in {where}, which the multivariate test can mistake "
    "for misfit.",
    voids_score=True,
)
_SPHERIZED_GRID = Trouble(
    "The rows were rounded and then spherized, which hides most of the rounding from the test. It "
    "can mistake that for misfit.",
    voids_score=True,
)
_UNSPHERIZED = "Give the test the rows as they were recorded: it spherizes them itself."
_SPARSE = Trouble("The cells are sparse{figures}, so the test has little power.")
_TOO_COARSE = "Leave out a column that has so few values, and test it with NormalityTest."
_OUT_OF_REACH = "Pass the rows, or a random sample of them, in memory: the test then allows for it."
# An edge misplaces up to three times its mean square, and two grids meet again in their pair.
_WORST_ROUNDING = 6


def are_spherized(mean: Array, covariance: Array) -> bool:
    """Return whether the mean is about zero and the covariance about the identity.

    An earlier step has then whitened the rows, so that their numbers are not the user's.
    """
    return bool(np.abs([mean, *(covariance - np.eye(len(mean)))]).max() < STANDARDISED)


def _with_step(name: Hashable, grid: AnyGrid, spherized: bool) -> str:
    """Name a rounded column for a message, with its grid's step unless the rows were spherized."""
    if spherized:
        return label(name)
    steps = f"step {grid.step:.6g}" if isinstance(grid, Grid) else "uneven steps"
    return f"{label(name)} ({steps})"


def rounding_note(rounding: Rounding, names: list[Hashable], spherized: bool) -> tuple[str, ...]:
    """Return a note that names the columns whose rounding the test allowed for, if any."""
    if not rounding.allowed or spherized:  # Whitening hides some of the grids.
        return ()
    places = [_with_step(names[j], grid, spherized) for j, grid in rounding.allowed.items()]
    return (
        f"Rounding was allowed for in {listed(places)}: each value was drawn within its step from "
        "the fitted normal.",
    )


def of_rounding(rounding: Rounding, names: list[Hashable], spherized: bool) -> list[str]:
    """Return a caution for each column whose rounding matters and could not be allowed for."""
    kinds = {_TOO_COARSE: rounding.too_coarse, _OUT_OF_REACH: rounding.out_of_reach}
    added = sum(rounding.added[j] for grids in kinds.values() for j in grids)
    excess = Excess(1, _WORST_ROUNDING * added)
    return [
        Caution.of(_COARSE, _with_step(names[j], grid, spherized), "", remedy, excess)
        for remedy, grids in kinds.items()
        for j, grid in grids.items()
    ]


def of_columns(
    summary: Summary,
    ties: list[Ties | None],
    rounding: Rounding,
    names: list[Hashable],
    held_out: bool,
    spherized: bool,
) -> list[str]:
    """Return the cautions about the columns' serial correlation, ties and coarse rounding."""
    n = float(summary.moments.n)
    cautions = [
        text
        for texts in summary.serial_cautions(names, serial.MATTERS_TO_SHAPE, 1 if held_out else 2)
        for text in texts
    ]
    for j, tied in enumerate(ties):
        if tied is None or j in rounding.too_coarse or j in rounding.out_of_reach:
            continue
        grid = rounding.allowed.get(j, tied.grid)
        cautions += tie_cautions(tied, grid, label(names[j]), n, transformed=spherized)
    if spherized and rounding.allowed:
        cautions.append(Caution.of(_SPHERIZED_GRID, remedy=_UNSPHERIZED, excess=ANY_EXCESS))
    return cautions + of_rounding(rounding, names, spherized)


def of_sparse(n_cells: int, null: SpherizedNull) -> str:
    """Return the caution that the cells are too many for the rows, so the test has little power."""
    figures = f"{n_cells:.3g} for {null.n:g} rows in {null.p} columns"
    remedy = "Use cells='pairwise', cells='radial', statistic='omnibus', or fewer bins or columns."
    return Caution.of(_SPARSE, "", figures, remedy)
