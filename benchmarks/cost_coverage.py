"""Measure the limits and tests for costs, downtimes, groups, modes and growth.

python benchmarks/cost_coverage.py [PART ...] [--runs N] [--quick]

The fleets come from a sampler in this script. Their systems have gamma multipliers of
variance 0.5, about 8 failures each, and lognormal amounts.
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd

from sklearn_nhpp import (
    FailureModeProcess,
    HomogeneousPoissonProcess,
    MeanCumulativeFunction,
)
from sklearn_nhpp.decisions import availability, forecast_cost, growth_projection
from sklearn_nhpp.exceptions import NHPPWarning
from sklearn_nhpp.stats import mean_cumulative_test

RATE, SIGMAS = 0.08, (0.5, 1.0, 1.5)


def table(system, times, ends, **marks):
    """Build the event table of failures at `times`, with a closing row for each end."""
    system, stop = np.append(system, np.arange(len(ends))), np.append(times, ends)
    X = pd.DataFrame({"system": system, "stop": stop, "count": 0})
    X["event"] = (X.index < len(times)).astype(int)
    X = X.join(pd.DataFrame(marks)).sort_values(["system", "stop"])
    by_system = X.groupby("system")
    return X.assign(
        start=by_system["stop"].shift(fill_value=0), prior=by_system.cumcount()
    )


def fleet(rng, n_systems, sigma, shocks=False, mean=1.0):
    """Simulate systems observed to an age from 50 to 150, at `RATE` on average."""
    ends = rng.uniform(50, 150, n_systems)
    levels = rng.gamma(1, 1, 50) if shocks else np.ones(50)
    rates = RATE * np.outer(rng.gamma(2, 0.5, n_systems), levels)
    cell = np.repeat(np.arange(rates.size), rng.poisson(3 * rates).ravel())
    system, times = cell // 50, 3 * (cell % 50 + rng.random(len(cell)))
    system, times = system[times < ends[system]], times[times < ends[system]]
    amounts = mean * rng.lognormal(-(sigma**2) / 2, sigma, len(times))
    return table(system, times, ends, amount=amounts)


def cost(rng, n_systems, sigma):
    mcf = MeanCumulativeFunction("amount").fit(fleet(rng, n_systems, sigma))
    band = mcf.confidence_band([30, 100])
    truth = RATE * band.index
    return ((band["lower"] <= truth) & (truth <= band["upper"])).rename(
        "age {:g}".format
    )


def uptime(rng, n_systems, sigma):
    found = {}
    for name, shocks in {"": False, ", shared shocks": True}.items():
        X = fleet(rng, n_systems, sigma, shocks, mean=0.01)
        result = availability(X, "amount")
        # Overlaps change an unavailability this small by about a thousandth of itself.
        found[f"availability{name}"] = result.lower <= 1 - RATE * 0.01 <= result.upper
        found[f"MTTR{name}"] = result.mttr_lower <= 0.01 <= result.mttr_upper
    return found


def groups(rng, n_systems, follow_up):
    """Compare like groups, of which the first may be observed for a shorter time."""
    X, found = fleet(rng, n_systems, 1.0), {}
    for name, share in {"halves": 2, "a quarter": 4}.items():
        X["group"] = X["system"] % share == 0
        end = np.where(X["group"], follow_up, np.inf)
        seen = X.assign(
            event=X["event"] * (X["stop"] <= end), stop=X["stop"].clip(0, end)
        )
        for what, column in {"failures": None, "cost": "amount"}.items():
            pvalue = mean_cumulative_test(
                seen[X["start"] < end], "group", column
            ).pvalue
            found[f"{what}, {name}"] = pvalue < 0.05
    return found


def budget(rng, sigma):
    """Forecast a quarter as far ahead as 200 failures took, with steady amounts."""
    amounts = rng.lognormal(0, sigma, rng.poisson(200))
    X = table(0 * amounts, rng.uniform(0, 4, len(amounts)), [4.0], amount=amounts)
    found = forecast_cost(HomogeneousPoissonProcess().fit(X), X, 1, cost="amount")
    came = rng.lognormal(0, sigma, rng.poisson(50)).sum()
    return {"covered": found["lower"].item() <= came <= found["upper"].item()}


def modes(rng, log):
    """Log ten steady modes of 12 systems for 208 weeks, and forecast 13 more."""
    weeks, sizes = np.arange(221), rng.gamma(2, 0.5, 12) ** (log == "turnover")
    factor = np.ones(221)
    if log in ("shocks", "turnover"):
        factor = rng.gamma(2, 0.5, 56).repeat(4)[:221]
    if log == "season":
        factor = np.exp(np.cos(2 * np.pi * (7 * weeks / 365.25 + rng.random())))
    first, last = np.zeros(12), np.full(12, 208)
    if log == "turnover":
        first[:4], last[4:8] = rng.integers(20, 180, (2, 4))
    rates = 0.1 * sizes[:, None, None] / np.arange(1, 11)[:, None] * factor
    counts = rng.poisson(rates)
    seen = counts * ((weeks >= first[:, None]) & (weeks < last[:, None]))[:, None]
    system, mode, week = (axis.repeat(seen[seen > 0]) for axis in seen.nonzero())
    times = week + rng.random(len(week)) - first[system]
    X = table(system, times, last - first, mode=mode)
    X["calendar_offset"] = first[X["system"]]
    dates = pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * first, "D")
    X.attrs = {"unit": "weeks", "origin": dict(enumerate(dates.astype(str)))}
    model = FailureModeProcess().fit(X)
    found = {
        "a mode is worsening": (model.mode_summary()["trend"] == "worsening").any()
    }
    if log in ("plain", "shocks"):
        total, came = model.forecast(13).iloc[0], counts[..., 208:].sum()
        found["total covered"] = total["lower"] <= came <= total["upper"]
    return found


def growth(rng, n_failures, rates):
    """Test for 1 unit of time, with 200 fixable modes that make 80% of the rate."""
    # Zipf's law makes new modes appear as a power law, which Crow's model assumes.
    shares = np.arange(1, 201) ** -1.4 if rates == "Zipf" else rng.gamma(0.1, 1, 200)
    rates = np.append(0.2, 0.8 * shares / shares.sum()) * n_failures
    fixes, counts = np.append(0.0, rng.uniform(0.5, 0.9, 200)), rng.poisson(rates)
    mode = np.repeat(np.arange(201), counts)
    X = table(0 * mode, rng.random(len(mode)), [1.0], mode=mode)
    delayed = {seen: fixes[seen] for seen in np.flatnonzero(counts * fixes)}
    result = growth_projection(X, mode="mode", delayed=delayed)
    truth = 1 / (rates @ (1 - fixes * (counts > 0)))
    return {
        "covered": result.lower <= truth <= result.upper,
        "over the truth": result.estimate / truth,
    }


FLEETS = ["systems", "sigma"], list(product((20, 50), SIGMAS))
PARTS = {
    "cost": (cost, *FLEETS),
    "availability": (uptime, *FLEETS),
    "groups": (
        groups,
        ["systems", "follow-up"],
        list(product((20, 30, 60), (150, 40))),
    ),
    "budget": (budget, ["sigma"], [(sigma,) for sigma in SIGMAS]),
    "modes": (modes, ["log"], [("plain",), ("shocks",), ("season",), ("turnover",)]),
    "growth": (
        growth,
        ["failures", "rates"],
        list(product((30, 100), ("Zipf", "gamma"))),
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    options = parser.parse_args()
    warnings.simplefilter("ignore", NHPPWarning)
    runs, rng = 1 if options.quick else options.runs, np.random.default_rng
    for name in options.parts or PARTS:
        trial, names, cases = PARTS[name]
        shares = [
            pd.DataFrame(
                dict(trial(rng([i, run]), *case)) for run in range(runs)
            ).mean()
            for i, case in enumerate(cases)
        ]
        found = 100 * pd.DataFrame(
            shares, pd.MultiIndex.from_tuples(cases, names=names)
        )
        print(
            f"\n{name}, in % of {runs} runs\n{found.round(1).to_string()}", flush=True
        )


if __name__ == "__main__":
    main()
