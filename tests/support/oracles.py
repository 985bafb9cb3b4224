"""Prices by routes that share no code with `pricers`. Contracts come in as plain attributes."""

import math
from itertools import pairwise

import mpmath as mp
import numpy as np
from scipy import integrate, special, stats

from support.gaussian_paths import normal


def black_scholes(option, market, sigma, log_shift=0.0):
    """The closed form in 40 digits. `log_shift` moves the forward price."""
    with mp.workdps(40):
        T, sign = mp.mpf(option.maturity), 1 if option.payoff == "call" else -1
        forward = market.spot * mp.exp((mp.mpf(market.rate) - market.dividend) * T + log_shift)
        sd = sigma * mp.sqrt(T)
        d1 = mp.log(forward / option.strike) / sd + sd / 2
        value = forward * mp.ncdf(sign * d1) - option.strike * mp.ncdf(sign * (d1 - sd))
        return float(sign * mp.exp(-market.rate * T) * value)


def merton_series(option, market, sigma, lam, mu, delta):
    """Merton's Poisson mixture of Black-Scholes prices."""
    T, jump = option.maturity, mu + delta**2 / 2
    return math.fsum(
        stats.poisson.pmf(n, lam * T)
        * black_scholes(
            option,
            market,
            math.sqrt(sigma**2 + n * delta**2 / T),
            n * jump - lam * T * math.expm1(jump),
        )
        for n in range(int(3 * lam * T) + 40)
    )


def vg_mixture(option, market, theta, sigma, nu):
    """A European price under VG, as Black-Scholes on a gamma clock."""
    T, growth = option.maturity, theta + sigma**2 / 2
    shape, correction = T / nu, T / nu * math.log1p(-nu * growth)

    def given(u):  # The clock is ν·u^(1/shape), which takes the singularity out of its density.
        clock = max(nu * u ** (1 / shape), 1e-60)
        value = black_scholes(
            option, market, sigma * math.sqrt(clock / T), growth * clock + correction
        )
        return value * math.exp(-clock / nu) / math.gamma(shape + 1)

    breaks = np.append(0, np.geomspace(1e-8, 100, 11)) ** shape
    pieces = pairwise(breaks)
    return sum(integrate.quad(given, a, b, epsabs=1e-14 * market.spot)[0] for a, b in pieces)


def _step_density(model, parameters, dt, carry):
    """The risk-neutral density of one step of the log-price, for models that have a closed form."""
    if model == "gaussian":
        sigma = parameters["sigma"]
        return stats.norm((carry - sigma**2 / 2) * dt, sigma * math.sqrt(dt)).pdf
    if model == "merton":
        sigma, lam, mu, delta = parameters.values()
        mean = (carry - sigma**2 / 2 - lam * math.expm1(mu + delta**2 / 2)) * dt
        return lambda x: sum(
            stats.poisson.pmf(n, lam * dt)
            * normal(x - mean - n * mu, math.sqrt(sigma**2 * dt + n * delta**2))
            for n in range(20)
        )
    if model == "nig":
        alpha, beta, delta = parameters.values()
        growth = delta * (math.sqrt(alpha**2 - beta**2) - math.sqrt(alpha**2 - (beta + 1) ** 2))
        scale = delta * dt
        return stats.norminvgauss(alpha * scale, beta * scale, (carry - growth) * dt, scale).pdf
    a, b, d = parameters.values()  # Meixner
    mean = (carry - 2 * d * math.log(math.cos(b / 2) / math.cos((a + b) / 2))) * dt
    front = (2 * math.cos(b / 2)) ** (2 * d * dt) / (2 * a * math.pi * math.gamma(2 * d * dt))
    return lambda x: (
        front * np.exp(b * (x - mean) / a + 2 * special.loggamma(d * dt + 1j * (x - mean) / a).real)
    )


def quadrature(option, market, process, panels=30, far=3.0):
    """A knock-out by Gauss-Legendre recursion in log-price. ±`far` replace missing barriers.

    Of `process` it takes only the class's name and the parameters.
    """
    dt, carry = option.maturity / option.dates, market.rate - market.dividend
    density = _step_density(type(process).__name__.lower(), process.parameters, dt, carry)
    lower = math.log(option.lower / market.spot) if option.lower else -far
    upper = math.log(option.upper / market.spot) if option.upper else far
    kink = min(max(math.log(option.strike / market.spot), lower), upper)
    edges = np.union1d(np.linspace(lower, upper, panels + 1), [kink])
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[:, None] / 2
    x, w = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
    sign = 1 if option.payoff == "call" else -1
    value = np.maximum(sign * (market.spot * np.exp(x) - option.strike), 0)
    step = density(x - x[:, None]) * w
    for _ in range(option.dates - 1):
        value = step @ value
    return math.exp(-market.rate * option.maturity) * float(density(x) * w @ value)


