"""Why a model's mean is off. A cause is named only where its own signs were measured."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize

from ..._core import Array
from ..._results.findings import Cause
from ..._results.formatting import number, percent
from ..hypotheses.base import Hypothesis
from ..prediction import tuning
from ..prediction.probing import Probe
from ..prediction.tuning import Change
from ..residuals import Residual
from ..sample import Sample
from .extrapolation import extrapolation
from .facts import CLEAR, ModelFacts, TrainingFit, part_of, recent_periods, telling_rows, z_score
from .stepwise import StepwiseCheck

# The features with the most evidence against them are probed for extrapolation.
_MOST_PROBED = 8
# The training loss is "far below" the held-out one under the first share, and "about the same"
# above the second. Least squares with 15 rows for each parameter has 0.86, and with 6 has 0.69.
_FAR_BELOW, _ABOUT_THE_SAME = 0.7, 0.9
# Shrinking or stretching the predictions "helps" if it removes this share of the loss.
_HELPS = 0.01
# A class is inflated if its mean probability is this many times its share of the rows.
_INFLATED = 1.1
# Without a parameter to show for it, moving the log odds must bring this share of all the gain.
_MOSTLY = 0.8
# The best multiple of a step is sought to this precision.
_FACTOR_PRECISION = 0.005
# Predictions behave like a median or a log's mean if they are within this many standard errors.
_COMPATIBLE = 2.0
# Beyond these levels nobody aims at a quantile.
_EXTREME_LEVEL = 0.01


def _best_gain(hypothesis: Hypothesis, step: Array, longest: float) -> float:
    """The share of the loss that the best multiple of a step on the link's scale removes."""

    def loss(factor: float) -> float:
        with np.errstate(over="ignore"):
            return float(
                hypothesis.losses(hypothesis.link.moved(hypothesis.predicted, factor * step)).sum()
            )

    best = optimize.minimize_scalar(
        loss, bounds=(0, longest), method="bounded", options={"xatol": _FACTOR_PRECISION}
    ).x
    moved = hypothesis.link.moved(hypothesis.predicted, best * step)
    return float(1 - hypothesis.losses(moved).sum() / hypothesis.losses(hypothesis.predicted).sum())


def _stretching(hypothesis: Hypothesis, groups: Array | None) -> tuple[bool, float]:
    """Whether it helps to stretch the predictions or to shrink them, and the gain; 0 if neither."""
    scaled, hessian = (
        hypothesis.link.scaled(hypothesis.predicted),
        hypothesis.hessian(hypothesis.predicted),
    )
    centred = scaled - (hessian * scaled).sum(0) / hessian.sum(0)
    z = z_score(
        (hypothesis.gradient(hypothesis.predicted) * centred).sum(1), groups, hypothesis.frequencies
    )
    gain = _best_gain(hypothesis, np.sign(z) * centred, 1) if abs(z) > CLEAR else 0.0
    return z > 0, gain * (gain >= _HELPS)


def _cause(
    name: str, hypothesis: Hypothesis, text: str, advice: str, change: Change | None
) -> Cause:
    lead = "" if hypothesis.output is None else f"output {hypothesis.output!r}, "
    parameter, value = (change.path, change.new) if change else (None, None)
    return Cause(name, f"{lead}{name}: {text}", advice, parameter, value)


def _regularising(probe: Probe, more: bool, hypothesis: Hypothesis) -> tuple[str, Change | None]:
    """The advice, and the parameter that it names."""
    # No change of a parameter lowered the pinball loss on more than three tables in four.
    if hypothesis.is_coverage:
        return "", None
    if more and tuning.is_gaussian_process(probe.model):
        return "Give the kernel a noise term, such as WhiteKernel, if it has none.", None
    verb, change = "more" if more else "less", tuning.flexibility(probe.model, more)
    if change is None:
        return "Regularise more." if more else "", None
    return (
        f"Regularise {verb}: try {change.name}={change.new:g} in place of {change.old:g}.",
        change,
    )


