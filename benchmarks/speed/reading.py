"""Time `read_events` against `pandas.read_csv` on CSV files of a million rows.

Each figure is the least process CPU time of five runs, taken in turns. pandas only
splits the file into columns; `read_events` also checks them, parses the dates and
builds the event table.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from sklearn_nhpp import read_events

START = "2000-01-01"


def make_logs(n_rows):
    """Yield each log's description, its rows and the arguments that read it."""
    rng = np.random.default_rng(0)
    ages = (0.01 + rng.exponential(10, n_rows)).cumsum().round(3)
    yield "numbers", pd.DataFrame({"time": ages}), {}

    numbers = rng.integers(1000, size=n_rows)
    names = np.array([f"P-{number}" for number in range(1000)])[numbers]
    for label, systems in (("numbered", numbers), ("named", names)):
        fleet = pd.DataFrame({"system": systems, "time": ages, "event": 1})
        yield f"fleet of 1,000, {label}", fleet, {"end": "last"}
    unused = {
        "cost": rng.exponential(300, n_rows).round(2),
        "severity": rng.integers(1, 5, n_rows),
        "part": rng.choice(["seal", "belt", "motor"], n_rows),
        "x": rng.normal(size=n_rows).round(3),
    }
    log = fleet.drop(columns="event").assign(**unused)
    yield "the same with 4 unused columns", log, {"end": "last"}

    fractions = ages / ages[-1]
    days = np.datetime64(START) + (1 + fractions * 9000).astype("m8[D]")
    yield "ISO dates", pd.DataFrame({"date": days.astype(str)}), {"start": START}
    stamps = np.datetime64(START) + (1 + fractions * 9000 * 86400).astype("m8[s]")
    log = pd.DataFrame({"date": stamps.astype(str)})
    yield "ISO dates with times", log, {"start": START}


def cpu_seconds(function, *args, **kwargs):
    began = time.process_time()
    function(*args, **kwargs)
    return time.process_time() - began


def run(quick=False):
    """Print the table; `quick` uses small files, only to show that the script runs."""
    n_rows, n_runs = (2_000, 1) if quick else (1_000_000, 5)
    print(f"| {n_rows:,} rows of | `pandas.read_csv` | `read_events` | ratio |")
    print("|---|---:|---:|---:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for label, log, options in make_logs(n_rows):
            log.to_csv(path, index=False)
            runs = [
                (
                    cpu_seconds(pd.read_csv, path),
                    cpu_seconds(read_events, path, **options),
                )
                for _ in range(n_runs)
            ]
            plain, ours = np.min(runs, axis=0)
            ratio = ours / plain if plain else np.nan
            print(f"| {label} | {plain:.3f} s | {ours:.3f} s | {ratio:.1f} |")


if __name__ == "__main__":
    run()
