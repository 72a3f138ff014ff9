"""Measure how often the 95% intervals of ImperfectRepairProcess hold the truth.

The records come from a sampler written here, and not from the library's. Give the
numbers of the cases to run only those, or --quick to show only that it runs.

A true value whose profile log-likelihood is within 1.9 of the highest lies inside its
interval by definition. The intervals are worked out for the other records only, unless
you pass --all, which takes about four times as long.
"""

import argparse
import math
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import sklearn_nhpp as nh

SURELY_INSIDE = 1.9


class Case(NamedTuple):
    """A true model with a scale of 1, and how it is observed."""

    kind: str
    shape: float
    q: float
    n_systems: int
    failures_each: int
    runs: int = 400
    #: Planned work comes this often, with this effect.
    every: float = math.inf
    q_maintenance: float = 1.0
    #: Failure times are rounded up to this step.
    step: float = 0.0


CASES = [
    Case("kijima1", 3.0, 0.3, 1, 50),
    Case("kijima2", 3.0, 0.7, 1, 50),
    Case("kijima1", 2.0, 0.5, 10, 5),
    Case("kijima2", 2.0, 0.0, 10, 5),
    Case("kijima1", 1.2, 0.3, 1, 50),
    Case("kijima2", 3.0, 0.6, 10, 5, runs=200, every=1.2, q_maintenance=0.3),
    Case("kijima1", 3.0, 0.2, 10, 5, runs=200, step=0.25),
]


def one_system(rng, case):
    """Yield the age of each failure or planned action, and whether it is planned."""
    now, age, due, failures = 0.0, 0.0, case.every, 0
    while failures < case.failures_each:
        wait = (age**case.shape + rng.exponential()) ** (1 / case.shape) - age
        is_planned = now + wait > due
        if is_planned:
            wait, q, due = due - now, case.q_maintenance, due + case.every
        else:
            q, failures = case.q, failures + 1
        now += wait
        age = age + q * wait if case.kind == "kijima1" else q * (age + wait)
        yield now, is_planned


def simulate(rng, case):
    rows = [(i, *row) for i in range(case.n_systems) for row in one_system(rng, case)]
    systems, times, planned = map(np.array, zip(*rows, strict=True))
    if case.step:
        # The whole of a system's last step is watched, so more failures may fall in it.
        longer = case._replace(failures_each=case.failures_each + 20, step=0.0)
        X = simulate(rng, longer)
        X["stop"] = np.ceil(X["stop"] / case.step) * case.step
        ends = X[X["prior"] == case.failures_each - 1].set_index("system")["stop"]
        X = X[X["stop"] <= X["system"].map(ends)]
        systems, times, planned = X["system"], X["stop"], None
    return nh.event_table(times, system=systems, maintenance=planned, end="failure")


def trial(rng, case, shortcut):
    """Tell whether each interval from one record holds the truth."""
    X, model = simulate(rng, case), nh.ImperfectRepairProcess
    settings = {
        "kind": case.kind,
        "maintenance": "maintenance" if case.every < math.inf else None,
        "resolution": case.step,
    }
    fit = model(**settings).fit(X)
    truth = pd.Series({"scale": 1.0, **case._asdict()})[list(fit.params_)].astype(float)
    judged, floor = truth.drop("scale"), fit.log_likelihood_ - SURELY_INSIDE
    if shortcut and (
        model.from_params(**settings, **truth).score(X) > floor
        or all(
            model(**settings, bounds={name: (x, x)}).fit(X).log_likelihood_ > floor
            for name, x in judged.items()
        )
    ):
        return pd.Series(True, judged.index)
    table = fit.confidence_intervals().loc[judged.index]
    return (table["lower"] <= judged) & (judged <= table["upper"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", type=int, help="numbered from 1")
    parser.add_argument("--quick", action="store_true", help="one run of each case")
    parser.add_argument("--all", action="store_true", help="take no shortcut")
    options = parser.parse_args()
    warnings.simplefilter("ignore", nh.exceptions.NHPPWarning)
    for number in options.cases or range(1, len(CASES) + 1):
        case, rng = CASES[number - 1], np.random.default_rng(number)
        runs = 1 if options.quick else case.runs
        shares = pd.DataFrame(
            [trial(rng, case, not options.all) for _ in range(runs)]
        ).mean()
        covered = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
        print(f"{number}. {case}\n   covered in {runs} runs: {covered}", flush=True)


if __name__ == "__main__":
    main()