def _drawn_inward(hypothesis: Hypothesis, trained: TrainingFit, held_out: TrainingFit) -> str:
    """Words for it, if a quantile that follows the noise lies nearer the median on new rows."""
    for i, level in enumerate(held_out.predicted if hypothesis.is_coverage else ()):
        inward = np.sign(0.5 - level)
        if inward * held_out.z(i) > CLEAR + max(inward * trained.z(i), 0):
            shares = f"{trained.observed[i]:.1%} and {held_out.observed[i]:.1%}"
            return f"the {level:g} quantile covers {shares} of them"
    return ""


def _other_target(hypothesis: Hypothesis, trained: TrainingFit) -> Iterator[Cause]:
    """If the model is biased on its own training rows too, it aims at something else."""
    bias = TrainingFit.of(hypothesis, hypothesis.predicted).bias
    share, error = trained.covered, 0.5 / np.sqrt(trained.n)
    if not (
        abs(bias) > CLEAR < np.sign(bias) * trained.bias
        and _EXTREME_LEVEL < share < 1 - _EXTREME_LEVEL
    ):
        return
    # The roundest level that the share allows.
    levels = (round(round(share / step) * step, 2) for step in (0.5, 0.1, 0.05, 0.01))
    level = next(
        (x for x in levels if abs(x - share) < _COMPATIBLE * error and 0 < x < 1), round(share, 2)
    )
    like, sign = "a median" if level == 0.5 else f"a {level:g} quantile", ""
    advice = f"If that is meant, check them as that with quantile={level:g}."
    if trained.log_bias is not None and abs(trained.log_bias) < min(
        _COMPATIBLE, abs(share - 0.5) / error
    ):
        like, sign = "a back-transformed log", ", and log(y / prediction) has mean zero there"
        median = " or, as a median, pass quantile=0.5" * (level == 0.5)
        advice = f"If that is meant, check the model of log(y) itself{median}."
    text = (
        f"the model is off by {number(trained.observed[0] - trained.predicted[0])} on its own "
        f"training rows too, of which it covers {share:.1%}{sign}. Its predictions behave "
        f"like {like}"
    )
    yield _cause("not a mean", hypothesis, text, advice, None)


def _lasts(hypothesis: Hypothesis, sample: Sample, stretch: bool) -> bool:
    """Whether stretching the predictions, or shrinking them, helps in each recent period."""
    found = (_stretching(part_of(hypothesis, rows), None) for rows in recent_periods(sample))
    return all(gain and stretches == stretch for stretches, gain in found)


def _flexibility(
    hypothesis: Hypothesis, trained: TrainingFit, probe: Probe, sample: Sample
) -> Iterator[Cause]:
    """Name overfitting or underfitting, if the losses and the predictions' scale both show it."""
    groups, whole = sample.groups, hypothesis
    if sample.ordered:
        groups, hypothesis = None, part_of(hypothesis, telling_rows(sample))
    held_out = TrainingFit.of(hypothesis, hypothesis.predicted)
    if not held_out.loss > 0:
        return
    ratio = trained.loss / held_out.loss
    # One fold's ratio is noisy, and a time series has to show the sign in several periods anyway.
    if not (ratio < _FAR_BELOW or ratio > _ABOUT_THE_SAME or sample.ordered):
        return
    overfits, (stretch, gain) = ratio < _FAR_BELOW, _stretching(hypothesis, groups)
    sign = _drawn_inward(hypothesis, trained, held_out) if overfits else ""
    if gain and stretch != overfits and not sign:
        verb = "stretching" if stretch else "shrinking"
        sign = f"{verb} the predictions removes {percent(gain)} of the latter"
    advice, change = _regularising(probe, overfits, hypothesis)
    # A drift makes a line look overfitted, and a larger penalty did not help such forecasts.
    blames_penalty = overfits and change is not None and change.is_penalty
    if sample.ordered and (blames_penalty or not _lasts(whole, sample, not overfits)):
        return
    # Without a penalty to blame, underconfident predictions have no established cause.
    if sign and (overfits or change):
        text = (
            f"the {hypothesis.loss.name} is {number(trained.loss)} on the training rows and "
            f"{number(held_out.loss)} on held-out rows, and {sign}"
        )
        yield _cause(
            "overfitting" if overfits else "underfitting", hypothesis, text, advice, change
        )


