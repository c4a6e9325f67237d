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
    result: CheckResult
    corrected: Corrected


def check_spread_alone(
    hypotheses: list[Hypothesis], sample: Sample, settings: CheckSettings
) -> list[Finding]:
    """The findings of the spread, around the corrected mean, as the whole check would give them."""
    with usual_errors():
        table = Table(settle(hypotheses, Assumption(), sample, settings))
        of_mean = MeanCheck(table)
        of_spread = SpreadCheck(table, of_mean)
        of_mean.judge()
        of_spread.judge()
        return [each.finding(has_model=False) for each in of_spread.facts()]


def _judged(table: Table) -> tuple[MeanCheck, dict[str, Judged], SeenRows]:
    """Run all the checks."""
    of_mean = MeanCheck(table)
    of_spread = SpreadCheck(table, of_mean)
    later = [of_spread, DistributionCheck(table, of_spread), BalanceCheck(table, of_mean)]
    return of_mean, *judge(table, [of_mean, *later])


def _combined(plan: Plan, judged: dict[str, Judged]) -> Verdict:
    """Combine the checks of what the model assumes, by Bonferroni's method."""
    verdicts = {name: judged[name].verdict for name in filter(plan.is_assumed, judged)}
    pvalue = min(1.0, *(verdict.pvalue / plan.share(name) for name, verdict in verdicts.items()))
    return Verdict(max(verdict.statistic for verdict in verdicts.values()), pvalue)


def _rejects(plan: Plan) -> bool:
    """Tell whether the checks of a plan reject the model, or would if signs of few units could."""
    of_mean, judged, _ = _judged(Table(plan))
    return of_mean.has_clear_term or _combined(plan, judged).pvalue <= plan.settings.alpha


def run_check(
    table: Table, title: str, facts: ModelFacts | None = None, corrector: Corrector | None = None
) -> Checked:
    """Check a table. `facts` allow causes and advice, and `corrector` a correction."""
    plan = table.plan
    with usual_errors(), progress("checking"):
        of_mean, judged, seen = _judged(table)
        notes, cautions = _notes(table, of_mean), []
        verdict = _combined(plan, judged)
        if verdict.pvalue <= plan.settings.alpha:
            cautions = time_order_cautions(of_mean, verdict.statistic, _rejects)
        table.sample.forget()  # The correction needs the memory.

        is_off = bool(of_mean.flaws or of_mean.is_refuted or of_mean.of_lags)
        corrects = corrector is not None and is_off
        corrector = corrector or Corrector(plan.sliced, plan.settings.bootstrap.seed)
        corrected = corrector.correct() if corrects else corrector.unchanged()
        correction, causes = corrected.correction, []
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
    """Probe the model for the kind of term that it lacks at each flaw."""
    flaws = (flaw for flaw in of_mean.flaws if flaw.figure is not None)
    sample = of_mean.plan.sample
    return [
        replace(each, lacks=missing_term(next(flaws), each.shape, model.probe, sample))
        if isinstance(each, MeanFacts) and of_mean.flaws
        else each
        for each in findings
    ]


def _notes(table: Table, of_mean: MeanCheck) -> list[str]:
    """What was done to the predictions, and what else a reader should know of the rows."""
    plan, notes = table.plan, table.plan.hypotheses[0].notes()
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
    """The report's line on the rows and the features."""
    sample, slicing, rows = plan.sample, plan.slicing, f"{size:,} rows"
    of_groups = "series" if sample.timeline and sample.timeline.series is not None else "groups"
    if sample.population is not None:
        grouped = "" if sample.groups is None else f" in {of_groups},"
        rows += f"{grouped} in {sample.population.n_partitions:,} partitions"
    elif sample.groups is not None:
        rows += f" in {sample.groups.max() + 1:,} {of_groups}"
    if sample.timeline is not None:
        rows += f", at horizon {sample.timeline.horizon}"
    if slicing.blocks is not None and slicing.has_long_blocks:
        rows += f" in {slicing.blocks.count:,} block{'s' * (slicing.blocks.count > 1)} of time"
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
    """Put the findings into words."""
    hypothesis, tolerance = plan.hypotheses[0], plan.settings.tolerance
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
        # A slight flaw in what the model never claimed is noise to its user.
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
    """Put the verdict, the findings and the remarks together."""
    assumed, settings, sliced = plan.assumed, plan.settings, plan.sliced
    verdict = _combined(plan, judged)
    pvalue, statistic = verdict.pvalue, verdict.statistic
    notes = [*plan.sample.notes, *sliced.columns.notes, *notes]
    rejected = pvalue <= settings.alpha
    cautions = [*plan.sample.cautions, *sliced.columns.cautions, *remarks.cautions(plan, rejected)]
    if sliced.copies is not None:
        remark, matters = remarks.of_copies(sliced.copies, statistic, rejected)
        (cautions if matters else notes).extend(remark)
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
