"""Time `analyze` on long records, a large fleet, and lifetimes with few failures.

    python benchmarks/speed/report.py [--release FOLDER] [RECORD ...]

FOLDER is a checkout of an earlier release, which is then timed too. Each figure is the
processor time of one run, in a process of its own, without the imports.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from timing import duration, header, row

import sklearn_nhpp as nh

ROOT = Path(__file__).resolve().parents[2]
SURVIVORS = ROOT.parent / "shared/faults/many_survivors.csv"
RECORDS = {
    "series": "25,000 failures of one system",
    "days": "the same, in whole days",
    "alike": "10,000 dated systems, alike",
    "unlike": "10,000 dated systems, unlike",
    "shocks": "10,000 dated systems, with shared shocks",
    "survivors": "8,005 lifetimes with 5 failures",
}


def make_record(name, n_failures=25_000):
    if name == "survivors":
        return SURVIVORS
    if name in ("series", "days"):
        shares = np.sort(np.random.default_rng(0).random(n_failures)) ** (1 / 1.3)
        ages = shares * n_failures / 10
        return nh.event_table(np.ceil(ages) if name == "days" else ages)
    sys.path.append(str(ROOT / "benchmarks"))
    from forecast_scaling import fleet

    return fleet(name, 10_000)


def seconds(X):
    analyze = nh.analyze  # The first use imports it.
    began = time.process_time()
    analyze(X)
    return time.process_time() - began


def timed(folder, name):
    command = [sys.executable, __file__, "--one", name]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return float(subprocess.check_output(command, env=environment))


def run(quick=False, names=RECORDS, release=None):
    """Print the table; `quick` takes one small record, only to show that it runs."""
    header("record", "`analyze`", *(["the release", "speed-up"] if release else []))
    if quick:
        row("50 failures", duration(seconds(make_record("series", 50))))
        return
    for name in names:
        if name == "survivors" and not SURVIVORS.exists():
            continue
        taken = timed(ROOT, name)
        cells = [RECORDS[name], duration(taken)]
        if release:
            before = timed(release, name)
            cells += [duration(before), f"{before / taken:.1f}"]
        row(*cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("records", nargs="*", help=f"any of {', '.join(RECORDS)}")
    parser.add_argument("--release", help="a checkout of an earlier release")
    parser.add_argument("--one", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        print(seconds(make_record(options.one)))
    else:
        run(names=options.records or RECORDS, release=options.release)
