"""Search the ranges of `robustness-contracts` for the worst cases of docs/robustness.md.

Further options, such as --cluster, go to `sweep search`.
"""

import sys
from pathlib import Path

from pages import arguments

from sweep.bundled import bundled
from sweep.cli.main import main as sweep

# Each scheme's grid, and a reference just good enough for its errors: a better one is far slower.
GRIDS = {
    "FL-E": ('method = "FL"\nfilter = "exp(12)"\nM = 2048', 1e-7),
    "FGM-E": ('method = "FGM"\nfilter = "exp(12)"\nM = 2048', 1e-7),
    "COS-E": ('method = "COS"\nfilter = "exp(12)"\nM = 2048', 1e-7),
    "Galerkin": ('method = "Galerkin"\nM = 256', 1e-8),
    "accuracy": ('method = "ToAccuracy"', 1e-8),
}


def main() -> None:
    parser = arguments(__doc__, figures=False)
    parser.add_argument("--budget", default="768", help="the cases for each scheme")
    args, further = parser.parse_known_args()
    args.stores.mkdir(parents=True, exist_ok=True)
    ranges = bundled()["robustness-contracts"].read_text(encoding="utf-8").split("[grid]")[0]
    options = ["--budget", args.budget, "--load", Path(__file__).with_name("to_accuracy.py")]
    # One search for each scheme, because a joint one would price every case by all of them.
    for name, (grid, reference) in GRIDS.items():
        file = args.stores / f"worst-{name}.toml"
        file.write_text(f"{ranges}[grid]\n{grid}\n[run]\nreference_accuracy = {reference}", "utf-8")
        words = ["search", file, "-o", file.with_suffix(".zarr"), *options, *further]
        if status := sweep(list(map(str, words))):
            sys.exit(status)


if __name__ == "__main__":
    main()
