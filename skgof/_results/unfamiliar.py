"""One warning for a batch whose rows are unlike those that a correction was fitted to."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from scipy import special

from .._core.cautions import listed
from .._core.warning_control import callers, user_level
from ..exceptions import GofWarning

# A batch is unfamiliar if this share of the rows that should be familiar are not.
_MANY = 0.2
# It must also be this unlikely by chance, as a service corrects millions of small batches.
BY_CHANCE = 1e-6
# Any column may have this share of odd cells. So it takes five rows to warn, and one never does.
_LEAST_USUAL = 0.05


class _Found(NamedTuple):
    """Words for the columns that are unlike the terms' own, and for those where a model is flat."""

    unlike: list[str]
    flat: list[str]

    def sentences(self) -> Iterator[str]:
        if self.unlike:
            yield (
                f"Many of these rows are unlike those that the correction was fitted to: "
                f"{listed(self.unlike)}. They get the change of the rare levels or of the last "
                "knot, or none. Check the spelling and the units, or fit again to rows like these."
            )
        if self.flat:
            yield (
                f"Many of these rows lie beyond the training range: {listed(self.flat)}. The model "
                "cannot extrapolate and stays flat there, so its intervals may cover far less "
                "than asked. Fit again to newer rows, or take the trend out of y first."
            )


_found: ContextVar[_Found | None] = ContextVar("unfamiliar", default=None)


def report(words: str, count: int, n_rows: int, usual: float | None) -> None:
    """Note a column for the call's warning, if `count` rows are far more than its `usual` share."""
    found = _found.get()
    if found is None or usual is None:
        return
    usual = max(usual, _LEAST_USUAL)
    many = count / n_rows >= usual + _MANY * (1 - usual)
    if many and special.bdtrc(count - 1, n_rows, usual) < BY_CHANCE:
        found.unlike.append(words)


def report_flat(words: str) -> None:
    """Note for the call's warning a column whose rows have left the model's range."""
    if (found := _found.get()) is not None:
        found.flat.append(words)


@contextmanager
def one_warning() -> Iterator[None]:
    """Warn once of all that is reported inside, also by nested calls. It can decorate a method."""
    if _found.get() is not None:
        yield
        return
    found = _Found([], [])
    token = _found.set(found)
    try:
        yield
    finally:
        _found.reset(token)
    message = " ".join(found.sentences())
    modules = callers() if message else []
    # The folds and probes of a check are unfamiliar on purpose.
    if message and not any(module.startswith("skgof._models") for module in modules):
        warnings.warn(message, GofWarning, stacklevel=user_level(modules))
