"""Time interval-censored fits beside surpyval's, large forecasts, and a report.

surpyval runs in a process of its own, under the Python that SURPYVAL_PYTHON names, or
else under this one. Times are processor times.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from timing import best_times, duration, header, row


def inspected(size, is_shared):
    """Return (lower, upper] under one schedule, or under each unit's own."""
    rng = np.random.default_rng(0)
    ages = 100 * rng.weibull(2, size)
    spacing = 20.0 if is_shared else rng.uniform(10, 30, size)
    lower = np.minimum(np.floor(ages / spacing), 7) * spacing
    return lower, np.where(ages > 7 * spacing, np.inf, lower + spacing)


def peer(size, is_shared, seconds):
    """Print the time and the parameters of surpyval's fit."""
    from surpyval import Weibull

    lower, upper = inspected(size, is_shared)
    flags = np.where(upper == np.inf, 1, np.where(lower == 0, -1, 2))
    x = np.column_stack(
        [np.where(flags == -1, upper, lower), np.where(flags == 1, lower, upper)]
    )
    scale, shape = Weibull.fit(x, flags).params
    (took,) = best_times(
        lambda: Weibull.fit(x, flags), seconds=seconds, clock=time.process_time
    )
    print(json.dumps([took, shape, scale]))


def against_surpyval(sizes, seconds):
    from sklearn_nhpp import WeibullLifetime, event_table

    header(
        "units",
        "schedule",
        "its table",
        "our fit",
        "surpyval",
        "ratio",
        "log-likelihood less its",
    )
    python = os.environ.get("SURPYVAL_PYTHON", sys.executable)
    for size in sizes:
        for is_shared in (True, False):
            lower, upper = inspected(size, is_shared)

            table = partial(event_table, lifetimes=lower, upper=upper)
            fit = partial(WeibullLifetime().fit, X := table())
            reading, ours = best_times(
                table, fit, seconds=seconds, clock=time.process_time
            )
            cells = [
                f"{size:,}",
                "shared" if is_shared else "own",
                duration(reading),
                duration(ours),
            ]
            code = f"import lifetimes; lifetimes.peer({size}, {is_shared}, {seconds})"
            done = subprocess.run(
                [python, "-c", code],
                cwd=Path(__file__).parent,
                capture_output=True,
                text=True,
                check=False,
            )
            if done.returncode:
                row(*cells, done.stderr.splitlines()[-1], "", "")
                continue
            theirs, shape, scale = json.loads(done.stdout.splitlines()[-1])
            gain = fit().score(X) - WeibullLifetime.from_params(
                shape=shape, scale=scale
            ).score(X)
            row(*cells, duration(theirs), f"{theirs / ours:.1f}", f"{gain:.1e}")


def field_data(size, scale):
    from sklearn_nhpp import event_table

    rng = np.random.default_rng(0)
    lifetimes, ages = scale * rng.weibull(1.5, size), rng.uniform(1, 24, size)
    return event_table(lifetimes=np.minimum(lifetimes, ages), event=lifetimes < ages)


def forecasts(sizes):
    from sklearn_nhpp import WeibullLifetime, analyze

    header("units", "`forecast(12, replace=False)`", "`forecast(12)`", "`analyze`")
    for size in sizes:
        X = field_data(size, 150)
        model = WeibullLifetime().fit(X)
        calls = [lambda: model.forecast(12, replace=False), lambda: model.forecast(12)]
        calls += [lambda: analyze(X)] * (size < 100_000)
        took = best_times(*calls, seconds=0, clock=time.process_time)
        row(f"{size:,}", *map(duration, took))


def run(quick=False):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        against_surpyval([100] if quick else [100, 100_000], 0 if quick else 1)
        forecasts([300] if quick else [10_000, 100_000, 1_000_000])


if __name__ == "__main__":
    run()
