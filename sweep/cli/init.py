"""``sweep init``: write a study file to start from."""

import argparse
import json
import os
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from sweep.bundled import bundled, tables_of
from sweep.errors import InputError

HELP = "write a study file to edit: a bundled one such as `desk`, or one for your own book"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bundled",
        nargs="?",
        type=str.lower,
        choices=list(bundled()),
        metavar="BUNDLED",
        help="the study to copy, one of %(choices)s (default: demo)",
    )
    parser.add_argument(
        "--from",
        dest="book",
        type=Path,
        metavar="TRADES.csv",
        help="write a study of this book, a CSV file or a workbook, with lines to fill in",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE.toml",
        help="the file to write, which must not exist (default: BUNDLED.toml or TRADES.toml)",
    )


def execute(args: argparse.Namespace) -> int:
    if args.book and args.bundled:
        raise InputError("give a bundled study's name or --from, and not both")
    name = args.book.stem if args.book else args.bundled or "demo"
    path: Path = args.output or Path(f"{name}.toml")
    files = {path: _drafted(args.book, path)} if args.book else _copied(name, path)
    # Half a study might still be a valid one, so a failure leaves nothing.
    with ExitStack() as undo:
        for each, content in files.items():
            with _create(each) as file:
                undo.callback(each.unlink)
                file.write(content)
        undo.pop_all()
    *others, last = map(str, files)
    written = f"{', '.join(others)} and {last}" if others else last
    task = "Fill in its commented lines" if args.book else "Edit them" if others else "Edit it"
    print(f"Wrote {written}. {task}, then run: sweep run {shlex.quote(str(path))}")
    return 0


def _copied(name: str, path: Path) -> dict[Path, bytes]:
    """A bundled study and its tables, which are named after it so that two can share a folder."""
    files = {path: bundled()[name].read_bytes()}
    for table in tables_of(name):
        beside = path.parent / (path.name.removesuffix(".toml") + table.name.removeprefix(name))
        old, new = (json.dumps(file.name, ensure_ascii=False) for file in (table, beside))
        files[path] = files[path].replace(old.encode(), new.encode(errors="replace"))
        files[beside] = table.read_bytes()
    return files


def _drafted(book: Path, path: Path) -> bytes:
    from sweep.study.book import draft

    try:
        relative = Path(os.path.relpath(book.resolve(), path.resolve().parent))
    except ValueError:  # On Windows, they may be on two drives.
        relative = book.resolve()
    return draft(book, relative.as_posix()).encode()


def _create(path: Path) -> BinaryIO:
    try:
        return path.open("xb")
    except FileExistsError:
        raise InputError(f"{path} exists and was left alone; name a new file with -o") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
