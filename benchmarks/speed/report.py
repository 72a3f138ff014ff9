"""Time `analyze` and its page on records of 25,000 failures.

Each figure is the process CPU time of one run. The first includes matplotlib's import.
"""

import time

import numpy as np

from sklearn_nhpp import analyze, event_table


def make_records(n_failures):
    """Yield each record's description and its event table."""
    rng = np.random.default_rng(0)
    ages = np.sort(rng.random(n_failures)) ** (1 / 1.3) * n_failures / 10
    yield "one system", event_table(ages)
    shares = rng.dirichlet(np.full(n_failures // 50, 3.0))
    system = rng.choice(len(shares), n_failures, p=shares)
    yield "a fleet of unlike systems", event_table(ages, system=system, end="last")
    days = np.ceil(ages)
    yield "one system, in whole days", event_table(days)
    yield "the fleet, in whole days", event_table(days, system=system, end="last")


def run(quick=False):
    """Print the table; `quick` takes one small record, only to show that it runs."""
    n_failures = 50 if quick else 25_000
    print(f"| {n_failures:,} failures of | `analyze` | its page | both |")
    print("|---|---:|---:|---:|")
    for label, X in list(make_records(n_failures))[: 1 if quick else None]:
        began = time.process_time()
        report = analyze(X)
        analysed = time.process_time()
        report.to_html()
        ended = time.process_time()
        seconds = analysed - began, ended - analysed, ended - began
        print(f"| {label} |", " | ".join(f"{value:.1f} s" for value in seconds), "|")


if __name__ == "__main__":
    run()
