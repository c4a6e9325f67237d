"""Check predictions: their mean, then their spread, then their distribution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.quiet import usual_errors
from ..._inference.progress import progress
from ..._results.check import CheckResult
from ..._results.correction import Correction
from ..._results.findings import Cause, Finding
from ..claims.base import Claim
from ..correction.fitting import Corrector, no_correction
from ..distributions.base import ConditionalDistribution
from ..residuals import Gap, Residual
from ..sample import Sample
from ..targets import Assumption
from . import remarks
from .advice import missing_term
from .causes import find_causes
from .directions import LevelShares
from .distribution_check import LawVerdict, check_law
from .facts import ModelFacts
from .impossible import find_impossible, tally_impossible
from .outcome import Checked, assemble, checked_rows, refuted, sample_words
from .problem import CheckSettings, Problem, prepare
from .profiles import profiles
from .resampling import Verdict
from .shapes import shape_of
from .stepwise import StepwiseResult, search
from .wording import measured

# The power benchmark chose these. Any shares keep the level, as resampling calibrates them.
_MEAN = LevelShares(
    whole=0.03,
    prediction=0.07,
    square=0.15,
    wild=0.01,
    features=0.5,
    pairs=0.24,
    smooth=(0.14, 0.33, 0.19),
)
_SPREAD = LevelShares(
    whole=0, prediction=0.14, features=0.86, pairs=0, smooth=(0.78, 0.17, 0.01), pools_trends=True
)
#: The most findings of each check, which keep a report to one screen.
MOST_FINDINGS = {"mean": 5, "spread": 2, "distribution": 3, "balance": 1}
# A correction of the spread leaves every row at least this share of it.
_LEAST_SPREAD = 0.1


def search_check(
    problem: Problem, check: str, residuals: list[Residual], most: int
) -> StepwiseResult:
    """Test the residuals of one check, and find at most so many flaws."""
    of_mean, slicing = check == "mean", problem.slicing
    return search(
        residuals,
        problem.owners if of_mean else list(range(len(residuals))),
        # The error of the model's own estimate moves the residuals' mean, but hardly their size.
        replace(slicing, model_error=1.0) if check == "spread" else slicing,
        _SPREAD if check == "spread" else _MEAN,
        problem.settings.bootstrap,
        level=problem.level(check),
        most=most,
        draw_outcomes=of_mean and problem.draws,
    )


def correct(problem: Problem, corrector: Corrector | None, rejected: bool) -> Correction:
    if corrector is not None:
        corrector.columns, corrector.copies = problem.columns, problem.copies
        if rejected:
            return corrector.correct()
    return no_correction(problem.claims, problem.sample)


def _explain_mean(
    problem: Problem, stepwise: StepwiseResult, facts: ModelFacts | None, gain: float
) -> tuple[Checked, list[Cause]]:
    owned, sample, writer = problem.owned, problem.sample, problem.writer("mean")
    causes = [] if facts is None else find_causes(stepwise, owned, facts, sample, gain)
    findings = []
    for flaw in stepwise.flaws:
        (claim, residual), lacks = owned[flaw.index], None
        # A cause is to be fixed first, and may well bring the findings with it.
        if facts is not None and not causes:
            lacks = missing_term(flaw, shape_of(flaw, residual, claim), facts.probe, sample)
        findings.append(writer.of_mean(flaw, residual, claim, lacks))
    shown = profiles("mean", stepwise, problem.residuals, problem.slicing, True)
    return Checked(stepwise.verdict, findings, shown), causes


class Noise(NamedTuple):
    """One output's distribution around its corrected mean, and the residual of that mean."""

    claim: Claim
    law: ConditionalDistribution
    of_mean: Residual

    def plain(self) -> ConditionalDistribution:
        """The distribution around the model's own mean."""
        return self.claim.law(np.zeros(len(self.claim.y))) or self.law

    def residual(self, sizes: Array, expected: float | None = None) -> Residual:
        """That of the errors' sizes."""
        return replace(
            Residual.of_measure(sizes, expected, (0, np.inf), self.law.counts),
            known_variance=self.law.size_variance(),
            prediction=self.of_mean.prediction,
            output=self.of_mean.output,
        )


def noise_of(claim: Claim, residual: Residual, shift: Array) -> Noise | None:
    law = None if claim.is_exact else claim.law(shift)
    return Noise(claim, law, residual) if law is not None and np.ptp(law.sizes()) > 0 else None


def _noises(problem: Problem, of_mean: StepwiseResult) -> list[Noise]:
    # In sample a correction leaves too little noise, and out of sample as much too much.
    parts = zip(problem.owned, of_mean.shifts, strict=True)
    return [noise for pair, shift in parts if (noise := noise_of(*pair, shift.mean(0)))]


def check_spread_alone(
    claims: list[Claim], sample: Sample, settings: CheckSettings
) -> list[Finding]:
    """The findings of the spread, around the corrected mean, as the whole check would give them."""
    with usual_errors():
        problem = prepare(claims, Assumption(), sample, settings)
        noises = _noises(
            problem, search_check(problem, "mean", problem.residuals, MOST_FINDINGS["mean"])
        )
        return _check_spread(problem, noises)[0].findings if noises else []


