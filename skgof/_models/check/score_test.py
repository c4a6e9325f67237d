"""The score test of a predicted distribution's dispersion, zeros, skewness and tails."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._core import CHUNK, Array, resampled_pvalues
from ..._inference.bootstrap import Bootstrap
from ..._results.findings import DISPERSION, LARGE, SKEWNESS, TAILS, ZEROS
from ..distributions.base import NUISANCE, ConditionalDistribution
from ..distributions.counts import ConditionalCounts
from ..slicing import Slicing, Units
from .resampling import Verdict, sign_test
from .sums import Totals, ZScores

# Each score's share of the level, when it is too large and when it is too small.
_SHARES = {
    DISPERSION: (1, 1),
    ZEROS: (1, 0.3),
    SKEWNESS: (0.25, 0.25),
    TAILS: (0.3, 0.1),
    LARGE: (0.7, 0.2),
}
# Up to about this many rows are simulated from the distribution in all.
_DRAWN = 1 << 19
# Their scores are summed in bundles of at most this many rows.
_BUNDLE = 128
# A resample sums between these numbers of bundles: enough for a smooth distribution, and no more
# than are needed for a nearly normal one.
_FEWEST_BUNDLES = 8
_MOST_BUNDLES = 32
# At least this many bundles are simulated.
_FEWEST_DRAWN = 1000
# Resamples come in blocks of this size.
_BLOCK = 4096
# If the estimates come from one row in k, their scores' totals have k times the usual variance, and
# an error in their slopes matters more. This many bundles times k add 2% to a total's variance.
_BUNDLES_PER_SCALE = 50
# A smaller z-score counts as zero, lest a score that hardly varies look extreme by its rank.
_LEAST_Z = 0.5
# Ranks stop at the last resample; this share of the largest squared z-score carries on from there.
_OF_SIZE = 0.05
# A score is clearly off from this z-score.
_CLEAR = 2.0
# Zeros are to blame if they keep this z-score under the wider distribution, whose fit has taken up
# a part of them.
_ZEROS_BEYOND = 1.5


@dataclass(frozen=True)
class DistributionVerdict(Verdict):
    """The verdict of the score test, with the names of the scores to blame."""

    #: The score that describes the misfit best, and then the others that are clearly off.
    scores: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class ScoreSums:
    """The sums of a distribution's scores, which add over partitions."""

    #: The tested scores, and then the nuisance scores of the estimated parameters.
    names: list[str]
    n: int
    sums: Array
    products: Array
    #: Shape (n_units, n_scores) if the rows are in groups.
    by_unit: Array | None

    @classmethod
    def of(cls, distribution: ConditionalDistribution, slicing: Slicing) -> ScoreSums:
        """Sum the scores and their cross products over one partition.

        The rows are taken in chunks, as the scores of counts need many temporary arrays.
        """
        frequencies = distribution.frequencies
        if frequencies is None:
            frequencies = np.ones(len(distribution.y))
        blocks = []
        for start in range(0, len(distribution.y), CHUNK):
            rows = slice(start, start + CHUNK)
            scores = distribution.scores(distribution.y[rows], rows)
            names = sorted(scores, key=lambda name: name in NUISANCE)
            table = np.array([scores[name] for name in names], float)
            weighted = table * frequencies[rows]
            by_unit = None
            if slicing.groups is not None:
                units = Units(slicing.units.index[rows], slicing.units.size)
                by_unit = np.hstack([units.sums(row) for row in weighted])
            n = int(frequencies[rows].sum())
            blocks.append(cls(names, n, weighted.sum(1), weighted @ table.T, by_unit))
        return sum(blocks[1:], blocks[0])

    def __add__(self, other: ScoreSums) -> ScoreSums:
        by_unit = None if self.by_unit is None else self.by_unit + other.by_unit
        sums = self.sums + other.sums
        products = self.products + other.products
        return ScoreSums(self.names, self.n + other.n, sums, products, by_unit)


