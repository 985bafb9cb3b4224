"""``sweep compare``: what moved between two stores."""

import argparse
import math
import warnings
from collections.abc import Iterator
from typing import Any

from sweep.errors import InputError

HELP = "show what moved between two stores; exit 1 if a price did"

_LISTED = 5
_LISTED_IN_JSON = 100


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("old", metavar="OLD", help="a store's path or URL")
    parser.add_argument("new", metavar="NEW", help="the store to hold against it")
    parser.add_argument(
        "--tolerance",
        type=float,
        metavar="X",
        help="how far a price may move, relative to the spot, or to 1 for a digital or cash "
        "(default: 1e-10)",
    )
    parser.add_argument("--json", action="store_true", help="print it all as JSON")


def execute(args: argparse.Namespace) -> int:
    from sweep.cli import _text
    from sweep.joining.comparison import compare, summarise
    from sweep.model.attributes import TOLERANCE

    tolerance = TOLERANCE if args.tolerance is None else args.tolerance
    if not 0 <= tolerance < math.inf:
        raise InputError(f"--tolerance must be a finite number, 0 or more, not {tolerance}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "defaults differ")  # The summary has it.
        changes = compare(args.old, args.new)
    found = summarise(changes, tolerance, _LISTED_IN_JSON if args.json else _LISTED)
    if found["passed"] and not found["priced"]:
        raise InputError(f"none of the {found['matched']:,} cells that match has a price in both")
    if args.json:
        print(_text.as_json(found))
    else:
        print(*map(_text.printable, _lines(found)), sep="\n")
    return 0 if found["passed"] else 1


def _lines(found: dict[str, Any]) -> Iterator[str]:
    yield (
        f"Matched {found['matched']:,} {found['compared']}, of {found['old_cells']:,} in "
        f"{found['old']} and {found['new_cells']:,} in {found['new']}."
    )
    yield from (f"Defaults differ: {sentence}." for sentence in found["defaults"])
    if found["priced"]:
        yield (
            f"Prices: {found['moved']:,} moved by more than {found['tolerance']:g} of their case's "
            f"size; the largest move is {found['relative_change']['most']:.2g}."
        )
    yield from _cells(found["worst"]["price"], "{old_price:.15g} -> {new_price:.15g}")
    if found["references_moved"]:
        yield f"References: {found['references_moved']:,} moved by more than their uncertainty."
    changes = (f"{c['cells']:,} {c['old']} -> {c['new']}" for c in found["status_changes"])
    yield f"Status: {', '.join(changes).replace('_', ' ') or 'no change'}."
    yield from _cells(found["worst"]["status"], "{old_status} -> {new_status}")
    for name in ("error", "time"):
        if spread := found[f"{name}_ratio"]:
            ratios = "median {median:.3g}, from {least:.3g} to {most:.3g}".format(**spread)
            yield f"{name.capitalize()}, new over old: {ratios}."
            yield from _cells(found["worst"][name], f"{{{name}_ratio:.3g}} times")
    if found["schemes"]:
        yield "By scheme, with the median and range of new over old:"
        yield from map(_scheme, found["schemes"])
    if found["time_ratio"] and not found["same_machines"]:
        yield "The times come from different machines or FFT libraries."
    lost = f", and {found['lost']:,} were lost" if found["lost"] else ""
    yield "Passed." if found["passed"] else f"Failed: {found['moved']:,} prices moved{lost}."


def _scheme(found: dict[str, Any]) -> str:
    method, *settings = found["scheme"].items()
    name = " ".join([method[1], *(f"{k}={v}" for k, v in settings if (k, v) != ("filter", "none"))])
    parts = [f"{found['moved']:,} of {found['matched']:,} moved"]
    parts += [f"{found['lost']:,} lost"] * bool(found["lost"])
    for what in ("error", "time"):
        if spread := found[f"{what}_ratio"]:
            parts.append(what + " {median:.3g} ({least:.3g} to {most:.3g})".format(**spread))
    return f"    {name}: {', '.join(parts)}"


def _cells(cells: list[dict[str, Any]], form: str) -> Iterator[str]:
    from sweep.cli import _text

    for cell in cells:
        yield f"    {form.format(**cell)} at {_text.point(cell['cell'])}"
