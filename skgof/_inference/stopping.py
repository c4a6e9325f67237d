"""Run a bootstrap, and under ``pvalue_method="auto"`` no further than it can matter.

A p-value is ``(1 + g) / (1 + resamples)``, where g resamples reach the statistic. Once ``1 + g``
exceeds `alpha` times ``1 + n_resamples``, the remaining ones cannot bring it down to `alpha`, and a
costly run stops (Besag and Clifford, 1991). It does so at fixed block boundaries, and for each
sample on its own, so the result depends neither on `n_jobs` nor on the other columns.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

from .bootstrap import Resamples
from .null import C, Null
from .settings import Settings
from .statistics import BinnedStatistic

# A run that passes over fewer numbers takes a fraction of a second.
_COSTLY = 10_000_000
# This keeps a stopped p-value's standard error under a tenth of it, however small alpha is.
_FEWEST_REACHED = 100


class Judged(Protocol):
    @property
    def pvalue(self) -> float: ...


T = TypeVar("T", bound=Judged)


def _checkpoints(enough: float, block: int, total: int) -> list[int]:
    """Whole blocks of resamples, each count about 1.4 times the last, and then all of them."""
    counts, wanted = [], 1.4 * enough
    while (count := int(-(-wanted // block) * block)) < total:
        counts.append(count)
        wanted = 1.4 * count
    return [*counts, total]


def simulate(
    null: Null[C],
    statistic: BinnedStatistic[C],
    settings: Settings,
    rows: list[int],
    judge: Callable[[Resamples, list[int]], list[T]],
) -> dict[int, tuple[T, tuple[str, ...]]]:
    """What `judge` makes of each of the observed samples `rows`, with notes on what was saved."""
    found: dict[int, tuple[T, tuple[str, ...]]] = {}
    if not rows:
        return found
    total, auto = settings.bootstrap.n_resamples, settings.pvalue_method == "auto"
    simulated = null.shortcut(statistic.name, statistic.options) if auto else null
    notes: tuple[str, ...] = ()
    if simulated.sizes != null.sizes:
        notes = (f"Resamples of {simulated.sizes[0]:,.0f} rows stand in for this many.",)
    enough = max(settings.alpha * (total + 1), _FEWEST_REACHED) + 1e-6
    if not (auto and simulated.effort * total >= _COSTLY):
        enough = total + 2

    with settings.bootstrap.running(simulated, statistic) as (run, advance):
        counts, needed = _checkpoints(enough, run.block, total), 0.0
        for count in counts:
            # Draw ahead to where the next stop is likely, which keeps many workers busy.
            run.draw(next((c for c in counts if c >= max(count, needed)), total), advance)
            if (resamples := run.first(count)) is None:
                continue
            early = (
                f"The bootstrap stopped after {count:,} of {total:,} resamples, as the rest could "
                "not have led to a rejection.",
            ) * (count < total)
            judged = dict(zip(rows, judge(resamples, rows), strict=True))
            for row, each in judged.items():
                if count == total or each.pvalue * (1 + len(resamples.values)) > enough:
                    found[row] = each, notes + early
            if not (rows := [row for row in rows if row not in found]):
                return found
            needed = 0.8 * enough / min(judged[row].pvalue for row in rows)
    raise ValueError(
        f"None of the {total} resamples has an estimate, so there is no p-value. The data are too "
        "few or too coarse: fix a parameter, or use finer cells."
    )
