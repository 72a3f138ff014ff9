"""Measure the coverage of a renewal process on fleets that were not watched from new.

The fleets come from a sampler in this script, and not from the library's own. Their
gaps are Weibull with scale 100. Each is fitted as it is, and with every late start
declared to be a repair, which is the mistake that the likelihood avoids.

    python examples/late_entry.py [--runs N] [--quick]
"""

import argparse
import math
import warnings
from typing import NamedTuple

import numpy as np

import sklearn_nhpp as nh

SCALE, MISSION, HORIZON = 100.0, 50.0, 50.0


class Fleet(NamedTuple):
    """Systems that are each watched for `window`, from an age within `entries`."""

    shape: float
    entries: tuple[float, float]
    window: float
    size: int = 20

    def draw(self, rng):
        """Return the event table, and the number of failures in the next horizon."""
        start = rng.uniform(*self.entries, self.size)
        end = start + self.window
        times = np.cumsum(SCALE * rng.weibull(self.shape, (self.size, 100)), axis=1)
        is_seen = (times > start[:, None]) & (times <= end[:, None])
        is_next = (times > end[:, None]) & (times <= end[:, None] + HORIZON)
        X = nh.event_table(
            times[is_seen],
            system=np.nonzero(is_seen)[0],
            start=dict(enumerate(start)),
            end=dict(enumerate(end)),
        )
        return X, is_next.sum()


FLEETS = [
    Fleet(3.0, (500, 1500), 250),
    Fleet(3.0, (10, 100), 150),
    Fleet(3.0, (500, 1500), 60, size=40),
    Fleet(0.6, (100, 1000), 250),
]


def covers(fleet, X, n_next=None):
    """Tell which of the 95% intervals hold their true values."""
    model = nh.RenewalProcess(distribution="weibull").fit(X)
    mean = SCALE * math.gamma(1 + 1 / fleet.shape)
    reliability = math.exp(-((MISSION / SCALE) ** fleet.shape))
    pairs = [
        (mean, model.confidence_intervals().loc["mu"]),
        (reliability, model.confidence_band([MISSION], "reliability").iloc[0]),
    ]
    if n_next is not None:
        pairs.append((n_next, model.forecast(HORIZON).iloc[0]))
    return [row["lower"] <= value <= row["upper"] for value, row in pairs]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--quick", action="store_true", help="one run of one fleet")
    arguments = parser.parse_args()
    fleets, runs = (FLEETS[:1], 1) if arguments.quick else (FLEETS, arguments.runs)
    warnings.simplefilter("ignore")
    print(
        "| shape | systems | entry at | watched for | `mu` | reliability | forecast "
        "| as repairs: `mu` | reliability |\n" + "|---" * 9 + "|"
    )
    for fleet in fleets:
        rng, found = np.random.default_rng(0), []
        for _ in range(runs):
            X, n_next = fleet.draw(rng)
            as_repairs = X.assign(since_failure=0.0)
            found.append(covers(fleet, X, n_next) + covers(fleet, as_repairs))
        shares = " | ".join(f"{100 * share:.1f}" for share in np.mean(found, axis=0))
        first, last = fleet.entries
        print(
            f"| {fleet.shape:g} | {fleet.size} | {first} to {last} | {fleet.window} "
            f"| {shares} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
