"""Measure rankings and coverage of gap models when times are recorded in whole days.

The records come from a sampler in this script, and not from the library's own. Each
is fitted with its days taken as exact and with ``resolution=1``, and for the rankings
with its exact times too.

    python examples/rounded_times.py [--runs N] [--only rankings|coverage] [--quick]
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


def percent(outcomes):
    return " | ".join(f"{100 * share:.1f}" for share in np.mean(outcomes, axis=0))


def is_won(truth, X, step):
    """Tell whether the least AIC, by which `compare` ranks, is the sought model's."""
    models = [kind(resolution=step) for kind in POISSON_MODELS]
    models += [kind(distribution=truth.law, resolution=step) for kind in GAP_MODELS]
    winner = min(models, key=lambda model: model.fit(X).aic_)
    return isinstance(winner, nh.AlphaSeriesProcess if truth.alpha else GAP_MODELS)


def rankings(truth, runs):
    """Yield who should win, and whether they do in each run."""
    rng = np.random.default_rng(0)
    wins = [
        [is_won(truth, *one) for one in readings(truth.failures(rng))]
        for _ in range(runs if truth.shape == 1 else max(runs // 8, 1))
    ]
    yield "the alpha-series" if truth.alpha else "a gap model", wins


def covers(truth, times, X, step):
    """Tell which of the 95% intervals hold their true values."""
    kind = nh.AlphaSeriesProcess if truth.alpha else nh.RenewalProcess
    model = kind(distribution=truth.law, resolution=step).fit(X)
    rows = dict(model.confidence_intervals().iterrows())
    rows["forecast"] = model.forecast(HORIZON).iloc[0]
    count = np.count_nonzero((times > DAYS) & (times <= DAYS + HORIZON))
    values = truth.params() | {"forecast": count}
    return {k: row["lower"] <= values[k] <= row["upper"] for k, row in rows.items()}


def coverage(truth, runs):
    """Yield each quantity, and whether it is covered in each run."""
    rng, found = np.random.default_rng(0), []
    for _ in range(runs):
        times = truth.failures(rng)
        found.append([covers(truth, times, *one) for one in readings(times)[1:]])
    for name in found[0][0]:
        yield name, [[one[name] for one in run] for run in found]


STUDIES = {
    rankings: "| truth | % won by | exact times | days as exact | `resolution=1` |",
    coverage: "| truth | % covered | days as exact | `resolution=1` |",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--only", choices=["rankings", "coverage"])
    parser.add_argument("--quick", action="store_true", help="one run of one truth")
    arguments = parser.parse_args()
    # Taking days as exact draws warnings, and is done here on purpose.
    warnings.simplefilter("ignore")
    for study, header in STUDIES.items():
        if arguments.only in (None, study.__name__):
            print(f"\n{header}\n" + "|---" * header[1:].count("|") + "|")
            for truth in TRUTHS[:1] if arguments.quick else TRUTHS:
                for name, found in study(
                    truth, 1 if arguments.quick else arguments.runs
                ):
                    print(f"| {truth.label} | {name} | {percent(found)} |", flush=True)


if __name__ == "__main__":
    main()
