"""Prints the tables of docs/accuracy.md: python -m benchmarks.accuracy [MODULE ...] [harm]"""

import pkgutil
import sys
from importlib import import_module

from benchmarks import harm, recordings
from benchmarks.recordings.replaying import DATA

HEADINGS = {
    "recording": "Recording",
    "quantity": "Quantity",
    "raw": "Raw sensor",
    "peer": "Peer or published",
    "filtered": "Filtered",
    "smoothed": "Smoothed",
    "within_2_std": "Within 2 std",
}


def cell(key, value):
    if value is None:
        return "–"
    if isinstance(value, str):
        return value
    if key == "within_2_std":
        return f"{value:.1%}"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.2f}" if abs(value) >= 0.2 else f"{value:.3f}"


def table(rows):
    lines = [HEADINGS.values(), ["---"] * len(HEADINGS), *([cell(key, row[key]) for key in HEADINGS] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main(chosen):
    if not DATA.is_dir():
        sys.exit(f"The recordings are not in {DATA}; docs/accuracy.md names their sources.")
    names = [found.name for found in pkgutil.iter_modules(recordings.__path__)]
    if unknown := set(chosen) - {*names, "harm"}:
        sys.exit(f"No module {', '.join(sorted(unknown))} in benchmarks/recordings.")
    modules = [import_module(f"{recordings.__name__}.{name}") for name in chosen or names if name != "harm"]
    if modules:
        print(table([row for module in modules if hasattr(module, "rows") for row in module.rows()]), end="\n\n")
    for line in harm.table() if "harm" in chosen or not chosen else ():
        print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
