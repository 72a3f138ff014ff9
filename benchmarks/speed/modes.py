"""A fit by mode against its members' fits, and the mean cumulative cost by size."""

import time

import numpy as np
import pandas as pd
from timing import best_times, duration, header, row

import sklearn_nhpp as nh

N_MODES = 10


def log(n_rows):
    """Return a raw log of systems with 100 failures each."""
    rng = np.random.default_rng(0)
    times = np.sort(rng.random((n_rows // 100, 100)) ** 0.7).ravel()
    marks = {
        "mode": rng.integers(N_MODES, size=n_rows),
        "cost": rng.lognormal(size=n_rows),
    }
    return pd.DataFrame({"system": np.arange(n_rows) // 100, "time": times, **marks})


def split(frame):
    parts = frame[["system", "time"]].groupby(frame["mode"])
    return [nh.event_table(own, end=1) for _, own in parts]


def masked(X):
    """Return the table for each mode, with other modes' failures as failure-free."""
    rows = X[["system", "start", "stop"]]
    flags = (X["event"] * (X["mode"] == mode) for mode in range(N_MODES))
    return [nh.event_table(rows.assign(event=own)) for own in flags]


def run(quick):
    timing = {"seconds": 0 if quick else 1.0, "clock": time.process_time}
    print("The ratios are to ten members' fits, each on:")
    header(
        "estimator",
        "rows",
        "by mode",
        "all rows",
        "its own rows",
        "those, and making their table",
    )
    for size in [1_000] if quick else [1_000, 100_000]:
        frame = log(size)
        X = nh.event_table(frame, end=1, keep=True)
        whole, own = masked(X), split(frame)
        for model in (nh.PowerLawProcess, nh.RenewalProcess):
            ours, *others = best_times(
                lambda: nh.FailureModeProcess(model()).fit(X),
                lambda: [model().fit(table) for table in whole],
                lambda: [model().fit(table) for table in own],
                lambda: [model().fit(table) for table in split(frame)],
                **timing,
            )
            ratios = (f"{ours / other:.2f}" for other in others)
            row(f"`{model.__name__}`", f"{size:,}", duration(ours), *ratios)
    header("rows", "mean cumulative cost", "a million rows")
    for size in [1_000] if quick else [50_000, 500_000, 5_000_000]:
        X = nh.event_table(log(size), end=1, keep=True)
        (taken,) = best_times(
            lambda: nh.MeanCumulativeFunction("cost").fit(X), **timing
        )
        row(f"{size:,}", duration(taken), duration(taken * 1e6 / size))
