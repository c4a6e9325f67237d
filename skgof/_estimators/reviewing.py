"""Decide whether a call wants its results reviewed, or only their p-values.

The review, in `_inference/review.py`, runs further tests that only a report needs.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._core.warning_control import callers
from .warning import warnings_of_scores

_unreviewed = ContextVar("unreviewed", default=False)


@contextmanager
def unreviewed() -> Iterator[None]:
    """Switch off the omnibus second opinion and the retest without outliers, in this context."""
    token = _unreviewed.set(True)
    try:
        yield
    finally:
        _unreviewed.reset(token)


@contextmanager
def scoring() -> Iterator[None]:
    """Compute a score: review no result, and warn only of what could make the score invalid."""
    with unreviewed(), warnings_of_scores():
        yield


def _is_in_fold() -> bool:
    """Return whether the call comes from a fold of scikit-learn's cross-validation.

    scikit-learn runs its folds through joblib, and a search's final fit without it.
    """
    modules = callers()
    searching = [i for i, name in enumerate(modules) if name.startswith("sklearn.model_selection")]
    return bool(searching) and any(name.startswith("joblib") for name in modules[searching[0] :])


def is_review_wanted() -> bool:
    """Return whether to review results: not for a score, a simulation or a fold.

    Nobody reads the reports of those.
    """
    return not (_unreviewed.get() or _is_in_fold())
