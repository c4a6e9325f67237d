"""Check predictions: their mean, then their spread, then their law."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._core.quiet import usual_errors
from ..._core.serial import is_sorted
from ..._inference.bootstrap import Bootstrap
from ..._inference.progress import progress
from ..._results.check import CheckResult
from ..._results.findings import CheckDetails, CheckedRows, Finding, Profile
from ..._results.storage import stored
from ..claims import Claim, Classes, Mean
from ..correction.fitting import fit_correction, no_correction
from ..laws import Law
from ..residuals import Residual
from ..sample import Sample, slice_prediction, slice_sample
from ..slicing import Slicing
from ..targets import Assumption
from .directions import Shares
from .law_check import check_law
from .profiles import profiles
from .resampling import Verdict
from .stepwise import search
from .wording import Writer, matters

_MEAN = Shares(
    whole=0.03,
    prediction=0.07,
    square=0.15,
    wild=0.01,
    features=0.5,
    pairs=0.24,
    smooth=(0.14, 0.33, 0.19),
)
_SPREAD = Shares(
    whole=0, prediction=0.2, features=0.8, pairs=0, smooth=(0.7, 0.2, 0.02), pools_trends=True
)
# How the level is divided when a whole law is claimed, and when the mean alone is.
_OF_LAW = {"mean": 0.5, "spread": 0.2, "distribution": 0.3}
_OF_MEAN = {"mean": 1.0, "spread": 0.25, "distribution": 0.25}
# Up to this many rows outcomes are drawn one by one; more are bundled into this many units.
_MOST_DRAWN, _MOST_UNITS = 2048, 512
_FEWEST_ROWS, _FEWEST_GROUPS = 30, 12
_INSPECTED = 8192


@stored("check settings")
@dataclass(frozen=True, kw_only=True)
class CheckSettings:
    tolerance: float
    n_bins: int | None
    alpha: float
    bootstrap: Bootstrap


@dataclass(frozen=True)
class _Checked:
    verdict: Verdict
    findings: list[Finding]
    profiles: list[Profile]


def _check_mean(
    claims: list[Claim],
    residuals: list[list[Residual]],
    writer: Writer,
    settings: CheckSettings,
    draw: bool,
) -> tuple[_Checked, list[Array]]:
    """Also each claim's corrections, of shape (n_residuals, 2, n)."""
    flat = [residual for own in residuals for residual in own]
    owners = [i for i, own in enumerate(residuals) for _ in own]
    level, slicing = settings.alpha * writer.share, writer.slicing
    found = search(
        flat, owners, slicing, _MEAN, settings.bootstrap, level=level, most=5, draw_outcomes=draw
    )
    findings = [writer.of_mean(f, flat[f.index], claims[owners[f.index]]) for f in found.flaws]
    shifts = [
        np.array([shift for shift, owner in zip(found.shifts, owners, strict=True) if owner == i])
        for i in range(len(claims))
    ]
    return _Checked(found.verdict, findings, profiles("mean", found, flat, slicing, True)), shifts


def _check_spread(
    laws: list[tuple[Claim, Law, Residual]], writer: Writer, settings: CheckSettings
) -> tuple[_Checked, list[Law]]:
    """Also the laws, with their spread corrected."""
    residuals = []
    for _, law, of_mean in laws:
        sizes, ones = law.sizes(), np.ones(len(law.y))
        residuals.append(
            Residual(
                observed=sizes,
                predicted=sizes.mean() * ones,
                gain=ones,
                weights=ones,
                variance=ones,
                known_variance=law.size_variance(),
                prediction=of_mean.prediction,
                output=of_mean.output,
            )
        )
    # The error of the model's own estimate moves the residuals' mean, but hardly their size.
    level, slicing = settings.alpha * writer.share, replace(writer.slicing, inflation=1.0)
    found = search(
        residuals, list(range(len(laws))), slicing, _SPREAD, settings.bootstrap, level=level, most=2
    )
    findings = [writer.of_spread(f, residuals[f.index], *laws[f.index][:2]) for f in found.flaws]
    corrected = [
        law.rescaled(np.maximum(1 + shift[0] / residual.predicted, 0.1)) if shift.any() else law
        for (_, law, _), shift, residual in zip(laws, found.shifts, residuals, strict=True)
    ]
    shown = profiles("spread", found, residuals, slicing, False)
    return _Checked(found.verdict, findings, shown), corrected


