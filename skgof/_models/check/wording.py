"""Flaws as findings: in the user's names and units, with figures that can be recomputed.

A finding's figures are those of the plain residuals. Where the findings before it explain a part of
it, its sentence says what they leave.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._core.cautions import listed
from ..._results.findings import Finding
from ..._results.text import number
from ..claims.base import Claim, Reading
from ..distributions.base import DISPERSION, LARGE, SKEWNESS, TAILS, ZEROS, ConditionalDistribution
from ..features import Term
from ..residuals import Gap, Residual
from ..sample import PREDICTION
from ..slicing import Slicing
from .advice import ADD, INDICATOR, PRODUCT, SPLINE
from .impossible import Impossible
from .regions import Region
from .shapes import Shape, shape_of
from .stepwise import Flaw

_OF_MEAN = {
    Shape.BIAS: "biased",
    Shape.OVERCONFIDENT: "the predictions are overconfident (too extreme)",
    Shape.REVERSED: "the predictions run the wrong way",
    Shape.UNDERCONFIDENT: "the predictions are underconfident",
    Shape.MISCALIBRATED: "miscalibrated, curved in the prediction",
    Shape.TREND: "a trend in {0}",
    Shape.CURVE: "curved in {0}",
    Shape.STEP: "a step or bump in {0}",
    Shape.LEVEL: "differs by {0}",
    Shape.MISSING: "missing values of {0}",
    Shape.PAIR: "an interaction of {0} and {1}",
    Shape.DRIFT: "drift over the rows",
    Shape.SERIAL: "serial correlation",
}
_OF_TERM = {
    ADD: "The model does not respond to {0}: add that column if it lacks it.",
    SPLINE: "The model is linear in {0}: add a spline of it.",
    INDICATOR: "The model is linear in {0}: add an indicator of its missing values.",
    PRODUCT: "The model has no such interaction: add their product.",
}
_FOR_INTERVALS = "For intervals, use quantile models."
# Each score of a distribution: its measure and that one's range, then its name and advice when it
# is too large and when it is too small.
_OF_LAW = {
    DISPERSION: (
        "variance over the predicted one",
        (0, np.inf),
        ("overdispersed", "Predicted intervals are too narrow; widen the distribution."),
        (
            "underdispersed",
            "Predicted intervals are wider than they need be; narrow the distribution.",
        ),
    ),
    ZEROS: (
        "share of zeros",
        (0, 1),
        ("too many zeros", "Try a zero-inflated or hurdle model."),
        ("too few zeros", "Try a truncated or hurdle model."),
    ),
    SKEWNESS: (
        "skewness of the residuals",
        (-np.inf, np.inf),
        ("skewed to the right", _FOR_INTERVALS),
        ("skewed to the left", _FOR_INTERVALS),
    ),
    LARGE: (
        "variance over the fitted one",
        (0, np.inf),
        ("heavy tails", "Large amounts are likelier than the distribution allows."),
        ("light tails", "Large amounts are rarer than the distribution predicts."),
    ),
    TAILS: (
        "kurtosis of the residuals",
        (1, np.inf),
        ("heavy tails", _FOR_INTERVALS),
        ("light tails", _FOR_INTERVALS),
    ),
}
_WIDER = {"nbinom": "negative binomial", "betabinom": "beta-binomial"}
_AS = {"nbinom": "", "betabinom": ", for shares with their trials as sample_weight"}
# Below these gaps a measure, or the spread's ratio, hardly matters for a predicted interval.
_SLIGHT = {
    DISPERSION: 0.05,
    ZEROS: 0.005,
    SKEWNESS: 0.2,
    TAILS: 0.5,
    LARGE: 0.1,
    "spread": 0.08,
    "balance": 0.02,
}
_HARDLY = "This is slight, and hardly matters for intervals."
_NET = "net of the findings above"
# A net gap replaces the plain one beyond the first share of it. One of the spread or the
# dispersion is given as a second figure, beyond the second share.
_ALIKE, _FAR_APART = 0.1, 0.3
# From this rank correlation the data may not tell which of two columns is to blame.
_TWINS = 0.85


def key(term: Term) -> Hashable:
    """How `findings` and `slices` name a term."""
    return term[0].name if len(term) == 1 else tuple(feature.name for feature in term)


def _where(region: Region) -> str:
    parts = zip(region.term, region.masks, strict=True)
    return " and ".join(
        f"{f.label} {f.where(mask)}" if len(f) > 1 else "all rows" for f, mask in parts
    )


def _of_band(shape: str, term: Term) -> str:
    along = f", depending on {' and '.join(f.label for f in term)}" * (len(term[0]) > 1)
    return f"the band is {shape}{along}"


def measured(
    score: str, values: Array, expected: float, counts: Array | None, groups: Array | None
) -> Gap:
    """The mean of a score's measure over all the rows, against the one that is expected."""
    residual = Residual.of_measure(values, expected, _OF_LAW[score][1], counts)
    return residual.gap(np.ones(len(values), bool), groups)


