"""Check predictions: their mean, then their spread, then their law."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.quiet import usual_errors
from ..._inference.bootstrap import Bootstrap
from ..._inference.progress import progress
from ..._results.check import CheckResult
from ..._results.findings import Cause, CheckDetails, CheckedRows, Finding, Profile
from ..._results.storage import stored
from ..claims.base import Claim, targets_of
from ..claims.classes import Classes
from ..claims.means import Binomial, Tweedie
from ..copies import copied_rows
from ..correction.fitting import Corrector, no_correction
from ..fold_noise import cell_means
from ..laws.base import Law
from ..residuals import Residual
from ..sample import (
    Sample,
    SlicedColumns,
    slice_features,
    slice_prediction,
    slice_sample,
    with_guessed_folds,
)
from ..slicing import Slicing
from ..targets import Assumption
from . import remarks
from .advice import missing_term
from .causes import find_causes
from .directions import Shares
from .facts import ModelFacts
from .impossible import Impossible, find_impossible, tally_impossible
from .law_check import check_law
from .profiles import profiles
from .resampling import Verdict
from .stepwise import Search, search
from .wording import Writer, kind_of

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
    whole=0, prediction=0.14, features=0.86, pairs=0, smooth=(0.78, 0.17, 0.01), pools_trends=True
)
# How the level is divided when a whole law is claimed, and when the mean alone is.
_OF_LAW = {"mean": 0.5, "spread": 0.2, "distribution": 0.3}
_OF_MEAN = {"mean": 1.0, "spread": 0.25, "distribution": 0.25, "balance": 0.25}
# Up to this many rows outcomes are drawn one by one; more are bundled into this many units.
_MOST_DRAWN, _MOST_UNITS = 2048, 512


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


def _search_mean(
    residuals: list[list[Residual]], writer: Writer, settings: CheckSettings, draw: bool
) -> Search:
    flat = [residual for own in residuals for residual in own]
    owners = [i for i, own in enumerate(residuals) for _ in own]
    level, slicing = settings.alpha * writer.share, writer.slicing
    return search(
        flat, owners, slicing, _MEAN, settings.bootstrap, level=level, most=5, draw_outcomes=draw
    )


def _explain_mean(
    found: Search,
    owned: list[tuple[Claim, Residual]],
    writer: Writer,
    sample: Sample,
    facts: ModelFacts | None,
    gain: float,
) -> tuple[_Checked, list[Cause]]:
    """`owned` has each residual with its claim."""
    causes = [] if facts is None else find_causes(found, owned, facts, sample, gain)
    findings = []
    for flaw in found.flaws:
        (claim, residual), lacks = owned[flaw.index], None
        # A cause is to be mended first, and may well bring the findings with it.
        if facts is not None and not causes:
            lacks = missing_term(flaw, kind_of(flaw, residual, claim), facts.probe, sample)
        findings.append(writer.of_mean(flaw, residual, claim, lacks))
    shown = profiles("mean", found, [residual for _, residual in owned], writer.slicing, True)
    return _Checked(found.verdict, findings, shown), causes


def _refuted(
    checked: _Checked,
    impossible: Impossible,
    owned: list[tuple[Claim, Residual]],
    writer: Writer,
    settings: CheckSettings,
) -> _Checked:
    """No resample holds an impossible event, so the p-value is the smallest that there is."""
    pvalue, (claim, residual) = 1 / (1 + settings.bootstrap.n_resamples), owned[impossible.index]
    finding = writer.of_impossible(impossible, residual, claim, pvalue)
    verdict = Verdict(max(checked.verdict.statistic, -np.log(pvalue)), pvalue)
    return _Checked(verdict, [*checked.findings, finding], checked.profiles)


class _Noise(NamedTuple):
    """One output's law around its corrected mean, and the residual of that mean."""

    claim: Claim
    law: Law
    of_mean: Residual

    def plain(self) -> Law:
        """The law around the model's own mean."""
        return self.claim.law(np.zeros(len(self.claim.y))) or self.law


