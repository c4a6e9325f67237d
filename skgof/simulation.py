"""Estimate a test's size and power by simulation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

import numpy as np
from scipy import stats
from sklearn.base import BaseEstimator, clone

from ._core import Array, Seed
from ._core.warning_control import quiet
from ._estimators.nesting import level_of
from ._estimators.reviewing import unreviewed
from ._inference.parallel import run_blocks
from ._inference.progress import progress
from ._input import params
from ._input.types import Data
from .exceptions import GofWarning

__all__ = ["RejectionRate", "rejection_rate"]

# Samples in one task: enough to outweigh its overhead.
_BLOCK = 25


class _Distribution(Protocol):
    """Anything that draws samples as a frozen scipy distribution does."""

    def rvs(self, *, size: int, random_state: np.random.Generator) -> Data:
        """Draw a sample of `size` values."""


_Sampler: TypeAlias = _Distribution | Callable[[np.random.Generator, int], Data | tuple[Data, ...]]
_Test: TypeAlias = BaseEstimator | Callable[..., object]


@dataclass(frozen=True, eq=False)
class RejectionRate:
    """How often a test rejected. ``float()`` of it is the rate.

    Attributes
    ----------
    rate : float
        The share of p-values that are at most `alpha`.
    interval : tuple of float
        Its exact (Clopper-Pearson) 95% confidence interval.
    alpha : float
        The level.
    pvalues : ndarray of shape (n_repeats,)
        All the p-values, from which the rate at any other level follows.
    """

    rate: float
    interval: tuple[float, float]
    alpha: float
    pvalues: Array = field(repr=False)

    def __float__(self) -> float:
        return self.rate


@dataclass(frozen=True)
class _Repeats:
    """The task that draws a block of samples and returns the test's p-value on each."""

    test: _Test
    sampler: _Sampler
    n_samples: int
    method: str

    def __call__(self, rng: np.random.Generator, start: int, size: int) -> list[float]:
        with quiet(GofWarning):
            return [self._draw_and_test(rng) for _ in range(size)]

    def _draw_and_test(self, rng: np.random.Generator) -> float:
        """Draw one sample, run the test on it, and return the p-value."""
        # The seed is drawn for any kind of test, so that all tests see the same samples.
        seed = params.seed(rng)
        if hasattr(self.sampler, "rvs"):
            sample = self.sampler.rvs(size=self.n_samples, random_state=rng)
        else:
            sample = self.sampler(rng, self.n_samples)
        arguments = sample if isinstance(sample, tuple) else (sample,)
        if not hasattr(self.test, "fit"):
            outcome = self.test(*arguments)
            return float(np.asarray(getattr(outcome, "pvalue", outcome)))
        test = clone(self.test)
        names = [name for name in test.get_params() if name.split("__")[-1] == "random_state"]
        fit = getattr(test.set_params(**dict.fromkeys(names, seed % 2**32)), self.method)
        with unreviewed():
            fitted = fit(*arguments)
        last_step = fitted[-1] if hasattr(fitted, "steps") else fitted
        return last_step.pvalue_


def rejection_rate(
    test: _Test,
    sampler: _Sampler,
    n_samples: int,
    *,
    n_repeats: int = 1000,
    alpha: float | None = None,
    method: str = "fit",
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool = False,
) -> RejectionRate:
    """Estimate how often a test rejects: its size under a true null, its power under a false one.

    Parameters
    ----------
    test : estimator or callable
        A test, or a Pipeline that ends in one; each repeat fits a copy with a fresh seed. Or a
        function of the sample that returns a p-value or an object with one, such as
        `scipy.stats.shapiro`.
    sampler : frozen scipy.stats distribution or callable
        ``sampler(rng, n_samples)`` gets a `numpy.random.Generator` and returns X, or a tuple of
        arguments for `method`, such as ``(X, y)``.
    n_samples : int
        The size of each sample.
    n_repeats : int, default=1000
        The number of samples.
    alpha : float, optional
        The level; by default the test's own, or 0.05.
    method : {"fit", "fit_counts", "fit_censored"}, default="fit"
        How the test is given the sample.
    n_jobs : int, optional
        Processes, or workers of the active joblib backend. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds the samples and their bootstraps.
    verbose : bool, default=False
        Always show a progress bar. Otherwise one appears after two seconds, in a terminal or a
        notebook only.

    Returns
    -------
    RejectionRate
        With `rate`, `interval` and `pvalues`.

    Examples
    --------
    >>> from scipy import stats
    >>> from skgof import RaoRobsonTest
    >>> from skgof.simulation import rejection_rate
    >>> power = rejection_rate(RaoRobsonTest(), stats.laplace(), 300, n_repeats=200, random_state=0)
    >>> power.interval[0] > 0.9
    True
    """
    if not (hasattr(sampler, "rvs") or callable(sampler)):
        raise ValueError(
            "sampler must be a frozen scipy.stats distribution or a function (rng, n_samples); got "
            f"{sampler!r}."
        )
    alpha = params.between("alpha", level_of(test) if alpha is None else alpha, 0, 1)
    total = params.integer("n_repeats", n_repeats, 1, 10**7)
    method = params.choice("method", method, ("fit", "fit_counts", "fit_censored"))
    task = _Repeats(test, sampler, params.integer("n_samples", n_samples, 1, 10**15), method)
    seed = params.seed(random_state)
    n_jobs = params.jobs(n_jobs)
    # A small fit is mostly Python, so processes pay here although threads suit the bootstrap.
    with progress("simulation", total, verbose=params.flag("verbose", verbose)) as advance:
        blocks = run_blocks(task, range(0, total, _BLOCK), seed, n_jobs, advance, "processes")
        pvalues = np.concatenate(list(blocks))
    if np.isnan(pvalues).any():
        raise ValueError("The test returned NaN for some samples, so it has no rejection rate.")
    rejected = int((pvalues <= alpha).sum())
    low, high = stats.binomtest(rejected, total).proportion_ci()
    return RejectionRate(rejected / total, (float(low), float(high)), alpha, pvalues)
