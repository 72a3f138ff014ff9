"""Time the ensemble's fit and its forecast by system, on large dated fleets.

    python benchmarks/forecast_scaling.py [--release FOLDER] [--quick]

FOLDER is a checkout of an earlier release, which is timed on the smallest fleets too.
Each timing is of processor time, in a process of its own.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd

import sklearn_nhpp as nh

KINDS = ("alike", "unlike", "shocks")


def fleet(kind, n_systems):
    """Return systems that join over 800 of 1,000 days, with about 2 failures each."""
    rng, origin = np.random.default_rng(0), pd.Timestamp("2020-01-01")
    starts = rng.uniform(0, 800, n_systems)
    frailty = 1 if kind == "alike" else rng.gamma(2, 0.5, n_systems)
    counts = rng.poisson(2 * frailty * ((1000 - starts) / 400) ** 1.3)
    system = np.repeat(np.arange(n_systems), counts)
    days = starts[system] + (1000 - starts[system]) * rng.random(len(system)) ** (
        1 / 1.3
    )
    chances = rng.uniform(0.1, 0.9, 50) if kind == "shocks" else np.full(50, 0.5)
    is_kept = rng.random(len(days)) < chances[(days // 20).astype(int)]
    days, starts = (origin + pd.to_timedelta(x, "D") for x in (days[is_kept], starts))
    ends = dict.fromkeys(range(n_systems), origin + pd.Timedelta(days=1000))
    return nh.event_table(
        days, system=system[is_kept], start=dict(enumerate(starts)), end=ends
    )


def seconds(kind, n_systems):
    warnings.simplefilter("ignore")
    nh.EnsembleProcess().fit(fleet(kind, 30)).forecast(90)
    X, began = fleet(kind, n_systems), time.process_time()
    nh.EnsembleProcess().fit(X).forecast(90, by_system=True)
    return time.process_time() - began


def timed(folder, kind, n_systems):
    command = [sys.executable, __file__, "--one", kind, str(n_systems)]
    return float(
        subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder})
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", help="a checkout of an earlier release")
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        print(seconds(options.one[0], int(options.one[1])))
        return
    own = os.path.dirname(os.path.dirname(nh.__file__))
    for kind in KINDS:
        for size in (50, 100) if options.quick else (10_000, 100_000):
            taken = seconds(kind, size) if options.quick else timed(own, kind, size)
            line = f"{kind}, {size:,} systems: {taken:.2f} s"
            if options.release and size <= 10_000:
                before = timed(options.release, kind, size)
                line += f"; the release {before:.2f} s, or {before / taken:.1f} times"
            print(line, flush=True)


if __name__ == "__main__":
    main()
