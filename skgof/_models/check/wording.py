"""Flaws as findings: in the user's names and units, each with what to try."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..._results.findings import Finding
from ..._results.text import number
from ..claims import Claim
from ..features import Ordered, Term
from ..laws import DISPERSION, SKEWNESS, TAILS, ZEROS, CountLaw, Law
from ..residuals import Residual
from ..sample import PREDICTION, PREVIOUS, ROW_ORDER
from ..slicing import Slicing
from .regions import Region
from .stepwise import Flaw

# Each kind of flaw in the mean: its name, and what to try.
_OF_MEAN = {
    "bias": (
        "biased",
        "Refit the intercept, and look for a shift between training and these rows.",
    ),
    "extreme": (
        "overfitting, the predictions are too extreme",
        "Regularise more, use fewer features, or recalibrate.",
    ),
    "timid": ("the predictions are too timid", "Regularise less, train longer, or recalibrate."),
    PREDICTION: (
        "miscalibrated, curved in the prediction",
        "Try another link or a transformed target, or recalibrate.",
    ),
    "trend": ("a trend in {0}", "Add {0} if the model lacks it, or else regularise less."),
    "curve": ("curved in {0}", "Try a spline or a transformation of {0}."),
    "step": ("a step or bump in {0}", "Try an indicator of these rows, or a spline of {0}."),
    "level": (
        "differs by {0}",
        "Add {0} as a category if the model lacks it, or else regularise less.",
    ),
    "missing": ("missing values of {0}", "Add an indicator of missing {0}."),
    "pair": ("an interaction of {0} and {1}", "Add their product, or use deeper trees."),
    ROW_ORDER: ("drift over the rows", "Add a trend or a season, or refit on recent rows."),
    PREVIOUS: ("serial correlation", "Add lagged values of y as features."),
}
_WIDEN = "Widen the predicted spread; a Gaussian process needs a WhiteKernel."
_ZEROS = "Try a zero-inflated or hurdle model."
# Each score of a law: its measure, then its name and advice when too large and when too small.
_OF_LAW = {
    DISPERSION: (
        "variance over the predicted one",
        ("overdispersed", _WIDEN),
        ("underdispersed", "Predicted intervals are wider than they need be; narrow the law."),
    ),
    ZEROS: (
        "share of zeros",
        ("too many zeros", _ZEROS),
        ("too few zeros", "Try a truncated or hurdle model."),
    ),
    SKEWNESS: (
        "skewness of the residuals",
        ("skewed to the right", "For intervals, use a more skewed law, log(y) or quantile models."),
        ("skewed to the left", "For intervals, use another law, a power of y or quantile models."),
    ),
    TAILS: (
        "kurtosis of the residuals",
        ("heavy tails", "Look at worst_rows(); for intervals, use quantile models."),
        ("light tails", "Look for bounds on y, or for a missing category."),
    ),
}
# Below these gaps a measure, or the spread's ratio, hardly matters for a predicted interval.
_SLIGHT = {DISPERSION: 0.05, ZEROS: 0.005, SKEWNESS: 0.2, TAILS: 0.5, "spread": 0.08}
_HARDLY = "This is slight, and hardly matters for intervals."


def key(term: Term) -> Hashable:
    """How `findings` and `slices` name a term."""
    return term[0].name if len(term) == 1 else tuple(feature.name for feature in term)


def _where(region: Region) -> str:
    parts = zip(region.term, region.masks, strict=True)
    return " and ".join(
        f"{f.label} {f.where(mask)}" if len(f) > 1 else "all rows" for f, mask in parts
    )


def _kind(flaw: Flaw, residual: Residual) -> str:
    region, shape = flaw.region, np.abs(flaw.shape)
    feature = region.term[0]
    if len(region.term) > 1:
        return "pair"
    if len(feature) == 1:
        return "bias"
    straight = len(shape) and shape[0] >= max(np.linalg.norm(shape[1:]), 0.7 * region.strength)
    if feature is residual.prediction:
        return PREDICTION if not straight else "extreme" if flaw.shape[0] < 0 else "timid"
    if feature.name in (ROW_ORDER, PREVIOUS):
        return str(feature.name)
    if "missing" in feature.bounds(region.masks[0]):
        return "missing"
    if not isinstance(feature, Ordered) or feature.k < 3:
        return "level"
    return (
        "trend"
        if straight
        else "curve"
        if np.linalg.norm(shape) > 0.9 * region.strength
        else "step"
    )


def matters(finding: Finding) -> bool:
    """Whether to report it: a slight flaw in what the model never claimed is noise to its user."""
    return finding.claimed or finding.advice != _HARDLY


@dataclass(frozen=True)
class Writer:
    """Writes the findings of one check."""

    check: str
    claimed: bool
    #: The check's share of the level, by which its p-values are adjusted.
    share: float
    slicing: Slicing

    def _measured(self, residual: Residual, region: Region | None, pvalue: float) -> Finding:
        """A finding's numbers, as yet without words."""
        inside = np.ones(len(residual.observed), bool) if region is None else region.rows()
        gaps = residual.gaps(inside, 2, self.slicing.groups).columns()
        found = {name: column[1].item() for name, column in gaps.items() if name != "gap"}
        parts = [] if region is None else zip(region.term, region.masks, strict=True)
        return Finding(
            check=self.check,
            feature=None if region is None else key(region.term),
            where="all rows" if region is None else _where(region),
            **found,
            pvalue=min(pvalue / self.share, 1.0),
            output=residual.output,
            claimed=self.claimed,
            name="",
            text="",
            advice="",
            bounds=[feature.bounds(mask) for feature, mask in parts if len(feature) > 1],
        )

    def _sentence(self, found: Finding, name: str, size: str, advice: str, claim: Claim) -> Finding:
        rows = f"in all {found.n:,} rows"
        if found.feature is not None:
            rows = f"where {found.where}, in {found.n:,} rows"
        lead = "" if claim.output is None else f"output {claim.output!r}, "
        return replace(found, name=name, text=f"{lead}{name}: {size} {rows}", advice=advice)

    def of_mean(self, flaw: Flaw, residual: Residual, claim: Claim) -> Finding:
        term, found = flaw.region.term, self._measured(residual, flaw.region, flaw.pvalue)
        if claim.is_coverage:  # A quantile that is too high covers too much.
            flaw = replace(flaw, shape=-flaw.shape)
        name, advice = (
            words.format(*(feature.label for feature in term))
            for words in _OF_MEAN[_kind(flaw, residual)]
        )
        if len(term) == 1 and (twins := self.slicing.relatives(term[0], 0.85)):
            more = f" and {len(twins) - 3} more" if len(twins) > 3 else ""
            advice += (
                f" It may stand for the correlated {', '.join(f.label for f in twins[:3])}{more}."
            )
        size = claim.gap_words(found.observed - found.predicted, found.lower, found.upper, residual)
        return self._sentence(found, name, size, advice, claim)

    def of_spread(self, flaw: Flaw, residual: Residual, claim: Claim, law: Law) -> Finding:
        found, feature = self._measured(residual, flaw.region, flaw.pvalue), flaw.region.term[0]
        ratio, low, high = (
            max(1 + gap / found.predicted, 0)
            for gap in (found.observed - found.predicted, found.lower, found.upper)
        )
        verb = "changes with"
        if len(flaw.shape) > 1 and abs(flaw.shape[0]) > np.linalg.norm(flaw.shape[1:]):
            verb = "grows with" if flaw.shape[0] > 0 else "falls with"
        name = f"the spread {verb} {'the ' * (feature is residual.prediction)}{feature.label}"
        size = law.size_name.format(f"{ratio:.2f} ({low:.2f} to {high:.2f})")
        advice = "Let the predicted spread vary with it."
        if not self.claimed:
            advice = "For intervals use quantile models; weights or a transformed y may fit better."
        return self._sentence(
            found, name, size, _HARDLY if abs(ratio - 1) < _SLIGHT["spread"] else advice, claim
        )

    def of_law(self, score: str, pvalue: float, claim: Claim, law: Law) -> Finding:
        observed, predicted = law.measure(score)
        ones = np.ones(len(observed))
        residual = Residual(
            observed=observed,
            predicted=predicted * ones,
            gain=ones,
            weights=ones,
            variance=ones,
            output=claim.output,
        )
        found = self._measured(residual, None, pvalue)
        measure, *sides = _OF_LAW[score]
        name, advice = sides[found.observed < found.predicted]
        if advice == _WIDEN and isinstance(law, CountLaw):
            advice = "Try a negative binomial law, and look for missing features."
        if abs(found.observed - predicted) < _SLIGHT[score]:
            advice = _HARDLY
        low, high = (number(predicted + gap) for gap in (found.lower, found.upper))
        size = (
            f"the {measure} is {number(found.observed)} ({low} to {high}), not {number(predicted)},"
        )
        return replace(
            self._sentence(found, name, size, advice, claim), where=f"all rows: {measure}"
        )
