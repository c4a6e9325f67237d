"""Is the shape of the predicted law right: its dispersion, its zeros, its skewness, its tails?"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._core import CHUNK, Array, ranking
from ..._inference.bootstrap import Bootstrap
from ..laws.base import DISPERSION, LARGE, NUISANCE, SKEWNESS, TAILS, ZEROS, Law, Scores
from ..laws.counts import CountLaw
from ..slicing import Slicing
from .resampling import Sums, Verdict, sign_test

# Each score's share of the level, when it is too large and when it is too small.
_SHARES = {
    DISPERSION: (1, 1),
    ZEROS: (1, 0.3),
    SKEWNESS: (0.25, 0.25),
    TAILS: (0.3, 0.1),
    LARGE: (0.7, 0.2),
}
# The rows that are drawn from the law in all, and the most that are summed in one bundle.
_DRAWN, _BUNDLE = 1 << 19, 128
_FEWEST_BUNDLES, _MOST_BUNDLES = 8, 32


@dataclass(frozen=True)
class LawVerdict(Verdict):
    #: The score that describes the misfit best.
    worst: str


def _observed(law: Law) -> Scores:
    """In blocks, as the scores of counts need many temporaries."""
    blocks = (slice(start, start + CHUNK) for start in range(0, len(law.y), CHUNK))
    parts = [law.scores(law.y[rows], rows) for rows in blocks]
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def _bundles(law: Law, names: list[str], m: int, count: int, rng: np.random.Generator) -> Array:
    """The scores' sums (count, n_scores) in bundles of m random rows, drawn from the law."""
    if law.counts is None:
        rows = rng.integers(len(law.y), size=(count, m))
    else:
        rows = rng.choice(len(law.y), (count, m), p=law.counts / law.counts.sum())
    scores = law.simulate(rng, rows)
    return np.column_stack([scores[name].sum(1, dtype=float) for name in names])


def _totals(bundles: Array, picks: int, rng: np.random.Generator, start: int, size: int) -> Array:
    return bundles[rng.integers(len(bundles), size=(picks, size))].sum(0) / np.sqrt(picks)


def check_law(law: Law, slicing: Slicing, bootstrap: Bootstrap) -> LawVerdict:
    """A resample is a sum of simulated bundles, which keeps the skewness of the scores' totals."""
    counts = np.ones(len(law.y)) if law.counts is None else law.counts
    n, scores = int(counts.sum()), _observed(law)
    tested = [name for name in scores if name not in NUISANCE]
    names = tested + [name for name in scores if name in NUISANCE]
    m = min(-(-n // _FEWEST_BUNDLES), _BUNDLE)
    count = max(min(bootstrap.n_resamples * n, _DRAWN) // m, 1000)
    bundles = _bundles(law, names, m, count, np.random.default_rng([bootstrap.seed, 2]))
    bundles -= bundles.mean(0)

    # What the estimates absorb is taken out of the tested scores, here and in the data.
    own, nuisance = np.split(bundles, [len(tested)], 1)
    unit = nuisance.std(0) + 1e-300
    slopes = np.linalg.lstsq(nuisance / unit, own, rcond=1e-9)[0] / unit[:, None]
    bundles = own - nuisance @ slopes
    rows = np.stack([scores.pop(name) for name in tested])
    for name, slope in zip(names[len(tested) :], slopes, strict=True):
        for row, factor in zip(rows, slope, strict=True):
            row -= factor * scores[name]
    # A score that cannot vary, as the zeros of large counts, counts only if it does.
    sd = np.sqrt(bundles.var(0) * n / m + 1e-6 * own.var(0) * n / m + 1e-4)
    totals = rows @ counts / np.sqrt(slicing.inflation)
    shares = np.array([_SHARES[name] for name in tested])

    if slicing.groups is None:
        task = partial(_totals, bundles * np.sqrt(n / m) / sd, min(round(n / m), _MOST_BUNDLES))
        z, drawn = totals / sd, np.concatenate(bootstrap.blocks(task, 4096))
        z = np.where(np.abs(z) > 0.5, z, 0)
        pooled = ranking.Pool(np.hstack([drawn, -drawn])).pvalues(np.append(z, -z))
        # Ranks stop at the last resample; the scores' sizes carry on from there.
        sizes = (np.vstack([z, drawn]) ** 2).max(1)
        merged = ranking.harmonic(pooled, shares.T.ravel()) + 0.05 * sizes
        pvalue = float(ranking.resampled_pvalues(merged[:1], merged[1:])[0])
        verdict = Verdict(float((z * z).max() / 2), pvalue)
    else:
        units = np.hstack([slicing.units.sums(row * counts) for row in rows])
        verdict = sign_test(
            Sums(units, totals, sd**2, sd**2, shares.sum(1), 0 * sd, np.full(len(sd), -1)),
            bootstrap,
        )
    # Any misfit inflates the higher scores most, but it also makes them erratic.
    steadiness = np.abs(totals) / np.maximum(
        np.sqrt([counts @ (row - law.mean(row)) ** 2 for row in rows]), sd
    )
    worst = tested[int(np.argmax(steadiness**2 / 2 + np.log(shares.sum(1))))]
    excess = dict(zip(tested, totals / sd, strict=True))
    if isinstance(law, CountLaw) and min(excess.get(DISPERSION, 0), excess[ZEROS]) > 2:
        # Each of the two brings the other with it.
        worst = ZEROS if law.zeros_beyond_dispersion() > 1.5 else DISPERSION
    if LARGE in excess and max(excess[LARGE], excess[ZEROS]) > 2:
        # Either raises the fitted dispersion, which then predicts too much of the other.
        worst = LARGE if excess[LARGE] > excess[ZEROS] else ZEROS
    return LawVerdict(verdict.statistic, verdict.pvalue, worst)
