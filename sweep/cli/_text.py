"""The wording that ``sweep run`` and ``sweep status`` share."""

import json
import math
from collections.abc import Mapping
from typing import Any

from sweep.store import Census


def printable(text: str) -> str:
    """Text from a study or an exception, with no line breaks or codes that a terminal obeys."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def point(coordinates: Mapping[str, Any]) -> str:
    """Coordinates as ``N=52, M=1024``."""
    return printable(", ".join(f"{dim}={value}" for dim, value in coordinates.items()))


def dimensions(sizes: Mapping[str, int]) -> str:
    """The line that gives a grid's shape."""
    return "Dimensions: " + ", ".join(f"{dim} {size:,}" for dim, size in sizes.items())


def duration(seconds: float) -> str:
    """A rough length of time."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.1f} s" if seconds >= 1 else f"{seconds:.2g} s"


def size(count: int) -> str:
    """A rough number of bytes."""
    return f"{count / 1e6:,.1f} MB" if count >= 1e6 else f"{count / 1e3:.0f} kB"


def counts(census: Census) -> list[str]:
    """A line for cells, if there is a grid, and one for references."""
    lines = []
    for kind, tally in (("Cells", census.cells), ("References", census.references)):
        if not tally["total"]:
            continue
        parts = [
            f"{count:,} {status.replace('_', ' ')}"
            for status, count in tally.items()
            if count and status != "total"
        ]
        lines.append(f"{kind}: {tally['total']:,} ({', '.join(parts)})")
    return lines


def failures(census: Census, most: int) -> list[str]:
    """The commonest failures, each with an example."""
    lines = []
    for failure in census.failures[:most]:
        what = failure.kind + ("" if failure.count == 1 else "s")
        lines.append(f"{failure.count:,} {what}: {printable(failure.message)}")
        lines.append(f"    for example {point(failure.example)}")
    if (more := len(census.failures) - most) > 0:
        lines.append(f"{more:,} more messages: `sweep status --json` lists them all.")
    return [*lines, "Add --retry-failed to `sweep run` to compute them again."]


def as_json(data: Any) -> str:
    """Strict JSON, in which a number that is not finite is text."""
    return json.dumps(_strict(data), indent=2)


def _strict(value: Any) -> Any:
    """JSON has no infinity, which is the coordinate of a missing upper barrier."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
