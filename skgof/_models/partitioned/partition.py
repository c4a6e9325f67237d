"""What a worker makes of one partition: its residuals, and their sums."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from ..._core import Array
from ..._core.quiet import usual_errors
from ..._input.partitions import Part
from ..._results.applying import NewRows, corrected
from ..._results.correction import Correction, outputs_of
from ..._results.findings import CheckedRows
from ..check.checking import Noise
from ..check.directions import Directions
from ..check.distribution_check import observed_scores
from ..check.impossible import tally_impossible
from ..check.outcome import checked_rows
from ..check.problem import Problem, mean_residuals
from ..check.totals import Totals
from ..claims.base import Claim
from ..distributions.base import NUISANCE, SKEWNESS, TAILS, Scores
from ..features import Feature, Term
from ..fold_noise import rounded
from ..residuals import Residual
from ..sample import PREVIOUS, ROW_ORDER
from ..slicing import MOST_PAIR_SCORES, Slicing, Units
from .cells import cell_sums

#: A result keeps this many of the most surprising rows.
KEPT_ROWS = 1000

#: A check, and the position of one of its residuals.
Key = tuple[str, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """What the sample has settled for all the partitions."""

    problem: Problem
    #: Gives the claims of a partition, and the rows that have weight.
    read: Callable[[Part], tuple[list[Claim], Array]]
    directions: dict[Key, Directions]
    #: By the position of their claim. Their distributions lie around the corrected predictions.
    noises: dict[int, Noise]
    correction: Correction
    n_units: int


@dataclass(frozen=True, eq=False)
class PartitionSums:
    """The sums of some partitions."""

    totals: dict[Key, Totals]
    #: For the spread, those of a constant, by which its totals are centred.
    constants: dict[Key, Totals]
    #: Further arrays that add up, under their own names.
    sums: dict[tuple[object, ...], Array]
    rows: CheckedRows

    def __add__(self, other: PartitionSums) -> PartitionSums:
        a, b = self.rows, other.rows
        surprise = np.append(a.surprise, b.surprise)
        kept = np.argsort(-surprise, kind="stable")[:KEPT_ROWS]
        columns = {name: np.append(x, b.columns[name])[kept] for name, x in a.columns.items()}
        return PartitionSums(
            {key: x + other.totals[key] for key, x in self.totals.items()},
            {key: x + other.constants[key] for key, x in self.constants.items()},
            {key: x + other.sums[key] for key, x in self.sums.items()},
            CheckedRows(np.append(a.index, b.index)[kept], a.index_names, surprise[kept], columns),
        )


def shift_of(claim: Claim, i: int, correction: Correction, rows: NewRows, kept: Array) -> Array:
    """What the correction adds to the i-th claim, which is about the `kept` rows of X."""
    if claim.predicted.ndim > 1:
        return np.zeros(len(claim.y))
    return corrected(outputs_of(correction)[i], claim.predicted, rows.only(kept)) - claim.predicted


class PartitionResiduals:
    def __init__(self, plan: Plan, part: Part, claims: list[Claim], kept: Array) -> None:
        self.plan, self.part, self.kept, problem = plan, part, kept, plan.problem
        laws = {i: noise.law for i, noise in plan.noises.items()}
        self.claims = [
            replace(claim, like=like, like_law=laws.get(i))
            for i, (claim, like) in enumerate(zip(claims, problem.claims, strict=True))
        ]
        self.rows = NewRows(part.tables.get("X"), problem.sample.columns.names)
        self.units = Units(self._units(problem.settings.bootstrap.seed)[kept], plan.n_units)
        self.codes = cache(self._codes)

    def _units(self, seed: int) -> Array:
        """A group's rows share a unit in whatever partitions they lie."""
        part, size = self.part, self.plan.n_units
        if "groups" not in part.tables:
            return np.random.default_rng([seed, 1, part.number]).integers(size, size=len(part))
        hashes = pd.util.hash_array(part.group_hashes() ^ np.uint64(seed % 2**64))
        return (hashes % np.uint64(size)).astype(np.intp)

    @cached_property
    def means(self) -> list[Residual]:
        tolerance = self.plan.problem.settings.tolerance
        return [residual for claim in self.claims for residual in mean_residuals(claim, tolerance)]

    @cached_property
    def noises(self) -> list[Noise]:
        noises = []
        for i in self.plan.noises:
            claim = self.claims[i]
            law = claim.law(shift_of(claim, i, self.plan.correction, self.rows, self.kept))
            assert law is not None
            noises.append(Noise(claim, law, self.means[i]))
        return noises

    def _codes(self, feature: Feature) -> Array:
        if len(feature) == 1:
            return np.zeros(len(self.kept), np.uint8)
        if feature.axis.column is not None:
            return feature.codes_of(self.rows.column(feature.axis))[self.kept]
        for i, residual in enumerate(self.plan.problem.residuals):
            if feature is residual.prediction:
                outputs = [output for claim in self.claims for output in claim.outputs()]
                return feature.codes_of(pd.Series(rounded(outputs[i])))
        further = self.claims[0].features() | {
            ROW_ORDER: self.part.start + self.kept,
            PREVIOUS: np.append(0, self.means[0].values[:-1]),
        }
        return feature.codes_of(pd.Series(further[str(feature.name)]))

    def residuals(self, key: Key) -> tuple[Residual, Residual]:
        """What a report shows, and what is tested."""
        check, i = key
        if check == "spread":
            noise, expected = self.noises[i], self.plan.directions[key].residual.predicted[0]
            shown = replace(noise.residual(noise.law.plain_sizes()), known_variance=None)
            return shown, noise.residual(noise.law.sizes(), expected)
        residual = self.means[i] if check == "mean" else self.claims[0].balance()
        assert residual is not None
        return residual, residual

    def _of_law(self, i: int) -> dict[tuple[object, ...], Array]:
        law = self.noises[i].law
        scores: Scores = observed_scores(law)
        sums: dict[tuple[object, ...], Array] = {
            ("score", i, name): self.units.sums(score)[:, 0] for name, score in scores.items()
        }
        if SKEWNESS in scores:
            sums["powers", i] = np.hstack([self.units.sums(x) for x in law.powers()]).T
        for name in scores.keys() - {*NUISANCE, SKEWNESS, TAILS}:
            values, expected = law.measure(name)
            sums["measure", i, name] = self.units.sums(values)[:, 0]
            sums["expected", i, name] = np.array(expected * len(values))
        return sums

    def summary(self) -> PartitionSums:
        paired = self.plan.problem.slicing.paired[:MOST_PAIR_SCORES]
        paired = [replace(feature, codes=self.codes(feature)) for feature in paired]
        slicing = Slicing([], self.units, None, paired, 1.0, None)
        totals, constants = {}, {}
        sums: dict[tuple[object, ...], Array] = {
            ("n",): np.bincount(self.units.index, None, self.units.size)
        }
        for key, like in self.plan.directions.items():
            shown, tested = self.residuals(key)
            directions = like.in_rows(tested, slicing, self.codes)
            totals[key] = Totals.of(directions, tested.values)
            if key[0] == "spread":
                constants[key] = Totals.of(directions, tested.gain)
            for j, term in enumerate(like.terms if key[0] == "mean" else ()):
                if len(term) == 1 < len(term[0]):
                    sums["cells", key, j] = cell_sums(term, self.codes, self.units, shown, None)
        for i in range(len(self.noises)):
            sums |= self._of_law(i)
        owned = zip(self.plan.problem.owners, self.means, strict=True)
        sums["impossible",] = np.array([tally_impossible(self.claims[i], r) for i, r in owned])

        index = self.part.index()
        every = checked_rows(self.claims, np.arange(len(self.kept)), self.kept, list(index.names))
        worst = np.argsort(-every.surprise, kind="stable")[:KEPT_ROWS]
        columns = {name: column[worst] for name, column in every.columns.items()}
        labels = index[self.kept[worst]].to_numpy()
        rows = CheckedRows(labels, every.index_names, every.surprise[worst], columns)
        return PartitionSums(totals, constants, sums, rows)


def _partition(plan: Plan, part: Part) -> PartitionResiduals | None:
    claims, kept = plan.read(part)
    return PartitionResiduals(plan, part, claims, kept) if len(kept) else None


def summarise(part: Part, plan: Plan) -> PartitionSums | None:
    with usual_errors():
        partition = _partition(plan, part)
        return None if partition is None else partition.summary()


def tabulate(part: Part, plan: Plan, wanted: list[tuple[Key, int]]) -> Array | None:
    """The `cell_sums` of some terms, each given by its place among those of its directions."""
    with usual_errors():
        if (partition := _partition(plan, part)) is None:
            return None
        tables = np.empty(len(wanted), object)
        for i, (key, place) in enumerate(wanted):
            term: Term = plan.directions[key].terms[place]
            tables[i] = cell_sums(term, partition.codes, partition.units, *partition.residuals(key))
        return tables
