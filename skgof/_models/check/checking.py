"""A model check from end to end, in four stages.

1. *Settle* (`plan.py`): the rows, or a random sample of them, give an immutable plan.
2. *Sum* (`queries.py`): the plan and one partition give sums, which a `Table` adds up.
3. *Judge* (`judging.py`): the sums give p-values, and findings as numbers.
4. *Word* (`_results/wording.py`): those numbers give the report.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ..._core.warning_control import usual_errors
from ..._inference.progress import progress
from ..._results.check import CheckResult
from ..._results.correction import Correction
from ..._results.findings import Cause, CheckDetails, Finding
from ..._results.wording import Facts, MeanFacts
from ..correction.fitting import Corrected, Corrector
from ..hypotheses.base import Hypothesis
from ..sample import Sample
from ..targets import Assumption
from . import remarks
from .advice import missing_term
from .causes import find_causes
from .distribution_check import DistributionCheck
from .facts import ModelFacts
from .judging import Judged, judge
from .plan import CheckSettings, Plan, settle
from .queries import KEPT_ROWS, SeenRows, Table
from .resampling import Verdict
from .slice_checks import BalanceCheck, MeanCheck, SpreadCheck
from .time_cautions import time_order_cautions, wandering_cautions


class Checked(NamedTuple):
    """The result of a model check, and the correction that was fitted with it."""

    result: CheckResult
    corrected: Corrected


def check_spread_alone(
    hypotheses: list[Hypothesis], sample: Sample, settings: CheckSettings
) -> list[Finding]:
    """Return the findings of the spread check alone, as the whole check would give them.

    The mean check runs first, because the spread is tested around the corrected mean.
    """
    with usual_errors():
        table = Table(settle(hypotheses, Assumption(), sample, settings))
        of_mean = MeanCheck(table)
        of_spread = SpreadCheck(table, of_mean)
        of_mean.judge()
        of_spread.judge()
        return [each.finding(has_model=False) for each in of_spread.facts()]


def _run_all_checks(table: Table) -> tuple[MeanCheck, dict[str, Judged], SeenRows]:
    """Run the checks of the mean, the spread, the distribution and the balance on a table.

    Returns the mean check, the outcome of each check that applies, and the rows that were seen.
    """
    of_mean = MeanCheck(table)
    of_spread = SpreadCheck(table, of_mean)
    later = [of_spread, DistributionCheck(table, of_spread), BalanceCheck(table, of_mean)]
    return of_mean, *judge(table, [of_mean, *later])


def _combined_verdict(plan: Plan, judged: dict[str, Judged]) -> Verdict:
    """Combine the verdicts of the checks of what the model assumes, by Bonferroni's method."""
    verdicts = {name: judged[name].verdict for name in filter(plan.is_assumed, judged)}
    pvalue = min(1.0, *(verdict.pvalue / plan.share(name) for name, verdict in verdicts.items()))
    return Verdict(max(verdict.statistic for verdict in verdicts.values()), pvalue)


def _rejects(plan: Plan) -> bool:
    """Run the checks of a plan, and tell whether they reject the model.

    A term with evidence beyond doubt counts as a rejection, as signs of few units can hardly give
    one.
    """
    of_mean, judged, _ = _run_all_checks(Table(plan))
    return of_mean.has_clear_term or _combined_verdict(plan, judged).pvalue <= plan.settings.alpha


def run_check(
    table: Table, title: str, facts: ModelFacts | None = None, corrector: Corrector | None = None
) -> Checked:
    """Run all the checks on a table, and return the result with its correction.

    Causes and advice need the model's `facts`. A correction is fitted only with a `corrector`, and
    only if the mean is off.
    """
    plan = table.plan
    with usual_errors(), progress("checking"):
        of_mean, judged, seen = _run_all_checks(table)
        notes = _notes(table, of_mean)
        cautions = []
        verdict = _combined_verdict(plan, judged)
        if verdict.pvalue <= plan.settings.alpha:
            cautions = time_order_cautions(of_mean, verdict.statistic, _rejects)
        table.sample.forget()  # The correction needs the memory.

        is_off = bool(of_mean.flaws or of_mean.is_refuted or of_mean.of_lags)
        corrects = corrector is not None and is_off
        corrector = corrector or Corrector(plan.sliced, plan.settings.bootstrap.seed)
        corrected = corrector.correct() if corrects else corrector.unchanged()
        correction = corrected.correction
        causes = []
        notes += corrected.cautions
        if facts is not None:
            causes = find_causes(of_mean, plan.owned, facts, plan.sample, correction.gain)
            # A cause is to be fixed first, and may well bring the findings with it.
            if not causes:
                advised = _with_missing_terms(judged["mean"].facts, of_mean, facts)
                judged["mean"] = replace(judged["mean"], facts=advised)
        details = _details(plan, title, judged, seen, causes, facts)
        result = _result(plan, judged, seen, correction, notes, details)
        if result.reject and not causes:
            cautions += wandering_cautions(plan, result.statistic)
        return Checked(replace(result, cautions=(*result.cautions, *cautions)), corrected)


