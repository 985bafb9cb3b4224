"""How a book was read, as plain data for the store and as lines for the terminal."""

from collections.abc import Mapping
from typing import Any

_MOST_WORDS = 12
_MOST_SKIPPED = 10


def describe(reading: Mapping[str, Any]) -> list[str]:
    """What was read as what, what was not read, and what was left out."""
    dated = f", valued on {reading['date']} ({reading['day_count']})" if reading["date"] else ""
    rows = f"{reading['rows']:,} row{'s' * (reading['rows'] != 1)}"
    lines = [f"Book {reading['file']}: {rows}{dated}"]
    for entry in reading["read_as"]:
        words = [f"{typed} = {meaning}" for typed, meaning in entry["words"].items()]
        more = ["…"] * (len(words) > _MOST_WORDS)
        listed = f": {'; '.join(words[:_MOST_WORDS] + more)}" if words else ""
        lines.append(f"  Read {_column(entry, reading)} as {entry['key']}{listed}")
    if own := [_column(entry, reading) for entry in reading["own"]]:
        lines.append(f"  Your own columns, which change no price: {', '.join(own)}")
    if defaults := [f"{key} = {value}" for key, value in reading["defaults"].items()]:
        lines.append(f"  Left at their defaults: {', '.join(defaults)}")
    lines += [f"  Note: {note}" for note in reading["notes"]]
    if skipped := reading["skipped"]:
        lines.append(f"  {reading['left_out']}")
        lines += [f"    {r['label']} ({r['place']}): {r['cause']}" for r in skipped[:_MOST_SKIPPED]]
        if len(skipped) > _MOST_SKIPPED:
            lines.append(f"    and {len(skipped) - _MOST_SKIPPED:,} more, which the report lists")
    return lines


def _column(entry: Mapping[str, Any], reading: Mapping[str, Any]) -> str:
    elsewhere = "" if entry["file"] == reading["file"] else f" of {entry['file']}"
    return f"{entry['column']!r}{elsewhere}"
