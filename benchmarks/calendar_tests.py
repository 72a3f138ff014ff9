"""The level of the report's trend test, and the coverage of its interval for a change.

The logs are simulated here, day by day, without the package's sampler.
"""

import argparse

import numpy as np
import pandas as pd

from sklearn_nhpp import event_table
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._inference.rate_regression import change_effect, trend_effect

YEAR, DAYS = 365.25, 913
DESIGNS = {
    "Poisson, 120 failures": {},
    "Poisson, 25 failures": {"failures": 25},
    "unlike systems": {"frailty": 1.0},
    "unlike systems that come and go": {"frailty": 1.0, "turnover": True},
    "scrapped soon after a failure": {"scrapped": 0.4, "systems": 150},
    "shocks shared for a week": {"shocks": 0.5, "failures": 600},
    "bursts within a system": {"bursts": 3.0},
    "15 large bursts": {"bursts": 6.0, "failures": 15},
    "a season, over 2.5 years": {"season": 0.8, "failures": 600},
}


def simulate(
    rng,
    *,
    systems=40,
    failures=120,
    frailty=0.0,
    turnover=False,
    scrapped=0.0,
    shocks=0.0,
    bursts=1.0,
    season=0.0,
    ratio=1.0,
    staggered=False,
):
    """Return a fleet's rows, split at each system's change, and which lie after it."""
    day = np.arange(DAYS)
    shared = np.exp(season * np.sin(2 * np.pi * day / YEAR + rng.uniform(0, 7)))
    if shocks:
        shared *= rng.gamma(1 / shocks, shocks, DAYS // 7 + 1)[day // 7]
    own = rng.gamma(1 / frailty, frailty, systems) if frailty else np.ones(systems)
    # The systems that fail most are changed first.
    order = np.argsort(np.argsort(-own + rng.normal(0, 0.3, systems)))
    change = DAYS * (
        0.2 + 0.6 * order / systems if staggered else np.full(systems, 0.5)
    )
    rows = []
    for system in range(systems):
        first, last = 0, DAYS
        if turnover:
            first = max(rng.integers(-DAYS // 2, DAYS - 30), 0)
            last = min(first + DAYS // 2, DAYS)
        rate = own[system] * shared * np.where(day >= change[system], ratio, 1.0)
        counts = rng.poisson(rate * failures / systems / DAYS)[first:last]
        days = day[first:last].repeat(counts)
        days = days.repeat(rng.geometric(1 / bursts, len(days)))
        times = np.sort(days + rng.random(len(days)))
        if (is_scrapped := rng.random(len(times)) < scrapped).any():
            last = min(times[is_scrapped.argmax()] + rng.exponential(5), last)
        times = times[times < last]
        cuts = [np.ceil(change[system])] * int(first < np.ceil(change[system]) < last)
        stops = np.sort([*times, *cuts, last])
        starts = np.append(first, stops[:-1])
        is_after = starts >= np.ceil(change[system])
        rows.append(
            (0 * stops + system, starts, stops, np.isin(stops, times), is_after)
        )
    *columns, is_after = map(np.concatenate, zip(*rows, strict=True))
    frame = pd.DataFrame(
        dict(zip(["system", "start", "stop", "event"], columns, strict=True))
    )
    return Timeline.of(as_events(event_table(frame))), is_after


def shares(runs, design):
    rng, found = np.random.default_rng(0), []
    for _ in range(runs):
        row = {}
        for ratio in (1.0, 0.4):
            timeline, is_after = simulate(rng, ratio=ratio, **design)
            if ratio == 1:
                row["false trend"] = trend_effect(timeline, YEAR).pvalue < 0.05
            for with_trend in (False, True):
                effect = change_effect(timeline, is_after, YEAR, with_trend)
                name = f"covers {ratio:g}" + ", with trend" * with_trend
                row[name] = effect.lower <= ratio <= effect.upper
        found.append(row)
    return 100 * pd.DataFrame(found).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args()
    designs = DESIGNS | {
        "a date for each system, worst first": {"frailty": 1.0, "staggered": True}
    }
    runs = 2 if given.quick else given.runs
    table = pd.DataFrame(
        {name: shares(runs, design) for name, design in designs.items()}
    )
    print(f"Percent of {runs} runs\n{table.T.round(1).to_string()}")


if __name__ == "__main__":
    main()