def _check_spread(problem: Problem, noises: list[Noise]) -> tuple[Checked, list[Noise]]:
    """Also the distributions, with their spread corrected."""
    residuals = [noise.residual(noise.law.sizes()) for noise in noises]
    stepwise = search_check(problem, "spread", residuals, MOST_FINDINGS["spread"])
    if not stepwise.flaws:
        return Checked(stepwise.verdict, [], []), noises
    sizes = [noise.residual(noise.plain().plain_sizes()) for noise in noises]
    findings = []
    for flaw in stepwise.flaws:
        (claim, law, _), i = noises[flaw.index], flaw.index
        net, plain = (
            replace(each, known_variance=None)
            for each in (noises[i].residual(law.plain_sizes()), sizes[i])
        )
        writer = problem.writer("spread")
        findings.append(writer.of_spread(flaw, residuals[i], claim, law.size_name, net, plain))
    corrected = [
        noise._replace(
            law=noise.law.rescaled(np.maximum(1 + shift[0] / residual.predicted, _LEAST_SPREAD))
        )
        for noise, shift, residual in zip(noises, stepwise.shifts, residuals, strict=True)
    ]
    shown = profiles("spread", stepwise, sizes, problem.slicing, False)
    return Checked(stepwise.verdict, findings, shown), corrected


def judge_laws(
    problem: Problem,
    noises: list[Noise],
    verdicts: list[LawVerdict],
    gaps: Callable[[int, str], tuple[Gap, Gap]],
) -> Checked:
    """`gaps` gives an output's measure of a score: around the corrected mean, and the model's."""
    pvalues = [min(verdict.pvalue * len(noises), 1.0) for verdict in verdicts]
    writer, level = problem.writer("distribution"), problem.level("distribution")
    findings = [
        writer.of_law(verdict.worst, pvalues[i], noise.claim, noise.law, *gaps(i, verdict.worst))
        for i, (noise, verdict) in enumerate(zip(noises, verdicts, strict=True))
        if pvalues[i] <= level
    ]
    overall = Verdict(max(verdict.statistic for verdict in verdicts), min(pvalues))
    return Checked(overall, findings[: MOST_FINDINGS["distribution"]], [])


def _check_laws(problem: Problem, noises: list[Noise]) -> Checked:
    def gaps(i: int, score: str) -> tuple[Gap, Gap]:
        net, plain = (
            measured(score, *law.measure(score), law.counts, problem.slicing.groups)
            for law in (noises[i].law, noises[i].plain())
        )
        return net, plain

    verdicts = [check_law(n.law, problem.slicing, problem.settings.bootstrap) for n in noises]
    return judge_laws(problem, noises, verdicts, gaps)


def _check_balance(problem: Problem, balance: Residual, of_mean: StepwiseResult) -> Checked:
    """The findings of the coverage say on which side it fails, and leave this nothing to add."""
    residual = replace(balance, prediction=problem.residuals[0].prediction)
    stepwise = search_check(
        problem, "balance", [residual], MOST_FINDINGS["balance"] * (not of_mean.flaws)
    )
    writer, claim = problem.writer("balance"), problem.claims[0]
    findings = [writer.of_balance(flaw, residual, claim) for flaw in stepwise.flaws]
    shown = profiles("balance", stepwise, [residual], problem.slicing, False)
    return Checked(stepwise.verdict, findings, shown)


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
        return _check(prepare(claims, assumed, sample, settings), title, facts, corrector)


def _check(
    problem: Problem, title: str, facts: ModelFacts | None, corrector: Corrector | None
) -> CheckResult:
    """Each check works on what the findings of those before it leave, so a flaw is found once."""
    claims, sample, owned = problem.claims, problem.sample, problem.owned
    stepwise = search_check(problem, "mean", problem.residuals, MOST_FINDINGS["mean"])
    stepwise = replace(stepwise, directions=[])  # Of many classes they take much memory.
    tallies = np.array([tally_impossible(*pair) for pair in owned])
    impossible = find_impossible(tallies, independent=sample.groups is None)
    correction = correct(problem, corrector, bool(stepwise.flaws or impossible))
    of_mean, causes = _explain_mean(problem, stepwise, facts, correction.gain)
    checks = {"mean": refuted(of_mean, impossible, problem)}
    if noises := _noises(problem, stepwise):
        checks["spread"], noises = _check_spread(problem, noises)
        checks["distribution"] = _check_laws(problem, noises)
    if (balance := claims[0].balance()) is not None:
        checks["balance"] = _check_balance(problem, balance, stepwise)

    notes = claims[0].notes() + remarks.dependence(
        problem.residuals[0], stepwise.shifts[0][0], sample
    )
    notes += remarks.concentrated_losses(claims, problem.slicing.features)
    rows = np.arange(len(sample.index))
    if sample.in_pieces and sample.rows is not None:
        rows = np.unique(sample.rows, return_index=True)[1]
    groups = "" if sample.groups is None else f" in {sample.groups.max() + 1:,} groups"
    return assemble(
        problem,
        checks,
        title=title,
        size=sample.size,
        sample=sample_words(problem, f"{sample.size:,} rows{groups}"),
        rows=checked_rows(claims, rows, sample.index, sample.index_names),
        correction=correction,
        notes=notes,
        causes=tuple(causes),
        of_fit=facts is not None and facts.of_fit,
    )
