"""The candidates of a search among distributions: their names, and their tests."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from sklearn.base import clone

from .._core.families import Distribution
from .._core.quiet import quiet
from .._univariate.comparing import Choice
from ..exceptions import GofWarning
from .univariate import RaoRobsonTest

Known: TypeAlias = Mapping[str, float | None]
Choices: TypeAlias = (
    str | Mapping[str, Known | None] | Collection[Distribution | tuple[Distribution, Known]]
)
Fit: TypeAlias = Callable[[RaoRobsonTest], RaoRobsonTest]


def stated_choices(distributions: Choices) -> list[Choice] | None:
    """The user's candidates; None for the automatic ones."""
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
    return [(law, dict(known) if isinstance(known, Mapping) else known) for law, known in pairs]


def names_of(choices: list[Choice]) -> list[str]:
    """scipy's names, with the given parameters where two would be the same."""

    def name(law: object) -> str:
        return " ".join(str(getattr(getattr(law, "dist", law), "name", law)).split())

    def short(value: object) -> str:
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    def given(law: object, known: object) -> str:
        named = dict(getattr(law, "kwds", known if isinstance(known, Mapping) else {}))
        parts = [
            *map(short, getattr(law, "args", ())),
            *(f"{k}={short(v)}" for k, v in named.items()),
        ]
        return f"({', '.join(parts)})" if parts else ""

    plain = [name(law) for law, _ in choices]
    names = [n + given(*c) * (plain.count(n) > 1) for n, c in zip(plain, choices, strict=True)]
    if len(set(names)) < len(names):
        raise ValueError(f"distributions has {max(names, key=names.count)} twice; list it once.")
    return names


@dataclass(frozen=True)
class Attempts:
    """Fits one candidate at a time, in any worker. A failure yields its reason."""

    template: RaoRobsonTest
    choices: list[Choice]
    fit: Fit

    def __call__(self, rng: np.random.Generator, start: int, size: int) -> RaoRobsonTest | str:
        distribution, known = self.choices[start]
        test = clone(self.template).set_params(distribution=distribution, known_params=known)
        try:
            with quiet(GofWarning):  # The results keep their cautions.
                return self.fit(test)
        except ValueError as error:
            return str(error)
        except Exception as error:  # Whatever scipy, or a user's own distribution, may raise.
            return f"{type(error).__name__}: {error}"
