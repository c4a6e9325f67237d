"""Statistics for cells that form many small tables, such as the margins and pairs of columns.

The tables of each kind give two statistics, their sum and their maximum. `findings` names the
tables that fail.
"""

from __future__ import annotations

import numpy as np

from .._core import Array, resampled_pvalues
from .._core import statistics as formulas
from .._core.geometry import Decomposition
from .._results.formatting import pvalue_phrase
from .._results.layout import Tables

# The most failing tables of one kind that a report names, which keeps it to one screen.
_MOST_NAMED = 4
# What several tables of a kind are called.
_PLURALS = {"margin": "columns", "pair": "pairs"}


def _per_table(statistic: str, kind: Decomposition) -> Array:
    """Compute the named statistic for each table of one kind: shape (n_batch, n_tables)."""
    return kind.pearson if statistic == "pearson" else getattr(formulas, statistic)(kind)


def _largest_name(kind: str, n_tables: int) -> str:
    """Return the report's name for the largest statistic among the tables of one kind."""
    if n_tables > 1:
        return f"the worst {kind}"
    return "the shells" if kind == "shell" else f"the {kind}"


def directions(statistic: str, kinds: dict[str, Decomposition]) -> dict[str, Array]:
    """Return by name the sum and the maximum of the statistic over each kind of table.

    The sum detects a small misfit in many tables, and the maximum a misfit in one.
    """
    directions = {}
    for name, kind in kinds.items():
        each = _per_table(statistic, kind)
        if each.shape[-1] > 1:
            directions[f"all {name}s"] = each.sum(-1)
        directions[_largest_name(name, each.shape[-1])] = each.max(-1)
    return directions


def findings(
    statistic: str,
    kinds: dict[str, Decomposition],
    resampled: dict[str, Array],
    layout: Tables,
    alpha: float,
) -> tuple[str, ...]:
    """Describe in words the tables of one sample that fail at the level `alpha`.

    Each table is ranked among the resamples' maxima for its kind, which adjusts for multiple
    testing.
    """
    lines = []
    for name, kind in kinds.items():
        (each,) = _per_table(statistic, kind)
        order = np.argsort(-each, kind="stable")
        pvalues = resampled_pvalues.resampled_pvalues(
            each[order], resampled[_largest_name(name, len(each))]
        )
        failing = int((pvalues <= alpha).sum())
        for i, pvalue in zip(order[: min(failing, _MOST_NAMED)], pvalues, strict=False):
            lines.append(f"{layout.failure(name, i)} ({pvalue_phrase(pvalue)})")
        rest = failing - _MOST_NAMED
        if rest > 0:
            lines.append(f"the same holds for {rest:,} more of the {len(each):,} {_PLURALS[name]}")
        if not failing and len(each) > 1:
            pvalue = float(
                resampled_pvalues.resampled_pvalues(each.sum(), resampled[f"all {name}s"])
            )
            if pvalue <= alpha:
                lines.append(
                    f"the {_PLURALS[name]} fail together ({pvalue_phrase(pvalue)}), though none "
                    f"does alone; furthest off: {layout.table_name(name, order[0])}"
                )
    return tuple(lines)
