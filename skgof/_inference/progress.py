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

#: Seconds before a bar appears unasked.
PATIENCE = 2.0
# Seconds between redrawings of that bar.
_TICK = 0.2

#: A callback that takes the number of units of work just completed.
Advance = Callable[[int], object]


@dataclass
class _Stage:
    """One stage of the work and how far it has come; `str` gives its progress line."""

    title: str
    total: int
    unit: str
    #: Whether the user has asked for this bar, which then has the line to itself.
    asked: bool
    done: int = 0
    start: float = field(default_factory=time.monotonic)

    @property
    def age(self) -> float:
        """The seconds since the stage began."""
        return time.monotonic() - self.start

    def advance(self, units: int) -> None:
        """Record that `units` more units of work are done."""
        self.done += units

    def __str__(self) -> str:
        if self.total <= 1:
            return f"{self.title}: {tqdm.format_interval(self.age)}"
        return tqdm.format_meter(self.done, self.total, self.age, 79, self.title, True, self.unit)


# The main thread's stages, the outermost first.
_stages: list[_Stage] = []


def _is_watched() -> bool:
    """Return whether this is the main process, and writes to a terminal or a notebook."""
    if multiprocessing.parent_process() is not None:
        return False
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", bool)()


def _stage_to_show() -> _Stage | None:
    """Return the stage to display, of those older than `PATIENCE` seconds.

    This is the outermost one with a known total, or else the outermost one. Return None if no stage
    is old enough, or if a bar that the user asked for has the line.
    """
    stages = [stage for stage in _stages[:] if stage.age > PATIENCE]
    if not stages or any(stage.asked for stage in _stages[:]):
        return None
    return next((stage for stage in stages if stage.total > 1), stages[0])


def _draw(finished: threading.Event) -> None:
    """Redraw the progress line on stderr until `finished` is set, and then erase it.

    This runs in its own thread, as one step of the work may take minutes.
    """
    width = 0
    last = False
    while not last:
        last = finished.wait(_TICK)
        text = str(_stage_to_show() or "") if not last else ""
        if text or width:
            end = "" if text else "\r"  # After blanking the line, go back to its start.
            sys.stderr.write(f"\r{text:<{width}}{end}")
            sys.stderr.flush()
        width = len(text)


@contextmanager
def _drawing_in_background() -> Iterator[None]:
    """Draw the progress line from a background thread while the context is open."""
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
    """Open a stage of the work, and yield the callback that advances it. Stages may nest."""
    stage = _Stage(title, total, unit, verbose)
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            if not _stages and not verbose and _is_watched():
                stack.enter_context(_drawing_in_background())
            _stages.append(stage)
            stack.callback(_stages.pop)
        if verbose:
            yield stack.enter_context(tqdm(total=total, desc=title, unit=unit)).update
        else:
            yield stage.advance
