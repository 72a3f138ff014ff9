"""Count how often the search of a user's own model finds the best maximum, or warns.

python benchmarks/user_models.py [--records 12] [--quick]

The best maximum is taken as the one that scipy reaches from the true parameters.
"""

import argparse
import time
import warnings

import numpy as np
from scipy.optimize import minimize

import sklearn_nhpp as nh

END = 730


class Cycle(nh.PoissonProcess):
    """A rate with a sine wave of unknown period."""

    parameter_ranges = {"depth": (0, 1), "phase": (-np.pi, np.pi)}

    @staticmethod
    def mean_value_formula(t, rate, depth, period, phase):
        """Integrate ``rate * (1 + depth * sin(2 pi t / period + phase))``."""
        w = 2 * np.pi / period
        return rate * (t + depth / w * (np.cos(phase) - np.cos(w * t + phase)))


class TwoWeibulls(nh.PoissonProcess):
    """Two waves of faults."""

    @staticmethod
    def mean_value_formula(t, a, s, c, A, S, C):
        """Add two Weibull curves."""
        return -a * np.expm1(-((t / s) ** c)) - A * np.expm1(-((t / S) ** C))


def truth_of(model, rng):
    if model is Cycle:
        return [0.5, rng.uniform(0.4, 0.9), 4 * 50 ** rng.random(), rng.uniform(-3, 3)]
    wave = [rng.uniform(30, 100), rng.uniform(100, 600), rng.uniform(6, 25)]
    return [300, rng.uniform(200, 400), rng.uniform(0.8, 2), *wave]


def trial(model, seed):
    """Fit weekly or daily counts; return the shortfall, any warning, and the time."""
    rng = np.random.default_rng(seed)
    truth, edges = (
        truth_of(model, rng),
        np.linspace(0, END, 731 if model is Cycle else 105),
    )
    counts = rng.poisson(np.diff(model.mean_value_formula(edges, *truth)))

    def loss(params):
        means = np.maximum(np.diff(model.mean_value_formula(edges, *params)), 1e-300)
        return np.nan_to_num(means.sum() - counts @ np.log(means), nan=np.inf)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = time.process_time()
        fit = model().fit(nh.event_table(edges[1:], counts=counts))
        seconds = time.process_time() - began
    with np.errstate(all="ignore"):
        bounds = (
            [(0, None), (0, 1), (0, None), (None, None)] if model is Cycle else None
        )
        best = minimize(loss, truth, method="Nelder-Mead", bounds=bounds).fun
        return loss(fit.params_.values()) - best, bool(caught), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=12)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    seeds = range(1 if options.quick else options.records)
    for model in (Cycle, TwoWeibulls):
        shortfall, warned, seconds = np.array([trial(model, seed) for seed in seeds]).T
        missed = shortfall > 0.01
        print(
            f"{model.__name__}: found {(~missed).sum()} of {len(seeds)}, warned in "
            f"{warned.sum():.0f}, missed in silence {(missed & (warned == 0)).sum()}; "
            f"median {np.median(seconds):.1f} s"
        )


if __name__ == "__main__":
    main()
