"""Report on two bundled data sets, or on your own log as `sklearn-nhpp` does.

python examples/quickstart.py [FILE] [the options of sklearn-nhpp]
"""

import argparse
import runpy
import sys

if __name__ == "__main__":
    options, parser = sys.argv[1:], argparse.ArgumentParser(add_help=False)
    parser.add_argument("--horizon", action="append")
    examples = [["--example", "badush"], ["--example", "ntds"]]
    for source in [[]] if parser.parse_known_args()[1] else examples:
        sys.argv[1:] = source + options
        runpy.run_module("sklearn_nhpp", run_name="__main__")
        print()
