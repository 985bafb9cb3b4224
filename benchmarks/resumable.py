"""Seeded trials on several processes, with a log from which a stopped run resumes."""

import argparse
import json
import multiprocessing
from collections.abc import Callable
from pathlib import Path
from typing import Any


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options that `trials` reads."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--cases", type=int, help="by default, as many as the manual reports")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--log", type=Path, help="a file that keeps each result, and resumes a run")
    return parser


def trials(
    args: argparse.Namespace,
    cases: int,
    kind: Callable[..., Any],
    trial: Callable[[int], Any],
    warm_up: Callable[[], None] | None = None,
) -> list[Any]:
    """Each seed's trial, in order. It is a named tuple of that `kind`, with a field `seed`."""
    seeds = range(args.first, args.first + (args.cases or cases))
    lines = args.log.read_text().split("\n")[:-1] if args.log and args.log.exists() else []
    done = {each.seed: each for each in (kind(*json.loads(line)) for line in lines)}
    with multiprocessing.Pool(args.workers, warm_up) as pool:
        left = [seed for seed in seeds if seed not in done]
        for each in pool.imap_unordered(trial, left, chunksize=4):
            done[each.seed] = each
            if args.log:
                with args.log.open("a") as log:
                    log.write(json.dumps(each) + "\n")
    return [done[seed] for seed in seeds]