def _check_laws(
    claims: list[Claim], laws: list[Law], writer: Writer, settings: CheckSettings
) -> _Checked:
    verdicts = [check_law(law, writer.slicing, settings.bootstrap) for law in laws]
    pvalues = [min(verdict.pvalue * len(laws), 1.0) for verdict in verdicts]
    findings = [
        writer.of_law(verdict.worst, pvalue, claim, law)
        for claim, law, verdict, pvalue in zip(claims, laws, verdicts, pvalues, strict=True)
        if pvalue <= settings.alpha * writer.share
    ]
    return _Checked(Verdict(max(v.statistic for v in verdicts), min(pvalues)), findings[:3], [])


def _can_draw(claims: list[Claim], residuals: list[Residual], sample: Sample) -> bool:
    """Whether the rows are independent draws of one outcome each, with predicted chances."""
    claim = claims[0]
    # An estimated quantile covers a little less than it should, which draws would hold against it.
    fixed = sample.folds is None and sample.inflation == 1
    return (
        len(claims) == 1
        and (isinstance(claim, Classes) or (claim.is_coverage and fixed))
        and sample.groups is None
        and len(claim.y) * max(len(residuals) / 2, 1) <= _MOST_DRAWN
        and bool(np.ptp(claim.weights) == 0)
        and all(residual.leeway is None for residual in residuals)
    )


def _rows(claims: list[Claim], sample: Sample) -> CheckedRows:
    """Each row, with the output that it surprises most."""
    orders, tables = zip(*(claim.surprises() for claim in claims), strict=True)
    if len(claims) == 1:
        columns = {name: column.copy() for name, column in tables[0].items()}
        return CheckedRows(sample.index, sample.index_names, orders[0], columns)
    worst, rows = np.argmax(orders, 0), np.arange(len(orders[0]))
    columns = {name: np.array([table[name] for table in tables])[worst, rows] for name in tables[0]}
    outputs = np.fromiter((claim.output for claim in claims), object)
    return CheckedRows(
        sample.index, sample.index_names, np.max(orders, 0), columns | {"output": outputs[worst]}
    )


def _cautions(
    claims: list[Claim], slicing: Slicing, settings: CheckSettings, share: float
) -> list[str]:
    cautions, n, drawn = [], len(claims[0].y), settings.bootstrap.n_resamples
    if any(claim.is_exact for claim in claims):
        cautions.append(
            "The residuals are all zero, but for rounding: the model reproduces y, so there is "
            "nothing to check. Look whether the target has leaked into X."
        )
    squares = [
        (claim.y - claim.predicted) ** 2
        for claim in claims
        if type(claim) is Mean and not claim.is_exact
    ]
    if n >= _FEWEST_ROWS and any(x.max() > 0.95 * x.sum() for x in squares):
        cautions.append(
            "One row holds nearly all of the squared error, and hides any other flaw. Find it with "
            "worst_rows(1), and mend or drop it."
        )
    if n < _FEWEST_ROWS:
        cautions.append(
            f"With {n} rows only a gross flaw can be found. Check {_FEWEST_ROWS} or more."
        )
    elif slicing.groups is not None and slicing.units.size < _FEWEST_GROUPS:
        cautions.append(
            f"With {slicing.units.size} groups hardly any flaw can be found, as a group counts as "
            "one observation. Use finer groups or, to check these groups themselves, make them a "
            "column of X and drop `groups`."
        )
    if 1 / (1 + drawn) > settings.alpha * share:
        cautions.append(
            f"{drawn} resamples are too few to reject at level {settings.alpha:g}. Raise "
            f"n_resamples to at least {int(2 / share / settings.alpha)}."
        )
    return cautions


def _dependence(residual: Residual, shift: Array, sample: Sample) -> list[str]:
    """A note if there are findings, and what they leave runs on from row to row."""
    if sample.ordered or sample.groups is not None or not shift.any() or len(shift) < 100:
        return []
    left = (residual.observed - residual.predicted - shift)[:_INSPECTED]
    if not left[1:] @ left[:-1] > 0.6 * left @ left or is_sorted(residual.observed[:_INSPECTED]):
        return []
    return [
        "Neighbouring rows have alike residuals. If that is not from sorting, the rows are not "
        "independent and the p-values are too small: pass `groups`, or for a time series "
        "cv=TimeSeriesSplit() (to check_predictions, ordered=True)."
    ]


def check_claims(
    claims: list[Claim], assumed: Assumption, sample: Sample, settings: CheckSettings, title: str
) -> CheckResult:
    with usual_errors(), progress("checking"):
        return _check_claims(claims, assumed, sample, settings, title)


