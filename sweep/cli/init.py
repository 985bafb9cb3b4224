"""``sweep init``: write a study file to start from."""

import argparse
import json
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from sweep.errors import InputError
from sweep.studies import book_of, bundled

HELP = "write a study file to edit, from a bundled study; `sweep init book` adds a book of trades"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bundled",
        nargs="?",
        default="demo",
        type=str.lower,
        choices=list(bundled()),
        metavar="BUNDLED",
        help="the study to copy, one of %(choices)s (default: %(default)s)",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE.toml",
        help="the file to write, which must not exist (default: BUNDLED.toml)",
    )


def execute(args: argparse.Namespace) -> int:
    path: Path = args.output or Path(f"{args.bundled}.toml")
    files = {path: bundled()[args.bundled].read_bytes()}
    if book := book_of(args.bundled):
        # The book is named after its study, so that two of them can share a folder.
        beside = path.parent / f"{path.name.removesuffix('.toml')}.csv"
        old, new = (json.dumps(file.name, ensure_ascii=False) for file in (book, beside))
        files[path] = files[path].replace(old.encode(), new.encode(errors="replace"))
        files[beside] = book.read_bytes()
    # Half a study might still be a valid one, so a failure leaves nothing.
    with ExitStack() as undo:
        for each, content in files.items():
            with _create(each) as file:
                undo.callback(each.unlink)
                file.write(content)
        undo.pop_all()
    written, them = " and ".join(map(str, files)), "them" if book else "it"
    print(f"Wrote {written}. Edit {them}, then run: sweep run {shlex.quote(str(path))}")
    return 0


def _create(path: Path) -> BinaryIO:
    try:
        return path.open("xb")
    except FileExistsError:
        raise InputError(f"{path} exists and was left alone; name a new file with -o") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
