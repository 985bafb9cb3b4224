"""Draw the paper's explanatory figures with the pricers' own transforms."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pages import arguments, save
from scipy.special import dawsn

from pricers import BarrierOption, Exponential, Kou, Market, Planck
from pricers.arrays import Complex, Real
from pricers.claim import Claim
from pricers.fourier.grid import Grid
from pricers.fourier.transforms.hilbert import interval
from pricers.fourier.transforms.wiener_hopf import HalfLines, split
from pricers.fourier.transforms.ztransform import contour
from pricers.request import Request

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7"]


def row(*titles: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10.2, 3.2), layout="constrained")
    panels = list(figure.subplots(1, len(titles)))
    for ax, title in zip(panels, titles, strict=True):
        ax.set_title(title, fontsize=10)
        ax.set_prop_cycle(color=COLOURS, linestyle=["-", "--", "-.", ":"])
        ax.spines[["top", "right"]].set_visible(False)
    return figure, panels


def legends(figure: Figure) -> Figure:
    for ax in figure.axes:
        ax.legend(fontsize=8.5, framealpha=0.9, edgecolor="white")
    return figure


def frequencies(grid: Grid) -> Real:
    return grid.h * np.arange(-grid.M // 2, grid.M // 2)


def in_order(values: Complex) -> Complex:
    """Undo `split`'s layout."""
    return values.T.ravel()


def pulse(M: int, x: Real) -> Real:
    """The indicator of |x| < ½, recovered from M points of its transform."""
    grid = Grid(M, x_max=1.0, damping=0.0)
    (transform,) = grid.boxes(-0.5, 0.5, np.zeros((1, 1)))
    return (np.exp(1j * np.outer(x, grid.xi)) @ grid.plancherel(transform)).real


def gibbs() -> Figure:
    figure, (shape, error, decay) = row(
        "A pulse from M Fourier points", "Its error", "Transform of a normal density"
    )
    x = np.linspace(-1, 1, 2000)
    for M in (16, 64, 256):
        values = pulse(M, x)
        shape.plot(x, values, "-", lw=1, label=f"M = {M}")
        error.plot(x, values - (abs(x) < 0.5), "-", lw=0.8, label=f"M = {M}")
    shape.set(xlabel="x")
    error.set(xlabel="x", xlim=(0, 1), ylim=(-0.2, 0.2))
    grid = Grid(1024, x_max=20.0, damping=0.0)
    xi, normal = grid.xi[1:], np.exp(-(grid.xi**2) / 2 + 0j)
    cut = interval(grid.M, grid.h, -1.5, 10.0, np.ones_like(normal))(normal)
    decay.loglog(xi, abs(normal[1:]), label="whole")
    decay.loglog(xi, abs(cut[1:]), label="cut at −1.5")
    decay.loglog(xi, 1 / xi, label="1/ξ")
    decay.set(xlabel="ξ", ylabel="modulus", ylim=(1e-6, 2))
    return legends(figure)


def filters() -> Figure:
    figure, (left, right) = row("Exponential filter", "Planck taper")
    eta = np.linspace(-1, 1, 801)
    for order, epsilon in zip((2, 4, 12, 32), (1.0, 0.7, 0.4, 0.1), strict=True):
        left.plot(eta, Exponential(order)(eta), label=f"order {order}")
        right.plot(eta, Planck(epsilon)(eta), label=f"ε = {epsilon}")
    left.set(xlabel="η", ylabel="σ(η)", xlim=(-1, 1.4))
    right.set(xlabel="η", xlim=(-1, 1.4))
    return legends(figure)


def factors() -> tuple[Real, Complex, Complex, Complex]:
    """ξ, Φ, Φ₊ and Φ₋ for the paper's Kou process at N = 52, on the contour's real node."""
    option = BarrierOption("call", strike=1.1, maturity=1.0, dates=52, lower=0.85, upper=1.15)
    kou = Kou(sigma=0.1, lam=3, p=0.3, eta1=40, eta2=12)
    claim = Claim.of(Request.single(option, Market(spot=1.0, rate=0.05, dividend=0.02), kou))
    grid = Grid(1024, x_max=2.0, damping=0.0)
    nodes = contour(claim.N - 2, gamma=6, terms=12, averaged=20).nodes
    Phi = 1 - abs(nodes[0]) * split(grid.characteristic(claim))[None]
    plus, minus = HalfLines(grid.M).factors(Phi)
    return frequencies(grid), in_order(Phi[0]), in_order(plus[0]), in_order(minus[0])


def factorisation() -> Figure:
    figure, (real, imaginary, decay) = row("Real part", "Imaginary part", "Distance from 1")
    xi, *functions = factors()
    for name, values in zip(("input Φ", "output Φ₊", "output Φ₋"), functions, strict=True):
        real.plot(xi, values.real, label=name)
        imaginary.plot(xi, values.imag, label=name)
        decay.semilogy(xi, abs(values - 1), label=name)
    for ax in figure.axes:
        ax.set(xlabel="ξ")
    decay.set(ylim=(1e-12, 3))
    return legends(figure)


def hilbert_transforms(M: int) -> tuple[Real, Real, Real, Real]:
    """ξ, and the Hilbert transform of exp(−ξ²/2): exact, by sinc, and by the sign function."""
    grid = Grid(M, x_max=math.sqrt(math.pi * M / 2), damping=0.0)
    xi, f = frequencies(grid), split(np.exp(-(grid.xi**2) / 2 + 0j))
    positive = HalfLines(M).part(f[None].copy(), side=1)
    density = np.fft.fft(np.fft.ifftshift(in_order(f)))
    signed = np.fft.fftshift(np.fft.ifft(np.sign(np.fft.fftfreq(M)) * density))
    exact = 2 / math.sqrt(math.pi) * dawsn(xi / math.sqrt(2))
    return xi, exact, 2 * in_order(positive[0]).imag, signed.imag


def hilbert() -> Figure:
    figure, (shape, error) = row("Hilbert transform of exp(−ξ²/2), M = 32", "Error for |ξ| ≤ 3")
    xi, exact, sinc, sign = hilbert_transforms(32)
    shape.plot(xi, sinc, "o", ms=4, label="sinc")
    shape.plot(xi, sign, "^", ms=4, label="sign function")
    shape.plot(xi, exact, "-", color="black", lw=0.8, label="exact")
    shape.set(xlabel="ξ")
    sizes = [8, 12, 16, 24, 32, 48, 64, 128, 256, 512]
    errors = [
        [abs(found - exact)[abs(xi) <= 3].max() for found in both]
        for xi, exact, *both in map(hilbert_transforms, sizes)
    ]
    for values, marks, name in zip(
        np.transpose(errors), ("o-", "^-"), ("sinc", "sign function"), strict=True
    ):
        error.loglog(sizes, values, marks, ms=4, label=name)
    error.set(xlabel="M")
    return legends(figure)


if __name__ == "__main__":
    folder = arguments(__doc__, stores=False).parse_args().figures
    for draw in (gibbs, filters, factorisation, hilbert):
        save(draw(), folder, draw.__name__)
