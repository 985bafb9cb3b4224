"""What a run says on standard error while it goes."""

import shutil
import sys
import time
from contextlib import suppress
from typing import Self

from tqdm import tqdm

_FORMAT = "{percentage:3.0f}%|{bar}| {desc}"
# A log file gets a line this often, where a screen gets a moving bar.
_LOG_SECONDS = 15.0
# Workers take a moment to start or restart, which is not worth a word.
_IDLE_SECONDS = 3.0


class Progress:
    """Cells done, failures, time left and the dashboard's address."""

    def __init__(self, total: int, done: int, failed: int, *, shown: bool) -> None:
        self.done = done
        self.failed = failed
        self._total = total
        self._shown = shown
        self._bar: tqdm | None = None
        self._logged = self._busy = time.monotonic()
        self._waiting: str | None = None
        self._line = ""

    def __enter__(self) -> Self:
        if self._shown and (sys.stderr.isatty() or "ipykernel" in sys.modules):
            # Asked for itself, tqdm hides the bar on a terminal that reports no size.
            width = min(shutil.get_terminal_size((100, 24)).columns - 1, 120)
            self._bar = tqdm(total=self._total, bar_format=_FORMAT, ncols=width, nrows=24)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._draw(self._bar)
            self._bar.close()
        elif self._shown and self._line:
            self._log()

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
        self._line = f"{self.done:,}/{self._total:,} cells, {self.failed:,} failed, {left} left"
        self._line += f", {dashboard}" if dashboard else ""
        if self._bar is not None:
            if now - self._logged > 0.2:
                self._draw(self._bar)
        elif self._shown and (first or now - self._logged > _LOG_SECONDS):
            self._log()

    def _draw(self, bar: tqdm) -> None:
        self._logged = time.monotonic()
        bar.n = self.done
        bar.set_description_str(self._line)

    def _log(self) -> None:
        self._logged = time.monotonic()
        note(f"{self.done / self._total:4.0%} {self._line}")


def note(text: str) -> None:
    """Write a line above the bar. A closed or full log must not end the run."""
    with suppress(OSError):
        tqdm.write(text, file=sys.stderr)
        sys.stderr.flush()
