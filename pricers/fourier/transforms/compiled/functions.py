"""The complex logarithm and exponential on vectors, good to a few units of rounding.

NumPy vectorises these only with AVX-512. Here each reduces its argument to a short interval, and
sums a polynomial that is within 1e-17 of it there.
"""

import math
from collections.abc import Callable
from decimal import Decimal

from numpy.polynomial import Chebyshev, Polynomial

from pricers.fourier.transforms.compiled.lanes import Lanes, Reals

_LN_2 = Decimal("0.693147180559945309417232121458")
_PI = Decimal("3.141592653589793238462643383280")

# A double has 52 bits of fraction, under an exponent that is stored plus 1023. So the low bits of
# 2^52 + k are the integer k.
_FRACTION_BITS, _BIAS = 52, 1023
_INTEGER_BASE = 2.0**_FRACTION_BITS
_INTEGER_BASE_BITS = (_FRACTION_BITS + _BIAS) << _FRACTION_BITS


def log(z: Lanes) -> Lanes:
    """ln z, for 1e-150 < |z| < 1e150."""
    return Lanes(_real_log(z.norm()) * 0.5, _argument(z))


def exp(z: Lanes) -> Lanes:
    """e^z. It is 0 or infinite where |Re z| is above 709."""
    half_turns, r = _reduced(z.im, _PI)
    square, span = r * r, (0.0, (math.pi / 2) ** 2)
    cos = _series(square, lambda n: (-1) ** n / math.factorial(2 * n), 9, span)
    sin = _series(square, lambda n: (-1) ** n / math.factorial(2 * n + 1), 9, span) * r
    odd = abs(half_turns - (half_turns * 0.5).apply("rint") * 2.0)
    return Lanes(cos, sin) * (_real_exp(z.re) * (odd * -2.0 + 1.0))


def _real_exp(x: Reals) -> Reals:
    """2^k·e^r. The limits on x give the exponents that stand for 0 and infinity."""
    x = x.if_below(-709.0, -709.0, (-x).if_below(-710.0, 710.0, x))
    k, r = _reduced(x, _LN_2)
    half = float(_LN_2) / 2
    return _series(r, lambda n: 1 / math.factorial(n), 12, (-half, half)) * _power_of_two(k)


def _real_log(x: Reals) -> Reals:
    """With x = 2^k·m and √½ ≤ m < √2, it is k ln 2 + 2 artanh((m − 1)/(m + 1))."""
    exponent = (x * math.sqrt(2)).bitwise("lshr", _FRACTION_BITS)
    k = exponent.bitwise("or_", _INTEGER_BASE_BITS) - (_INTEGER_BASE + _BIAS)
    power = exponent.bitwise("shl", _FRACTION_BITS)
    s = (x - power) / (x + power)
    span = 0.0, (math.sqrt(2) - 1) ** 4
    return _series(s * s, lambda n: 2 / (2 * n + 1), 8, span) * s + k * float(_LN_2)


def _argument(z: Lanes) -> Reals:
    """An arctangent within π/8 of 0, carried to its octant."""
    x, y = abs(z.re), abs(z.im)
    small, large = y.if_below(x, y, x), y.if_below(x, x, y)
    tangent = math.tan(math.pi / 8)
    edge = large * tangent
    t = small.if_below(edge, small, small - large) / small.if_below(edge, large, small + large)
    angle = _series(t * t, lambda n: (-1) ** n / (2 * n + 1), 12, (0.0, tangent**2)) * t
    angle += small.if_below(edge, 0.0, math.pi / 4)
    angle = y.if_below(x, angle, -angle + math.pi / 2)
    return z.re.if_below(0.0, -angle + math.pi, angle).apply("copysign", z.im)


def _reduced(x: Reals, period: Decimal) -> tuple[Reals, Reals]:
    """The nearest whole number of periods, and what is left. Its product with `head` is exact."""
    head = round(float(period) * 2**26) / 2**26
    count = (x * float(1 / period)).apply("rint")
    return count, x - count * head - count * float(period - Decimal(head))


def _power_of_two(k: Reals) -> Reals:
    return (k + (_INTEGER_BASE + _BIAS)).bitwise("shl", _FRACTION_BITS)


def _series(x: Reals, c: Callable[[int], float], terms: int, span: tuple[float, float]) -> Reals:
    """Σ c(n)·xⁿ for x in `span`, with so many `terms` standing for all.

    They take on as much of the later ones as a Chebyshev series of their degree can. The largest
    are added last, which rounds least.
    """
    later = Polynomial([0.0] * terms + [c(n) for n in range(terms, 2 * terms)])
    folded = later.convert(span, Chebyshev).truncate(terms).convert(kind=Polynomial).coef
    coefficients = [c(n) + float(folded[n]) for n in range(terms)]
    return (_estrin(x, coefficients[2:]) * x + coefficients[1]) * x + coefficients[0]


def _estrin(x: Reals, coefficients: list[float]) -> Reals:
    """The same by pairs of terms, so that the CPU need not wait for each in turn."""
    terms = [x.like(c) for c in coefficients]
    while len(terms) > 1:
        pairs = [high * x + low for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]