def _check_claims(
    claims: list[Claim], assumed: Assumption, sample: Sample, settings: CheckSettings, title: str
) -> CheckResult:
    """Each check works on what the findings of those before it leave, so a flaw is found once."""
    residuals = [
        [
            replace(
                residual,
                tolerant=settings.tolerance > 0,
                prediction=slice_prediction(
                    output, sample, settings.n_bins, isinstance(claim, Classes)
                ),
                scaled=scaled,
            )
            for residual, output, scaled in zip(
                claim.residuals(settings.tolerance),
                claim.outputs(),
                claim.link.scaled(claim.predicted).T,
                strict=True,
            )
        ]
        for claim in claims
    ]
    flat = [residual for own in residuals for residual in own]
    draw = _can_draw(claims, flat, sample)
    outputs = np.column_stack([output for claim in claims for output in claim.outputs()])
    rng = np.random.default_rng([settings.bootstrap.seed, 1])
    most = _MOST_DRAWN if draw else _MOST_UNITS
    slicing, notes = slice_sample(sample, outputs, flat[0].values, settings.n_bins, most, rng)

    whole_law = claims[0].claims_law
    shares = _OF_LAW if whole_law else _OF_MEAN
    writers = {
        name: Writer(name, whole_law or name == "mean", share, slicing)
        for name, share in shares.items()
    }
    checks: dict[str, _Checked] = {}
    checks["mean"], shifts = _check_mean(claims, residuals, writers["mean"], settings, draw)
    # In sample a correction leaves too little noise, and out of sample as much too much.
    laws = [
        (claim, law, own[0])
        for claim, shift, own in zip(claims, shifts, residuals, strict=True)
        if not claim.is_exact
        and (law := claim.law(shift[0].mean(0))) is not None
        and np.ptp(law.sizes()) > 0
    ]
    if laws:
        checks["spread"], corrected = _check_spread(laws, writers["spread"], settings)
        owners = [claim for claim, _, _ in laws]
        checks["distribution"] = _check_laws(owners, corrected, writers["distribution"], settings)

    correction = no_correction(claims, sample)
    if checks["mean"].findings:
        columns = [feature for feature in slicing.features if feature.axis.column is not None]
        correction = fit_correction(claims, sample, settings.bootstrap.seed, features=columns)

    claimed = tuple(name for name in checks if writers[name].claimed)
    # A wrong dispersion changes with the mean as a rule, so it comes before the spread's findings.
    order = ("mean", "distribution", "spread") if whole_law else tuple(checks)
    details = CheckDetails(
        title=title,
        claim=claims[0].words
        + assumed.source
        + (f"; gaps up to {settings.tolerance:g} are tolerated" if settings.tolerance else ""),
        sample=_sample_words(sample, slicing),
        loss=claims[0].loss.name,
        claimed=claimed,
        several=len(flat) > 1,
        findings=[
            finding
            for name in order
            if name in checks
            for finding in checks[name].findings
            if matters(finding)
        ],
        profiles=[profile for check in checks.values() for profile in check.profiles],
        rows=_rows(claims, sample),
    )
    return CheckResult(
        pvalue=min(1.0, *(checks[name].verdict.pvalue / shares[name] for name in claimed)),
        pvalues={name: check.verdict.pvalue for name, check in checks.items()},
        statistic=max(checks[name].verdict.statistic for name in claimed),
        removable_loss=correction.gain,
        correction=correction,
        distribution=assumed.distribution,
        quantile=assumed.quantile,
        n_samples=len(sample.index),
        n_resamples=settings.bootstrap.n_resamples,
        alpha=settings.alpha,
        notes=(*sample.notes, *notes, *_dependence(flat[0], shifts[0][0, 0], sample)),
        cautions=(*sample.cautions, *_cautions(claims, slicing, settings, shares["mean"])),
        _details=details,
    )


def _sample_words(sample: Sample, slicing: Slicing) -> str:
    counts: dict[Hashable, int] = {"feature": len(slicing.features)}
    if len(slicing.paired) > 1:
        counts["pair"] = len(set(slicing.pairs.terms))
    groups = "" if sample.groups is None else f" in {sample.groups.max() + 1:,} groups"
    sliced = " and ".join(f"{n:,} {what}{'s' * (n != 1)}" for what, n in counts.items())
    return f"{len(sample.index):,} rows{groups}{sample.origin}; {sliced}"
