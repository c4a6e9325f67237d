"""`check_predictions`: the model check for predictions that come without an estimator."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, cast

from .._core import Seed
from .._core.families import Frozen
from .._input.dask_rows import is_dask
from .._input.features import read_features
from .._input.predictions import check_aligned, is_distribution
from .._input.types import Data
from .._models.check.checking import run_check
from .._models.check.plan import settle
from .._models.check.queries import Table
from .._models.correction.fitting import Corrector
from .._models.hypotheses.classes import ClassHypothesis
from .._models.prediction.given import array_hypotheses, distribution_hypotheses, refuse_labels
from .._models.prediction.labelling import misordered
from .._models.prediction.predicting import read_labels
from .._models.sliced import SlicedSample
from .._results.applying import prediction_names
from .._results.check import CheckResult
from .._results.correction import arranged
from .lazy_predictions import LazyInput
from .options import (
    Levels,
    RowData,
    WeightType,
    check_docs,
    check_settings,
    stated_assumption,
    stated_horizon,
)
from .warning import warn_of

_TITLE = "Check of predictions"


@check_docs
def check_predictions(
    y: Data,
    predicted: Data | Frozen,
    X: Data | None = None,
    *,
    distribution: str | None = "auto",
    quantile: Levels | None = None,
    coverage: float | None = None,
    labels: Sequence[Hashable] | None = None,
    pos_label: Hashable | None = None,
    power: float | None = None,
    weight_type: WeightType = "precision",
    groups: Data | None = None,
    sample_weight: Data | None = None,
    ordered: bool = False,
    horizon: int | None = None,
    features: Iterable[Hashable] | None = None,
    tolerance: float = 0.0,
    n_bins: int | Literal["auto"] = "auto",
    n_resamples: int = 9999,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool = False,
    alpha: float = 0.05,
) -> CheckResult:
    """Find what predictions are missing, as `ModelCheck` does for a scikit-learn model.

    The predictions should be held out. A GLM's own fitted values do no harm if it has many rows
    for each parameter, but those of a forest or a booster hide its flaws.

    Any of the tables may be dask's, and larger than memory. The p-values and the findings then use
    every row, while the slices and the correction come from a random sample.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        The observed values or labels.
    predicted : array-like or frozen scipy.stats distribution
        Means, quantiles, lower and upper bounds, or a distribution with one set of parameters per
        row. Or probabilities: a column for each class, or one for the later of two; see `labels`.
    X : array-like of shape (n_samples, n_features), optional
        The columns to slice by; without them, only the prediction is sliced.
    distribution : str or None, default="auto"
        As in `ModelCheck`. "auto" is the given distribution, or "bernoulli" or "categorical" if y
        holds labels and `predicted` probabilities, and None otherwise.
    quantile : float or sequence of float, optional
        The predictions are this quantile, or a column for each of these in increasing order. The
        coverage of each is checked.
    coverage : float, optional
        The predictions are intervals, of shape (n_samples, 2) or (n_samples, 2, 1), which should
        cover this share of y everywhere. A bound may be infinite.
    labels : sequence, optional
        The classes of the columns of probabilities, in their order. By default they are the
        columns' names, or else the categories of a categorical y, or else the sorted labels.
    pos_label : label, optional
        The class of a single column of probabilities.
    {weighting}
    groups, sample_weight : array-like of shape (n_samples,), optional
        As in `ModelCheck.fit`.
    ordered : bool, default=False
        The rows are in time order: look for drift and serial correlation too.
    horizon : int, optional
        How many rows ahead the predictions were made; of several series in `groups`, how many
        dates. It declares the rows to be in time order. By default it is 1 if `ordered`.
    {slicing}
    n_jobs : int, optional
        Threads for resampling. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds the resamples.
    {reporting}

    Returns
    -------
    CheckResult
        The outcome; print it for a report.

    Notes
    -----
    This is the conditional moment test of `ModelCheck`, with the same wild bootstrap. For
    probabilities it tests calibration, and for prediction intervals their conditional coverage.

    References
    ----------
    - Davidson and Flachaire (2001). The wild bootstrap, tamed at last. Working paper, Queen's
      University.
    - Newey (1985), doi:10.2307/1911011, and Tauchen (1985), doi:10.1016/0304-4076(85)90149-6, on
      conditional moment tests.
    - Wilson (2019). The harmonic mean p-value for combining dependent tests. PNAS 116, 1195-1200.

    Examples
    --------
    >>> from scipy import stats
    >>> from skgof import check_predictions
    >>> from skgof.datasets import load_absences
    >>> days = load_absences().data["Days"]
    >>> result = check_predictions(days, stats.poisson(days.mean()), random_state=0)
    >>> result.reject, result.findings().loc[0, "where"]
    (True, 'all rows: variance over the predicted one')
    """
    settings = check_settings(tolerance, n_bins, n_resamples, n_jobs, random_state, verbose, alpha)
    stated = stated_assumption(distribution, quantile, power, coverage)
    seed = settings.bootstrap.seed
    features = list(features) if isinstance(features, Iterator) else features
    given = dict(y=y, predicted=predicted, X=X, groups=groups, sample_weight=sample_weight)
    check_aligned(given)
    lazy = None
    if any(map(is_dask, given.values())):
        lazy = LazyInput.of(given, features, weight_type, seed)
        sampled = cast(dict[str, Data], given | lazy.drawn.part.tables)
        y, predicted, X, groups, sample_weight = sampled.values()
    population = lazy.population if lazy else None

    read_labels(y)
    data = RowData.of(read_features(X, features), X, y, groups, sample_weight, weight_type, seed)
    timeline = data.timeline(stated_horizon(horizon, ordered), needs_dates=horizon is not None)
    if lazy and population and timeline:
        timeline = lazy.placed(timeline)
    sample, rows = data.sample(timeline=timeline)
    reader = partial(array_hypotheses, stated=stated, labels=labels, pos_label=pos_label)
    if is_distribution(predicted):
        refuse_labels(labels, pos_label)
        read = distribution_hypotheses(y, predicted, rows, data.precisions[rows], stated)
    elif lazy and population:
        read = lazy.hypotheses(reader)
    else:
        read = reader(y, cast(Data, predicted), rows, data.precisions[rows])
    hypotheses = [hypothesis.with_frequencies(sample.frequencies) for hypothesis in read.hypotheses]
    cautions = sample.cautions + (lazy.cautions if lazy else ())
    if isinstance(hypotheses[0], ClassHypothesis) and read.guessed_single is not None:
        cautions += tuple(misordered(hypotheses[0], read.guessed_single))
    sample = replace(
        sample,
        notes=(*sample.notes, *read.notes),
        cautions=cautions,
        unknown_folds=True,
    )

    plan = settle(hypotheses, read.assumed, replace(sample, population=population), settings)
    table = Table(plan)
    sliced = plan.sliced
    if lazy and population:
        table = lazy.table(plan, partial(reader, stated=read.assumed))
        # The correction is fitted to the sample, so only the sample's own levels get terms.
        sliced = SlicedSample.of(hypotheses, sample, settings.n_bins)
    result = run_check(table, _TITLE, corrector=Corrector(sliced, seed)).result
    if result.correction is not None:
        arrangement = replace(read.arrangement, names=prediction_names(predicted) or None)
        result = replace(result, correction=arranged(result.correction, arrangement))
    warn_of([result])
    return result
