"""The explicit methods against the paper's tables, the reference prices and its convergence."""

import math

import numpy as np
import pytest

from pricers import FGM, FL, VG, Exponential, Planck, price
from support.published import MARKET, PAPER_ROWS, PROCESSES, REFERENCES, exact, paper_option

pytestmark = pytest.mark.usefixtures("each_backend")


def error(process, dates, method, upper=1.2):
    result = price(paper_option(dates, upper), MARKET, PROCESSES[process], method)
    return abs(result.value - exact(process, dates, upper))


def papers_method(row):
    return FGM(M=row.M, filter=Exponential(order=12), tol=row.tol)


@pytest.mark.slow
@pytest.mark.parametrize("row", [row for row in PAPER_ROWS if row.error < 1e-12], ids=str)
def test_filtered_fgm_gives_the_papers_prices(row):
    result = price(paper_option(row.N), MARKET, PROCESSES[row.process], papers_method(row))
    assert result.value == pytest.approx(row.price, abs=1e-11)
    assert result.converged
    assert result.iterations == pytest.approx(row.iterations, abs=0.25)


@pytest.mark.slow
def test_the_automatic_grid_beats_the_authors():
    rows = [row for row in PAPER_ROWS if row.process == "nig" or row.tol == 1e-10]
    ratios = [
        max(error(row.process, row.N, papers_method(row)), 1e-12) / max(row.error, 1e-12)
        for row in rows
    ]
    assert len(ratios) == 15
    assert max(ratios) <= 10
    assert math.prod(ratios) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("row", [r for r in REFERENCES if not isinstance(r.process, VG)], ids=str)
def test_fl_gives_the_reference_prices(row):
    value = price(row.option, row.market, row.process, FL(M=2**15)).value
    assert value == pytest.approx(row.price, abs=row.tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("process", ["kou", "nig"])
def test_unfiltered_fgm_converges_like_m_to_the_minus_two(process):
    """The inversion magnifies `tol`, so it is set too low to blur the law."""
    sizes = 2 ** np.arange(10, 16)
    errors = [error(process, 4, FGM(M, x_max=2.0, damping=0.0, tol=1e-15)) for M in sizes]
    slope, _ = np.polyfit(np.log(sizes), np.log(errors), 1)
    assert slope == pytest.approx(-2, abs=0.3)
    assert errors[-1] > 1e-11


@pytest.mark.parametrize("filter", [Exponential(12), Planck(0.5)], ids=lambda f: f.label)
def test_filtered_fgm_converges_exponentially(filter):
    """A power law gains the same digits with each doubling of M. This gains ever more."""
    errors = [
        error("nig", 52, FGM(M, filter, x_max=1.5, damping=-5.0))
        for M in (128, 256, 512, 1024, 2048)
    ]
    gains = -np.diff(np.log2(errors))
    assert np.all(np.diff(gains) > 0)
    assert gains[-1] > 2 * gains[0] > 8
    assert errors[-1] < 1e-11


@pytest.mark.parametrize("process", ["kou", "nig"])
def test_fgm_with_one_barrier_needs_no_filter(process):
    assert error(process, 52, FGM(M=8192), upper=None) < 1e-10


@pytest.mark.parametrize("method", [FL, FGM])
@pytest.mark.parametrize("upper", [1.2, None])
def test_a_filter_helps_vg(method, upper):
    filtered, plain = (error("vg", 4, method(4096, f), upper) for f in (Exponential(12), None))
    assert filtered < 1e-9
    assert filtered < plain / 10
