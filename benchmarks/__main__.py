"""Runs the benchmarks that are named, or all, and prints a Markdown table for each."""

import argparse
import os
from importlib import import_module

NAMES = (
    "egret",
    "release",
    "size",
    "power_flows",
    "rules",
    "runs",
    "modes",
    "outages",
    "scaling",
    "files",
    "pglib",
)


def cell(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "–" if value is None else str(value)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for name in parser.parse_args().names or NAMES:
        if name not in NAMES:
            parser.error(f"choose from {', '.join(NAMES)}")
        module, header = import_module(f"benchmarks.{name}"), None
        print(f"\n## {module.__doc__.splitlines()[0]}")
        for row in module.rows():
            if list(row) != header:
                header = list(row)
                print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
            print(f"| {' | '.join(map(cell, row.values()))} |", flush=True)


if __name__ == "__main__":
    main()
