"""Choose the flaws to report from the sums of all rows, without taking each out of the residual."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._inference.bootstrap import Bootstrap
from ..check.directions import Directions
from ..check.resampling import Verdict, sign_test
from ..check.stepwise import LEFTOVER, StepwiseResult, later_steps, term_evidence
from ..check.sums import Sums
from ..features import Term

# A feature may echo the flaw of another from this rank correlation on.
_ECHOING = 0.1


@dataclass(frozen=True, eq=False)
class Choice:
    #: The position of its residual, and that of the term among those of its directions.
    index: int
    place: int
    #: As in `Flaw`.
    shape: Array
    pvalue: float
    evidence: float


def _name(term: Term) -> tuple[object, ...]:
    """The same for all the classes, each of which has a prediction of its own."""
    return tuple(feature.name for feature in term)


def _may_echo(term: Term, earlier: Term, directions: Directions) -> bool:
    if len(earlier[0]) == 1:  # The other directions are centred.
        return False
    if len(term[0]) == 1 or any(f.axis.column is None for f in (*term, *earlier)):
        return True
    related = (other for f in earlier for other in directions.slicing.relatives(f, _ECHOING))
    return bool({*earlier, *related} & set(term))


def choose_flaws(
    sums: list[Sums],
    of_sample: StepwiseResult,
    families: list[int],
    bootstrap: Bootstrap,
    level: float,
    most: int,
) -> tuple[Verdict, list[Choice]]:
    """The first flaw is the term with the most evidence.

    A later one must be no echo of those before it. Either the stepwise search has found it in the
    sample, or it is unrelated to them and not tiny beside the first.
    """
    directions, verdict = of_sample.directions, sign_test(sums, bootstrap)
    confirmed = {(families[flaw.index], _name(flaw.region.term)) for flaw in of_sample.flaws}
    evidence = [term_evidence(d, part) for d, part in zip(directions, sums, strict=True)]
    chosen: list[Choice] = []
    pvalue = verdict.pvalue
    while pvalue <= level and len(chosen) < most:
        i = int(np.argmax([part.max(initial=-np.inf) for part in evidence]))
        place = int(evidence[i].argmax())
        shape = sums[i].strengths[(directions[i].owners == place) & directions[i].smooth]
        chosen.append(Choice(i, place, shape, pvalue, float(evidence[i][place])))
        last, least = directions[i].terms[place], LEFTOVER * chosen[0].evidence
        for j, d in enumerate(directions):
            for t, term in enumerate(d.terms if families[j] == families[i] else ()):
                doubtful = (families[j], _name(term)) not in confirmed and (
                    evidence[j][t] < least or _may_echo(term, last, d)
                )
                if doubtful or _name(term) == _name(last):
                    evidence[j][t] = -np.inf
        # The terms that are ruled out keep their shares, so that the level stays that of them all.
        parts = zip(sums, directions, evidence, strict=True)
        left = [replace(part, z=part.z * np.isfinite(e)[d.owners]) for part, d, e in parts]
        if not any(part.z.any() for part in left):
            break
        pvalue = max(pvalue, sign_test(left, later_steps(bootstrap, level)).pvalue)
    return verdict, chosen
