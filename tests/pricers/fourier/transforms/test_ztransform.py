import numpy as np
import pytest

from pricers.fourier.transforms.ztransform import contour

PAPER = (6, 12, 20)


@pytest.mark.parametrize("n", [1, 2, 3, 31, 32, 33, 34, 250, 10_000])
def test_it_inverts_a_geometric_series(n):
    """Rounding is magnified a millionfold, and the nodes' own grows as they near the pole."""
    ratio = 0.5 ** (1 / n)
    z, weights, _ = contour(n, *PAPER)
    assert weights @ (1 / (1 - ratio * z)).real == pytest.approx(
        0.5, abs=1e6 * 2**-52 * (1 + n / 200)
    )


def test_it_inverts_a_series_with_a_branch_point():
    z, weights, _ = contour(100, *PAPER)
    assert weights @ -np.log(1 - z).real == pytest.approx(1 / 100, abs=1e6 * 2**-52)


def test_the_work_stops_growing_at_33_nodes():
    assert [len(contour(n, *PAPER).nodes) for n in (1, 31, 32, 33, 10_000)] == [2, 32, 33, 33, 33]
