"""Who called, so that a warning can point at the user's own line."""

from __future__ import annotations

import inspect

# Frames of these packages are not the user's.
_PASSED_OVER = {"skgof", "sklearn", "joblib", "contextlib"}


def callers() -> list[str]:
    """The modules of the calls that led here, the innermost first."""
    modules, frame = [], inspect.currentframe()
    while frame is not None and (frame := frame.f_back) is not None:
        modules.append(str(frame.f_globals.get("__name__")))
    return modules


def user_level(modules: list[str]) -> int:
    """Give the `stacklevel` of the user's line, for the function that asked for these callers."""
    return 1 + next((i for i, m in enumerate(modules) if m.split(".")[0] not in _PASSED_OVER), 0)