def _check_spread(
    noises: list[_Noise], writer: Writer, settings: CheckSettings
) -> tuple[_Checked, list[_Noise]]:
    """Also the laws, with their spread corrected."""

    def residual(noise: _Noise, sizes: Array) -> Residual:
        return replace(
            Residual.of_measure(sizes, None, (0, np.inf), noise.law.counts),
            known_variance=noise.law.size_variance(),
            prediction=noise.of_mean.prediction,
            output=noise.of_mean.output,
        )

    residuals = [residual(noise, noise.law.sizes()) for noise in noises]
    # The error of the model's own estimate moves the residuals' mean, but hardly their size.
    level, slicing = settings.alpha * writer.share, replace(writer.slicing, model_error=1.0)
    families = list(range(len(noises)))
    found = search(residuals, families, slicing, _SPREAD, settings.bootstrap, level=level, most=2)
    if not found.flaws:
        return _Checked(found.verdict, [], []), noises
    plain = [noise.plain() for noise in noises]
    findings = [
        writer.of_spread(f, residuals[f.index], *noises[f.index][:2], plain[f.index])
        for f in found.flaws
    ]
    sizes = [residual(noise, law.plain_sizes()) for noise, law in zip(noises, plain, strict=True)]
    corrected = [
        noise._replace(law=noise.law.rescaled(np.maximum(1 + shift[0] / own.predicted, 0.1)))
        for noise, shift, own in zip(noises, found.shifts, residuals, strict=True)
    ]
    shown = profiles("spread", found, sizes, slicing, False)
    return _Checked(found.verdict, findings, shown), corrected


def _check_laws(noises: list[_Noise], writer: Writer, settings: CheckSettings) -> _Checked:
    verdicts = [check_law(noise.law, writer.slicing, settings.bootstrap) for noise in noises]
    pvalues = [min(verdict.pvalue * len(noises), 1.0) for verdict in verdicts]
    findings = [
        writer.of_law(verdict.worst, pvalue, noise.claim, noise.law, noise.plain())
        for noise, verdict, pvalue in zip(noises, verdicts, pvalues, strict=True)
        if pvalue <= settings.alpha * writer.share
    ]
    return _Checked(Verdict(max(v.statistic for v in verdicts), min(pvalues)), findings[:3], [])


def _check_balance(
    residual: Residual, claim: Claim, of_mean: Search, writer: Writer, settings: CheckSettings
) -> _Checked:
    """The findings of the coverage say on which side it fails, and leave this nothing to add."""
    level, slicing = settings.alpha * writer.share, writer.slicing
    found = search(
        [residual],
        [0],
        slicing,
        _MEAN,
        settings.bootstrap,
        level=level,
        most=0 if of_mean.flaws else 1,
    )
    findings = [writer.of_balance(flaw, residual, claim) for flaw in found.flaws]
    return _Checked(found.verdict, findings, profiles("balance", found, [residual], slicing, False))


def _can_draw(claims: list[Claim], residuals: list[Residual], sample: Sample) -> bool:
    """Whether the rows are independent draws of one outcome each, with predicted chances."""
    claim = claims[0]
    # An estimated quantile covers a little less than it should, which draws would hold against it.
    fixed = sample.folds is None and sample.inflation == 1
    return (
        len(claims) == 1
        and (isinstance(claim, Classes) or (claim.is_coverage and fixed and len(residuals) == 1))
        and claim.counts is None
        and sample.groups is None
        and len(claim.y) * max(len(residuals) / 2, 1) <= _MOST_DRAWN
        and bool(np.ptp(claim.weights) == 0)
        and all(residual.leeway is None for residual in residuals)
    )


def _rows(claims: list[Claim], sample: Sample) -> CheckedRows:
    """Each row, with the output that it surprises most."""
    orders, tables = zip(*(claim.surprises() for claim in claims), strict=True)
    rows = np.arange(len(orders[0]))
    if sample.in_pieces and sample.rows is not None:
        rows = np.unique(sample.rows, return_index=True)[1]
    index, order = sample.index[rows], np.max(orders, 0)[rows]
    if len(claims) == 1:
        columns = {name: column[rows] for name, column in tables[0].items()}
        return CheckedRows(index, sample.index_names, order, columns)
    worst = np.argmax(orders, 0)[rows]
    columns = {name: np.array([table[name] for table in tables])[worst, rows] for name in tables[0]}
    outputs = np.fromiter((claim.output for claim in claims), object)
    return CheckedRows(index, sample.index_names, order, columns | {"output": outputs[worst]})


def check_claims(
    claims: list[Claim],
    assumed: Assumption,
    sample: Sample,
    settings: CheckSettings,
    title: str,
    *,
    facts: ModelFacts | None = None,
    corrector: Corrector | None = None,
) -> CheckResult:
    """`facts` allow causes and advice, and `corrector` a correction. A score needs neither."""
    with usual_errors(), progress("checking"):
        return _check_claims(claims, assumed, sample, settings, title, facts, corrector)


