"""How accurate the automatic grid is beside the paper's, and how far VG's references reach."""

import csv
import statistics
import time
import warnings
from dataclasses import replace
from pathlib import Path

from benchmarks.speed import DOUBLE, MARKET, PROCESSES, SINGLE
from benchmarks.tables import heading, row
from pricers import FGM, VG, AccuracyWarning, Exponential, price
from pricers.runtime import fft_library

PUBLISHED = Path(__file__).parents[1] / "tests" / "support" / "paper_tables.csv"
FLOOR = 1e-12


def automatic_grid() -> None:
    """Filtered FGM's error over the paper's, on the 15 rows of its tables."""
    processes = {name.lower(): process for name, process in PROCESSES.items()}
    ratios = []
    for line in csv.DictReader(PUBLISHED.read_text().splitlines()):
        if line["process"] == "nig" or float(line["tol"]) == 1e-10:
            inputs = replace(DOUBLE, dates=int(line["N"])), MARKET, processes[line["process"]]
            method = FGM(int(line["M"]), Exponential(12), float(line["tol"]))
            error = abs(price(*inputs, method).value - price(*inputs, accuracy=1e-14).value)
            ratios.append(max(error, FLOOR) / max(float(line["error"]), FLOOR))
    worst, mean = max(ratios), statistics.geometric_mean(ratios)
    print(f"Error / the paper's, {len(ratios)} rows: worst {worst:.1f}, geometric mean {mean:.2f}")


def vg_references() -> None:
    process = VG(theta=1 / 9, sigma=3**0.5 / 9, nu=0.25)
    heading("Barriers", "N", "Price", "Error estimate", "CPU seconds")
    for barriers, option in ((2, DOUBLE), (1, SINGLE)):
        for dates in (4, 52, 252, 504):
            start = time.process_time()
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                result = price(replace(option, dates=dates), MARKET, process, accuracy=1e-13)
            seconds = f"{time.process_time() - start:.2f}"
            row(barriers, dates, f"{result.value:.14f}", f"{result.error:.0e}", seconds)


if __name__ == "__main__":
    print(fft_library())
    automatic_grid()
    vg_references()
