"""How accurate the automatic grid is beside the paper's, and how far VG's references reach."""

import statistics
import time
import warnings

from benchmarks.tables import heading, row
from pricers import FGM, AccuracyWarning, Exponential, Galerkin, price
from pricers.runtime import fft_library
from tests.support.published import MARKET, PAPER_ROWS, PROCESSES, exact, paper_option

FLOOR = 1e-12


def automatic_grid() -> None:
    """Filtered FGM's error over the paper's, on the 15 rows of its tables."""
    ratios = []
    for line in PAPER_ROWS:
        if line.process == "nig" or line.tol == 1e-10:
            method = FGM(line.M, Exponential(12), line.tol)
            value = price(paper_option(line.N), MARKET, PROCESSES[line.process], method).value
            error = abs(value - exact(line.process, line.N))
            ratios.append(max(error, FLOOR) / max(line.error, FLOOR))
    worst, mean = max(ratios), statistics.geometric_mean(ratios)
    print(f"Error / the paper's, {len(ratios)} rows: worst {worst:.1f}, geometric mean {mean:.2f}")


def vg_references() -> None:
    heading("Barriers", "N", "Engine", "Price", "Error estimate", "CPU seconds")
    for barriers, upper in ((2, 1.2), (1, None)):
        for dates in (4, 52, 252, 504):
            start = time.process_time()
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                result = price(paper_option(dates, upper), MARKET, PROCESSES["vg"], accuracy=1e-13)
            seconds = f"{time.process_time() - start:.3f}"
            engine = "Galerkin" if isinstance(result.method, Galerkin) else "Fourier"
            row(barriers, dates, engine, f"{result.value:.14f}", f"{result.error:.0e}", seconds)


if __name__ == "__main__":
    print(fft_library())
    automatic_grid()
    vg_references()
