"""What a run shows while it goes: a bar in a terminal or a notebook, and lines in a log."""

import html
import importlib
import shutil
import sys
import time
from contextlib import suppress
from typing import Any, Self

from tqdm import tqdm

_FORMAT = "{percentage:3.0f}%|{bar}| {desc}"
_DRAW_SECONDS = 0.2
# A log file gets a line this often, where a screen gets a moving bar.
_LOG_SECONDS = 15.0
# Workers take a moment to start or restart, which is not worth a word.
_IDLE_SECONDS = 3.0


class Progress:
    """Prices done, failures, time left and the dashboard's address. `unit` names the prices."""

    def __init__(
        self, total: int, done: int, failed: int, *, shown: bool, unit: str = "cells"
    ) -> None:
        self.done = done
        self.failed = failed
        self._total = total
        self._unit = unit
        self._shown = shown
        self._view: _Log | None = None
        self._drawn = self._busy = time.monotonic()
        self._waiting: str | None = None
        self._line = ""

    def __enter__(self) -> Self:
        if self._shown:
            view = _Notebook if _in_notebook() else _Terminal if sys.stderr.isatty() else _Log
            self._view = view(self._total)
        return self

    def __exit__(self, *_: object) -> None:
        if self._view is not None:
            if self._line:
                self._view.draw(self.done, self._line)
            self._view.close()

    def update(
        self, threads: int, seconds_of_work: float, dashboard: str, idle_because: str = ""
    ) -> None:
        """Show the counts, given the threads now working and the work left for one of them."""
        now = time.monotonic()
        if threads:
            self._busy, self._waiting = now, None
        elif self._waiting != idle_because and now - self._busy > _IDLE_SECONDS:
            self._waiting = idle_because
            note(f"Waiting for workers: {idle_because}.")
        left = tqdm.format_interval(seconds_of_work / threads) if threads else "?"
        first = not self._line
        counts = f"{self.done:,}/{self._total:,} {self._unit}, {self.failed:,} failed"
        self._line = f"{counts}, {left} left" + (f", {dashboard}" if dashboard else "")
        if self._view is not None and (first or now - self._drawn > self._view.seconds):
            self._drawn = now
            self._view.draw(self.done, self._line)


class _Log:
    """Progress as lines on standard error, one every so many `seconds`."""

    seconds = _LOG_SECONDS

    def __init__(self, total: int) -> None:
        self._total = total

    def draw(self, done: int, line: str) -> None:
        note(f"{done / self._total:4.0%} {line}")

    def close(self) -> None:
        return


class _Terminal(_Log):
    seconds = _DRAW_SECONDS

    def __init__(self, total: int) -> None:
        # Left to find the size itself, tqdm hides the bar on a terminal that reports none.
        width = min(shutil.get_terminal_size((100, 24)).columns - 1, 120)
        self._bar = tqdm(total=total, bar_format=_FORMAT, ncols=width, nrows=24)

    def draw(self, done: int, line: str) -> None:
        self._bar.n = done
        self._bar.set_description_str(line)

    def close(self) -> None:
        self._bar.close()


class _Notebook(_Log):
    """One output that is updated in place. It is plain HTML, so it needs no widgets."""

    seconds = _DRAW_SECONDS
    _output: Any = None
    _last = ""

    def draw(self, done: int, line: str) -> None:
        self._last = text = f"{done / self._total:.0%} {line}"
        bar = f'<progress value="{done}" max="{self._total}"></progress> {html.escape(text)}'
        content = {"text/html": bar, "text/plain": text}
        if self._output is None:
            display = importlib.import_module("IPython.display").display
            self._output = display(content, raw=True, display_id=True)
        else:
            self._output.update(content, raw=True)

    def close(self) -> None:
        # Some viewers of a saved notebook, and loggers of standard error, show no HTML.
        if self._last:
            note(self._last)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def note(text: str) -> None:
    """Write a line above the bar. A closed or full log must not end the run."""
    with suppress(OSError):
        tqdm.write(text, file=sys.stderr)
        sys.stderr.flush()
