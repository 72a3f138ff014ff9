"""Time the package. Each module here is a part, with a function ``run(quick)``.

pip install ".[benchmark]"
python benchmarks/speed [PART ...] [--quick]
"""

import argparse
import importlib
from pathlib import Path

from timing import describe_machine

PARTS = sorted(
    {path.stem for path in Path(__file__).parent.glob("[!_]*.py")} - {"timing"}
)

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
