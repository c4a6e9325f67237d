"""Raise cautions as warnings: one for each kind of trouble, and the same from fold to fold."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._core.cautions import Caution, merged
from .._core.warning_control import callers, user_level
from .._results.check import CheckResult
from .._results.result import GofResult
from ..exceptions import GofWarning

# More would bury the user's own output.
_MOST_WARNINGS = 5
_IN_FOLDS = "For the details and a remedy, fit to all the rows and print result_."
_only_of_scores = ContextVar("only_of_scores", default=False)


@contextmanager
def warnings_of_scores() -> Iterator[None]:
    """Limit warnings, in this context, to the cautions that could make a score invalid."""
    token = _only_of_scores.set(True)
    try:
        yield
    finally:
        _only_of_scores.reset(token)


def warn_of(results: Iterable[GofResult | CheckResult]) -> None:
    """Raise the results' cautions as warnings."""
    warn(text for result in results for text in result.cautions)


def warn(cautions: Iterable[str]) -> None:
    """Issue the cautions as `GofWarning`s that point at the user's own line.

    Cautions of one kind are merged, and lose their figures, which are in the result.
    """
    shown = merged(cautions)
    if _only_of_scores.get():
        shown = [
            each for each in shown if not isinstance(each, Caution) or each.trouble.voids_score
        ]
    if not shown:
        return
    modules = callers()
    # Each fold finds a trouble in other columns, and its result is thrown away.
    in_folds = any(module.startswith("sklearn.model_selection") for module in modules)

    def text(caution: str) -> str:
        if not isinstance(caution, Caution):
            return caution
        return f"{caution.in_general()} {_IN_FOLDS}" if in_folds else caution.without_figures()

    texts = list(map(text, shown))
    if len(texts) > _MOST_WARNINGS:
        texts[_MOST_WARNINGS - 1 :] = ["There are more cautions; see each of results_."]
    for each in texts:
        warnings.warn(each, GofWarning, stacklevel=user_level(modules))
