"""How the time and memory of loading a book grow with its rows. Linux only."""

import json
import tempfile
import time
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil

from benchmarks.tables import heading, row
from sweep import Study

ROWS = (10_000, 100_000)
STUDY = """
[process.book]
file = "book.csv"
[grid]
M = 256
"""
DESK = """
[process.book]
file = "book.csv"
date = 2026-12-18
columns = { "Trade ID" = "label" }
join = { file = "market.csv", on = "Underlying" }
curves = { file = "curves.csv", on = "Ccy" }
dividends = { file = "dividends.csv", on = "Underlying" }
barriers = { file = "barriers.csv", on = "Trade ID" }
"""
FORMS = ("Commas, UTF-8", "Decimal commas, UTF-16", "A desk's export, with four side tables")
HEADER = "label,model,sigma,alpha,beta,delta,spot,rate,payoff,strike,maturity,dates,lower,desk"


def book(rows: int) -> str:
    """Two models, and no two rows with the same process, market or option."""
    lines = [HEADER]
    for n, (u, v, w) in enumerate(np.random.default_rng(0).uniform(1, 2, (rows, 3)).tolist()):
        process = f"gaussian,{u / 5:.8f},,," if n % 2 else f"nig,,{10 * u:.8f},-3,{v / 4:.8f}"
        contract = f"{100 * w:.4f},0.05,call,{100 * v:.4f},{u:.4f},{12 + n % 200},{60 * w:.2f}"
        lines.append(f"T{n},{process},{contract},desk {n % 7}")
    return "\n".join(lines)


def desk(rows: int) -> dict[str, str]:
    """The files of an export: daily dates on two calendars, and expiries over five years."""
    rng, names = np.random.default_rng(0), rows // 200
    expiries = np.datetime64("2026-12-18") + rng.integers(30, 5 * 365, rows)
    trades = ["Trade ID,Underlying,Product,C/P,B/S,Quantity,Strike,Barrier,Expiry,Monitoring,MtM"]
    barriers = ["Trade ID,Until,Barrier"]
    for n, (u, v) in enumerate(rng.uniform(0, 1, (rows, 2)).tolist()):
        level = f"{60 + 30 * v:.2f}" if n % 10 else ""
        trades.append(
            f"T{n},U{n % names},Down-and-{'Out' if n % 3 else 'In'},{'CP'[n % 2]},Buy,"
            f"{1 + n % 900},{90 + 20 * u:.3f},{level},{expiries[n]},Daily,{1e4 * u:.2f}"
        )
        barriers += [] if level else [f"T{n},2027-01-08,{70 + v:.2f}", f"T{n},{expiries[n]},65"]
    market = ["Underlying,Ccy,Calendar,Spot,Model,sigma"] + [
        f"U{n},{'USD,NYSE' if n % 2 else 'EUR,ECB'},{100 + n % 7},gaussian,{0.2 + n / 1e4:.4f}"
        for n in range(names)
    ]
    curves = [f"{ccy},{m}M,{0.03 + m / 1e4:.4f}" for ccy in ("USD", "EUR") for m in range(3, 63, 3)]
    dividends = [f"U{n},{3 * q + 1}M,{0.5 + n / 1e3:.3f}" for n in range(names) for q in range(20)]
    tables = {"book": trades, "market": market, "barriers": barriers}
    tables["curves"] = ["Ccy,Pillar,Zero Rate", *curves]
    tables["dividends"] = ["Underlying,Ex Date,Amount", *dividends]
    return {f"{name}.csv": "\n".join(lines) for name, lines in tables.items()}


def files(form: str, rows: int) -> dict[str, bytes]:
    if form == FORMS[2]:
        return {name: text.encode() for name, text in (desk(rows) | {"book.toml": DESK}).items()}
    text = book(rows)
    data = text.replace(",", ";").replace(".", ",").encode("utf-16")
    return {"book.toml": STUDY.encode(), "book.csv": data if form == FORMS[1] else text.encode()}


def measure(study: Path) -> tuple[float, float, float]:
    """The load's CPU seconds, the MB that it adds to the peak memory, and the MB of its record."""
    before, start = psutil.Process().memory_info().rss, time.process_time()
    loaded = Study.from_toml(study)
    seconds = time.process_time() - start
    status = Path("/proc/self/status").read_text()
    peak = 1024 * int(status.partition("VmHWM:")[2].split()[0])
    return seconds, (peak - before) / 1e6, len(json.dumps(loaded.to_dict())) / 1e6


def main() -> None:
    sizes = (f"CPU seconds, {ROWS[1]:,} rows", "MB", "MB of the record")
    heading("File", *sizes, f"Time over {ROWS[0]:,} rows'", "Memory", "Record")
    with tempfile.TemporaryDirectory() as folder:
        for form in FORMS:
            found = []
            for rows in ROWS:
                for name, data in files(form, rows).items():
                    Path(folder, name).write_bytes(data)
                with get_context("spawn").Pool(1) as fresh:
                    found.append(fresh.apply(measure, [Path(folder, "book.toml")]))
            row(form, *found[1], *(large / small for small, large in zip(*found, strict=True)))


if __name__ == "__main__":
    main()
