"""Measure how often a model's quick checks warn, when it is true and when it is not.

The records come from samplers in this script, and not from the library's own.

    python benchmarks/assumption_checks.py [--runs N] [--quick]
"""

import argparse
import contextlib
import warnings
from functools import partial

import numpy as np

import sklearn_nhpp as nh
from sklearn_nhpp import stats
from sklearn_nhpp.exceptions import AssumptionWarning

CONSTANT, POWER_LAW = nh.HomogeneousPoissonProcess(), nh.PowerLawProcess()


def power_law(rng, size, shape=1.5):
    times = np.sort(rng.random(rng.poisson(size))) ** (1 / shape)
    return nh.event_table(times, end=1)


def renewal(rng, size, shape):
    return nh.event_table(gaps=rng.gamma(shape, size=size))


def whole_days(rng, size):
    return nh.event_table(np.ceil(np.cumsum(rng.exponential(size=size))))


def counts(rng, size, variance=1.0, shape=1.0):
    """Twenty periods, whose counts have `variance` times their mean as variance."""
    means = np.diff(size * np.linspace(0, 1, 21) ** shape)
    if variance > 1:
        means = rng.gamma(means / (variance - 1), variance - 1)
    return nh.event_table(np.arange(1, 21), counts=rng.poisson(means))


def fleet(rng, size, variance=0.0):
    """Twenty systems of mixed ages, each with a constant rate of its own."""
    ends = np.linspace(0.5, 1.5, 20)
    own = rng.gamma(1 / variance, variance, 20) if variance else 1.0
    system = np.repeat(np.arange(20), rng.poisson(own * ends * size / 20))
    times = ends[system] * rng.random(len(system))
    return nh.event_table(times, system=system, end=dict(enumerate(ends)))


def lives(rng, size, location=0.0):
    ages, removals = location + rng.weibull(1.5, size), rng.uniform(0, 4, size)
    return nh.event_table(lifetimes=np.minimum(ages, removals), event=ages < removals)


FRAILTY = nh.ProportionalIntensityProcess(CONSTANT, frailty="gamma")
SCATTERED = partial(counts, variance=3)
EXPONENTIAL_LIVES = nh.RenewalProcess(distribution="exponential")
CASES = [
    ("true", "power law", POWER_LAW, power_law),
    ("true", "power law, by least squares", nh.PowerLawProcess("ls"), power_law),
    ("true", "constant rate", CONSTANT, partial(power_law, shape=1)),
    ("true", "whole days", nh.PowerLawProcess(resolution=1), whole_days),
    ("true", "counts", POWER_LAW, partial(counts, shape=1.5)),
    ("true", "alike systems", CONSTANT, fleet),
    ("true", "alike systems, as gaps", nh.RenewalProcess(), fleet),
    ("true", "unlike systems, with frailty", FRAILTY, partial(fleet, variance=1)),
    ("true", "gamma gaps", nh.RenewalProcess(), partial(renewal, shape=0.5)),
    ("true", "censored lives", nh.WeibullLifetime(), lives),
    ("wrong", "a trend of shape 2", CONSTANT, partial(power_law, shape=2)),
    ("wrong", "counts of 3 times the variance", POWER_LAW, SCATTERED),
    ("wrong", "bursts (gamma 0.3 gaps)", POWER_LAW, partial(renewal, shape=0.3)),
    ("wrong", "regular gaps (gamma 4)", POWER_LAW, partial(renewal, shape=4)),
    ("wrong", "unlike systems (variance 1)", POWER_LAW, partial(fleet, variance=1)),
    ("wrong", "lives that wear", EXPONENTIAL_LIVES, partial(lives, location=0.2)),
]
TESTS = [
    ("size", "dispersion", stats.dispersion_test, "power law", power_law),
    ("size", "dispersion", stats.dispersion_test, "counts", partial(counts, shape=1.5)),
    (
        "power",
        "dispersion",
        stats.dispersion_test,
        "bursts",
        partial(renewal, shape=0.3),
    ),
    ("power", "dispersion", stats.dispersion_test, "scattered counts", SCATTERED),
    ("size", "Laplace", stats.laplace_test, "scattered counts", SCATTERED),
    (
        "size",
        "Lewis-Robinson",
        stats.lewis_robinson_test,
        "scattered counts",
        SCATTERED,
    ),
    ("size", "Lewis-Robinson", stats.lewis_robinson_test, "counts", counts),
]


def warns(model, X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # The checks come first, whether or not there is then a covariance to give.
        with contextlib.suppress(ValueError):
            model.fit(X).covariance()
    return any(one.category is AssumptionWarning for one in caught)


def shares(judge, simulate, sizes, runs):
    rng = np.random.default_rng(0)
    found = [np.mean([judge(simulate(rng, n)) for _ in range(runs)]) for n in sizes]
    return " | ".join(f"{100 * share:.1f}" for share in found)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    options = parser.parse_args()
    runs = 1 if options.quick else options.runs
    print("| model | data | % warned, 20 failures | 50 | 500 |\n|---|---|---|---|---|")
    for truth, label, model, simulate in CASES:
        found = shares(partial(warns, model), simulate, (20, 50, 500), runs)
        print(f"| {truth} | {label} | {found} |", flush=True)
    print(
        "\n| test | data | | % rejected at 5%, 50 failures | 500 |\n" + "|---" * 5 + "|"
    )
    for kind, name, test, label, simulate in TESTS:
        found = shares(
            lambda X, test=test: test(X).pvalue < 0.05, simulate, (50, 500), runs
        )
        print(f"| {name} | {label} | {kind} | {found} |", flush=True)


if __name__ == "__main__":
    main()
