"""Warn, once per call, of a batch whose rows are unlike those that a correction was fitted to.

Inside `one_warning`, `report` and `report_flat` collect phrases about the columns. Outside it they
do nothing.
"""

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
# The count must also be this unlikely by chance, as a service corrects millions of small batches.
BY_CHANCE = 1e-6
# The least share of unfamiliar rows to expect of any column, so that a warning takes five rows.
_LEAST_USUAL = 0.05


class _Complaints(NamedTuple):
    """The phrases collected for one warning.

    `unlike` is about columns that are unlike those of the correction's fit, and `flat` about
    columns beyond the range in which the model responds.
    """

    unlike: list[str]
    flat: list[str]

    def sentences(self) -> Iterator[str]:
        """Yield the warning's text for each kind of complaint that was made."""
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


_complaints: ContextVar[_Complaints | None] = ContextVar("unfamiliar", default=None)


def report(words: str, count: int, n_rows: int, usual: float | None) -> None:
    """Add `words` to the call's warning if a column has far more unfamiliar rows than usual.

    `count` of the `n_rows` are unfamiliar, and `usual` is the share to expect. If that is None,
    nothing is added.
    """
    complaints = _complaints.get()
    if complaints is None or usual is None:
        return
    usual = max(usual, _LEAST_USUAL)
    many = count / n_rows >= usual + _MANY * (1 - usual)
    if many and special.bdtrc(count - 1, n_rows, usual) < BY_CHANCE:
        complaints.unlike.append(words)


def report_flat(words: str) -> None:
    """Add `words`, about a column beyond the model's training range, to the call's warning."""
    complaints = _complaints.get()
    if complaints is not None:
        complaints.flat.append(words)


@contextmanager
def one_warning() -> Iterator[None]:
    """Collect all that is reported inside the context, and issue it as one `GofWarning`.

    A nested context adds to the outermost one. It can also decorate a function.
    """
    if _complaints.get() is not None:
        yield
        return
    complaints = _Complaints([], [])
    token = _complaints.set(complaints)
    try:
        yield
    finally:
        _complaints.reset(token)
    message = " ".join(complaints.sentences())
    modules = callers() if message else []
    # The folds and probes of a check are unfamiliar on purpose.
    if message and not any(module.startswith("skgof._models") for module in modules):
        warnings.warn(message, GofWarning, stacklevel=user_level(modules))
