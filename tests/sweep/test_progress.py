import os
import pty
import sys

from sweep.progress import Progress


def test_a_terminal_gets_a_bar_even_if_it_reports_no_size(monkeypatch):
    screen, terminal = pty.openpty()
    monkeypatch.setenv("COLUMNS", "80")
    with open(screen, "rb", buffering=0), open(terminal, "w") as stream:
        monkeypatch.setattr(sys, "stderr", stream)
        with Progress(1000, done=250, failed=3, shown=True) as progress:
            progress.update(4, 500.0, "http://127.0.0.1:8787/status")
        print("end", file=stream, flush=True)
        shown = b""
        while b"end" not in shown:
            shown += os.read(screen, 4096)
    assert b" 25%|" in shown
    assert b"| 250/1,000 cells, 3 failed, 02:05 left, http://127.0.0.1:8787/status" in shown
