"""The gaps along each feature, which a result keeps for its tables and its pictures."""

from __future__ import annotations

import numpy as np

from ..._results.findings import Gaps, Profile
from ..residuals import Residual
from ..slicing import Slicing
from .regions import Region
from .stepwise import Search
from .wording import key


def _of_pair(region: Region, residual: Residual, slicing: Slicing) -> dict[str, Gaps]:
    """The first feature's gaps, inside and outside the second one's part of the region."""
    (first, second), k = region.term, len(region.term[0])
    inside = region.masks[1][second.codes]
    both = residual.gaps(first.codes + k * inside.astype(np.intp), 2 * k, slicing.groups)
    outside, within = both.part(slice(k)), both.part(slice(k, None))
    return {f"{second.label} {second.where(region.masks[1])}": within, "other rows": outside}


def profiles(
    check: str, found: Search, residuals: list[Residual], slicing: Slicing, every: bool
) -> list[Profile]:
    """Those of the terms with findings and, with `every`, of all the single features too."""
    shown = []
    for i, (residual, evidence) in enumerate(zip(residuals, found.evidence, strict=True)):
        regions = {flaw.region.term: flaw.region for flaw in found.flaws if flaw.index == i}
        for term, strength in evidence.items():
            first = term[0]
            if len(first) == 1 or not (term in regions or (every and len(term) == 1)):
                continue
            if len(term) == 1:
                parts = {"": residual.gaps(first.codes, len(first), slicing.groups)}
            else:
                parts = _of_pair(regions[term], residual, slicing)
            axis = first.label, first.labels(), first.centres
            shown.append(Profile(check, key(term), residual.output, *axis, parts, strength))
    return shown
