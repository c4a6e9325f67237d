"""What `ModelCheck` and `check_predictions` share: their options, and the rows that they check."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from .._core import Array, Seed
from .._inference.bootstrap import Bootstrap
from .._input import params
from .._input.conversion import as_floats
from .._input.features import Columns, n_rows
from .._input.types import Data
from .._models.check.checking import CheckSettings
from .._models.sample import Sample
from .._models.targets import LAWS, Assumption
from .base import shared_docs

_MOST_SLICES = 100

check_docs = shared_docs(
    slicing="""features : list, optional
        The columns of X to slice by, by name or position; all by default. They need not be ones
        that the model uses.
    tolerance : float, default=0.0
        In the units of y, or of probability for classes. The mean check then asks whether any
        slice is off by more than this.
    n_bins : int or "auto", default="auto"
        Slices per numeric feature, at most 100. "auto" is 10, and fewer below 120 rows.
    n_resamples : int, default=9999
        Resamples behind each p-value. None of them refits the model.""",
    reporting="""verbose : bool, default=False
        Always show a progress bar while resampling. Otherwise one appears after two seconds, in a
        terminal or a notebook only.
    alpha : float, default=0.05
        The level behind the verdict and the findings.""",
)


def check_settings(
    tolerance: float,
    n_bins: int | Literal["auto"],
    n_resamples: int,
    n_jobs: int | None,
    random_state: Seed,
    verbose: bool,
    alpha: float,
) -> CheckSettings:
    exact = not isinstance(tolerance, bool) and np.ndim(tolerance) == 0 and tolerance == 0
    return CheckSettings(
        tolerance=0.0
        if exact
        else params.between("tolerance, unless it is 0,", tolerance, 0, np.inf),
        n_bins=None
        if params.is_auto(n_bins)
        else params.integer("n_bins", n_bins, 2, _MOST_SLICES),
        alpha=params.between("alpha", alpha, 0, 1),
        bootstrap=Bootstrap.checked(n_resamples, random_state, n_jobs, verbose),
    )


def stated_assumption(distribution: str | None, quantile: float | None) -> Assumption | None:
    """What the user says that the model claims; None if it is to be read from the model."""
    params.choice("distribution", distribution, ("auto", None, *LAWS))
    if quantile is None:
        return None if distribution == "auto" else Assumption(distribution)
    if distribution not in ("auto", None):
        raise ValueError(
            f"quantile={quantile!r} says that the model predicts a quantile, and "
            f"distribution={distribution!r} that it predicts a law's mean. Drop one of them."
        )
    return Assumption(None, params.between("quantile", quantile, 0, 1))


@dataclass(frozen=True, eq=False)
class RowData:
    """What is known of all the rows that were passed, besides their target."""

    columns: Columns
    index: pd.Index
    weights: Array
    groups: Array | None

    @classmethod
    def of(
        cls,
        columns: Columns,
        X: Data | None,
        y: Data,
        groups: Data | None,
        sample_weight: Data | None,
    ) -> RowData:
        n = n_rows(y)
        for name, given in {"X": X, "groups": groups}.items():
            if given is not None and n_rows(given) != n:
                raise ValueError(
                    f"Found inconsistent numbers of samples: {name} has {n_rows(given)} rows and y "
                    f"has {n}. Pass the same rows of both."
                )
        indexed = (d.index for d in (X, y) if isinstance(d, pd.DataFrame | pd.Series))
        return cls(
            columns, next(indexed, pd.RangeIndex(n)), _weights(sample_weight, n), _groups(groups)
        )

    def sample(self, tested: Array | None = None) -> tuple[Sample, Array]:
        """The sample of the tested rows that have weight, and their places among the tested."""
        n, notes = len(self.index), []
        tested = np.arange(n) if tested is None else tested
        kept = np.flatnonzero(self.weights[tested] > 0)
        if len(tested) < n:
            notes.append(f"{n - len(tested):,} of {n:,} rows are in no test fold, and not checked.")
        if len(kept) < len(tested):
            notes.append(f"{len(tested) - len(kept):,} rows have no weight, and are not checked.")
        if len(kept) < 2:
            raise ValueError(f"Too few rows to check: n_samples={len(kept)}. Pass more.")
        rows = tested[kept]
        names: list[Hashable] = list(self.index.names)
        sample = Sample(
            columns=self.columns,
            rows=None if len(rows) == n else rows,
            index=self.index.to_numpy()[rows],
            index_names=names,
            notes=tuple(notes),
        )
        if self.groups is not None:
            sample = replace(sample, groups=pd.factorize(self.groups[rows])[0])
        return sample, kept


def _weights(sample_weight: Data | None, n: int) -> Array:
    if sample_weight is None:
        return np.ones(n)
    weights = as_floats(
        np.full(n, sample_weight) if np.isscalar(sample_weight) else sample_weight, "sample_weight"
    )
    if weights.shape != (n,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}; give one weight for each of the {n} rows."
        )
    for value in weights[~np.isfinite(weights) | (weights < 0)]:
        raise ValueError(f"sample_weight holds {value:g}; weights must be finite and not negative.")
    if not weights.any():
        raise ValueError("sample_weight is zero for all the rows; give some of them weight.")
    return weights


def _groups(groups: Data | None) -> Array | None:
    if groups is None:
        return None
    labels = np.asarray(groups)
    if labels.size != len(labels) or pd.isna(labels).any():
        raise ValueError(
            "groups must have one label for each row, and no missing ones. Fill them in."
        )
    return pd.factorize(labels.ravel())[0]
