"""Measure rankings and coverage of gap models when times are recorded in whole days.

The records come from a sampler in this script, and not from the library's own. Each
is fitted with its days taken as exact and with ``resolution=1``, and for the rankings
with its exact times too.

python benchmarks/rounded_times.py [--runs N] [--only STUDY] [--method wald] [--quick]
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

import sklearn_nhpp as nh

POISSON_MODELS = (
    nh.HomogeneousPoissonProcess,
    nh.PowerLawProcess,
    nh.LogLinearProcess,
    nh.MusaOkumotoProcess,
    nh.DelayedSShapedProcess,
)
GAP_MODELS = (nh.RenewalProcess, nh.AlphaSeriesProcess, nh.GeometricProcess)
DAYS, HORIZON = 100, 30


class Truth(NamedTuple):
    """Gamma or Weibull gaps, of which the j-th has the mean ``mu / j**alpha``."""

    label: str
    law: str
    shape: float
    mu: float = 1.0
    alpha: float = 0.0

    @property
    def unit_gaps(self):
        """The law of the gaps, at a scale of 1."""
        return (stats.gamma if self.law == "gamma" else stats.weibull_min)(self.shape)

    def failures(self, rng):
        """Draw failure times that reach well beyond the horizon."""
        gaps = self.unit_gaps.rvs(2000, rng) * self.mu / self.unit_gaps.mean()
        return np.cumsum(gaps / np.arange(1, 2001) ** self.alpha)

    def params(self):
        """Return the true values of the parameters."""
        mean, variance = self.unit_gaps.stats()
        sigma2 = variance * (self.mu / mean) ** 2
        return {"alpha": self.alpha, "mu": self.mu, "sigma2": sigma2}


TRUTHS = [
    Truth("constant rate", "gamma", 1.0),
    Truth("regular: gamma shape 4", "gamma", 4.0),
    Truth("bursty: gamma shape 0.4", "gamma", 0.4),
    Truth("alpha-series: alpha 0.4, Weibull shape 2", "weibull", 2.0, 5.0, 0.4),
]


def readings(times):
    """Return the three ways to take one record: a table, and its resolution."""
    seen = times[times <= DAYS]
    days = nh.event_table(np.ceil(seen), end=DAYS)
    return [(nh.event_table(seen, end=DAYS), 0), (days, 0), (days, 1)]


def is_won(truth, X, step):
    """Tell whether the least AIC, by which `compare` ranks, is the sought model's."""
    models = [kind(resolution=step) for kind in POISSON_MODELS]
    models += [kind(distribution=truth.law, resolution=step) for kind in GAP_MODELS]
    winner = min(models, key=lambda model: model.fit(X).aic_)
    return isinstance(winner, nh.AlphaSeriesProcess if truth.alpha else GAP_MODELS)


def rankings(truth, runs, method):
    """Yield who should win, and whether they do in each run."""
    rng = np.random.default_rng(0)
    wins = [
        [is_won(truth, *one) for one in readings(truth.failures(rng))]
        for _ in range(runs if truth.shape == 1 else max(runs // 8, 1))
    ]
    yield "the alpha-series" if truth.alpha else "a gap model", wins


def fits(truth, runs):
    """Yield the exact times of each run, and the two fits to its days."""
    rng = np.random.default_rng(0)
    kind = nh.AlphaSeriesProcess if truth.alpha else nh.RenewalProcess
    for _ in range(runs):
        times = truth.failures(rng)
        yield (
            times,
            [
                kind(distribution=truth.law, resolution=step).fit(X)
                for X, step in readings(times)[1:]
            ],
        )


def holds(limits, value):
    return limits["lower"] <= value <= limits["upper"]


def parameters(truth, runs, method):
    """Yield each parameter, and whether its 95% interval holds it in each run."""
    tables = [
        [model.confidence_intervals(method=method) for model in models]
        for _, models in fits(truth, runs)
    ]
    for name, value in truth.params().items():
        if name in tables[0][0].index:
            yield name, [[holds(one.loc[name], value) for one in run] for run in tables]


def forecasts(truth, runs, method):
    """Yield whether the 95% forecast holds the failures that came, in each run."""
    hits = []
    for times, models in fits(truth, runs if truth.shape == 1 else max(runs // 3, 1)):
        count = np.count_nonzero((times > DAYS) & (times <= DAYS + HORIZON))
        hits.append([holds(model.forecast(HORIZON).iloc[0], count) for model in models])
    yield f"the next {HORIZON} days", hits


STUDIES = {
    rankings: "% won by | runs | exact times",
    parameters: "% covered | runs",
    forecasts: "% covered | runs",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--only", choices=[study.__name__ for study in STUDIES])
    parser.add_argument("--method", choices=["profile", "wald"], default="profile")
    parser.add_argument("--quick", action="store_true", help="one run of one truth")
    options = parser.parse_args()
    truths, runs = (TRUTHS[:1], 1) if options.quick else (TRUTHS, options.runs)
    # Taking days as exact draws warnings, and is done here on purpose.
    warnings.simplefilter("ignore")
    for study, columns in STUDIES.items():
        if options.only not in (None, study.__name__):
            continue
        header = f"| truth | {columns} | days as exact | `resolution=1` |"
        print(f"\n{header}\n" + "|---" * (header.count("|") - 1) + "|")
        for truth in truths:
            for name, found in study(truth, runs, options.method):
                shares = " | ".join(f"{100 * x:.1f}" for x in np.mean(found, axis=0))
                print(
                    f"| {truth.label} | {name} | {len(found)} | {shares} |", flush=True
                )


if __name__ == "__main__":
    main()
