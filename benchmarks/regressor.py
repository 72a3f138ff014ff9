"""Measure `RegressorProcess` on a simulated fleet and on Kitchener's water mains.

python benchmarks/regressor.py [PART ...] [--runs N] [--quick]

The simulated log rate has a product, a threshold and a wave in 5 of 40 covariates, and
a gamma multiplier with variance 0.2. The baseline is a power law with shape 1.3.
"""

import argparse
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import kl_div
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import PoissonRegressor

import sklearn_nhpp as nh
from sklearn_nhpp.exceptions import NHPPWarning

PIPES = Path(__file__).parents[2] / "shared/data/operations/kitchener_pipes.csv"
NAMES, HORIZON = [f"z{j}" for j in range(40)], 50


def booster(kind=HistGradientBoostingRegressor):
    return kind(loss="poisson", max_depth=4, min_samples_leaf=40, random_state=0)


def mean_value(age):
    return 2 * (age / 100) ** 1.3


def fleet(rng, size):
    """Return an event table, and each system's failures within the next HORIZON."""
    z, end = rng.normal(size=(size, 40)), rng.uniform(50, 150, size)
    logs = 0.3 * z[:, 0] + 0.6 * np.tanh(z[:, 1] * z[:, 2]) + 0.8 * (abs(z[:, 3]) > 1)
    rate = np.exp(logs + 0.5 * np.cos(2 * z[:, 4]) - 0.5) * rng.gamma(5, 0.2, size)
    system = np.repeat(np.arange(size), rng.poisson(rate * mean_value(end)))
    ages = end[system] * rng.random(len(system)) ** (1 / 1.3)
    X = nh.event_table(ages, system=system, end=dict(enumerate(end)))
    later = rng.poisson(rate * (mean_value(end + HORIZON) - mean_value(end)))
    return X.join(pd.DataFrame(z, columns=NAMES), on="system"), later


def simulated(options):
    rng, rows = np.random.default_rng(0), defaultdict(list)
    models = {
        "linear": nh.ProportionalIntensityProcess(covariates=NAMES),
        "boosted": nh.RegressorProcess(booster(), NAMES),
        "boosted, with frailty": nh.RegressorProcess(booster(), NAMES, frailty="gamma"),
    }
    for _ in range(options.runs):
        (X, later), (new, _) = (
            fleet(rng, 300 if options.quick else 3000) for _ in "ab"
        )
        # One row for each new system, so that none of its own failures is known.
        totals = new.groupby("system")["event"].sum().to_numpy()
        whole = new[new["event"] == 0].assign(start=0.0, prior=0).sort_values("system")
        whole["system"] += len(later)
        for name, model in models.items():
            each = model.fit(X).forecast(HORIZON, by_system=True).sort_index()
            total = model.forecast(HORIZON).iloc[0]
            is_covered = (each["lower"] <= later) & (later <= each["upper"])
            worst = each["expected"] >= each["expected"].quantile(0.9)
            rows[name].append(
                {
                    "held-out deviance": 2
                    * kl_div(totals, model.predict(whole)).mean(),
                    "systems covered": 100 * is_covered.mean(),
                    "worst tenth covered": 100 * is_covered[worst].mean(),
                    "totals covered": 100 * (total.lower <= later.sum() <= total.upper),
                }
            )
    table = {name: pd.DataFrame(runs).mean() for name, runs in rows.items()}
    print(pd.DataFrame(table).T.round(2).to_string())


def pipes(options):
    if not PIPES.exists():
        print(f"There is no {PIPES}.")
        return
    log, names = pd.read_csv(PIPES), ["installed", "diameter", "metres"]
    log["log_metres"], rng = np.log(log["metres"].clip(1)), np.random.default_rng(0)
    ends, rows = log[log["event"] == 0], {}
    for years in (10,) if options.quick else (10, 15, 20):
        cut, breaks = round(365.25 * years), log[log["event"] == 1]
        past = pd.concat([breaks[breaks["time"] <= cut], ends.assign(time=cut)])
        X = nh.event_table(past.drop(columns="mode"), keep=True)
        later = breaks[breaks["time"].between(cut + 1, cut + 1826)]["system"]
        ranks = {"past counts": X.groupby("system")["event"].sum()}
        linear = ["installed", "diameter", "log_metres"]
        for name, model in {
            "frailty model": nh.ProportionalIntensityProcess(None, linear, "gamma"),
            "boosted": nh.RegressorProcess(booster(), names),
            "boosted, with frailty": nh.RegressorProcess(
                booster(), names, None, "gamma"
            ),
        }.items():
            ahead = model.fit(X).forecast(1826, by_system=True)
            ranks[name] = ahead["expected"].droplevel(1)
        row = rows[f"after {years} years"] = {"breaks": len(later)}
        for name, rank in ranks.items():
            # Ties, of which the counts have many, are broken at random.
            draws = (rank.sample(frac=1, random_state=rng) for _ in range(50))
            worst = (each.nlargest(len(rank) // 10).index for each in draws)
            row[name] = np.mean([later.isin(systems).sum() for systems in worst])
    print(pd.DataFrame(rows).round().astype(int).to_string())


def overhead(options):
    X = fleet(np.random.default_rng(0), 300 if options.quick else 32_000)[0]
    for kind, make in (
        (HistGradientBoostingRegressor, booster),
        (PoissonRegressor, lambda kind: kind()),
    ):
        inside = []

        class Timed(kind):
            def fit(self, X, y, sample_weight=None, inside=inside):
                began = time.process_time()
                super().fit(X, y, sample_weight=sample_weight)
                inside.append(time.process_time() - began)
                return self

        began = time.process_time()
        nh.RegressorProcess(make(Timed), NAMES, frailty="gamma").fit(X)
        print(
            f"{len(X):,} rows, {kind.__name__}: {time.process_time() - began:.2f} s, "
            f"of which {sum(inside):.2f} s in its {len(inside)} fits"
        )


def main():
    parts = {part.__name__: part for part in (simulated, pipes, overhead)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {list(parts)}; all by default")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    options.runs = 1 if options.quick else options.runs
    warnings.simplefilter("ignore", NHPPWarning)
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
