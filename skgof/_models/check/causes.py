"""Diagnose why a model's mean is off: overfitting, underfitting, class weights and the like.

A cause is named only where its own symptoms were measured. Extrapolation has its own module.
"""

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
_FAR_BELOW = 0.7
_ABOUT_THE_SAME = 0.9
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
    """Return the share of the loss that a line search along `step` removes.

    The predictions move on the link's scale, by between 0 and `longest` times the step.
    """

    def loss(factor: float) -> float:
        with np.errstate(over="ignore"):
            moved = hypothesis.link.moved(hypothesis.predicted, factor * step)
            return float(hypothesis.losses(moved).sum())

    best = optimize.minimize_scalar(
        loss, bounds=(0, longest), method="bounded", options={"xatol": _FACTOR_PRECISION}
    ).x
    moved = hypothesis.link.moved(hypothesis.predicted, best * step)
    return float(1 - hypothesis.losses(moved).sum() / hypothesis.losses(hypothesis.predicted).sum())


def _stretching(hypothesis: Hypothesis, groups: Array | None) -> tuple[bool, float]:
    """Test whether stretching or shrinking the predictions about their mean lowers the loss.

    Returns True for stretching and False for shrinking, and the share of the loss that is removed.
    That gain is 0 unless it is both significant and large enough to matter.
    """
    scaled = hypothesis.link.scaled(hypothesis.predicted)
    hessian = hypothesis.hessian(hypothesis.predicted)
    centred = scaled - (hessian * scaled).sum(0) / hessian.sum(0)
    scores = (hypothesis.gradient(hypothesis.predicted) * centred).sum(1)
    z = z_score(scores, groups, hypothesis.frequencies)
    gain = _best_gain(hypothesis, np.sign(z) * centred, 1) if abs(z) > CLEAR else 0.0
    return z > 0, gain if gain >= _HELPS else 0.0


def _cause(
    name: str, hypothesis: Hypothesis, text: str, advice: str, change: Change | None
) -> Cause:
    """Build a `Cause` with the parameter change, if any, and the output's name before its text."""
    lead = "" if hypothesis.output is None else f"output {hypothesis.output!r}, "
    parameter, value = (change.path, change.new) if change else (None, None)
    return Cause(name, f"{lead}{name}: {text}", advice, parameter, value)


def _regularisation_advice(
    probe: Probe, more: bool, hypothesis: Hypothesis
) -> tuple[str, Change | None]:
    """Return advice to regularise the model more or less, and the parameter change it names.

    The advice is empty, and the change None, where there is nothing to suggest.
    """
    # No change of a parameter lowered the pinball loss on more than three tables in four.
    if hypothesis.is_coverage:
        return "", None
    if more and tuning.is_gaussian_process(probe.model):
        return "Give the kernel a noise term, such as WhiteKernel, if it has none.", None
    verb = "more" if more else "less"
    change = tuning.flexibility(probe.model, more)
    if change is None:
        advice = "Regularise more." if more else ""
        return advice, None
    return (
        f"Regularise {verb}: try {change.name}={change.new:g} in place of {change.old:g}.",
        change,
    )


def _quantile_drawn_inward(
    hypothesis: Hypothesis, trained: TrainingFit, held_out: TrainingFit
) -> str:
    """Describe a quantile whose coverage lies nearer 50% on held-out rows than in training.

    This is how an overfitted quantile shows. The text is empty if there is no such quantile.
    """
    if not hypothesis.is_coverage:
        return ""
    for i, level in enumerate(held_out.predicted):
        inward = np.sign(0.5 - level)
        if inward * held_out.z(i) > CLEAR + max(inward * trained.z(i), 0):
            shares = f"{trained.observed[i]:.1%} and {held_out.observed[i]:.1%}"
            return f"the {level:g} quantile covers {shares} of them"
    return ""