def _class_weights(
    hypothesis: Hypothesis, trained: TrainingFit | None, probe: Probe, gain: float
) -> Iterator[Cause]:
    held_out = TrainingFit.of(hypothesis, hypothesis.predicted)
    fit = trained or held_out
    classes = np.array(hypothesis.labels(), object)
    changes: list[tuple[Change | None, int]] = [
        *tuning.class_weights(probe.model, classes, fit.observed)
    ]
    if not changes and trained is not None:
        prior = np.log(np.maximum(held_out.observed, 1e-9) / np.maximum(held_out.predicted, 1e-9))
        step = np.diff(prior) if len(prior) == 2 else prior
        if _best_gain(hypothesis, np.tile(step, (len(hypothesis.y), 1)), 4) > _MOSTLY * gain > 0:
            changes = [(None, int(np.argmin(fit.observed)))]
    for change, i in changes:
        if all(
            f.z(i) < -CLEAR and f.predicted[i] > _INFLATED * f.observed[i] for f in (fit, held_out)
        ):
            text = (
                f"on {'its own training' if trained else 'these'} rows the model gives "
                f"{classes[i]!r} a mean probability of {number(fit.predicted[i])}, "
                f"but its share is {number(fit.observed[i])}"
            )
            name, advice = "class weights", "If the classes were weighted or resampled, stop that."
            if change is None:
                name = "class weights or resampling"
            elif hasattr(change.old, "fit_resample"):
                name, advice = "resampling", f"For probabilities, drop the step {change.name!r}."
            else:
                advice = f"For probabilities, set {change.name}={change.new!r}."
            advice += " To favour a class, move the decision threshold."
            yield _cause(name, hypothesis, text, advice, change)
            return


def find_causes(
    stepwise: StepwiseCheck,
    owned: list[tuple[Hypothesis, Residual]],
    facts: ModelFacts,
    sample: Sample,
    gain: float,
) -> list[Cause]:
    """`owned` has each residual with its claim, and `gain` is that of the correction."""
    if not stepwise.flaws:
        return []
    first = stepwise.flaws[0].index
    ranked = sorted(stepwise.evidence[first].items(), key=lambda item: -item[1])
    suspects = [term[0] for term, _ in ranked if len(term) == 1][:_MOST_PROBED]
    # Rows out of range spoil the held-out loss, and class weights the training loss too.
    in_units = replace(sample, groups=stepwise.plan.slicing.groups)  # In time these are blocks.
    if causes := extrapolation(suspects, *owned[first], facts, in_units):
        return causes
    flawed = {owned[flaw.index][0] for flaw in stepwise.flaws}
    for i, hypothesis in enumerate(dict.fromkeys(hypothesis for hypothesis, _ in owned)):
        trained = None if facts.training is None else facts.training[i]
        of_hypothesis: list[Cause] = []
        if hypothesis in flawed and hypothesis.labels():
            of_hypothesis += _class_weights(hypothesis, trained, facts.probe, gain)
        if hypothesis in flawed and trained is not None and hypothesis.predicts_mean:
            of_hypothesis += _other_target(hypothesis, trained)
        if hypothesis in flawed and trained is not None and not of_hypothesis:
            of_hypothesis += _flexibility(hypothesis, trained, facts.probe, sample)
        causes += of_hypothesis
    return causes
