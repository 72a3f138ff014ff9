"""Measure 95% limits from inspections, limited populations and warranty records.

The lifetimes come from scipy. Only runs with 30 or more failures count, except for the
old units. Each design expects about 50 or more, since a cut near the expected number
would drop the very runs that miss. Run with --quick for one sample of each kind.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from scipy import stats

from sklearn_nhpp import LognormalLifetime, WeibullLifetime, event_table
from sklearn_nhpp.exceptions import NHPPWarning

WEIBULL = stats.weibull_min(2, scale=100)


def covers(row, truth):
    return row["lower"] <= truth <= row["upper"]


def inspections(rng, model, life, size, schedule=None):
    """Inspect on one schedule, or else each unit once, at a random age."""
    ages = life.rvs(size, rng)
    if schedule is None:
        seen = rng.uniform(10, 160, size)
        lower, upper = (
            np.where(ages < seen, 0, seen),
            np.where(ages < seen, seen, np.inf),
        )
    else:
        edges = np.array([0, *schedule, np.inf])
        lower, upper = edges[np.searchsorted(edges, ages) - [[1], [0]]]
    if np.isfinite(upper).sum() < 30:
        return None
    fit = model().fit(event_table(lifetimes=lower, upper=upper))
    return {
        "shape": covers(fit.confidence_intervals().iloc[0], life.args[0]),
        "B10": covers(fit.confidence_band(0.1, "quantile").iloc[0], life.ppf(0.1)),
    }


def limited(rng, life, fraction, size, end):
    ages = np.where(rng.random(size) < fraction, life.rvs(size, rng), np.inf)
    if (ages < end).sum() < 30:
        return None
    X = event_table(lifetimes=ages.clip(max=end), event=ages < end)
    fit = WeibullLifetime(limited_population=True).fit(X)
    return {"fraction": covers(fit.confidence_intervals().loc["fraction"], fraction)}


def later_failures(rng, life, first, wait):
    """Count the failures within each `wait`, where new units follow the `first`."""
    total = 0
    while (is_covered := first <= wait).any():
        total += is_covered.sum()
        first, wait = first[is_covered], wait[is_covered]
        first = first + life.rvs(len(first), rng)
    return total


def warranty(rng, life, monthly, replace):
    """Ship for 12 months, note each return's month, and cover 24 months of age."""
    ages = np.repeat(np.arange(1.0, 13), monthly)
    lifetimes = life.rvs(len(ages), rng)
    if (failed := lifetimes <= ages).sum() < 30:
        return None
    lower = np.where(failed, np.floor(lifetimes), ages)
    X = event_table(lifetimes=lower, upper=np.where(failed, lower + 1, np.inf))
    forecast = WeibullLifetime().fit(X).forecast([3, 18], replace=replace, max_age=24)
    ages = np.where(failed, lower + 1, ages)
    first = np.where(failed, life.rvs(len(ages), rng), lifetimes - ages)
    hits = {}
    for horizon, row in forecast.iterrows():
        wait = np.minimum(horizon, 24 - ages)
        count = (first <= wait)[~failed].sum()
        count = later_failures(rng, life, first, wait) if replace else count
        hits[f"{horizon:g} months"] = covers(row, count)
    return hits


def old_units(rng, life):
    """Observe 200 units for 3 years from ages of 20 to 40, and forecast one more."""
    entry = rng.uniform(20, 40, 200)
    lifetimes = life.isf(life.sf(entry) * rng.random(200))
    if (failed := lifetimes < entry + 3).sum() < 3:
        return None
    X = event_table(lifetimes=lifetimes.clip(max=entry + 3), event=failed, entry=entry)
    try:
        row = WeibullLifetime().fit(X).forecast(1).iloc[0]
    except ValueError:
        return {"refused": True}
    first = np.where(failed, life.rvs(200, rng), lifetimes - entry - 3)
    count = later_failures(rng, life, first, np.ones(200))
    return {
        "refused": False,
        "1 year": covers(row, count),
        "upper below 20": row["upper"] < 20,
    }


CASES = {
    "inspections: Weibull, 60 units, 5 times": partial(
        inspections,
        model=WeibullLifetime,
        life=WEIBULL,
        size=60,
        schedule=[25, 50, 75, 100, 125],
    ),
    "inspections: Weibull, 400 units, 3 early times": partial(
        inspections,
        model=WeibullLifetime,
        life=WEIBULL,
        size=400,
        schedule=[12, 24, 36],
    ),
    "inspections: Weibull, 120 units, once each": partial(
        inspections, model=WeibullLifetime, life=WEIBULL, size=120
    ),
    "inspections: lognormal, 80 units, 5 times": partial(
        inspections,
        model=LognormalLifetime,
        life=stats.lognorm(0.8, scale=100),
        size=80,
        schedule=[25, 50, 75, 100, 125],
    ),
    "limited: 1.5% of 4,000, shape 0.5": partial(
        limited,
        life=stats.weibull_min(0.5, scale=30),
        fraction=0.015,
        size=4000,
        end=1400,
    ),
    "limited: 30% of 200, a fifth still to fail": partial(
        limited, life=WEIBULL, fraction=0.3, size=200, end=127
    ),
    "warranty: 1,200 units, first failures": partial(
        warranty, life=stats.weibull_min(1.5, scale=60), monthly=100, replace=False
    ),
    "warranty: 12,000 units, first failures": partial(
        warranty, life=stats.weibull_min(0.7, scale=2000), monthly=1000, replace=False
    ),
    "warranty: 360 units, with replacement": partial(
        warranty, life=stats.weibull_min(1.5, scale=22), monthly=30, replace=True
    ),
    "old units: shape 3": partial(old_units, life=stats.weibull_min(3, scale=60)),
    "old units: shape 0.5": partial(old_units, life=stats.weibull_min(0.5, scale=30)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", default="", help="how the wanted lines begin")
    parser.add_argument("--runs", type=int, default=500)
    options = parser.parse_args()
    warnings.simplefilter("ignore", NHPPWarning)
    for name, run in CASES.items():
        rng, runs = np.random.default_rng(0), []
        while name.startswith(options.only) and len(runs) < (
            options.quick or options.runs
        ):
            runs += filter(None, [run(rng)])
        keys = dict.fromkeys(key for hits in runs for key in hits)
        shares = (f"{k} {np.mean([r[k] for r in runs if k in r]):.1%}" for k in keys)
        if runs:
            print(f"{name}; {len(runs)} runs: {', '.join(shares)}", flush=True)


if __name__ == "__main__":
    main()
