"""From the single checks to a `CheckResult`."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._results.check import CheckResult
from ..._results.correction import Correction
from ..._results.findings import Cause, CheckDetails, CheckedRows, Finding, Profile
from ..claims.base import Claim
from . import remarks
from .impossible import Impossible
from .problem import Problem
from .resampling import Verdict


@dataclass(frozen=True)
class Checked:
    """The outcome of one check, such as that of the mean."""

    verdict: Verdict
    findings: list[Finding]
    profiles: list[Profile]


def refuted(checked: Checked, impossible: Impossible | None, problem: Problem) -> Checked:
    """No resample holds an impossible event, so one gives the smallest p-value that there is."""
    if impossible is None:
        return checked
    pvalue = 1 / (1 + problem.settings.bootstrap.n_resamples)
    claim, residual = problem.owned[impossible.index]
    finding = problem.writer("mean").of_impossible(impossible, residual, claim, pvalue)
    verdict = Verdict(max(checked.verdict.statistic, -np.log(pvalue)), pvalue)
    if impossible.of_amounts and checked.findings:  # These show the same gap.
        return replace(checked, verdict=verdict)
    return replace(checked, verdict=verdict, findings=[*checked.findings, finding])


def checked_rows(
    claims: list[Claim], rows: Array, index: Array, index_names: list[Hashable]
) -> CheckedRows:
    """These rows, each with the output that it surprises most."""
    orders, tables = zip(*(claim.surprises() for claim in claims), strict=True)
    index, order = index[rows], np.max(orders, 0)[rows]
    if len(claims) == 1:
        columns = {name: column[rows] for name, column in tables[0].items()}
        return CheckedRows(index, index_names, order, columns)
    worst = np.argmax(orders, 0)[rows]
    columns = {name: np.array([table[name] for table in tables])[worst, rows] for name in tables[0]}
    outputs = np.fromiter((claim.output for claim in claims), object)
    return CheckedRows(index, index_names, order, columns | {"output": outputs[worst]})


def sample_words(problem: Problem, rows: str) -> str:
    slicing = problem.slicing
    counts = {"feature": len(slicing.features)}
    if len(slicing.paired) > 1:
        counts["pair"] = len(set(slicing.pairs.terms))
    sliced = " and ".join(f"{n:,} {what}{'s' * (n != 1)}" for what, n in counts.items())
    return f"{rows}{problem.sample.origin}; {sliced}"


def assemble(
    problem: Problem,
    checks: dict[str, Checked],
    *,
    title: str,
    size: int,
    sample: str,
    rows: CheckedRows,
    correction: Correction,
    notes: list[str],
    causes: tuple[Cause, ...] = (),
    of_fit: bool = False,
) -> CheckResult:
    claim, assumed, settings = problem.claims[0], problem.assumed, problem.settings
    shares = {name: w.share for name in checks if (w := problem.writer(name)).claimed}
    pvalue = min(1.0, *(checks[name].verdict.pvalue / share for name, share in shares.items()))
    statistic = max(checks[name].verdict.statistic for name in shares)
    notes, drawn = (
        [*problem.sample.notes, *problem.columns.notes, *notes],
        settings.bootstrap.n_resamples,
    )
    cautions = [*problem.sample.cautions, *problem.columns.cautions]
    cautions += remarks.cautions(
        problem.claims, problem.slicing, drawn, settings.alpha, shares["mean"]
    )
    if problem.copies is not None:
        remark, matters = remarks.of_copies(problem.copies, statistic, pvalue <= settings.alpha)
        (cautions if matters else notes).extend(remark)
    # A wrong dispersion changes with the mean as a rule, so it comes before the spread's findings.
    order = ("mean", "distribution", "spread") if claim.claims_law else tuple(checks)
    tolerated = f"; gaps up to {settings.tolerance:g} are tolerated" * bool(settings.tolerance)
    details = CheckDetails(
        title=title,
        claim=claim.words + assumed.source + tolerated,
        sample=sample,
        loss=claim.loss.name,
        claimed=tuple(shares),
        several=len(problem.residuals) > 1,
        findings=[
            finding
            for name in order
            if name in checks
            for finding in checks[name].findings
            # A slight flaw in what the model never claimed is noise to its user.
            if finding.claimed or not finding.slight
        ],
        profiles=[profile for check in checks.values() for profile in check.profiles],
        rows=rows,
        causes=causes,
        of_fit=of_fit,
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
        power=claim.tweedie_power,
        n_samples=size,
        n_resamples=drawn,
        alpha=settings.alpha,
        notes=tuple(notes),
        cautions=tuple(cautions),
        _details=details,
    )
