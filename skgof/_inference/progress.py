"""Progress bars: on request always, and otherwise for long work in a terminal or a notebook."""

from __future__ import annotations

import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from tqdm import tqdm

#: Seconds before a bar appears unasked, and between its redrawings.
PATIENCE, _TICK = 2.0, 0.2

#: Reports that so many more units are done.
Advance = Callable[[int], object]


@dataclass
class _Stage:
    title: str
    total: int
    unit: str
    #: Whether the user has asked for this bar, which then has the line to itself.
    asked: bool
    done: int = 0
    start: float = field(default_factory=time.monotonic)

    @property
    def age(self) -> float:
        return time.monotonic() - self.start

    def advance(self, units: int) -> None:
        self.done += units

    def __str__(self) -> str:
        if self.total <= 1:
            return f"{self.title}: {tqdm.format_interval(self.age)}"
        return tqdm.format_meter(self.done, self.total, self.age, 79, self.title, True, self.unit)


# The main thread's stages, the outermost first.
_stages: list[_Stage] = []


def _is_watched() -> bool:
    if multiprocessing.parent_process() is not None:
        return False
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", bool)()


def _shown() -> _Stage | None:
    """The outermost stage that can tell how far it is, or else the outermost one."""
    stages = [stage for stage in _stages[:] if stage.age > PATIENCE]
    if not stages or any(stage.asked for stage in _stages[:]):
        return None
    return next((stage for stage in stages if stage.total > 1), stages[0])


def _draw(finished: threading.Event) -> None:
    """Keep one line up to date. A thread does it, as one step of the work may take minutes."""
    width, last = 0, False
    while not last:
        last = finished.wait(_TICK)
        text = str(_shown() or "") if not last else ""
        if text or width:
            sys.stderr.write(f"\r{text:<{width}}" + "\r" * (not text))
            sys.stderr.flush()
        width = len(text)


@contextmanager
def _drawn() -> Iterator[None]:
    finished = threading.Event()
    drawer = threading.Thread(target=_draw, args=(finished,), daemon=True)
    drawer.start()
    try:
        yield
    finally:
        finished.set()
        drawer.join()


@contextmanager
def progress(
    title: str, total: int = 1, unit: str = " samples", verbose: bool = False
) -> Iterator[Advance]:
    """A stage of the work, which may hold others."""
    stage = _Stage(title, total, unit, verbose)
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            if not _stages and not verbose and _is_watched():
                stack.enter_context(_drawn())
            _stages.append(stage)
            stack.callback(_stages.pop)
        if verbose:
            yield stack.enter_context(tqdm(total=total, desc=title, unit=unit)).update
        else:
            yield stage.advance
