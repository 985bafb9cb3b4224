"""Prices to a stated accuracy."""

from dataclasses import dataclass, field

import numpy as np

from pricers.arrays import Real
from pricers.contracts import BarrierOption, Market
from pricers.galerkin.adaptive import Answer, solve
from pricers.galerkin.contract import NO_GREEK, in_the_spot, whole
from pricers.galerkin.dates import Calendar
from pricers.galerkin.method import MOST_UNKNOWNS, Galerkin
from pricers.jit import is_fast
from pricers.processes import LevyProcess
from pricers.result import LadderResult

# Seconds on one core of a server, with the `fast` extra.
_PER_MESH, _PER_STEP, _PER_COLUMN, _PER_DATE = 4e-3, 4e-3, 1e-4, 2e-5


@dataclass(frozen=True)
class Refined(Galerkin):
    """What `accuracy=` ran. Passed back to `price`, it refines a mesh to `accuracy` again.

    Args:
        M: The unknowns that it ended with.
        filter: None: it has no filter.
        x_max: Half the width of its mesh, in the log-price.
        damping: 0: it has no damping.
        accuracy: The error that it aims at, in currency.
        with_greeks: Whether the mesh is refined for the Greeks too.
        most: The most unknowns that it may use.
    """

    filter: None = None
    x_max: float = field(kw_only=True)
    damping: float = field(default=0.0, kw_only=True)
    accuracy: float = field(kw_only=True)
    with_greeks: bool = field(default=False, kw_only=True)
    most: int = field(default=MOST_UNKNOWNS, kw_only=True, repr=False)

    def ladder(
        self,
        option: BarrierOption,
        market: Market,
        process: LevyProcess,
        spots: Real,
        strikes: Real,
        greeks: bool,
    ) -> LadderResult:
        both = greeks or self.with_greeks
        full = galerkin(option, market, process, self.accuracy, spots, strikes, both, self.most)
        delta, gamma = (full.delta, full.gamma) if greeks else (None, None)
        message = full.message if greeks else ""
        return LadderResult(full.value, method=self, message=message, delta=delta, gamma=gamma)


# A method goes by its class's name, and users know this one as Galerkin.
Refined.__name__ = "Galerkin"


@np.errstate(all="ignore")
def galerkin(
    option: BarrierOption,
    market: Market,
    process: LevyProcess,
    accuracy: float,
    spots: Real,
    strikes: Real,
    greeks: bool,
    most: int | None = None,
) -> LadderResult:
    """Prices of shape (spots, strikes) with estimates of their errors, on at most `most` unknowns.

    Raises:
        NotAnalyticError: The process does not allow this engine.
    """
    limit = most or MOST_UNKNOWNS

    def refined(part: BarrierOption, share: float) -> Answer:
        return solve(part, market, process, spots, strikes, accuracy * share, 2 * greeks, limit)

    answer = whole(option, market, refined)
    value, error = np.maximum(answer.value[0], 0), answer.error[0]
    error = np.where(np.isfinite(value + error), error + 4 * np.spacing(value), np.inf)
    delta, gamma = in_the_spot(answer.value, spots, -1)
    delta_error, gamma_error = in_the_spot(answer.error, spots, 1)
    method = Refined(
        max(answer.unknowns, 2),
        x_max=answer.half_width,
        accuracy=accuracy,
        with_greeks=greeks,
        most=limit,
    )
    return LadderResult(
        value,
        error,
        converged=bool(np.all(error <= accuracy)),
        method=method,
        message=NO_GREEK if np.isnan(answer.value[1:]).any() else "",
        delta=delta,
        gamma=gamma,
        delta_error=delta_error,
        gamma_error=gamma_error,
    )


def typical_seconds(option: BarrierOption, columns: int, greeks: bool) -> float:
    """The time of an ordinary case, for so many spots and strikes together."""
    steps = 1 if option.even else Calendar.of(option).steps.size
    if option.lower is None and option.upper is None:
        steps = 0
    stepping = 0 if option.even else _PER_DATE * option.count * (1 + columns / 8)
    assembly = (_PER_MESH + _PER_STEP * steps + _PER_COLUMN * columns) * (1 if is_fast() else 3)
    return (assembly + stepping) * (1 + 0.5 * greeks + 0.5 * (option.knock == "in"))
