"""What is settled before a check looks at its sums: residuals, slices and shares of the level."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._inference.bootstrap import Bootstrap
from ..._results.storage import stored
from ..claims.base import Claim, targets_of
from ..copies import Copies, copied_rows
from ..features import Feature
from ..fold_noise import cell_means
from ..limits import check_limits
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
from .wording import Writer

# How the level is divided when a whole distribution is claimed, and when the mean alone is.
_OF_LAW = {"mean": 0.5, "spread": 0.2, "distribution": 0.3}
_OF_MEAN = {"mean": 1.0, "spread": 0.25, "distribution": 0.25, "balance": 0.25}
# Rows are bundled into at most so many units, and into fewer where units times directions would
# exceed the budget, which bounds time and memory. With fewer than the least, power would suffer.
MOST_UNITS, _FEWEST_UNITS, _BUDGET = 512, 128, 1 << 22
# Outcomes are drawn one by one up to this many rows, and up to this multiple of the budget.
_MOST_DRAWN, _DRAWN_BUDGET = 2048, 4
# Beside its slices a feature has up to three polynomials, and a residual this many pairs at most.
_POLYNOMIALS, _PAIRS = 3, 200


@stored("check settings")
@dataclass(frozen=True, kw_only=True)
class CheckSettings:
    tolerance: float
    n_bins: int | None
    alpha: float
    bootstrap: Bootstrap


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    claims: list[Claim]
    assumed: Assumption
    sample: Sample
    settings: CheckSettings
    columns: SlicedColumns
    copies: Copies | None
    #: The residuals of the mean, and the position of each one's claim.
    residuals: list[Residual]
    owners: list[int]
    slicing: Slicing
    #: Whether the mean check draws outcomes, and not signs.
    draws: bool

    @property
    def owned(self) -> list[tuple[Claim, Residual]]:
        return [(self.claims[i], r) for i, r in zip(self.owners, self.residuals, strict=True)]

    def writer(self, check: str) -> Writer:
        whole_law = self.claims[0].claims_law
        share = (_OF_LAW if whole_law else _OF_MEAN)[check]
        return Writer(check, whole_law or check == "mean", share, self.slicing)

    def level(self, check: str) -> float:
        return self.settings.alpha * self.writer(check).share


def mean_residuals(claim: Claim, tolerance: float) -> list[Residual]:
    return [
        replace(
            residual,
            tolerant=tolerance > 0,
            scaled=scaled,
            counts=claim.counts,
            of_many_classes=claim.has_many_classes,
        )
        for residual, scaled in zip(claim.residuals(tolerance), claim.scaled_outputs(), strict=True)
    ]


def _sliced(claim: Claim, sample: Sample, settings: CheckSettings) -> list[Residual]:
    chances = claim.predicts_chances
    return [
        replace(
            residual,
            prediction=slice_prediction(output, sample, settings.n_bins, chances),
            scaled=cell_means(np.asarray(residual.scaled), sample.alike),
        )
        for residual, output in zip(
            mean_residuals(claim, settings.tolerance), claim.outputs(), strict=True
        )
    ]


def _can_draw(claims: list[Claim], residuals: list[Residual], sample: Sample) -> bool:
    """Whether the rows are independent draws of one outcome each, with predicted chances."""
    claim = claims[0]
    # An estimated quantile covers a little less than it should, which draws would hold against it.
    fixed = sample.folds is None and sample.inflation == 1
    return (
        len(claims) == 1
        and bool(claim.labels() or (claim.is_coverage and fixed and len(residuals) == 1))
        and claim.counts is None
        and sample.groups is None
        and len(claim.y) * max(len(residuals) / 2, 1) <= _MOST_DRAWN
        and bool(np.ptp(claim.weights) == 0)
        and all(residual.leeway is None for residual in residuals)
    )


def _n_directions(features: list[Feature], n_residuals: int) -> int:
    """About how many there will be."""
    return n_residuals * (sum(len(feature) + _POLYNOMIALS for feature in features) + _PAIRS)


def n_units(features: list[Feature], n_residuals: int) -> int:
    return int(np.clip(_BUDGET // _n_directions(features, n_residuals), _FEWEST_UNITS, MOST_UNITS))


def prepare(
    claims: list[Claim], assumed: Assumption, sample: Sample, settings: CheckSettings
) -> Problem:
    check_limits(len(sample.columns.chosen), sum(claim.predicted[0].size for claim in claims))
    columns = slice_features(sample, targets_of(claims), settings.n_bins)
    features = columns.features
    sample = with_guessed_folds(sample, features, *claims[0].first_errors())
    by_claim = [_sliced(claim, sample, settings) for claim in claims]
    residuals = [residual for of_claim in by_claim for residual in of_claim]
    cost = len(sample.index) * _n_directions(features, len(residuals))
    draws = _can_draw(claims, residuals, sample) and cost <= _DRAWN_BUDGET * _BUDGET
    slicing = slice_sample(
        sample,
        features,
        np.column_stack([output for claim in claims for output in claim.outputs()]),
        residuals[0].values,
        claims[0].features(),
        settings.n_bins,
        _MOST_DRAWN if draws else n_units(features, len(residuals)),
        np.random.default_rng([settings.bootstrap.seed, 1]),
    )
    return Problem(
        claims=claims,
        assumed=assumed,
        sample=sample,
        settings=settings,
        columns=columns,
        copies=copied_rows(claims, features, sample),
        residuals=residuals,
        owners=[i for i, of_claim in enumerate(by_claim) for _ in of_claim],
        slicing=slicing,
        draws=draws,
    )
