"""The time that the default ensemble takes to fit and to forecast."""

import numpy as np
from timing import best_times, duration, header, row

from sklearn_nhpp import EnsembleProcess, event_table


def records(n_failures):
    """Yield records of each kind that end at about age 100."""
    rng = np.random.default_rng(0)
    times = np.sort(100 * rng.random(n_failures) ** (1 / 0.8))
    yield "one system", event_table(times, end=100)
    edges = np.linspace(0, 100, 51)
    yield "counts", event_table(edges[1:], counts=np.histogram(times, edges)[0])
    ends = rng.uniform(50, 100, n_failures // 10)
    systems = rng.integers(len(ends), size=n_failures)
    ages = times * ends[systems] / 100
    yield "a fleet", event_table(ages, system=systems, end=dict(enumerate(ends)))
    yield "lifetimes", event_table(lifetimes=50 * rng.weibull(2, n_failures))


def run(quick=False):
    header("record", "failures", "fit and `forecast(25)`")
    for n_failures in [30] if quick else [200, 100_000]:
        for name, table in records(n_failures):
            (seconds,) = best_times(
                lambda: EnsembleProcess().fit(table).forecast(25),
                seconds=0 if quick else 2,
            )
            row(name, f"{n_failures:,}", duration(seconds))


if __name__ == "__main__":
    run()
