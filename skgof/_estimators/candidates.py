"""The candidates of a search among distributions: their names, and their tests."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from sklearn.base import clone

from .._core.estimation.multistart import Estimates, remembering
from .._core.families import Distribution, resolve
from .._core.warning_control import quiet
from .._results.result import GofResult, remarked
from .._univariate.comparing import Choice
from ..exceptions import GofWarning
from .base import amend, nulls_of
from .univariate import RaoRobsonTest

Known: TypeAlias = Mapping[str, float | None]
Choices: TypeAlias = (
    str | Mapping[str, Known | None] | Collection[Distribution | tuple[Distribution, Known]]
)
Fit: TypeAlias = Callable[[RaoRobsonTest], RaoRobsonTest]

# A pilot is a first test with few resamples. With this many it can reject at the level of 5% even
# if half of them have no estimate.
_PILOT_RESAMPLES = 39
# Its rejection stands if the statistic is this multiple of the largest resample's.
_FAR_BEYOND = 2.0
# Its pass stands from this p-value, which one sample in 10,000 gets whose exact p-value is 5%.
_CLEAR_PASS = 0.25
_ROUGH = (
    f"The p-value is a rough one, from {_PILOT_RESAMPLES} resamples, as another candidate ranks "
    "first and this one's verdict is clear."
)


def stated_choices(distributions: Choices) -> list[Choice] | None:
    """Validate `distributions`, and return (distribution, known parameters) pairs.

    Return None for "auto".
    """
    if isinstance(distributions, str) and distributions == "auto":
        return None
    if (
        isinstance(distributions, str)
        or not isinstance(distributions, Collection)
        or not len(distributions)
    ):
        raise ValueError(
            "distributions must be 'auto' or a list, such as ['norm', 'gamma', ('binom', "
            f"{{'n': 10}})]; got {distributions!r}."
        )
    given = distributions.items() if isinstance(distributions, Mapping) else distributions
    pairs = (each if isinstance(each, tuple) and len(each) == 2 else (each, None) for each in given)
    return [
        (distribution, dict(known) if isinstance(known, Mapping) else known)
        for distribution, known in pairs
    ]


def names_of(choices: list[Choice]) -> list[str]:
    """Return a distinct name for each candidate, or raise a ValueError if one is listed twice.

    The name is scipy's, followed by the given parameters where two candidates share a family.
    """

    def name(distribution: object) -> str:
        family = getattr(distribution, "dist", distribution)
        return " ".join(str(getattr(family, "name", distribution)).split())

    def short(value: object) -> str:
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    def given(distribution: object, known: object) -> str:
        named = dict(getattr(distribution, "kwds", known if isinstance(known, Mapping) else {}))
        parts = [
            *map(short, getattr(distribution, "args", ())),
            *(f"{k}={short(v)}" for k, v in named.items()),
        ]
        return f"({', '.join(parts)})" if parts else ""

    plain = [name(distribution) for distribution, _ in choices]
    names = []
    for family_name, choice in zip(plain, choices, strict=True):
        parameters = given(*choice)
        names.append(family_name + parameters if plain.count(family_name) > 1 else family_name)
    if len(set(names)) < len(names):
        raise ValueError(f"distributions has {max(names, key=names.count)} twice; list it once.")
    return names


def _is_clear(result: GofResult) -> bool:
    """Return whether a pilot's verdict is so clear that more resamples would hardly change it."""
    drawn = result.null_distribution
    if not isinstance(drawn, np.ndarray):
        return True
    if result.reject:
        return bool(result.statistic > _FAR_BEYOND * drawn.max())
    return result.pvalue >= _CLEAR_PASS


@dataclass(frozen=True)
class Attempt:
    """A candidate's fitted test, or the reason why it has none."""

    outcome: RaoRobsonTest | str
    #: None after the full test. After a pilot, the estimates, which the full test need not seek.
    estimates: Estimates | None = None
    #: What the table of candidates says of a rough p-value.
    note: str | None = None


@dataclass(frozen=True)
class Attempts:
    """The task that fits and tests one candidate distribution at a time, in any worker.

    With `pilots`, a family that is costly to refit first gets a pilot test with few resamples, and
    the full test only if the pilot leaves its verdict open. The caller must call `completed` for
    the winner.
    """

    template: RaoRobsonTest
    choices: list[Choice]
    fit: Fit
    pilots: bool = False

    def __call__(self, rng: np.random.Generator, start: int, size: int) -> Attempt:
        """Test the candidate at position `start`. The signature is that of a `run_blocks` task."""
        estimates: Estimates = {}
        if self.pilots and self._is_slow_to_fit(start):
            pilot = self._test(start, estimates, _PILOT_RESAMPLES)
            if not isinstance(pilot, str) and _is_clear(pilot.result_):
                return self._accept_pilot(pilot, estimates)
        return self.completed(start, estimates)

    def completed(self, i: int, estimates: Estimates) -> Attempt:
        """Test the i-th candidate with all the resamples, reusing the `estimates` of its pilot."""
        return Attempt(self._test(i, estimates, self.template.n_resamples))

    def _is_slow_to_fit(self, i: int) -> bool:
        """Return whether the i-th candidate's estimate needs a slow, general numerical search."""
        try:
            family = resolve(*self.choices[i])
        except Exception:  # Its test will fail too, and give the reason.
            return False
        return bool(family.free) and not family.is_understood

    def _test(self, i: int, estimates: Estimates, n_resamples: int) -> RaoRobsonTest | str:
        """Fit the i-th candidate's test and return it, or the error message if the fit fails."""
        distribution, known = self.choices[i]
        test = clone(self.template).set_params(
            distribution=distribution, known_params=known, n_resamples=n_resamples
        )
        try:
            with quiet(GofWarning), remembering(estimates):  # The results keep their cautions.
                return self.fit(test)
        except ValueError as error:
            return str(error)
        except Exception as error:  # Whatever scipy, or a user's own distribution, may raise.
            return f"{type(error).__name__}: {error}"

    def _accept_pilot(self, pilot: RaoRobsonTest, estimates: Estimates) -> Attempt:
        """Accept a pilot test as the candidate's outcome, with a note if its p-value is rough.

        The test gets its full number of resamples back, for use on new data.
        """
        (null,) = nulls_of(pilot)
        note = _ROUGH if null.result.pvalue_method == "bootstrap" else None
        if note:
            null = replace(null, result=remarked(null.result, [note]))
        amend(pilot, self.template.n_resamples, [null])
        # The causes of a rejection are sought by further tests, which were rough too.
        return Attempt(pilot, estimates if note or pilot.reject_ else None, note)
