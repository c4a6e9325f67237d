"""A statistic of many small tables: the sum and the largest of each kind, and which ones fail."""

from __future__ import annotations

import numpy as np

from .._core import Array, resampled_pvalues
from .._core import statistics as formulas
from .._core.geometry import Decomposition
from .._results.formatting import pvalue_phrase
from .._results.layout import Tables

# A report names so many failing tables, which keeps it to one screen.
_MOST_NAMED = 4
# What several tables of a kind are called.
_PLURALS = {"margin": "columns", "pair": "pairs"}


def _each(statistic: str, kind: Decomposition) -> Array:
    """The statistic (n_batch, n_tables) of each table."""
    return kind.pearson if statistic == "pearson" else getattr(formulas, statistic)(kind)


def _largest_name(kind: str, n_tables: int) -> str:
    return f"the worst {kind}" if n_tables > 1 else f"the {kind}{'s' * (kind == 'shell')}"


def directions(statistic: str, kinds: dict[str, Decomposition]) -> dict[str, Array]:
    """The sum sees a small misfit in many tables, and the largest a misfit in one."""
    directions = {}
    for name, kind in kinds.items():
        each = _each(statistic, kind)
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
    """The tables of one sample that fail, in words.

    Each is ranked among the resamples' largest of its kind, which pays for the choice among them.
    """
    lines = []
    for name, kind in kinds.items():
        (each,) = _each(statistic, kind)
        order = np.argsort(-each, kind="stable")
        pvalues = resampled_pvalues.resampled_pvalues(
            each[order], resampled[_largest_name(name, len(each))]
        )
        failing = int((pvalues <= alpha).sum())
        for i, pvalue in zip(order[: min(failing, _MOST_NAMED)], pvalues, strict=False):
            lines.append(f"{layout.failure(name, i)} ({pvalue_phrase(pvalue)})")
        if (rest := failing - _MOST_NAMED) > 0:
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
