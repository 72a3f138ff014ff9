"""Measure 95% intervals on rounded times, for the MTBF and for a change point.

The failures are simulated here, by inverting each mean value, and not by the library.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd

import sklearn_nhpp as nh
from sklearn_nhpp.stats import change_point_test

END = 100.0


def failures(rng, mean, end=END):
    ages = np.linspace(0, 1, 20_001) ** 2 * end
    means = mean(ages)
    expected = np.sort(rng.uniform(0, means[-1], rng.poisson(means[-1])))
    return np.interp(expected, means, ages)


def holds(row, truth):
    return row["lower"] <= truth <= row["upper"]


def rounded(rng, model, mean, name, truth):
    """Fit whole days as such, and as if they were exact."""
    days = np.ceil(failures(rng, mean))
    fit = model(resolution=1).fit(days, end=END)
    to_come = rng.poisson(mean(2 * END) - mean(END))
    as_exact = model().fit(days, end=END)
    return {
        name: holds(fit.confidence_intervals().loc[name], truth),
        "forecast": holds(fit.forecast(END).iloc[0], to_come),
        f"{name} as if exact": holds(as_exact.confidence_intervals().loc[name], truth),
    }


def mtbf(rng, size, is_failure_truncated):
    """Fit a power law of shape 0.6 that expects `size` failures by END."""
    if is_failure_truncated:
        times = END * (np.cumsum(rng.exponential(size=size)) / size) ** (1 / 0.6)
        fit = nh.PowerLawProcess().fit(times)
    else:
        times = failures(rng, lambda t: size * (t / END) ** 0.6)
        fit = nh.PowerLawProcess().fit(times, end=END)
    truth = END / (0.6 * size) * (fit.end_ / END) ** 0.4
    return {
        how: holds(fit.confidence_band(fit.end_, "mtbf", method=how).iloc[0], truth)
        for how in ("crow", "profile")
    }


def change(rng, size, before, after, is_power=False, step=0):
    """Fit `size` expected failures with a change at 40.3, of rate or of shape."""
    age = 40.3

    def curve(t):
        early, late = np.minimum(t, age), np.maximum(t, age)
        if is_power:
            return (early / age) ** before * (late / age) ** after
        return before * early + after * (late - age)

    level = size / curve(END)
    times = failures(rng, lambda t: level * curve(t))
    baseline = nh.PowerLawProcess() if is_power else None
    model = nh.ChangePointProcess(baseline, resolution=step)
    fit = model.fit(np.ceil(times / step) * step if step else times, end=END)
    table, factor = fit.confidence_intervals(), 1 if is_power else level
    to_come = rng.poisson(level * (curve(1.5 * END) - curve(END)))
    return {
        "change": holds(table.loc["change"], age),
        "before": holds(table.loc["before"], factor * before),
        "after": holds(table.loc["after"], factor * after),
        "forecast": holds(fit.forecast(END / 2).iloc[0], to_come),
    }


def no_change(rng, size, shape=1.0, step=0):
    """Test a record with no change; 19 resamples allow a test at exactly 5%."""
    times = failures(rng, lambda t: size * (t / END) ** shape)
    result = change_point_test(
        np.ceil(times / step) * step if step else times,
        None if shape == 1 else nh.PowerLawProcess(),
        end=END,
        resolution=step,
        n_resamples=19,
        random_state=rng,
        progress=False,
    )
    return {"rejected at 5%": result.pvalue <= 0.05}


DESIGNS = {
    "rounded: power law of shape 0.5, 150 failures": partial(
        rounded,
        model=nh.PowerLawProcess,
        mean=lambda t: 15 * t**0.5,
        name="shape",
        truth=0.5,
    ),
    "rounded: one failure a day": partial(
        rounded, model=nh.HomogeneousPoissonProcess, mean=np.abs, name="rate", truth=1
    ),
    "mtbf: time-ended, 50 failures": partial(mtbf, size=50, is_failure_truncated=False),
    "mtbf: failure-ended, 50 failures": partial(
        mtbf, size=50, is_failure_truncated=True
    ),
    "change: rate to a third, 50 failures": partial(change, size=50, before=3, after=1),
    "change: rate doubles, 50 failures": partial(change, size=50, before=1, after=2),
    "change: rate doubles, 500 failures": partial(change, size=500, before=1, after=2),
    "change: shape 0.5 to 1.5, 50 failures": partial(
        change, size=50, before=0.5, after=1.5, is_power=True
    ),
    "change: rate to a third, 150 failures in whole days": partial(
        change, size=150, before=3, after=1, step=1
    ),
    "test: constant rate, 15 failures": partial(no_change, size=15),
    "test: constant rate, 50 failures": partial(no_change, size=50),
    "test: power law, 50 failures": partial(no_change, size=50, shape=0.6),
    "test: constant rate, 100 failures in whole days": partial(
        no_change, size=100, step=1
    ),
}


def outcomes(design, runs):
    for run in range(runs):
        try:
            yield design(np.random.default_rng(run))
        except ValueError as error:
            if "needs at least" not in str(error):
                raise


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--only", default="", help="a word from the designs' names")
    parser.add_argument("--quick", action="store_true", help="one run of each design")
    options = parser.parse_args()
    warnings.simplefilter("ignore", nh.exceptions.NHPPWarning)
    for name, design in DESIGNS.items():
        if options.only in name:
            table = pd.DataFrame(outcomes(design, 1 if options.quick else options.runs))
            shares = ", ".join(f"{k} {100 * v:.1f}%" for k, v in table.mean().items())
            print(f"{name} ({len(table)} runs): {shares}", flush=True)


if __name__ == "__main__":
    main()
