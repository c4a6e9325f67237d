"""What `ModelCheck` and `check_predictions` share: their options, and the rows that they check."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from .._core import Array, Seed
from .._inference.bootstrap import Bootstrap
from .._input import params
from .._input.conversion import as_floats
from .._input.dask_rows import is_dask
from .._input.features import Columns, n_rows
from .._input.frames import as_array
from .._input.predictions import check_aligned
from .._input.types import Data
from .._models.check.plan import CheckSettings
from .._models.frequency_weights import Pieces
from .._models.hypotheses.base import Hypothesis
from .._models.prediction.predicting import Predictor, output_names
from .._models.sample import Sample
from .._models.targets import DISTRIBUTIONS, Assumption
from .._models.timeline import Timeline
from .base import shared_docs

# A row's slice is kept in a byte, with room for the slices that ties and probabilities add.
_MOST_SLICES = 100

Levels: TypeAlias = float | Sequence[float] | Array
WeightType: TypeAlias = Literal["precision", "frequency"]
WEIGHTING = """power : float, optional
        The power of a Tweedie distribution, between 1 and 2. By default it is read from the model,
        or else estimated.
    weight_type : {"precision", "frequency"}, default="precision"
        What `sample_weight` is. A precision, as in a GLM, is an exposure for counts and the number
        of trials for shares. With "frequency" a row stands for that many equal rows."""

check_docs = shared_docs(
    weighting=WEIGHTING,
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
    """Validate the options of a model check, and return them as `CheckSettings`."""
    exact = not isinstance(tolerance, bool) and np.ndim(tolerance) == 0 and tolerance == 0
    tolerance = 0.0 if exact else params.between("tolerance, unless it is 0,", tolerance, 0, np.inf)
    n_slices = None if params.is_auto(n_bins) else params.integer("n_bins", n_bins, 2, _MOST_SLICES)
    return CheckSettings(
        tolerance=tolerance,
        n_bins=n_slices,
        alpha=params.between("alpha", alpha, 0, 1),
        bootstrap=Bootstrap.checked(n_resamples, random_state, n_jobs, verbose),
    )


def _quantile_levels(quantile: Levels) -> float | tuple[float, ...]:
    """Validate `quantile`, and return its one level as a float, or several as a tuple."""
    listed = np.ravel(np.asarray(quantile, object)).tolist() or [quantile]
    levels = tuple(params.between("quantile", level, 0, 1) for level in listed)
    return levels if len(levels) > 1 else levels[0]


def stated_assumption(
    distribution: str | None,
    quantile: Levels | None,
    power: float | None = None,
    coverage: float | None = None,
) -> Assumption | None:
    """Return what the user's options say that the model assumes; None to read it from the model.

    Raise a ValueError if the options contradict each other.
    """
    params.choice("distribution", distribution, ("auto", None, *DISTRIBUTIONS))
    if power is not None and distribution not in ("auto", "tweedie"):
        raise ValueError(
            f"power is that of a Tweedie distribution, but distribution={distribution!r}. Drop "
            "one of them."
        )
    named_distribution = None if distribution == "auto" else distribution
    if power is not None:
        named_distribution = "tweedie"
    given = {"quantile": quantile, "coverage": coverage, "distribution": named_distribution}
    named = [f"{name}={value!r}" for name, value in given.items() if value is not None]
    if len(named) > 1:
        raise ValueError(
            f"{named[0]} and {named[1]} say different things of what is predicted: quantiles, an "
            "interval, or a distribution's mean. Drop one of them."
        )
    if quantile is not None:
        return Assumption(None, _quantile_levels(quantile))
    if coverage is not None:
        return Assumption(coverage=params.between("coverage", coverage, 0, 1))
    if power is not None:
        power = params.between("power", power, 1, 2)
        return Assumption(named_distribution, power=power, mean_only=distribution == "auto")
    return None if distribution == "auto" else Assumption(named_distribution)


def stated_horizon(horizon: int | None, ordered: bool) -> int | None:
    """Validate both options, and return the forecast horizon; None if the rows have no order."""
    if horizon is not None:
        params.flag("ordered", ordered)
        return params.integer("horizon", horizon, 1, 10**9)
    return 1 if params.flag("ordered", ordered) else None


@dataclass(frozen=True, eq=False)
class RowData:
    """The features, index, weights and groups of all the rows that were passed."""

    columns: Columns
    index: pd.Index
    #: The sample weights as they were given, and as the model gets them; ones by default.
    weights: Array
    groups: Array | None
    #: None unless the weights are frequencies.
    pieces: Pieces | None

    @property
    def size(self) -> int:
        """The number of rows with positive weight or, with frequency weights, their total."""
        return int(np.count_nonzero(self.weights) if self.pieces is None else self.weights.sum())

    @property
    def precisions(self) -> Array:
        """Each row's precision weight; all ones if the weights are frequencies."""
        return self.weights if self.pieces is None else np.ones(len(self.weights))

    @classmethod
    def of(
        cls,
        columns: Columns,
        X: Data | None,
        y: Data,
        groups: Data | None,
        sample_weight: Data | None,
        weight_type: str,
        seed: int,
        n_folds: int | None = None,
    ) -> RowData:
        """Validate the groups and weights against X and y, and collect them with the index.

        With frequency weights and no groups, each row's copies are split at random into pieces,
        from which `n_folds` folds can be made.
        """
        if any(is_dask(table) and hasattr(table, "iloc") for table in (X, y)):
            raise ValueError(
                "A model is fitted to rows in memory, and these are a dask DataFrame. Call its "
                "compute(), or pass logged predictions to check_predictions, which takes dask data."
            )
        n = n_rows(y)
        for name, given in {"X": X, "groups": groups}.items():
            if given is not None and n_rows(given) != n:
                raise ValueError(
                    f"Found inconsistent numbers of samples: {name} has {n_rows(given)} rows and y "
                    f"has {n}. Pass the same rows of both."
                )
        check_aligned({"y": y, "X": X, "groups": groups, "sample_weight": sample_weight})
        indexed = (d.index for d in (X, y) if isinstance(d, pd.DataFrame | pd.Series))
        weights = read_weights(sample_weight, n)
        pieces = None
        params.choice("weight_type", weight_type, ("precision", "frequency"))
        if weight_type == "frequency" and sample_weight is not None:
            fractional = weights[weights % 1 != 0]
            if fractional.size:
                raise ValueError(
                    f"sample_weight holds {fractional[0]:g}, but a frequency is a whole number of "
                    "rows. For exposures and other precisions pass weight_type='precision'."
                )
            whole = groups is not None  # A group's copies stay together.
            pieces = Pieces.whole(weights) if whole else Pieces.split(weights, n_folds or 1, seed)
        return cls(columns, next(indexed, pd.RangeIndex(n)), weights, _group_codes(groups), pieces)

    def timeline(self, horizon: int | None, needs_dates: bool = False) -> Timeline | None:
        """Place all the rows in time; return None if `horizon` is None, for unordered rows."""
        if horizon is None:
            return None
        return Timeline.of(horizon, self.index, self.columns, self.groups, needs_dates)

    def sample(
        self, tested: Array | None = None, timeline: Timeline | None = None
    ) -> tuple[Sample, Array]:
        """Return the `Sample` of tested rows with positive weight, and their places in `tested`.

        `tested` holds row numbers in increasing order, and is all the rows by default.
        """
        n = len(self.index)
        notes = []
        tested = np.arange(n) if tested is None else tested
        kept = np.flatnonzero(self.weights[tested] > 0)
        if len(tested) < n:
            notes.append(f"{n - len(tested):,} of {n:,} rows are in no test fold, and not checked.")
        if len(kept) < len(tested):
            notes.append(f"{len(tested) - len(kept):,} rows have no weight, and are not checked.")
        pieces = self.pieces
        frequencies = None
        slots = None
        if pieces is not None:
            is_tested = np.isin(pieces.rows, tested)
            kept = np.searchsorted(tested, pieces.rows[is_tested])
            if (pieces.frequencies > 1).any():
                frequencies = pieces.frequencies[is_tested]
                slots = None if pieces.slots is None else pieces.slots[is_tested]
        if len(kept) < 2:
            raise ValueError(f"Too few rows to check: n_samples={len(kept)}. Pass more.")
        rows = tested[kept]
        names: list[Hashable] = list(self.index.names)
        sample = Sample(
            columns=self.columns,
            rows=None if len(rows) == n and pieces is None else rows,
            index=self.index.to_numpy()[rows],
            index_names=names,
            in_pieces=pieces is not None,
            frequencies=frequencies,
            slots=slots,
            notes=tuple(notes),
            cautions=timeline.cautions if timeline else (),
            timeline=timeline.in_rows(rows) if timeline else None,
        )
        if self.groups is not None:
            sample = replace(sample, groups=pd.factorize(self.groups[rows])[0])
        return sample, kept

    def hypotheses(
        self, predictor: Predictor, y: Data, predicted: Array, sample: Sample
    ) -> list[Hypothesis]:
        """Build the null hypotheses to check, from y and the predictions for the sample's rows.

        `y` has all the rows, and `predicted` only those of `sample`.
        """
        target = predictor.target(y)
        rows = slice(None) if sample.rows is None else sample.rows
        names = output_names(y, target.shape[1])
        hypotheses = predictor.hypotheses(target[rows], predicted, self.precisions[rows], names)
        return [hypothesis.with_frequencies(sample.frequencies) for hypothesis in hypotheses]


def read_weights(sample_weight: Data | None, n: int) -> Array:
    """Validate `sample_weight`, and return it as floats of shape (n,); ones for None."""
    if sample_weight is None:
        return np.ones(n)
    weights = as_floats(
        np.full(n, sample_weight) if np.isscalar(sample_weight) else sample_weight, "sample_weight"
    )
    if weights.shape != (n,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}; give one weight for each of the {n} rows."
        )
    invalid = weights[~np.isfinite(weights) | (weights < 0)]
    if invalid.size:
        raise ValueError(
            f"sample_weight holds {invalid[0]:g}; weights must be finite and not negative."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero for all the rows; give some of them weight.")
    return weights


def _group_codes(groups: Data | None) -> Array | None:
    """Validate the group labels, and return them as integer codes; None for no groups."""
    if groups is None:
        return None
    labels = as_array(groups)
    if labels.size != len(labels) or pd.isna(labels).any():
        raise ValueError(
            "groups must have one label for each row, and no missing ones. Fill them in."
        )
    return pd.factorize(labels.ravel())[0]
