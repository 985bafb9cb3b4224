"""How the time and memory of loading a book grow with its rows. Linux only."""

import tempfile
import time
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil

from benchmarks.tables import heading, row
from sweep import Study

ROWS = (10_000, 100_000)
STUDY = """
[process.book]
file = "book.csv"
[grid]
M = 256
"""
HEADER = "label,model,sigma,alpha,beta,delta,spot,rate,payoff,strike,maturity,dates,lower,desk"


def book(rows: int) -> str:
    """Two models, and no two rows with the same process, market or option."""
    lines = [HEADER]
    for n, (u, v, w) in enumerate(np.random.default_rng(0).uniform(1, 2, (rows, 3)).tolist()):
        process = f"gaussian,{u / 5:.8f},,," if n % 2 else f"nig,,{10 * u:.8f},-3,{v / 4:.8f}"
        contract = f"{100 * w:.4f},0.05,call,{100 * v:.4f},{u:.4f},{12 + n % 200},{60 * w:.2f}"
        lines.append(f"T{n},{process},{contract},desk {n % 7}")
    return "\n".join(lines)


def measure(study: Path) -> tuple[float, float]:
    """CPU seconds, and the megabytes by which the load raises this process's peak memory."""
    before, start = psutil.Process().memory_info().rss, time.process_time()
    Study.from_toml(study)
    seconds = time.process_time() - start
    status = Path("/proc/self/status").read_text()
    peak = 1024 * int(status.partition("VmHWM:")[2].split()[0])
    return seconds, (peak - before) / 1e6


def main() -> None:
    forms = {
        "Commas, UTF-8": lambda text: text.encode(),
        "Decimal commas, UTF-16": lambda t: t.replace(",", ";").replace(".", ",").encode("utf-16"),
    }
    heading(
        "File", f"CPU seconds, {ROWS[1]:,} rows", "MB", f"Time over {ROWS[0]:,} rows'", "Memory"
    )
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "book.toml")
        study.write_text(STUDY)
        for name, save in forms.items():
            found = []
            for rows in ROWS:
                study.with_suffix(".csv").write_bytes(save(book(rows)))
                with get_context("spawn").Pool(1) as fresh:
                    found.append(fresh.apply(measure, [study]))
            row(name, *found[1], *(large / small for small, large in zip(*found, strict=True)))


if __name__ == "__main__":
    main()