def _not_a_mean(hypothesis: Hypothesis, trained: TrainingFit) -> Iterator[Cause]:
    """Yield the cause "not a mean" if the model is biased on its own training rows too.

    The predictions then behave like a quantile, or like a back-transformed mean of log(y).
    """
    bias = TrainingFit.of(hypothesis, hypothesis.predicted).bias
    share = trained.covered
    error = 0.5 / np.sqrt(trained.n)
    is_biased_in_both = abs(bias) > CLEAR and np.sign(bias) * trained.bias > CLEAR
    if not (is_biased_in_both and _EXTREME_LEVEL < share < 1 - _EXTREME_LEVEL):
        return
    # The roundest level that the share allows.
    levels = (round(round(share / step) * step, 2) for step in (0.5, 0.1, 0.05, 0.01))
    level = next(
        (x for x in levels if abs(x - share) < _COMPATIBLE * error and 0 < x < 1), round(share, 2)
    )
    like = "a median" if level == 0.5 else f"a {level:g} quantile"
    symptom = ""
    advice = f"If that is meant, check them as that with quantile={level:g}."
    if trained.log_bias is not None and abs(trained.log_bias) < min(
        _COMPATIBLE, abs(share - 0.5) / error
    ):
        like = "a back-transformed log"
        symptom = ", and log(y / prediction) has mean zero there"
        median = " or, as a median, pass quantile=0.5" if level == 0.5 else ""
        advice = f"If that is meant, check the model of log(y) itself{median}."
    text = (
        f"the model is off by {number(trained.observed[0] - trained.predicted[0])} on its own "
        f"training rows too, of which it covers {share:.1%}{symptom}. Its predictions behave "
        f"like {like}"
    )
    yield _cause("not a mean", hypothesis, text, advice, None)


def _helps_in_each_period(hypothesis: Hypothesis, sample: Sample, stretch: bool) -> bool:
    """Tell whether stretching the predictions (or else shrinking) helps in each recent period."""
    found = (_stretching(part_of(hypothesis, rows), None) for rows in recent_periods(sample))
    return all(gain and stretches == stretch for stretches, gain in found)


def _over_or_underfitting(
    hypothesis: Hypothesis, trained: TrainingFit, probe: Probe, sample: Sample
) -> Iterator[Cause]:
    """Yield the cause "overfitting" or "underfitting", if two symptoms agree on it.

    One is the ratio of the training loss to the held-out loss. The other is that shrinking or
    stretching the predictions helps, or that a quantile's coverage moves towards 50%.
    """
    groups = sample.groups
    whole = hypothesis
    if sample.ordered:
        groups = None
        hypothesis = part_of(hypothesis, telling_rows(sample))
    held_out = TrainingFit.of(hypothesis, hypothesis.predicted)
    if not held_out.loss > 0:
        return
    ratio = trained.loss / held_out.loss
    # One fold's ratio is noisy, and a time series must show the symptom in several periods anyway.
    if not (ratio < _FAR_BELOW or ratio > _ABOUT_THE_SAME or sample.ordered):
        return
    overfits = ratio < _FAR_BELOW
    stretch, gain = _stretching(hypothesis, groups)
    symptom = _quantile_drawn_inward(hypothesis, trained, held_out) if overfits else ""
    if gain and stretch != overfits and not symptom:
        verb = "stretching" if stretch else "shrinking"
        symptom = f"{verb} the predictions removes {percent(gain)} of the latter"
    advice, change = _regularisation_advice(probe, overfits, hypothesis)
    # A drift makes a line look overfitted, and a larger penalty did not help such forecasts.
    blames_penalty = overfits and change is not None and change.is_penalty
    if sample.ordered and (
        blames_penalty or not _helps_in_each_period(whole, sample, not overfits)
    ):
        return
    # Without a penalty to blame, underconfident predictions have no established cause.
    if symptom and (overfits or change):
        text = (
            f"the {hypothesis.loss.name} is {number(trained.loss)} on the training rows and "
            f"{number(held_out.loss)} on held-out rows, and {symptom}"
        )
        name = "overfitting" if overfits else "underfitting"
        yield _cause(name, hypothesis, text, advice, change)


def _class_weights(
    hypothesis: Hypothesis, trained: TrainingFit | None, probe: Probe, gain: float
) -> Iterator[Cause]:
    """Yield the cause "class weights" or "resampling" if a class probability is inflated.

    The model must have such a setting, or else a constant shift of the log odds must bring most of
    `gain`, the share of the loss that the correction removes.
    """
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
            name = "class weights"
            advice = "If the classes were weighted or resampled, stop that."
            if change is None:
                name = "class weights or resampling"
            elif hasattr(change.old, "fit_resample"):
                name = "resampling"
                advice = f"For probabilities, drop the step {change.name!r}."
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
    """Return the causes, such as overfitting, that explain the flaws found by the mean check.

    `owned` pairs each residual with its hypothesis, and `gain` is the share of the loss that the
    correction removes.
    """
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
        if hypothesis not in flawed:
            continue
        trained = None if facts.training is None else facts.training[i]
        found: list[Cause] = []
        if hypothesis.labels():
            found += _class_weights(hypothesis, trained, facts.probe, gain)
        if trained is not None and hypothesis.predicts_mean:
            found += _not_a_mean(hypothesis, trained)
        if trained is not None and not found:
            found += _over_or_underfitting(hypothesis, trained, facts.probe, sample)
        causes += found
    return causes
