"""How often the checks on a log warn: on sound logs, and on logs with a planted fault.

python benchmarks/log_checks.py [--runs N] [--quick]

Real records are read from ../shared/data/operations, where that folder exists.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from sklearn_nhpp import event_table

OPERATIONS = Path(__file__).resolve().parents[2] / "shared" / "data" / "operations"
ZERO = pd.Timestamp("2015-01-01")


def is_questioned(log):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        event_table(log, start="first", end="last")
    return bool(caught)


def seasonal(rng, size):
    days = rng.uniform(0, 1000, 4 * size)
    keeps = rng.random(len(days)) < np.exp(1.5 * (np.cos(days * 2 * np.pi / 365) - 1))
    return days[keeps][:size]


DAYS = {
    "constant rate": lambda rng, n: 1000 * rng.random(n),
    "wear-out, shape 3": lambda rng, n: 1000 * rng.random(n) ** (1 / 3),
    "growth, shape 0.4": lambda rng, n: 1000 * rng.random(n) ** (1 / 0.4),
    "all faults found": lambda rng, n: rng.exponential(200, n),
    "seasonal": seasonal,
    "bursts": lambda rng, n: rng.gamma(0.3, 1000 / 0.3 / n, n).cumsum(),
}


def simulated(rng, days):
    step = rng.choice(["D", "min"])
    dates = (ZERO + pd.to_timedelta(np.sort(days), "D")).floor(step)
    n_systems = rng.choice([1, 10])
    return pd.DataFrame(
        {"system": rng.integers(0, n_systems, len(days)), "date": dates}
    )


def real_logs():
    """Yield each dated record as an export of its failures."""
    if not OPERATIONS.exists():
        return
    for record in (
        pd.read_csv(OPERATIONS / "INDEX.csv").dropna(subset="origin").itertuples()
    ):
        rows = pd.read_csv(OPERATIONS / f"{record.name}.csv").query("event == 1")
        dates = pd.Timestamp(record.origin) + pd.to_timedelta(rows["time"], "D")
        log = pd.DataFrame({"system": rows["system"], "date": dates.dt.round("min")})
        yield record.name, log.sort_values("date", ignore_index=True)


def with_wrong_year(rng, log):
    dates = log["date"].copy()
    years = (dates.max() - dates.min()).days // 365 + 3
    dates[rng.integers(len(log))] += pd.DateOffset(
        years=int(rng.choice([-1, 1]) * years)
    )
    return log.assign(date=dates)


FAULTS = {
    "sound": lambda rng, log: log,
    "a wrong year": with_wrong_year,
    "every row twice": lambda rng, log: pd.concat([log, log]),
    "a fifth exported twice": lambda rng, log: pd.concat(
        [log, log.tail(len(log) // 5)]
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    runs, rng = 2 if arguments.quick else arguments.runs, np.random.default_rng(0)
    sizes = rng.choice([20, 100, 500], runs)
    groups = {
        name: [simulated(rng, draw(rng, size)) for size in sizes]
        for name, draw in DAYS.items()
    }
    if records := dict(real_logs()):
        print(
            "Questioned:", [name for name, log in records.items() if is_questioned(log)]
        )
        logs = groups["real records"] = list(records.values())
        groups["real, 100 rows in a row"] = [
            log[(first := rng.integers(len(log) - 100)) : first + 100].reset_index(
                drop=True
            )
            for log in (logs[run % len(logs)] for run in range(runs))
        ]
    shares = {
        f"{name} ({len(logs)})": {
            fault: np.mean([is_questioned(plant(rng, log)) for log in logs])
            for fault, plant in FAULTS.items()
        }
        for name, logs in groups.items()
    }
    print(pd.DataFrame(shares).T.round(3).to_string())


if __name__ == "__main__":
    main()
