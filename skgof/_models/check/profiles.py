"""The gaps along each feature, which a result keeps for its tables and its pictures."""

from __future__ import annotations

import numpy as np

from ..._core import Array
from ..._results.findings import Gaps, Profile
from ..features import Term
from ..residuals import Residual
from ..slicing import Slicing
from .regions import Region
from .stepwise import StepwiseResult
from .wording import key


def _of_pair(region: Region, residual: Residual, groups: Array | None) -> dict[str, Gaps]:
    """The first feature's gaps, inside and outside the second one's part of the region."""
    (first, second), k = region.term, len(region.term[0])
    inside = region.masks[1][second.codes]
    both = residual.gaps(first.codes + k * inside.astype(np.intp), 2 * k, groups)
    outside, within = both.part(slice(k)), both.part(slice(k, None))
    return {f"{second.label} {second.where(region.masks[1])}": within, "other rows": outside}


def profile(
    check: str,
    term: Term,
    region: Region | None,
    residual: Residual,
    groups: Array | None,
    evidence: float,
) -> Profile:
    """A pair needs its `region`."""
    first = term[0]
    if region is None or len(term) == 1:
        parts = {"": residual.gaps(first.codes, len(first), groups)}
    else:
        parts = _of_pair(region, residual, groups)
    axis = first.label, first.labels(), first.centres
    return Profile(check, key(term), residual.output, *axis, parts, evidence)


def profiles(
    check: str, stepwise: StepwiseResult, residuals: list[Residual], slicing: Slicing, every: bool
) -> list[Profile]:
    """Those of the terms with findings and, with `every`, of all the single features too."""
    shown = []
    for i, (residual, evidence) in enumerate(zip(residuals, stepwise.evidence, strict=True)):
        regions = {flaw.region.term: flaw.region for flaw in stepwise.flaws if flaw.index == i}
        shown += [
            profile(check, term, regions.get(term), residual, slicing.groups, strength)
            for term, strength in evidence.items()
            if len(term[0]) > 1 and (term in regions or (every and len(term) == 1))
        ]
    return shown
