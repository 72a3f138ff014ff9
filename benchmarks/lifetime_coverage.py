"""Measure the lifetime models' 95% intervals, and how `compare` ranks the gamma.

The samples come from scipy. A rounded lifetime is recorded at the nearest step. Run
with --quick for one sample of each kind.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

from sklearn_nhpp import GammaLifetime, WeibullLifetime, compare, event_table
from sklearn_nhpp.exceptions import NHPPWarning


class Case(NamedTuple):
    """A true distribution, and how its units are observed."""

    name: str
    truth: dict
    size: int
    #: Units are observed for this long, from an age drawn evenly up to `latest_entry`.
    duration: float = np.inf
    latest_entry: float = 0.0
    step: float = 0.0


WEIBULL = {"shape": 2.0, "scale": 100.0}
GAMMA = {"shape": 3.0, "scale": 5.0, "location": 10.3}
CASES = [
    Case("Weibull, 50 failures", WEIBULL, 50),
    Case("Weibull, about 50 failures of 340", WEIBULL, 340, duration=40),
    Case(
        "Weibull, about 50 failures, delayed entry", WEIBULL, 150, 40, latest_entry=100
    ),
    Case("Weibull, 10 failures", WEIBULL, 10),
    Case("Weibull, 100 failures, step 50", WEIBULL, 100, step=50),
    Case("gamma of shape 3, 100 failures, step 5", GAMMA, 100, step=5),
    Case("gamma of shape 3, 50 failures", GAMMA, 50),
    Case("gamma of shape 1.2, step 2", GAMMA | {"shape": 1.2}, 100, step=2),
    Case("gamma of shape 1.5, step 1", GAMMA | {"shape": 1.5}, 100, step=1),
]
RANKED = {
    "50 + gamma(1.2)": stats.gamma(1.2, 50),
    "50 + 50 gamma(1.2)": stats.gamma(1.2, 50, 50),
    "exponential": stats.expon(),
    "Weibull(0.5)": stats.weibull_min(0.5),
    "Weibull(1.5)": stats.weibull_min(1.5),
    "lognormal(0.5)": stats.lognorm(0.5),
    "lognormal(1)": stats.lognorm(1),
}


def observe(case, dist, rng):
    lives = dist.rvs(case.size, random_state=rng)
    entry = rng.uniform(0, case.latest_entry, case.size)
    lives, entry = lives[lives > entry], entry[lives > entry]
    ages = np.minimum(lives, entry + case.duration)
    failed = ages == lives
    if case.step:
        ages = np.maximum(np.round(ages / case.step), 1e-9) * case.step
    return event_table(lifetimes=ages, event=failed, entry=entry)


def covers(limits, truth):
    return (limits["lower"].to_numpy() <= truth) & (truth <= limits["upper"].to_numpy())


def measure_coverage(case, runs):
    shape, scale, *location = values = list(case.truth.values())
    model = GammaLifetime if location else WeibullLifetime
    family = stats.gamma if location else stats.weibull_min
    dist = family(shape, *location, scale=scale)
    rng, hits = np.random.default_rng(0), []
    for _ in range(runs):
        fit = model(resolution=case.step).fit(observe(case, dist, rng))
        life = covers(fit.confidence_band(0.1, "quantile"), dist.ppf(0.1))
        hits.append([*covers(fit.confidence_intervals(), values), *life])
    shares = zip([*case.truth, "B10"], np.mean(hits, axis=0), strict=True)
    found = ", ".join(f"{name} {share:.1%}" for name, share in shares)
    print(f"{case.name}; {runs} runs: {found}", flush=True)


def measure_ranking(name, dist, runs):
    """Count the gamma's wins in samples of 30; where it is true, judge the winner."""
    rng, wins, hits, life = np.random.default_rng(0), [], [], dist.ppf(0.01)
    for _ in range(runs):
        table = compare(event_table(lifetimes=dist.rvs(30, random_state=rng)), cv=False)
        wins.append(table.index[0] == "GammaLifetime")
        if dist.dist.name == "gamma":
            band = table["estimator"].iloc[0].confidence_band(life, "reliability")
            hits.append(covers(band, 0.99))
    found = f"ranking, {name}; {runs} runs: the gamma wins {np.mean(wins):.1%}"
    if hits:
        found += f"; the winner's band at the 1% life covers {np.mean(hits):.1%}"
    print(found, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", default="", help="how the wanted lines begin")
    parser.add_argument("--runs", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore", NHPPWarning)
    runs = 1 if options.quick else options.runs
    for case in CASES:
        if case.name.startswith(options.only):
            measure_coverage(case, runs)
    for name, dist in RANKED.items():
        if f"ranking, {name}".startswith(options.only):
            measure_ranking(name, dist, runs)


if __name__ == "__main__":
    main()
