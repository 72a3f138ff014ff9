"""Measure `seasonality_test`, and how often the limits of `SeasonalProcess` cover.

python benchmarks/seasonality.py [test] [limits] [--runs N] [--quick]

Each record is a count for each day, drawn by numpy from a daily rate. The first table
gives the share of records in which the test claims a yearly season at the 5% level.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from sklearn_nhpp import SeasonalProcess, event_table
from sklearn_nhpp.exceptions import AssumptionWarning
from sklearn_nhpp.stats import seasonality_test

YEAR = 365.25


def autoregression(rng, days, memory):
    keep = np.exp(-1 / memory)
    steps = rng.normal(size=len(days)) * np.sqrt(1 - keep**2)
    return lfilter([1], [1, -keep], steps, zi=rng.normal(size=1))[0]


def smooth(rng, days, width):
    noise = gaussian_filter1d(rng.normal(size=len(days) + 8 * width), width)
    return noise[4 * width : -4 * width] * np.sqrt(2 * width * np.sqrt(np.pi))


def surges(rng, days):
    starts = rng.uniform(0, days[-1], rng.poisson(days[-1] / YEAR))[:, None]
    return np.log1p(8 * ((days > starts) & (days < starts + 14)).sum(axis=0))


def season(rng, days, ratio):
    return np.log(ratio) / 2 * np.cos(2 * np.pi * (days / YEAR + rng.random()))


#: Each gives the log rate on each day, up to a constant.
SCENARIOS = {
    "constant": lambda rng, t: 0.0 * t,
    "power law, shape 0.5": lambda rng, t: -0.5 * np.log(t),
    "a step by a factor of 3": lambda rng, t: np.log(3) * (t > rng.uniform(0, t[-1])),
    "daily over-dispersion": lambda rng, t: np.log(rng.gamma(0.2, 5, len(t)) + 1e-12),
    "surges of two weeks": surges,
    "AR(1), memory of a month": lambda rng, t: 0.5 * autoregression(rng, t, 30),
    "AR(1), memory of 4 months": lambda rng, t: 0.5 * autoregression(rng, t, 120),
    "random walk": lambda rng, t: np.cumsum(rng.normal(0, 0.03, len(t))),
    "smooth waves": lambda rng, t: 0.4 * smooth(rng, t, 40),
    "season of 2 to 1": lambda rng, t: season(rng, t, 2),
    "season of 3 to 1, with AR(1)": lambda rng, t: (
        season(rng, t, 3) + 0.3 * autoregression(rng, t, 30)
    ),
}


def record(rng, scenario, years, failures):
    days = np.arange(1.0, round(years * YEAR) + 1)
    rate = np.exp(SCENARIOS[scenario](rng, days))
    return event_table(days, counts=rng.poisson(failures * rate / rate.sum()))


def test(rng, runs):
    table = {}
    for years, failures in ((2.5, 50), (2.5, 2000), (5, 300), (10, 5000)):
        column = table[f"{years} years, {failures} failures"] = {}
        for scenario in SCENARIOS:
            records = (record(rng, scenario, years, failures) for _ in range(runs))
            claims = [seasonality_test(X, YEAR).pvalue < 0.05 for X in records]
            column[scenario] = 100 * np.mean(claims)
    print(pd.DataFrame(table).round(1).to_string())


def limits(rng, runs):
    """Three years of weekly counts with about 250 failures, and the next quarter."""
    days, rows = np.arange(1.0, 7 * 169 + 1), []
    for shocks, memory in ((0, 1), (0.4, 30), (0.4, 120), (1, 2)) * runs:
        phase = rng.uniform(0, 2 * np.pi)
        logs = 0.7 * np.cos(2 * np.pi * (days - 0.5) / YEAR - phase) - shocks**2 / 2
        rates = 0.2 * np.exp(logs + shocks * autoregression(rng, days, memory))
        counts = rng.poisson(rates).reshape(-1, 7).sum(axis=1)
        X = event_table(days[6::7][:156], counts=counts[:156])
        model = SeasonalProcess(period=YEAR).fit(X)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AssumptionWarning)
            table = pd.concat([model.confidence_intervals(), model.forecast(91)])
        truth = [0.2, 0.7 * np.cos(phase), 0.7 * np.sin(phase), counts[156:].sum()]
        covered = (table["lower"] <= truth) & (truth <= table["upper"])
        rows.append([shocks, memory, *covered, bool(caught)])
    names = ["shocks", "memory", "rate", "cos_1", "sin_1", "forecast", "warned"]
    shares = pd.DataFrame(rows, columns=names).groupby(names[:2]).mean()
    print((100 * shares).round(1).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help="test, limits; both by default")
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    for part in (test, limits):
        if part.__name__ in options.parts or not options.parts:
            part(np.random.default_rng(0), 2 if options.quick else options.runs)


if __name__ == "__main__":
    main()
