"""The verdict and the findings of a table in partitions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._core import Array
from ..._core.quiet import usual_errors
from ..._inference.progress import progress
from ..._input.partitions import Part, Partitions
from ..._results.applying import NewRows
from ..._results.check import CheckResult
from ..._results.findings import Finding, Profile
from ..check.checking import MOST_FINDINGS, correct, judge_laws, noise_of, search_check
from ..check.distribution_check import check_summed_law
from ..check.impossible import find_impossible
from ..check.outcome import Checked, assemble, refuted, sample_words
from ..check.problem import Problem, n_units
from ..check.profiles import profile
from ..check.regions import worst_region
from ..check.stepwise import Flaw, StepwiseResult, later_steps, term_evidence
from ..check.sums import Sums
from ..check.wording import measured
from ..claims.base import Claim
from ..correction.fitting import Corrector
from ..distributions.base import SKEWNESS, TAILS, shape_measure
from ..residuals import Gap
from ..slicing import groups_margin
from .cells import cell_rows
from .partition import KEPT_ROWS, Key, PartitionSums, Plan, shift_of, summarise, tabulate
from .selection import Choice, choose_flaws


def _plan(
    problem: Problem, read: Callable[[Part], tuple[list[Claim], Array]]
) -> tuple[Plan, dict[str, StepwiseResult]]:
    """Also what the checks find in the sample, whose p-values need only be rough."""
    settings, sample = problem.settings, problem.sample
    rough = replace(settings, bootstrap=later_steps(settings.bootstrap, problem.level("spread")))
    trial = replace(problem, settings=rough, draws=False)
    searches = {"mean": search_check(trial, "mean", problem.residuals, MOST_FINDINGS["mean"])}
    corrector = Corrector(problem.claims, sample, settings.bootstrap.seed)
    correction = correct(problem, corrector, bool(searches["mean"].flaws))

    rows, noises = NewRows(sample.columns.table, sample.columns.names), {}
    kept = np.arange(len(sample.index)) if sample.rows is None else sample.rows
    for i, residual in zip(problem.owners, problem.residuals, strict=True):
        claim = problem.claims[i]
        if noise := noise_of(claim, residual, shift_of(claim, i, correction, rows, kept)):
            noises[i] = noise
    if noises:
        sizes = [noise.residual(noise.law.sizes()) for noise in noises.values()]
        searches["spread"] = search_check(trial, "spread", sizes, MOST_FINDINGS["spread"])
    if (balance := problem.claims[0].balance()) is not None:
        balance = replace(balance, prediction=problem.residuals[0].prediction)
        searches["balance"] = search_check(trial, "balance", [balance], 0)
    plan = Plan(
        problem=problem,
        read=read,
        directions={
            (check, i): directions
            for check, stepwise in searches.items()
            for i, directions in enumerate(stepwise.directions)
        },
        noises=noises,
        correction=correction,
        n_units=n_units(problem.columns.features, len(problem.residuals)),
    )
    return plan, searches


def _sums(plan: Plan, summary: PartitionSums, key: Key, inflation: float) -> Sums:
    totals, directions = summary.totals[key], plan.directions[key]
    if (constant := summary.constants.get(key)) is not None:
        mean = totals.plain.sum() / constant.plain.sum()
        units, plain = totals.units - mean * constant.units, totals.plain - mean * constant.plain
        totals = replace(totals, units=units, plain=plain, sums=units.sum(0))
    many = directions.residual.of_many_classes and plan.problem.sample.groups is None
    return Sums.of(totals, directions.shares, directions.pools, inflation, many)


def _finding(
    plan: Plan, check: str, choice: Choice, sums: Array, after_bias: bool
) -> tuple[Finding, list[Profile]]:
    problem, directions = plan.problem, plan.directions[check, choice.index]
    term = directions.terms[choice.place]
    rows = cell_rows(sums, term, directions.residual, check == "spread")
    shown, tested = rows.shown, rows.tested
    values, earlier = tested.values, np.zeros(len(rows.units))
    if after_bias:
        values = values - tested.variance * values.sum() / tested.variance.sum()
        earlier += np.average(shown.observed - shown.predicted, weights=shown.weights)
    region = worst_region(rows.term, tested, values, values)
    flaw = Flaw(choice.index, region, choice.shape, choice.pvalue, earlier, 0.0)
    writer = replace(problem.writer(check), slicing=replace(problem.slicing, groups=rows.units))
    if check == "spread":
        claim, law, _ = list(plan.noises.values())[choice.index]
        finding = writer.of_spread(flaw, shown, claim, law.size_name, shown, shown)
    elif check == "balance":
        finding = writer.of_balance(flaw, shown, problem.claims[0])
    else:
        claim, inside = problem.owned[choice.index][0], replace(region, term=term).rows()
        # The sample tells the kind of a flaw, but a report gives none of its figures.
        reading = claim.reading(inside, shown.gap(region.rows(), rows.units))._replace(detail="")
        finding = writer.of_mean(flaw, shown, claim, None, reading)
    is_drawn = len(term[0]) > 1 and (check != "mean" or len(term) > 1)
    return finding, [
        profile(check, rows.term, region, shown, rows.units, choice.evidence)
    ] * is_drawn


def _profiles(plan: Plan, summary: PartitionSums, sums: list[Sums]) -> list[Profile]:
    """Those of the mean along every single feature."""
    shown = []
    for i, of_residual in enumerate(sums):
        directions = plan.directions["mean", i]
        for j, evidence in enumerate(term_evidence(directions, of_residual).tolist()):
            if (table := summary.sums.get(("cells", ("mean", i), j))) is not None:
                rows = cell_rows(table, directions.terms[j], directions.residual, False)
                shown.append(profile("mean", rows.term, None, rows.shown, rows.units, evidence))
    return shown


def _check_laws(plan: Plan, summary: PartitionSums, inflation: float) -> Checked:
    sums, noises = summary.sums, list(plan.noises.values())
    units = np.flatnonzero(sums["n",])
    counts = sums["n",][units].astype(float)

    def gaps(i: int, score: str) -> tuple[Gap, Gap]:
        if score in (SKEWNESS, TAILS):
            powers = list(sums["powers", i][:, units] / counts)
            values, expected = shape_measure(score, powers, counts)
        else:
            values = sums["measure", i, score][units] / counts
            expected = float(sums["expected", i, score] / counts.sum())
        gap = measured(score, values, expected, counts, units)
        return gap, gap

    verdicts, bootstrap = [], plan.problem.settings.bootstrap
    for i, noise in enumerate(noises):
        scores = {str(key[2]): x for key, x in sums.items() if key[:2] == ("score", i)}
        verdicts.append(
            check_summed_law(noise.law, scores, int(counts.sum()), inflation, bootstrap)
        )
    return judge_laws(plan.problem, noises, verdicts, gaps)


def _searched_checks(
    plan: Plan,
    searches: dict[str, StepwiseResult],
    summary: PartitionSums,
    inflation: float,
    tables_of: Callable[[list[tuple[Key, int]]], Array],
) -> dict[str, Checked]:
    """The checks that look for flaws in slices."""
    problem, checks, chosen = plan.problem, {}, list[tuple[str, Choice]]()
    for check, stepwise in searches.items():
        sums = [
            _sums(plan, summary, (check, i), inflation) for i in range(len(stepwise.directions))
        ]
        families = problem.owners if check == "mean" else list(range(len(sums)))
        most = 0 if check == "balance" and chosen else MOST_FINDINGS[check]
        bootstrap, level = problem.settings.bootstrap, problem.level(check)
        verdict, flaws = choose_flaws(sums, stepwise, families, bootstrap, level, most)
        checks[check] = Checked(
            verdict, [], _profiles(plan, summary, sums) if check == "mean" else []
        )
        chosen += [(check, flaw) for flaw in flaws]
    wanted = [((check, choice.index), choice.place) for check, choice in chosen]
    biased: set[Key] = set()
    for (check, choice), table in zip(chosen, tables_of(wanted) if wanted else (), strict=True):
        finding, shown = _finding(plan, check, choice, table, (check, choice.index) in biased)
        checks[check].findings.append(finding)
        checks[check].profiles.extend(shown)
        if table.shape[-1] == 1:
            biased.add((check, choice.index))
    return checks


def check_partitions(
    problem: Problem,
    partitions: Partitions,
    read: Callable[[Part], tuple[list[Claim], Array]],
    title: str,
) -> CheckResult:
    """`problem` is that of a sample. `read` gives a partition's claims, and their rows in it."""
    with usual_errors(), progress("checking"):
        plan, searches = _plan(problem, read)
        shared = partitions.share(plan)
        summary = partitions.total(summarise, shared)
        counts, grouped = summary.sums["n",], problem.sample.groups is not None
        inflation = groups_margin(int(np.count_nonzero(counts))) if grouped else 1.0
        tables_of = partial(partitions.total, tabulate, shared)
        checks = _searched_checks(plan, searches, summary, inflation, tables_of)
        impossible = find_impossible(summary.sums["impossible",], not grouped)
        checks["mean"] = refuted(checks["mean"], impossible, problem)
        if plan.noises:
            checks["distribution"] = _check_laws(plan, summary, inflation)

    size, sampled = int(counts.sum()), problem.sample.size
    around = ", around which the spread and the distribution are checked" * bool(
        plan.noises and plan.correction.gain
    )
    notes = [
        f"The p-values and the findings use every row. A random sample of {sampled:,} rows gave "
        f"the slices, any figures in other notes, and the correction{around}. worst_rows() has the "
        f"worst {KEPT_ROWS:,}."
    ]
    rows = f"{size:,} rows{' in groups,' * grouped} in {len(partitions):,} partitions"
    return assemble(
        problem,
        checks,
        title=title,
        size=size,
        sample=sample_words(problem, rows),
        rows=summary.rows,
        correction=plan.correction,
        notes=notes + problem.claims[0].notes(),
    )
