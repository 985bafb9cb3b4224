"""``sweep status``: how far a store has got, and what failed."""

import argparse
import dataclasses
import json
import math
from typing import Any

from sweep.errors import SweepError

HELP = "show how far a study has got, and its failures"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="the store, which may be in use")
    parser.add_argument("--json", action="store_true", help="print it all as JSON")


def execute(args: argparse.Namespace) -> int:
    from sweep.cli import _text
    from sweep.store import census
    from sweep.store.lock import is_locked
    from sweep.store.opening import locate

    running = is_locked(locate(args.store))
    found = census(args.store)
    state = "running" if running else "stopped" if found.pending else "finished"
    if args.json:
        print(json.dumps(_strict({"state": state, **dataclasses.asdict(found)}), indent=2))
    else:
        print(f"{_text.printable(found.name)}: {state}")
        print(_text.dimensions(found.dimensions))
        print(*_text.counts(found), sep="\n")
        if found.failures:
            print("", *_text.failures(found, most=20), sep="\n")
    if found.damaged:
        raise SweepError(
            f"damaged or missing in {args.store}: {', '.join(found.damaged)}. "
            "Run the study again to compute what they held."
        )
    return 0


def _strict(value: Any) -> Any:
    """JSON has no infinity, which is the coordinate of a missing upper barrier."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