def monte_carlo(option, market, steps):
    """The mean and standard error of a knock-out, from risk-neutral log-steps (paths × dates)."""
    prices = market.spot * np.exp(np.cumsum(steps, axis=1))
    alive = ((prices > (option.lower or 0)) & (prices < (option.upper or np.inf))).all(axis=1)
    sign = 1 if option.payoff == "call" else -1
    paid = alive * np.maximum(sign * (prices[:, -1] - option.strike), 0)
    paid *= math.exp(-market.rate * option.maturity)
    return paid.mean(), paid.std() / math.sqrt(len(paid))


def textbook_exponent(model, p):
    """ψ(ξ) as the literature writes it, for mpmath to evaluate with digits to spare."""
    p = {name: mp.mpf(value) for name, value in p.items()}
    formula = _EXPONENTS[model]
    return lambda xi: formula(1j * mp.mpc(xi), **p)


def _mixed_tempered_stable(s, mu, sigma, a, alpha, lam_plus, lam_minus):
    powers = (lam_plus - s) ** alpha - lam_plus**alpha + (lam_minus + s) ** alpha - lam_minus**alpha
    mean = s * alpha * (lam_plus ** (alpha - 1) - lam_minus ** (alpha - 1))
    variance = alpha * (alpha - 1) * (lam_plus ** (alpha - 2) + lam_minus ** (alpha - 2))
    return -a * mp.log(1 - sigma**2 * (mu * s + (powers + mean) / variance))


_EXPONENTS = {
    "gaussian": lambda s, sigma: (sigma * s) ** 2 / 2,
    "merton": lambda s, sigma, lam, mu, delta: (
        (sigma * s) ** 2 / 2 + lam * (mp.exp(mu * s + (delta * s) ** 2 / 2) - 1)
    ),
    "kou": lambda s, sigma, lam, p, eta1, eta2: (
        (sigma * s) ** 2 / 2 + lam * (p * eta1 / (eta1 - s) + (1 - p) * eta2 / (eta2 + s) - 1)
    ),
    "nig": lambda s, alpha, beta, delta: (
        -delta * (mp.sqrt(alpha**2 - (beta + s) ** 2) - mp.sqrt(alpha**2 - beta**2))
    ),
    "vg": lambda s, theta, sigma, nu: -mp.log(1 - s * theta * nu - nu * (sigma * s) ** 2 / 2) / nu,
    "cgmy": lambda s, C, G, M, Y: C * mp.gamma(-Y) * ((M - s) ** Y - M**Y + (G + s) ** Y - G**Y),
    "meixner": lambda s, a, b, d: 2 * d * (mp.log(mp.cos(b / 2)) - mp.log(mp.cos((a * s + b) / 2))),
    "logstable": lambda s, alpha, sigma: -((s * sigma) ** alpha) * mp.sec(mp.pi * alpha / 2),
    "mixedtemperedstable": _mixed_tempered_stable,
}


def lewis(option, market, psi):
    """A European price by Lewis's integral along Im ξ = −½, with adaptive quadrature."""
    with mp.workdps(30):
        T, k = option.maturity, mp.log(mp.mpf(option.strike) / market.spot)
        drift = mp.mpf(market.rate) - market.dividend - psi(-1j).real

        def integrand(u):
            xi = u - 0.5j
            return mp.exp(T * (1j * drift * xi + psi(xi)) - 1j * u * k).real / (u * u + 0.25)

        breaks = [0, *(2.0**n for n in range(-4, 10))]
        integral = mp.quad(integrand, breaks, method="gauss-legendre", maxdegree=4)
        covered = market.spot * mp.exp(k / 2 - market.rate * T) * integral / mp.pi
        if option.payoff == "call":
            return float(market.spot * mp.exp(-market.dividend * T) - covered)
        return float(option.strike * mp.exp(-market.rate * T) - covered)
