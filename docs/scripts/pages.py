"""What the scripts behind the documentation's figures and tables share."""

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

import sweep
from sweep.bundled import bundled

# FGM's rounding noise lies below this, and must not decide a comparison.
FLOOR = 1e-11


def arguments(
    description: str | None, *, stores: bool = True, figures: bool = True
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    if stores:
        parser.add_argument("stores", type=Path, help="the folder for the studies' stores")
    if figures:
        default = Path(__file__).parent.parent / "figures"
        parser.add_argument("--figures", type=Path, default=default, help="the figures' folder")
    return parser


def results(name: str, stores: Path, samples: int | None = None) -> xr.Dataset:
    """A bundled study's dataset, after running whatever its store still lacks."""
    stores.mkdir(parents=True, exist_ok=True)
    file = stores / (f"{name}-{samples}.toml" if samples else f"{name}.toml")
    text = bundled()[name].read_text(encoding="utf-8")
    if samples:
        text = re.sub(r"(?m)^samples = \d+", f"samples = {samples}", text)
    file.write_text(text, encoding="utf-8")
    return sweep.run(sweep.Study.from_toml(file), file.with_suffix(".zarr")).compute()


def save(figure: Figure, folder: Path, name: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=90, metadata={"Software": None})


def table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
