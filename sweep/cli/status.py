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
    from sweep.store import census, locate

    place = locate(args.store)
    running = place.is_locked()
    found = census(place)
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
        raise SweepError(found.repair)
    return 0
