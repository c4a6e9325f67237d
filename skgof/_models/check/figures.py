"""Choose the rows and the comparison by which a finding shows its flaw.

The test finds a flaw along a direction, with weights, and net of earlier flaws. A reader is given
a plain gap in some rows, and its interval must exclude zero. If no plain gap does, the comparison
moves step by step towards that of the test.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..._core import Array
from ..._results.findings import Gap
from ..._results.wording import Comparison, Figure
from ..gap_sums import GapSums
from .regions import Region

# A net gap of the mean replaces the plain one in the sentence beyond this share of it.
_ALIKE = 0.1

#: Gives the usual figure of a check, from a plain gap and a net one.
Usual = Callable[[Gap, Gap], Figure]


def of_mean(plain: Gap, net: Gap) -> Figure:
    """The table has the plain gap, and the sentence the net one if that differs."""
    if abs(net.size - plain.size) <= _ALIKE * abs(plain.size):
        return Figure(plain, plain, net, Comparison.PLAIN)
    return Figure(plain, net, net, Comparison.NET)


def of_noise(plain: Gap, net: Gap) -> Figure:
    """For the spread and the distribution. A plain gap that hides the flaw would mislead."""
    shows = plain.is_clear or 2 * abs(plain.size) > abs(net.size)
    if shows and net.size * plain.size > 0:
        return Figure(plain, plain, net, Comparison.PLAIN)
    return Figure(net, net, net, Comparison.NET)


def candidates(
    regions: list[Region], gaps: dict[Comparison, GapSums], usual: Usual
) -> Iterator[tuple[Region, Figure]]:
    """The ways to show a flaw, the plainest first."""
    plain = gaps[Comparison.PLAIN]
    net = gaps.get(Comparison.NET, plain)
    for region in regions:
        gap = plain.gap(region.cells)
        yield region, usual(gap, gap if net is plain else net.gap(region.cells))
    measures: dict[Comparison, Callable[[Array], Gap]] = {}
    if net is not plain:
        measures[Comparison.NET] = net.gap
    if np.count_nonzero(net.gaps().n) > 1:
        measures[Comparison.CONTRAST] = net.contrast
    if Comparison.WEIGHTED in gaps:
        measures[Comparison.WEIGHTED] = gaps[Comparison.WEIGHTED].gap
    for comparison, measure in measures.items():
        for region in regions:
            gap = measure(region.cells)
            yield region, Figure(gap, gap, net.gap(region.cells), comparison, net is not plain)
