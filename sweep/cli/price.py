"""``sweep price``: one price, with its error estimate or by a method of the user's choosing."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from sweep.cli import _load
from sweep.errors import InputError, SweepError, UnitWarning

HELP = "price one option"


def configure(parser: argparse.ArgumentParser) -> None:
    _load.add_option(parser)
    parser.add_argument("--greeks", action="store_true", help="print delta and gamma too")


def configure_chosen(parser: argparse.ArgumentParser, argv: Sequence[str]) -> None:
    """Add a flag for each key, and for each field of a method, be it ours or a loaded one."""
    from sweep.cli import _price_flags
    from sweep.study.plugins import load_code

    early = argparse.ArgumentParser(prog=parser.prog, add_help=False, allow_abbrev=False)
    _load.add_option(early)
    load_code(early.parse_known_args(argv)[0].load)
    _price_flags.add(parser)


def execute(args: argparse.Namespace) -> int:
    from pricers import AccuracyWarning, price
    from sweep.cli import _price_flags
    from sweep.jobs import describe

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            warnings.simplefilter("always", UnitWarning)
            result = price(**_price_flags.arguments(args), greeks=args.greeks)
    except ValueError as error:
        raise InputError(str(error)) from None
    except ArithmeticError as error:
        raise SweepError(str(error)) from None
    except Exception as error:
        if not args.load:
            raise
        raise SweepError(describe(error)) from None
    said = [str(warning.message) for warning in caught]
    for message in dict.fromkeys(filter(None, [*said, result.message])):
        print(f"sweep: warning: {message}", file=sys.stderr)
    lines = {
        "price": result.value,
        "error": _estimate(result.error) or "unknown",
        "delta": result.delta if args.greeks else None,
        "delta_error": _estimate(result.delta_error),
        "gamma": result.gamma if args.greeks else None,
        "gamma_error": _estimate(result.gamma_error),
        "converged": "yes" if result.converged else "no",
        "iterations": f"{result.iterations:.3g}" if result.iterations else None,
        **_chosen(result.method),
    }
    if result.converged and result.error is None and not result.iterations:
        del lines["converged"]  # Nothing was tested, and "yes" would vouch for a raw value.
    for name, value in lines.items():
        if value is not None:
            print(f"{name:<11} {value}")
    return 0


def _chosen(method: object) -> dict[str, object]:
    """A method's name and settings, without the inner fields of an engine of `accuracy=`."""
    from pricers import Method
    from sweep.model.coordinates import KEYS
    from sweep.study.methods import fields
    from sweep.study.plugins import filter_label, known

    if method is None:
        return {}
    named = [cls for cls in type(method).__mro__ if cls in known(Method).values()]
    cls: Any = named[0] if named else type(method)
    found = {key: getattr(method, key) for key in fields(cls) if named or key in KEYS}
    found |= {"filter": filter_label(found["filter"])} if "filter" in found else {}
    return {"method": cls.__name__, **found}


def _estimate(error: float | None) -> str | None:
    return None if error is None else f"{error:.1e}"
