"""A model check's cautions and notes: what may make its result mislead."""

from __future__ import annotations

import numpy as np

from ..._core import Array
from ..._core.cautions import Caution, Trouble
from ..._input.features import as_numbers
from ..._results.formatting import number, percent
from ..copies import Copies
from ..features import Feature
from ..hypotheses.base import Hypothesis
from ..losses import SquaredError
from .plan import Plan
from .uneven_groups import FEWEST_GROUPS, effective_groups

# Random signs of fewer rows can hardly reject, after the many directions are allowed for.
_FEWEST_ROWS = 30
# Fewer blocks of time find little but a gross bias, as their variances are widened too.
_FEWEST_BLOCKS = 20
# A dozen groups of a size that merely varies at random count as about this many equal ones.
_FEWEST_EFFECTIVE = 10
# "A few" rows are at most this many, and at most this share of all.
_FEW = 20
_FEW_SHARE = 0.01
# Each has this many times the mean loss of the others, which normal noise gives one row in 100,000.
_OUTLYING = 20
# Together they get a note if they hold over this share of the loss.
_MUCH_OF_LOSS = 0.4
# A value is out of range if it is beyond the other rows' values by this share of their range.
_OUT_OF_RANGE = 0.1
# Copies that raise a variance by this factor take a level of 5% to about 7%.
_SOME_COPIES = 1.05
# From this factor they also flatter a flexible model, which meets a row's copies in its training.
_MANY_COPIES = 1.5
# A statistic above this, a p-value of about 1e-7, rejects with or without the copies.
_BEYOND_DOUBT = 15.0
# The most columns named in a key of copies, and the most notes on losses. They keep a report short.
_MOST_IN_KEY = 8
_MOST_NOTES = 3
_COPIES = Trouble(
    "Some rows{figures} are copies of others, as oversampling or a join leaves them. They count as "
    "independent, which makes the p-values too small.",
    voids_score=True,
)
# One row with this share of the squared error leaves the test nothing to see in the others.
_NEARLY_ALL = 0.95
# One of a dozen normal group effects has this share of their squares in 1 sample of 1,000.
_MOST_OF_GROUPS = 0.77


def _rests_on_one_group(plan: Plan) -> bool:
    """Tell whether one of many groups holds most of the sum of the groups' squared mean errors."""
    groups = plan.sample.groups
    if plan.slicing.blocks is not None:
        return False
    if groups is None or groups.max() + 1 < FEWEST_GROUPS or plan.hypotheses[0].is_exact:
        return False
    errors = np.array([np.bincount(groups, r.errors) for r in plan.residuals])
    squares = (errors / np.bincount(groups, plan.hypotheses[0].weights)) ** 2
    return bool(squares.sum(0).max() > _MOST_OF_GROUPS * squares.sum())


def cautions(plan: Plan, rejected: bool) -> list[str]:
    """Return the warnings of what weakens a verdict.

    They are for residuals that are all zero, for one row or group that dominates, and for too few
    rows, blocks, groups or resamples.
    """
    hypotheses = plan.hypotheses
    slicing = plan.slicing
    frequencies = plan.sample.frequencies
    drawn = plan.settings.bootstrap.n_resamples
    level = plan.settings.alpha
    warnings = []
    n = plan.sample.size
    share = plan.share("mean")
    if plan.part_of_lags:
        share *= plan.part_of_lags
    if any(hypothesis.is_exact for hypothesis in hypotheses):
        whose = "The residuals" if plan.sample.population is None else "The sample's residuals"
        warnings.append(
            f"{whose} are all zero, but for rounding: the model reproduces y, so there is "
            "nothing to check. Look whether the target has leaked into X."
        )
    squares = [
        (residual.values / hypothesis.weights) ** 2
        for hypothesis, residual in plan.owned
        if isinstance(hypothesis.loss, SquaredError)
        and not (hypothesis.assumes_distribution or hypothesis.is_exact)
    ]
    if n >= _FEWEST_ROWS and any(
        x.max() > _NEARLY_ALL * np.average(x, weights=frequencies) * n for x in squares
    ):
        warnings.append(
            "One row holds nearly all of the squared error, and hides any other flaw. Find it with "
            "worst_rows(1), and fix or drop it."
        )
    elif not rejected and _rests_on_one_group(plan):
        warnings.append(
            "One group is far more off than all the others together. A group counts as one "
            "observation, so it cannot reject the model, and it hides any other flaw. Find its "
            "rows with worst_rows(), compare their units with the others', and fix or drop them."
        )
    if n < _FEWEST_ROWS:
        warnings.append(
            f"With {n} rows only a gross flaw can be found. Check {_FEWEST_ROWS} or more."
        )
    elif slicing.blocks is not None:
        if slicing.groups is not None and slicing.units.size < _FEWEST_BLOCKS and not rejected:
            blocks = "blocks" if slicing.units.size > 1 else "block"
            warnings.append(
                f"With {slicing.units.size} {blocks} of time hardly "
                "any flaw can be found, as a block counts as one observation, and spans at least "
                f"the horizon. Check at least {_FEWEST_BLOCKS * slicing.blocks.reach:,} "
                f"{'rows' if plan.sample.groups is None else 'dates'}."
            )
    elif slicing.groups is not None and slicing.units.size < FEWEST_GROUPS:
        warnings.append(
            f"With {slicing.units.size} groups hardly any flaw can be found, as a group counts as "
            "one observation. Use finer groups or, to check these groups themselves, make them a "
            "column of X and drop `groups`."
        )
    elif slicing.groups is not None and not rejected:
        effective = effective_groups(np.bincount(slicing.groups, hypotheses[0].weights))
        if effective < _FEWEST_EFFECTIVE:
            warnings.append(
                "A few large groups hold most of the rows, so that the groups count as only "
                f"{effective:.0f}, and hardly any flaw but a gross bias can be found. Use finer "
                "groups, or check the same number of rows from each."
            )
    if 1 / (1 + drawn) > level * share:
        warnings.append(
            f"{drawn} resamples are too few to reject at level {level:g}. Raise "
            f"n_resamples to at least {int(2 / share / level)}."
        )
    return warnings


