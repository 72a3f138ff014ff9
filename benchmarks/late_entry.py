"""Measure the coverage of a renewal process on fleets that were not observed from new.

The fleets come from a sampler in this script, and not from the library's own. Their
gaps are Weibull with scale 100. Each is fitted as it is, and with every late start
declared to be a repair, which is the mistake that the likelihood avoids.

python benchmarks/late_entry.py [--runs N] [--only STUDY] [--method wald] [--window T]
"""

import argparse
import math
import warnings
from typing import NamedTuple

import numpy as np

import sklearn_nhpp as nh

SCALE, MISSION, HORIZON = 100.0, 50.0, 50.0


class Fleet(NamedTuple):
    """Systems that are each observed for `window`, from an age within `entries`."""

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
    Fleet(10.0, (100, 1000), 150),
]


def holds(limits, value):
    return limits["lower"] <= value <= limits["upper"]


def parameters(fleet, X, n_next, method):
    """Tell whether the 95% limits hold the mean gap and the reliability."""
    mean = SCALE * math.gamma(1 + 1 / fleet.shape)
    reliability = math.exp(-((MISSION / SCALE) ** fleet.shape))
    hits = []
    for rows in (X, X.assign(since_failure=0.0)):
        model = nh.RenewalProcess(distribution="weibull").fit(rows)
        try:
            band = model.confidence_band([MISSION], "reliability", method=method)
            mu = model.confidence_intervals(method=method).loc["mu"]
        except ValueError:  # A fit with no optimum has no limits; that is a miss.
            hits += [False, False]
        else:
            hits += [holds(mu, mean), holds(band.iloc[0], reliability)]
    return hits


def forecasts(fleet, X, n_next, method):
    """Tell whether the 95% forecast holds the failures that came."""
    model = nh.RenewalProcess(distribution="weibull").fit(X)
    try:
        return [holds(model.forecast(HORIZON).iloc[0], n_next)]
    except ValueError:
        return [False]


STUDIES = {
    parameters: "`mu` | reliability | as repairs: `mu` | reliability",
    forecasts: "forecast",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--only", choices=[study.__name__ for study in STUDIES])
    parser.add_argument("--method", choices=["profile", "wald"], default="profile")
    parser.add_argument("--quick", action="store_true", help="one run of one fleet")
    parser.add_argument("--window", type=float, help="only fleets observed for so long")
    options = parser.parse_args()
    fleets, runs = (FLEETS[:1], 1) if options.quick else (FLEETS, options.runs)
    fleets = [fleet for fleet in fleets if options.window in (None, fleet.window)]
    warnings.simplefilter("ignore")
    for study, columns in STUDIES.items():
        if options.only not in (None, study.__name__):
            continue
        header = f"| shape | systems | entry at | observed for | {columns} |"
        print(f"\n{header}\n" + "|---" * (header.count("|") - 1) + "|")
        for fleet in fleets:
            rng, (first, last) = np.random.default_rng(0), fleet.entries
            found = [
                study(fleet, *fleet.draw(rng), options.method) for _ in range(runs)
            ]
            shares = " | ".join(f"{100 * x:.1f}" for x in np.mean(found, axis=0))
            print(
                f"| {fleet.shape:g} | {fleet.size} | {first} to {last} "
                f"| {fleet.window} | {shares} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