def _simulate_bundles(
    distribution: ConditionalDistribution,
    names: list[str],
    m: int,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Simulate y in `count` bundles of m random rows, and sum the scores in each bundle.

    The shape is (count, n_scores).
    """
    frequencies = distribution.frequencies
    if frequencies is None:
        rows = rng.integers(len(distribution.y), size=(count, m))
    else:
        rows = rng.choice(len(distribution.y), (count, m), p=frequencies / frequencies.sum())
    scores = distribution.simulate(rng, rows)
    return np.column_stack([scores[name].sum(1, dtype=float) for name in names])


def _resampled_totals(
    bundles: Array, picks: int, rng: np.random.Generator, start: int, size: int
) -> Array:
    """Draw `size` resamples, each the sum of `picks` random bundles over sqrt(picks)."""
    return bundles[rng.integers(len(bundles), size=(picks, size))].sum(0) / np.sqrt(picks)


@dataclass(frozen=True, eq=False)
class _Null:
    """The simulated null distribution of the scores' totals over n rows."""

    tested: list[str]
    #: Turns all the scores into the tested ones, less what the estimates absorb.
    adjustment: Array
    #: The adjusted, centred sums of the tested scores in simulated bundles of m rows.
    bundles: Array
    m: int
    #: The standard deviation of each adjusted total over n rows.
    sd: Array

    @classmethod
    def of(
        cls, distribution: ConditionalDistribution, names: list[str], n: int, bootstrap: Bootstrap
    ) -> _Null:
        """Simulate bundles of scores, and regress the nuisance scores out of the tested ones."""
        tested = [name for name in names if name not in NUISANCE]
        m = min(math.ceil(n / _FEWEST_BUNDLES), _BUNDLE)
        count = max(min(bootstrap.n_resamples * n, _DRAWN) // m, _FEWEST_DRAWN)
        frequencies = distribution.frequencies
        n_sampled = len(distribution.y) if frequencies is None else frequencies.sum()
        scale = n / n_sampled
        rng = np.random.default_rng([bootstrap.seed, 2])
        repeats = _BUNDLES_PER_SCALE * scale / count
        bundles = np.vstack(
            [
                _simulate_bundles(distribution, names, m, count, rng)
                for _ in range(math.ceil(repeats))
            ]
        )
        raw, nuisance = np.split(bundles - bundles.mean(0), [len(tested)], 1)
        unit = nuisance.std(0) + 1e-300
        slopes = np.linalg.lstsq(nuisance / unit, raw, rcond=1e-9)[0] / unit[:, None]
        bundles = raw - nuisance @ slopes
        # A score that cannot vary, as the zeros of large counts, counts only if it does.
        sd = np.sqrt(bundles.var(0) * n / m + 1e-6 * raw.var(0) * n / m + 1e-4)
        return cls(tested, np.vstack([np.eye(len(tested)), -slopes]), bundles, m, sd)

    @property
    def shares(self) -> Array:
        """Each tested score's shares of the level, when too large and too small; (n_tested, 2)."""
        return np.array([_SHARES[name] for name in self.tested])

    def test_by_draws(self, totals: Array, n: int, bootstrap: Bootstrap) -> Verdict:
        """Test the scores' totals against resampled sums of simulated bundles.

        Unlike a normal approximation, this keeps the skewness of the totals.
        """
        bundles = self.bundles * np.sqrt(n / self.m) / self.sd
        task = partial(_resampled_totals, bundles, min(round(n / self.m), _MOST_BUNDLES))
        z = totals / self.sd
        drawn = np.concatenate(bootstrap.blocks(task, _BLOCK))
        z = np.where(np.abs(z) > _LEAST_Z, z, 0)
        pooled = resampled_pvalues.Pool(np.hstack([drawn, -drawn])).pvalues(np.append(z, -z))
        sizes = (np.vstack([z, drawn]) ** 2).max(1)
        merged = resampled_pvalues.harmonic(pooled, self.shares.T.ravel()) + _OF_SIZE * sizes
        pvalue = float(resampled_pvalues.resampled_pvalues(merged[:1], merged[1:])[0])
        return Verdict(float((z * z).max() / 2), pvalue)

    def test_by_signs(self, units: Array, inflation: float, bootstrap: Bootstrap) -> Verdict:
        """Test the scores' sums by unit (n_units, n_tested) with random signs, for grouped rows."""
        totals = Totals(
            units=units,
            plain=np.zeros(len(units)),
            sums=units.sum(0),
            variances=self.sd**2,
            allowed=np.zeros(len(self.sd)),
            scales=np.ones(3),
        )
        pools = np.full(len(self.sd), -1)
        return sign_test([ZScores.of(totals, self.shares.sum(1), pools, inflation)], bootstrap)

    def with_blamed_scores(
        self, verdict: Verdict, distribution: ConditionalDistribution, totals: Array, squares: Array
    ) -> DistributionVerdict:
        """Add to a verdict the score that best describes the misfit, and others that are off.

        `squares` are the scores' sums of squares about their means.
        """
        # Any misfit inflates the higher scores most, but it also makes them erratic.
        steadiness = np.abs(totals) / np.maximum(np.sqrt(squares), self.sd)
        worst = self.tested[int(np.argmax(steadiness**2 / 2 + np.log(self.shares.sum(1))))]
        excess = dict(zip(self.tested, totals / self.sd, strict=True))
        if (
            isinstance(distribution, ConditionalCounts)
            and min(excess.get(DISPERSION, 0), excess[ZEROS]) > _CLEAR
        ):
            # Each of the two brings the other with it.
            worst = ZEROS if distribution.zeros_beyond_dispersion() > _ZEROS_BEYOND else DISPERSION
        if LARGE in excess and max(excess[LARGE], excess[ZEROS]) > _CLEAR:
            # Either raises the fitted dispersion, which then predicts too much of the other.
            worst = LARGE if excess[LARGE] > excess[ZEROS] else ZEROS
        others = [name for name, z in excess.items() if abs(z) > _CLEAR and name != worst]
        return DistributionVerdict(verdict.statistic, verdict.pvalue, (worst, *others))


def score_test(
    distribution: ConditionalDistribution, sums: ScoreSums, inflation: float, bootstrap: Bootstrap
) -> DistributionVerdict:
    """Test whether a distribution's scores sum to about zero, and name those that do not.

    `sums` cover all the rows. `distribution` is that of the sample, from which values are drawn.
    """
    null = _Null.of(distribution, sums.names, sums.n, bootstrap)
    adjustment = null.adjustment
    totals = sums.sums @ adjustment / np.sqrt(inflation)
    if sums.by_unit is None:
        verdict = null.test_by_draws(totals, sums.n, bootstrap)
    else:
        verdict = null.test_by_signs(sums.by_unit @ adjustment, inflation, bootstrap)
    centred = sums.products - np.outer(sums.sums, sums.sums) / sums.n
    squares = np.maximum(np.diag(adjustment.T @ centred @ adjustment), 0)
    return null.with_blamed_scores(verdict, distribution, totals, squares)