def _check_claims(
    claims: list[Claim],
    assumed: Assumption,
    sample: Sample,
    settings: CheckSettings,
    title: str,
    facts: ModelFacts | None,
    corrector: Corrector | None,
) -> CheckResult:
    """Each check works on what the findings of those before it leave, so a flaw is found once."""
    features, notes, of_columns = slice_features(sample, targets_of(claims), settings.n_bins)
    sample = with_guessed_folds(sample, features, *claims[0].first_errors())
    copies = copied_rows(claims, features, sample)
    residuals = [
        [
            replace(
                residual,
                tolerant=settings.tolerance > 0,
                prediction=slice_prediction(
                    output, sample, settings.n_bins, isinstance(claim, Classes | Binomial)
                ),
                scaled=cell_means(scaled, sample.alike),
                counts=claim.counts,
            )
            for residual, output, scaled in zip(
                claim.residuals(settings.tolerance),
                claim.outputs(),
                claim.scaled_outputs(),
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
    further = claims[0].features()
    slicing = slice_sample(
        sample, features, outputs, flat[0].values, further, settings.n_bins, most, rng
    )

    whole_law = claims[0].claims_law
    shares = _OF_LAW if whole_law else _OF_MEAN
    writers = {
        name: Writer(name, whole_law or name == "mean", share, slicing)
        for name, share in shares.items()
    }
    found = _search_mean(residuals, writers["mean"], settings, draw)
    owned = [(claim, each) for claim, own in zip(claims, residuals, strict=True) for each in own]
    impossible = find_impossible(np.array([tally_impossible(*pair) for pair in owned]))
    correction = no_correction(claims, sample)
    if corrector is not None:
        corrector.columns, corrector.copies = SlicedColumns(features, [], []), copies
        correction = corrector.correct() if found.flaws or impossible else correction
    checks: dict[str, _Checked] = {}
    checks["mean"], causes = _explain_mean(
        found, owned, writers["mean"], sample, facts, correction.gain
    )
    if impossible:
        checks["mean"] = _refuted(checks["mean"], impossible, owned, writers["mean"], settings)
    # In sample a correction leaves too little noise, and out of sample as much too much.
    noises = [
        _Noise(claim, law, residual)
        for (claim, residual), shift in zip(owned, found.shifts, strict=True)
        if not claim.is_exact
        and (law := claim.law(shift.mean(0))) is not None
        and np.ptp(law.sizes()) > 0
    ]
    if noises:
        checks["spread"], noises = _check_spread(noises, writers["spread"], settings)
        checks["distribution"] = _check_laws(noises, writers["distribution"], settings)
    if (balance := claims[0].balance()) is not None:
        sliced = replace(balance, prediction=flat[0].prediction)
        checks["balance"] = _check_balance(sliced, claims[0], found, writers["balance"], settings)
    notes += claims[0].notes()
    notes += remarks.dependence(flat[0], found.shifts[0][0], sample)
    notes += [x for claim in claims for x in remarks.concentrated_loss(claim, slicing.features)][:3]
    drawn = settings.bootstrap.n_resamples
    cautions = remarks.cautions(claims, residuals, slicing, drawn, settings.alpha, shares["mean"])

    claimed = tuple(name for name in checks if writers[name].claimed)
    pvalue = min(1.0, *(checks[name].verdict.pvalue / shares[name] for name in claimed))
    statistic = max(checks[name].verdict.statistic for name in claimed)
    if copies is not None:
        remark, matters = remarks.of_copies(copies, features, statistic, pvalue <= settings.alpha)
        (cautions if matters else notes).extend(remark)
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
            # A slight flaw in what the model never claimed is noise to its user.
            if finding.claimed or not finding.slight
        ],
        profiles=[profile for check in checks.values() for profile in check.profiles],
        rows=_rows(claims, sample),
        causes=tuple(causes),
        of_fit=facts is not None and facts.of_fit,
    )
    return CheckResult(
        pvalue=pvalue,
        pvalues={name: check.verdict.pvalue for name, check in checks.items()},
        statistic=statistic,
        removable_loss=correction.gain,
        correction=correction,
        distribution=assumed.distribution,
        quantile=assumed.quantile,
        coverage=assumed.coverage,
        power=claims[0].variance_power if isinstance(claims[0], Tweedie) else None,
        n_samples=sample.size,
        n_resamples=settings.bootstrap.n_resamples,
        alpha=settings.alpha,
        notes=(*sample.notes, *notes),
        cautions=(*sample.cautions, *of_columns, *cautions),
        _details=details,
    )


def _sample_words(sample: Sample, slicing: Slicing) -> str:
    counts: dict[Hashable, int] = {"feature": len(slicing.features)}
    if len(slicing.paired) > 1:
        counts["pair"] = len(set(slicing.pairs.terms))
    groups = "" if sample.groups is None else f" in {sample.groups.max() + 1:,} groups"
    sliced = " and ".join(f"{n:,} {what}{'s' * (n != 1)}" for what, n in counts.items())
    return f"{sample.size:,} rows{groups}{sample.origin}; {sliced}"
