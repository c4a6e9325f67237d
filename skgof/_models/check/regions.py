"""Choose the rows and the comparison by which a finding shows its flaw.

The test finds a flaw along a direction, with weights, and net of earlier flaws. A reader is given a
plain gap in a *region*, a set of slices, and its interval must exclude zero. If no plain gap does,
the comparison moves step by step towards that of the test.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..._results.findings import Gap
from ..._results.wording import Comparison, Figure, Place
from ..features import Ordered, Term, cells_of_term, term_name
from ..gap_sums import GapSums
from ..residuals import Residual

# A region is clearly off from this z-score.
_CLEAR = 3.0
# Between two edges there are many regions to choose from, and "above" or "at most" is plainer.
_INNER_HANDICAP = 0.8
# Where none is clearly off, the regions with this share of the highest z-score are candidates.
_NEARLY_AS_CLEAR = 0.9
# If none of this many regions has a gap that shows the flaw, a still weaker one would be chance.
_MOST_REGIONS = 8

# A sentence gives the net gap of the mean if that differs from the plain one by over this share.
_ALIKE = 0.1

#: Gives the usual figure of a check, from a plain gap and a net one.
Usual = Callable[[Gap, Gap], Figure]


@dataclass(frozen=True, eq=False)
class Region:
    """A set of slices of one feature, or of cells of a pair, in which the residual is off."""

    term: Term
    #: For each of the term's features, a mask over its slices.
    masks: tuple[Array, ...]
    #: The z-score of the residual's sum there.
    strength: float

    @property
    def cells(self) -> Array:
        """A mask over the cells of the term."""
        return self.masks[0] if len(self.masks) == 1 else np.outer(*self.masks).ravel()

    def rows(self) -> Array:
        """Return a mask of the sample's rows that lie in the region."""
        return self.cells[cells_of_term(self.term)[0]]

    def place(self) -> Place:
        """Describe the region in the user's feature names and values."""
        parts = [(f, mask) for f, mask in zip(self.term, self.masks, strict=True) if len(f) > 1]
        return Place(
            feature=term_name(self.term),
            labels=tuple(feature.label for feature, _ in parts),
            conditions=tuple(feature.where(mask) for feature, mask in parts),
            bounds=[feature.bounds(mask) for feature, mask in parts],
        )


def region_sums(cells: Array, k: int, residual: Residual, plain: Array, left: Array) -> Array:
    """Compute the sums in each of k cells by which regions are ranked; shape (6, k).

    The rows are the sums of the variance, the tolerance, the `plain` residuals, their squares, what
    earlier flaws have `left` of the residuals, and its squares.
    """
    allowed = residual.multiplier * residual.leeway[1] if residual.leeway else np.zeros(len(cells))
    rows = residual.variance, allowed, plain, residual.squares(plain), left, residual.squares(left)
    return np.array([np.bincount(cells, row, k) for row in rows])


def worst_regions(term: Term, sums: Array) -> list[Region]:
    """Return the regions of a term in which the residual is most clearly off, the worst first.

    `sums` come from `region_sums`. A region must be off on the same side in the plain residuals and
    in what earlier flaws leave, and the weaker of the two z-scores counts.
    """
    first, *other = term
    options = [feature.regions(inner=not other) for feature in term]
    tables = sums.reshape(len(sums), len(first), -1)
    tables = options[0] @ tables
    tables = tables @ options[1].T if other else tables[..., 0]
    mass = tables[0] / sums[0].sum()
    allowed = tables[1]
    signs = np.ones_like(mass)
    strength = size = np.full(mass.shape, np.inf)
    for row in (2, 4):  # The plain residuals, and what is left of them.
        total, squares = tables[row : row + 2]
        pooled = mass * sums[row + 1].sum() + 1e-300
        excess = np.maximum(np.abs(total) - allowed, 0)
        signs *= np.sign(total)
        strength = np.minimum(strength, excess / np.sqrt(np.maximum(squares, pooled)))
        size = np.minimum(size, excess / np.sqrt(pooled))
    strength = np.where(signs > 0, strength, 0)
    # Of the regions that are clearly off, the one that holds the most of the misfit.
    merit = size * (strength >= min(_CLEAR, _NEARLY_AS_CLEAR * strength.max()))
    if isinstance(first, Ordered) and not other:
        merit *= np.where(options[0][:, [0, first.k - 1, -1]].any(1), 1, _INNER_HANDICAP)
    # The others follow by their merit, and those without any by their strength.
    ranks = np.where(merit > 0, 1 + merit, strength / (1 + strength))
    order = np.argsort(-ranks, None, "stable")[:_MOST_REGIONS]
    places = zip(*np.unravel_index(order, merit.shape), strict=True)
    regions = [
        Region(term, tuple(masks[i] for masks, i in zip(options, at, strict=True)), strength[at])
        for at in places
    ]
    return regions[:1] + [region for region in regions[1:] if region.strength > 0]


def mean_figure(plain: Gap, net: Gap) -> Figure:
    """Choose the gaps that a finding of the mean shows.

    The table has the plain gap. The sentence has the gap net of earlier findings, if that differs.
    """
    if abs(net.size - plain.size) <= _ALIKE * abs(plain.size):
        return Figure(plain, plain, net, Comparison.PLAIN)
    return Figure(plain, net, net, Comparison.NET)


def noise_figure(plain: Gap, net: Gap) -> Figure:
    """Choose the gap that a finding of the spread or of the distribution shows.

    It is the plain gap, unless that hides the flaw or has the other sign; then it is the net gap.
    """
    shows = plain.is_clear or 2 * abs(plain.size) > abs(net.size)
    if shows and net.size * plain.size > 0:
        return Figure(plain, plain, net, Comparison.PLAIN)
    return Figure(net, net, net, Comparison.NET)


def candidates(
    regions: list[Region], gaps: dict[Comparison, GapSums], usual: Usual
) -> Iterator[tuple[Region, Figure]]:
    """Yield the (region, figure) pairs that could show a flaw, the plainest comparison first."""
    plain = gaps[Comparison.PLAIN]
    has_net = Comparison.NET in gaps
    net = gaps[Comparison.NET] if has_net else plain
    for region in regions:
        gap = plain.gap(region.cells)
        yield region, usual(gap, net.gap(region.cells) if has_net else gap)
    measures: dict[Comparison, Callable[[Array], Gap]] = {}
    if has_net:
        measures[Comparison.NET] = net.gap
    if np.count_nonzero(net.gaps().n) > 1:
        measures[Comparison.CONTRAST] = net.contrast
    if Comparison.WEIGHTED in gaps:
        measures[Comparison.WEIGHTED] = gaps[Comparison.WEIGHTED].gap
    for comparison, measure in measures.items():
        for region in regions:
            gap = measure(region.cells)
            yield region, Figure(gap, gap, net.gap(region.cells), comparison, has_net)
