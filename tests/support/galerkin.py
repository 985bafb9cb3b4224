"""The Galerkin engine alone, as `accuracy=` calls it."""

from dataclasses import replace

import numpy as np

from pricers.galerkin import galerkin
from pricers.request import Request, settle
from support.published import MARKET


def refined(option, process, accuracy, market=MARKET, *, greeks=False, effort=1.0, **ladder):
    """A `Result`, or a `LadderResult` if `spots` or `strikes` are given."""
    request = Request.single(option, market, process, greeks)
    request = replace(request, **{name: np.array(each, float) for name, each in ladder.items()})
    result = settle(request, lambda asked: galerkin(asked, accuracy, effort), None)
    return result if ladder else result.single()


def covers(result, expected, tolerance=0.0):
    """Whether the result converged, and its estimate covers a price that is good to `tolerance`."""
    assert result.converged, result
    assert abs(result.value - expected) <= result.error + tolerance, (result, expected)
    return True