def _stated(net: Gap, plain: Gap, figure: str) -> tuple[Gap, str]:
    """The gap to show, and what to say after it. A plain gap that hides the flaw would mislead."""
    clear = plain.lower > 0 or plain.upper < 0 or 2 * abs(plain.size) > abs(net.size)
    if net.size * plain.size <= 0 or not clear:
        return net, f", {_NET}"
    far = figure and abs(net.size - plain.size) > _FAR_APART * abs(plain.size)
    return plain, f"; {figure} {_NET}" if far else ""


@dataclass(frozen=True)
class Writer:
    """Writes the findings of one check."""

    check: str
    claimed: bool
    #: The check's share of the level, by which its p-values are adjusted.
    share: float
    slicing: Slicing

    def _finding(
        self,
        gap: Gap,
        region: Region | None,
        pvalue: float,
        claim: Claim,
        name: str,
        size: str,
        after: str,
    ) -> Finding:
        """Its sentence has the `size`, then the rows, and then what comes `after`."""
        where = "all rows" if region is None else _where(region)
        feature = None if region is None else key(region.term)
        rows = f"in all {gap.n:,} rows" if feature is None else f"where {where}, in {gap.n:,} rows"
        lead = "" if claim.output is None else f"output {claim.output!r}, "
        parts = [] if region is None else zip(region.term, region.masks, strict=True)
        return Finding(
            check=self.check,
            feature=feature,
            where=where,
            **gap._asdict(),
            pvalue=min(pvalue / self.share, 1.0),
            output=claim.output,
            claimed=self.claimed,
            name=name,
            text=f"{lead}{name}: {size} {rows}{after}",
            advice="",
            bounds=[feature.bounds(mask) for feature, mask in parts if len(feature) > 1],
        )

    def of_mean(
        self,
        flaw: Flaw,
        residual: Residual,
        claim: Claim,
        lacks: str | None,
        reading: Reading | None = None,
    ) -> Finding:
        """`lacks` is the kind of term that the model is known to lack."""
        term, inside, groups = flaw.region.term, flaw.region.rows(), self.slicing.groups
        labels = [feature.label for feature in term]
        plain = residual.gap(inside, groups)
        net = residual.moved(flaw.earlier).gap(inside, groups) if flaw.earlier.any() else plain
        alike = abs(net.size - plain.size) <= _ALIKE * abs(plain.size)
        shown, after = (plain, "") if alike else (net, f", {_NET}")
        reading = reading or claim.reading(inside, shown)
        after += f". {reading.detail}" * bool(reading.detail)
        if len(term) == 1 and (twins := self.slicing.relatives(term[0], _TWINS)):
            after += f". It may stand for the correlated {listed((f.label for f in twins), 3)}"
        name = _OF_MEAN[shape_of(flaw, residual, claim)].format(*labels)
        name = _of_band(reading.name, term) if reading.name else name
        size = claim.gap_words(shown, residual)
        return replace(
            self._finding(plain, flaw.region, flaw.pvalue, claim, name, size, after),
            output=residual.output,
            advice=reading.advice if lacks is None else _OF_TERM[lacks].format(*labels),
            term=lacks,
            net=net.size,
            slight=claim.is_slight(shown),
        )

    def of_impossible(
        self, impossible: Impossible, residual: Residual, claim: Claim, pvalue: float
    ) -> Finding:
        gap, bound, limit = impossible.gap, impossible.bound, impossible.limit
        if impossible.of_amounts:
            where = f"{PREDICTION} <= {number(limit)}"
            name = "outcomes far above their predictions"
            size = f"the model {claim.gap_words(gap, residual)}"
            return replace(
                self._finding(gap, None, pvalue, claim, name, "", ""),
                feature=PREDICTION,
                where=where,
                text=f"{name}: {size} where {where}, in {gap.n:,} rows",
                output=residual.output,
                advice="Compare the units of y and of the predictions in these rows.",
                bounds=[{"above": None, "at most": limit}],
                net=gap.size,
            )
        where = f"{PREDICTION} is {f'within {limit:g} of ' * (limit > 0)}{bound}"
        what = "the outcome" if residual.output is None else repr(residual.output)
        outcome = f"{what} {'failed to occur' if bound else 'occurred'}"
        name = "events that were given no chance"
        text = f"{name}: {outcome} in {impossible.n_events:,} of the {gap.n:,} rows where {where}"
        above = float(np.nextafter(1 - limit, 0)) if bound else None
        return replace(
            self._finding(gap, None, pvalue, claim, name, "", ""),
            feature=PREDICTION,
            where=where,
            text=text,
            output=residual.output,
            advice="Keep the predictions away from certainty, and do not round them.",
            bounds=[{"above": above, "at most": None if bound else limit}],
            net=gap.size,
        )

    def of_balance(self, flaw: Flaw, residual: Residual, claim: Claim) -> Finding:
        """For an interval whose misses lie more on one side."""
        inside = flaw.region.rows()
        gap = residual.gap(inside, self.slicing.groups)
        name = _of_band(f"off centre (too {'low' if gap.size > 0 else 'high'})", flaw.region.term)
        side = "above it than below" if gap.size > 0 else "below it than above"
        size = f"{abs(gap.size):.1%} more of y lies {side}"
        return replace(
            self._finding(gap, flaw.region, flaw.pvalue, claim, name, size, ""),
            net=gap.size,
            slight=abs(gap.size) < _SLIGHT["balance"],
        )

    def of_spread(
        self,
        flaw: Flaw,
        tested: Residual,
        claim: Claim,
        size_name: str,
        sizes: Residual,
        plain: Residual,
    ) -> Finding:
        """`sizes` are those of the errors from the corrected mean, and `plain` from the model's."""
        feature, inside, groups = flaw.region.term[0], flaw.region.rows(), self.slicing.groups
        net = sizes.moved(flaw.earlier * sizes.predicted / tested.predicted).gap(inside, groups)
        whole = plain.gap(inside, groups)
        gap, after = _stated(net, whole, f"{net.observed / net.predicted:.2f} times")
        ratio, low, high = (1 + x / gap.predicted for x in (gap.size, gap.lower, gap.upper))
        verb = "changes with"
        if len(flaw.shape) > 1 and abs(flaw.shape[0]) > np.linalg.norm(flaw.shape[1:]):
            verb = "grows with" if flaw.shape[0] > 0 else "falls with"
        name = f"the spread {verb} {'the ' * (feature is tested.prediction)}{feature.label}"
        size = f"the {size_name} is {ratio:.2f} ({low:.2f} to {high:.2f}) times that of all rows"
        unclear = not self.claimed and gap.lower < 0 < gap.upper
        slight = unclear or abs(net.size / net.predicted) < _SLIGHT["spread"]
        advice = "Let the predicted spread vary with it." if self.claimed else _FOR_INTERVALS
        return replace(
            self._finding(gap, flaw.region, flaw.pvalue, claim, name, size, after),
            advice=_HARDLY if slight else advice,
            net=net.size,
            slight=slight,
        )

    def of_law(
        self,
        score: str,
        pvalue: float,
        claim: Claim,
        law: ConditionalDistribution,
        net: Gap,
        whole: Gap,
    ) -> Finding:
        """The measure is `net` around the corrected mean, and `whole` around the model's own."""
        measure, _, *sides = _OF_LAW[score]
        gap, after = _stated(net, whole, number(net.observed) if score == DISPERSION else "")
        name, advice = sides[net.size < 0]
        if score == DISPERSION and net.size > 0 and law.wider:
            advice = f"Try a {_WIDER[law.wider]} model: distribution={law.wider!r}{_AS[law.wider]}."
        low, high = (number(gap.predicted + end) for end in (gap.lower, gap.upper))
        size = (
            f"the {law.measure_name(score)} is {number(gap.observed)} ({low} to {high}), not "
            f"{number(gap.predicted)},"
        )
        slight = min(abs(net.size), abs((gap if self.claimed else whole).size)) < _SLIGHT[score]
        return replace(
            self._finding(gap, None, pvalue, claim, name, size, after),
            where=f"all rows: {measure}",
            advice=_HARDLY if slight else advice,
            net=net.size,
            slight=slight,
        )