def _with_missing_terms(
    findings: list[Facts], of_mean: MeanCheck, model: ModelFacts
) -> list[Facts]:
    """Add to each finding of the mean the kind of term that probing shows the model to lack."""
    flaws = (flaw for flaw in of_mean.flaws if flaw.figure is not None)
    sample = of_mean.plan.sample
    return [
        replace(each, lacks=missing_term(next(flaws), each.shape, model.probe, sample))
        if isinstance(each, MeanFacts) and of_mean.flaws
        else each
        for each in findings
    ]


def _notes(table: Table, of_mean: MeanCheck) -> list[str]:
    """Return the report's notes on changed predictions, and on outlying rows or on sampling."""
    plan = table.plan
    notes = plan.hypotheses[0].notes()
    if plan.sample.population is None:
        return notes + remarks.concentrated_losses(plan.hypotheses, plan.slicing.features)
    of_sample = (
        f"The p-values and the findings use every row. A random sample of {plan.sample.size:,} "
        "rows gave the slices, any figures in other notes, and the correction. worst_rows() has "
        f"the worst {KEPT_ROWS:,}."
    )
    if of_mean.was_cut_short:
        of_sample += " Smaller flaws remain, which would have taken further passes over the table."
    return [of_sample, *notes]


def _sample_words(plan: Plan, size: int) -> str:
    """Return the report's line that counts the rows, groups, blocks, features and pairs."""
    sample = plan.sample
    slicing = plan.slicing
    rows = f"{size:,} rows"
    noun = "series" if sample.timeline and sample.timeline.series is not None else "groups"
    if sample.population is not None:
        grouped = "" if sample.groups is None else f" in {noun},"
        rows += f"{grouped} in {sample.population.n_partitions:,} partitions"
    elif sample.groups is not None:
        rows += f" in {sample.groups.max() + 1:,} {noun}"
    if sample.timeline is not None:
        rows += f", at horizon {sample.timeline.horizon}"
    if slicing.blocks is not None and slicing.has_long_blocks:
        blocks = "blocks" if slicing.blocks.count > 1 else "block"
        rows += f" in {slicing.blocks.count:,} {blocks} of time"
    counts = {"feature": len(plan.sliced.columns.features)}
    if len(slicing.paired) > 1:
        counts["pair"] = len(set(slicing.pairs.terms))
    sliced = " and ".join(f"{n:,} {what}{'' if n == 1 else 's'}" for what, n in counts.items())
    return f"{rows}{sample.origin}; {sliced}"


def _details(
    plan: Plan,
    title: str,
    judged: dict[str, Judged],
    seen: SeenRows,
    causes: list[Cause],
    model: ModelFacts | None,
) -> CheckDetails:
    """Collect what a report shows: its heading, worded findings, profiles and causes."""
    hypothesis = plan.hypotheses[0]
    tolerance = plan.settings.tolerance
    # A wrong dispersion changes with the mean as a rule, so it comes before the spread's findings.
    order = ("mean", "distribution", "spread") if hypothesis.assumes_distribution else tuple(judged)
    facts = [each for name in order if name in judged for each in judged[name].facts]
    tolerated = f"; gaps up to {tolerance:g} are tolerated" if tolerance else ""
    return CheckDetails(
        title=title,
        assumption=hypothesis.words + plan.assumed.source + tolerated,
        sample=_sample_words(plan, seen.size),
        loss=hypothesis.loss.name,
        assumed_checks=tuple(filter(plan.is_assumed, judged)),
        several=len(plan.residuals) > 1,
        # A slight flaw in what the model never assumed is noise to its user.
        findings=[f.finding(model is not None) for f in facts if f.is_assumed or not f.slight],
        profiles=[profile for check in judged.values() for profile in check.profiles],
        rows=seen.rows,
        causes=tuple(causes),
        of_fit=model is not None and model.of_fit,
    )


def _result(
    plan: Plan,
    judged: dict[str, Judged],
    seen: SeenRows,
    correction: Correction,
    notes: list[str],
    details: CheckDetails,
) -> CheckResult:
    """Assemble the `CheckResult` from the combined verdict, the details, the notes and cautions."""
    assumed = plan.assumed
    settings = plan.settings
    sliced = plan.sliced
    verdict = _combined_verdict(plan, judged)
    pvalue = verdict.pvalue
    statistic = verdict.statistic
    notes = [*plan.sample.notes, *sliced.columns.notes, *notes]
    rejected = pvalue <= settings.alpha
    cautions = [*plan.sample.cautions, *sliced.columns.cautions, *remarks.cautions(plan, rejected)]
    if sliced.copies is not None:
        remark, matters = remarks.of_copies(sliced.copies, statistic, rejected)
        if matters:
            cautions += remark
        else:
            notes += remark
    return CheckResult(
        pvalue=pvalue,
        pvalues={name: check.verdict.pvalue for name, check in judged.items()},
        statistic=statistic,
        removable_loss=correction.gain,
        correction=correction,
        distribution=assumed.distribution,
        quantile=assumed.quantile,
        coverage=assumed.coverage,
        power=plan.hypotheses[0].tweedie_power,
        n_samples=seen.size,
        n_resamples=settings.bootstrap.n_resamples,
        alpha=settings.alpha,
        notes=tuple(notes),
        cautions=tuple(cautions),
        _details=details,
    )
