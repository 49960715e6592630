"""One line that says what a long request is doing, on a terminal or in a notebook."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Thread
from time import monotonic

_QUIET_SECONDS = 1.0
_TICK_SECONDS = 0.25


class _Line:
    """Drawn by a thread of its own, so that it moves during one long computation too."""

    def __init__(self) -> None:
        self.task, self.unit, self.done, self.total = "", "", 0, 0
        self.closed = Event()

    def draw(self) -> None:
        began = monotonic()
        if self.closed.wait(_QUIET_SECONDS):
            return
        from tqdm.auto import tqdm  # Importing it looks for notebook widgets, and may warn.

        with tqdm(bar_format="{desc}", leave=False) as bar:
            while not self.closed.is_set():
                count = f": {self.done:,} of {self.total:,} {self.unit}" if self.total else ""
                bar.set_description_str(f"{self.task}{count} ({monotonic() - began:.0f} s)")
                self.closed.wait(_TICK_SECONDS)


_LINE: ContextVar[_Line | None] = ContextVar("line", default=None)


@contextmanager
def shown(wanted: bool, task: str) -> Iterator[None]:
    """Show the line while the block runs, if anyone is watching."""
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    line = _Line()
    drawing, token = Thread(target=line.draw, daemon=True), _LINE.set(line)
    begin(task)
    if wanted and watched:
        drawing.start()
    try:
        yield
    finally:
        _LINE.reset(token)
        line.closed.set()
        if drawing.is_alive():
            drawing.join()


def begin(task: str, total: int = 0, unit: str = "") -> None:
    """Name what is done from now on, and how much of it there is."""
    if line := _LINE.get():
        line.task, line.unit, line.done, line.total = task, unit, 0, total


def advance() -> None:
    """Count one more as done."""
    if line := _LINE.get():
        line.done += 1
