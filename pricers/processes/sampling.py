"""A process's exponent and envelope at a few points, by a compiled loop if it has one.

NumPy takes about a microsecond for each step of a formula, however few the points. A small price
asks four times, and would spend most of its time on that.
"""

from typing import Any

import numpy as np

from pricers import jit
from pricers.arrays import Complex, Real
from pricers.processes.base import LevyProcess

# On more points than this, NumPy's own vector loops do as well.
_FEW = 4096


@jit.chosen
def formulas() -> tuple[dict[type, Any], dict[type, Any]]:
    """The compiled exponents and envelopes that are in use, by class. The first call loads them."""
    if not jit.is_fast():
        return {}, {}
    from pricers.processes.compiled import ENVELOPES, EXPONENTS

    return EXPONENTS, ENVELOPES


def exponent(process: LevyProcess, xi: Complex) -> Complex:
    """ψ(ξ) as a new array, for a flat and contiguous ξ."""
    if xi.size <= _FEW and (formula := formulas()[0].get(type(process))):
        psi: Complex = formula(process, xi)
        return psi
    return np.array(process.exponent(xi), np.complex128)


def envelope(process: LevyProcess, xi: Complex) -> Real:
    """The same for `LevyProcess.envelope`. Its result need not be contiguous."""
    if xi.size <= _FEW and (formula := formulas()[1].get(type(process))):
        bound: Real = formula(process, xi).real
        return bound
    return np.array(process.envelope(xi), np.float64)