def of_copies(copies: Copies, statistic: float, rejected: bool) -> tuple[list[str], bool]:
    """Return a remark on duplicated rows, and whether they matter enough to make it a caution.

    The list is empty if the copies hardly raise the variance.
    """
    if copies.inflation < _SOME_COPIES:
        return [], False
    n = len(copies.sets)
    names = [feature.name for feature in copies.key][:_MOST_IN_KEY]
    of_columns = copies.key[0].axis.column is not None
    key = f"pd.DataFrame(X).groupby({names}, dropna=False).ngroup()" if of_columns else "a label"
    remedy = f"Drop the copies or, to keep them, pass {key} as `groups`."
    if copies.follow_y:
        remedy = (
            "Their number depends on y, for which `groups` do not allow. Drop the copies; to "
            "favour a class, move the decision threshold."
        )
    figures = f"{n - copies.sets.max() - 1:,} of {n:,}"
    explained = rejected and statistic / copies.inflation < _BEYOND_DOUBT
    caution = Caution.of(_COPIES, figures=figures, remedy=remedy)
    return [caution], explained or copies.inflation > _MANY_COPIES


def _out_of_range(features: list[Feature], rows: Array, losses: Array) -> str:
    """Return a sentence on the feature in which the given high-loss rows are out of range.

    The rows beyond the others' range must hold over half of `losses`. If no feature has such rows,
    the text is empty.
    """
    options = []
    for feature in features:
        numbers = None if feature.axis.column is None else as_numbers(feature.read())
        if numbers is None or numbers[1] != "f":
            continue
        x = numbers[0][rows]
        others = np.delete(numbers[0], rows)
        low, high = np.fmin.reduce(others), np.fmax.reduce(others)
        if not -np.inf < low < high < np.inf:
            continue
        beyond = np.nan_to_num(np.abs(x - x.clip(low, high)) / (high - low))
        out = beyond > _OUT_OF_RANGE
        if losses[out].sum() > losses.sum() / 2:
            words = (
                f" In {out.sum()} of them {feature.label} is out of range, as far as "
                f"{number(x[beyond.argmax()])}; the others have {number(low)} to {number(high)}."
            )
            options.append((losses[out].sum(), beyond.max(), words))
    return max(options)[2] if options else ""


def _concentrated_loss(hypothesis: Hypothesis, features: list[Feature]) -> list[str]:
    """Return a note, in a list, if a few rows hold much of one output's loss.

    Classifiers get none, as the rows of a rare class always do.
    """
    n = len(hypothesis.y)
    if (
        hypothesis.labels()
        or hypothesis.frequencies is not None
        or hypothesis.is_exact
        or n < _FEWEST_ROWS
    ):
        return []
    losses = hypothesis.losses(hypothesis.predicted)
    most = int(np.clip(_FEW_SHARE * n, 1, _FEW))
    rows = np.argpartition(losses, -most)[-most:]
    usual = (losses.sum() - losses[rows].sum()) / (n - most)
    rows = rows[losses[rows] > _OUTLYING * usual]
    if not losses[rows].sum() > _MUCH_OF_LOSS * losses.sum():
        return []
    of = "" if hypothesis.output is None else f" of output {hypothesis.output!r}"
    verb = "holds" if len(rows) == 1 else "hold"
    return [
        f"{len(rows)} of the {n:,} rows {verb} "
        f"{percent(losses[rows].sum() / losses.sum())} of the {hypothesis.loss.name}{of}; see "
        f"worst_rows({len(rows)}).{_out_of_range(features, rows, losses[rows])}"
    ]


def concentrated_losses(hypotheses: list[Hypothesis], features: list[Feature]) -> list[str]:
    """Return notes on the first few outputs in which a few rows hold much of the loss."""
    notes = [note for hypothesis in hypotheses for note in _concentrated_loss(hypothesis, features)]
    return notes[:_MOST_NOTES]
