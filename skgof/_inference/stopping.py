"""Run a bootstrap, and under ``pvalue_method="auto"`` no further than it can matter.

A p-value is ``(1 + g) / (1 + resamples)``, where g resamples reach the statistic. Once ``1 + g``
exceeds `alpha` times ``1 + n_resamples``, the remaining ones cannot bring it down to `alpha`, and a
costly run stops (Besag and Clifford, 1991). It does so at fixed block boundaries, and for each
sample on its own, so the result depends neither on `n_jobs` nor on the other columns' values.

A run that would keep its user waiting also stops once the rest is very unlikely to change the
verdict, either way. Its smallest p-value is then larger than that of a whole run.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

from scipy import special

from .bootstrap import Resamples
from .named_statistics import BinnedStatistic
from .null import C, Null
from .settings import Settings

# A run that passes over fewer numbers takes a fraction of a second.
_COSTLY = 10_000_000
# From this many numbers on, a run takes longer than the rest of its test.
_WORTH_A_LIMIT = 1_000_000
# This keeps a stopped p-value's standard error under a tenth of it, however small alpha is.
_FEWEST_REACHED = 100
# This many numbers take a few seconds. A longer run ends as soon as its verdict is settled.
_PATIENCE = 100_000_000
# A cell counts as this many numbers, which makes a run of pairwise cells long from about a second.
_PER_CELL = 20
# The omnibus test sorts each resample and takes the logs of its tails, in this many passes.
_OMNIBUS_PASSES = 3
# The chance, at each look, to take a verdict for settled when the exact p-value is on the level.
_RISK = 1e-4
# A rejection gets at least this share of the resamples, so `n_resamples` still sets its precision.
_LEAST_SHARE = 0.1

_FROM_LIMIT = "The resamples' counts were drawn from their Gaussian limit."
_HOPELESS = "the rest could not have led to a rejection."
_SETTLED = "the verdict was clear. pvalue_method='bootstrap' draws them all."
# A run is judged each time that it has grown by this factor: often enough to save work, and seldom
# enough to cost little.
_GROWTH = 1.4
# It is not judged again before this share of the resamples that its p-value suggests it will need.
_OF_NEEDED = 0.8


class Judged(Protocol):
    """Any outcome that has a p-value."""

    @property
    def pvalue(self) -> float:
        """The p-value from the resamples so far."""


T = TypeVar("T", bound=Judged)


def _checkpoints(first: float, block: int, total: int) -> list[int]:
    """Return the numbers of resamples after which a run may stop, ending with `total`.

    They are multiples of `block`, from `first` on, each about 1.4 times the one before.
    """
    counts = []
    count = int(math.ceil(first / block) * block)
    while count < total:
        counts.append(count)
        count = int(math.ceil(_GROWTH * count / block) * block)
    return [*counts, total]


def _fewest_resamples(total: int) -> int:
    """Return the fewest of `total` resamples after which a run may stop with a clear rejection."""
    return round(_LEAST_SHARE * total)


def _is_settled(pvalue: float, count: int, valid: int, settings: Settings) -> bool:
    """Return whether more resamples are very unlikely to change the verdict.

    `pvalue` comes from the `valid` resamples among the `count` drawn. A binomial test must put the
    exact p-value clearly on one side of `alpha`, and also of the Bonferroni level for several
    columns.
    """
    reached = max(round(pvalue * (1 + valid)) - 1, 0)
    if reached < _FEWEST_REACHED and count < _fewest_resamples(settings.bootstrap.n_resamples):
        return False
    return all(
        min(special.bdtr(reached, valid, level), special.bdtrc(reached - 1, valid, level)) < _RISK
        for level in (settings.alpha, settings.alpha / settings.n_compared)
    )


@dataclass(frozen=True)
class _Plan(Generic[C]):
    """What is simulated, and whether the run may stop early."""

    null: Null[C]
    statistic: BinnedStatistic[C]
    notes: tuple[str, ...] = ()
    is_costly: bool = False
    is_long: bool = False


def _quickest_plan(null: Null[C], statistic: BinnedStatistic[C], total: int) -> _Plan[C]:
    """Plan the cheapest valid way to draw `total` resamples, and whether it may stop early.

    The choices are the counts' Gaussian limit, the null's stand-in and the null's shortcut.
    """
    name = statistic.name
    simulated = null.shortcut(statistic.name, statistic.options)
    for_cells = _PER_CELL * statistic.n_cells
    of_rows = (null.effort + for_cells) * total
    if of_rows >= _WORTH_A_LIMIT and (limit := null.limit(name, statistic.options)):
        # So many rows mostly leave no doubt, and then a tenth of the draws will do.
        return _Plan(limit, statistic, (_FROM_LIMIT,), True, of_rows >= _PATIENCE)
    notes: tuple[str, ...] = ()
    costly = simulated.effort * total >= _COSTLY
    if costly and (other := null.stand_in(name, statistic.options)):
        smaller = other.null.shortcut(name, other.options)
        if smaller.effort < simulated.effort:
            simulated = smaller
            notes = (other.note,)
            statistic = replace(statistic, options=other.options)
            # Many columns that each have a quick run of their own add up.
            costly = not other.is_shared or simulated.effort * total >= _COSTLY
    if simulated.sizes != null.sizes:
        notes += (f"Resamples of {simulated.sizes[0]:,.0f} rows stand in for this many.",)
    passes = _OMNIBUS_PASSES if name == "omnibus" else 1
    work = passes * simulated.effort + for_cells
    return _Plan(simulated, statistic, notes, costly, work * total >= _PATIENCE)


def simulate(
    null: Null[C],
    statistic: BinnedStatistic[C],
    settings: Settings,
    rows: list[int],
    judge: Callable[[Resamples, list[int]], list[T]],
) -> dict[int, tuple[T, tuple[str, ...]]]:
    """Bootstrap the observed samples `rows`, and return each one's outcome and notes by row.

    ``judge(resamples, rows)`` computes the outcomes at each checkpoint. The notes name the
    shortcuts and any early stop. Raise a ValueError if no resample has an estimate.
    """
    finished: dict[int, tuple[T, tuple[str, ...]]] = {}
    if not rows:
        return finished
    total = settings.bootstrap.n_resamples
    auto = settings.pvalue_method == "auto"
    plan = _quickest_plan(null, statistic, total) if auto else _Plan(null, statistic)
    notes = plan.notes
    long = plan.is_long
    enough = max(settings.alpha * (total + 1), _FEWEST_REACHED) + 1e-6
    if not plan.is_costly:
        enough = total + 2

    with settings.bootstrap.running(plan.null, plan.statistic) as (run, advance):
        counts = _checkpoints(_GROWTH * (_FEWEST_REACHED if long else enough), run.block, total)
        least = _fewest_resamples(total)
        if long and least > _FEWEST_REACHED:
            counts = sorted({*counts, least})  # Clear rejections all end on the same p-value.
        needed = 0.0
        for count in counts:
            # Draw ahead to where the next stop is likely, which keeps many workers busy.
            ahead = next((c for c in counts if c >= max(count, needed)), total)
            run.draw(min(math.ceil(ahead / run.block) * run.block, total), advance)
            resamples = run.first(count)
            if resamples is None:
                continue
            judged = dict(zip(rows, judge(resamples, rows), strict=True))
            valid = len(resamples.values)
            early = f"The bootstrap stopped after {count:,} of {total:,} resamples, as "
            for row, each in judged.items():
                if count == total:
                    finished[row] = each, notes
                elif each.pvalue * (1 + valid) > enough:
                    finished[row] = each, (*notes, early + _HOPELESS)
                elif long and _is_settled(each.pvalue, count, valid, settings):
                    finished[row] = each, (*notes, early + _SETTLED)
            rows = [row for row in rows if row not in finished]
            if not rows:
                return finished
            needed = 0 if long else _OF_NEEDED * enough / min(judged[row].pvalue for row in rows)
    raise ValueError(
        f"None of the {total} resamples has an estimate, so there is no p-value. The data are too "
        "few or too coarse: fix a parameter, or use finer cells."
    )
