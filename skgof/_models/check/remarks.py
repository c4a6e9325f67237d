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
# "A few" rows are at most this many and this share of all. Each has this many times the mean loss
# of the others, which normal noise gives to one row in 100,000; and together they have this share.
_FEW, _FEW_SHARE, _OUTLYING, _MUCH_OF_LOSS = 20, 0.01, 20, 0.4
# A value is out of range if it is beyond the other rows' values by this share of their range.
_OUT_OF_RANGE = 0.1
# Copies that raise a variance by the first factor take a level of 5% to about 7%. From the second
# on they also flatter a flexible model, which meets a row's copies among its training rows.
_SOME_COPIES, _MANY_COPIES = 1.05, 1.5
# A statistic above this, a p-value of about 1e-7, rejects with or without the copies.
_BEYOND_DOUBT = 15.0
# These keep a report short.
_MOST_IN_KEY, _MOST_NOTES = 8, 3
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
    """Whether one of many groups holds nearly all of the squared mean errors of the groups."""
    groups = plan.sample.groups
    if plan.slicing.blocks is not None:
        return False
    if groups is None or groups.max() + 1 < FEWEST_GROUPS or plan.hypotheses[0].is_exact:
        return False
    errors = np.array([np.bincount(groups, r.errors) for r in plan.residuals])
    squares = (errors / np.bincount(groups, plan.hypotheses[0].weights)) ** 2
    return bool(squares.sum(0).max() > _MOST_OF_GROUPS * squares.sum())


def cautions(plan: Plan, rejected: bool) -> list[str]:
    """What makes the verdict worth less than it seems."""
    hypotheses, slicing, frequencies = plan.hypotheses, plan.slicing, plan.sample.frequencies
    drawn, level = plan.settings.bootstrap.n_resamples, plan.settings.alpha
    warnings, n, share = [], plan.sample.size, plan.share("mean")
    share *= plan.part_of_lags or 1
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
            warnings.append(
                f"With {slicing.units.size} block{'s' * (slicing.units.size > 1)} of time hardly "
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
    """Words for copied rows, if there are enough; and whether they may decide the verdict."""
    if copies.inflation < _SOME_COPIES:
        return [], False
    n, names = len(copies.sets), [feature.name for feature in copies.key][:_MOST_IN_KEY]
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
    """Words for the column in which the rows with most of these losses lie furthest out, if any."""
    options = []
    for feature in features:
        numbers = None if feature.axis.column is None else as_numbers(feature.read())
        if numbers is None or numbers[1] != "f":
            continue
        x, others = numbers[0][rows], np.delete(numbers[0], rows)
        low, high = np.fmin.reduce(others), np.fmax.reduce(others)
        if not -np.inf < low < high < np.inf:
            continue
        beyond = np.nan_to_num(np.abs(x - x.clip(low, high)) / (high - low))
        if losses[out := beyond > _OUT_OF_RANGE].sum() > losses.sum() / 2:
            words = (
                f" In {out.sum()} of them {feature.label} is out of range, as far as "
                f"{number(x[beyond.argmax()])}; the others have {number(low)} to {number(high)}."
            )
            options.append((losses[out].sum(), beyond.max(), words))
    return max(options)[2] if options else ""


def _concentrated_loss(hypothesis: Hypothesis, features: list[Feature]) -> list[str]:
    """A note if a few rows hold much of the loss. Of a rare class they always do."""
    n = len(hypothesis.y)
    if (
        hypothesis.labels()
        or hypothesis.frequencies is not None
        or hypothesis.is_exact
        or n < _FEWEST_ROWS
    ):
        return []
    losses, most = hypothesis.losses(hypothesis.predicted), int(np.clip(_FEW_SHARE * n, 1, _FEW))
    rows = np.argpartition(losses, -most)[-most:]
    usual = (losses.sum() - losses[rows].sum()) / (n - most)
    rows = rows[losses[rows] > _OUTLYING * usual]
    if not losses[rows].sum() > _MUCH_OF_LOSS * losses.sum():
        return []
    of = "" if hypothesis.output is None else f" of output {hypothesis.output!r}"
    return [
        f"{len(rows)} of the {n:,} rows hold{'s' * (len(rows) == 1)} "
        f"{percent(losses[rows].sum() / losses.sum())} of the {hypothesis.loss.name}{of}; see "
        f"worst_rows({len(rows)}).{_out_of_range(features, rows, losses[rows])}"
    ]


def concentrated_losses(hypotheses: list[Hypothesis], features: list[Feature]) -> list[str]:
    return [note for hypothesis in hypotheses for note in _concentrated_loss(hypothesis, features)][
        :_MOST_NOTES
    ]
