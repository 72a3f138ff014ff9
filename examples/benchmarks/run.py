"""Run the benchmarks and print the tables of docs/performance.md.

pip install ".[benchmark]"
python examples/benchmarks/run.py [PART ...] [--quick]
"""

import argparse
import importlib

from timing import describe_machine

PARTS = [
    "fits",
    "scale",
    "overheads",
    "reading",
    "fleets",
    "repair",
    "forecasts",
    "report",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default"
    )
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    describe_machine()
    for part in options.parts or PARTS:
        print()
        importlib.import_module(part).run(options.quick)
