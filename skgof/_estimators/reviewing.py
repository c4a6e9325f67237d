"""Whether a call wants its results reviewed, or only their p-values."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._core.warning_control import callers
from .warning import is_scoring

_unreviewed = ContextVar("unreviewed", default=False)


@contextmanager
def unreviewed() -> Iterator[None]:
    """Ask for no second opinion, and test no sample again without its far rows."""
    token = _unreviewed.set(True)
    try:
        yield
    finally:
        _unreviewed.reset(token)


def _is_in_fold() -> bool:
    """scikit-learn runs its folds through joblib, and a search's final fit without it."""
    modules = callers()
    searching = [i for i, name in enumerate(modules) if name.startswith("sklearn.model_selection")]
    return bool(searching) and any(name.startswith("joblib") for name in modules[searching[0] :])


def is_review_wanted() -> bool:
    """Not for a score, a simulation or a fold, whose reports nobody reads."""
    return not (_unreviewed.get() or is_scoring() or _is_in_fold())
