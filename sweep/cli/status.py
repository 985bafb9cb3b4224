"""``sweep status``: how far a store has got, and what failed."""

import argparse
import dataclasses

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
        print(_text.as_json({"state": state, **dataclasses.asdict(found)}))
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
