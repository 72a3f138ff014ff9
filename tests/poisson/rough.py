"""Users' models with a surge, a narrow bump or a jump, and data made without ours."""

import numpy as np
from scipy.special import ndtr

import sklearn_nhpp as nh


class Surge(nh.PoissonProcess):
    @staticmethod
    def mean_value_formula(t, rate, size, onset, tau):
        u = np.maximum(t - onset, 0) / tau
        return rate * t + size * (1 - (1 + u) * np.exp(-u))

    @staticmethod
    def intensity_formula(t, rate, size, onset, tau):
        u = np.maximum(t - onset, 0) / tau
        return rate + size * u * np.exp(-u) / tau


class SurgeWithinAYear(Surge):
    parameter_ranges = {"onset": (0, 365)}


class Bump(nh.PoissonProcess):
    @staticmethod
    def mean_value_formula(t, rate, size, centre, width):
        return rate * t + size * (ndtr((t - centre) / width) - ndtr(-centre / width))

    @staticmethod
    def intensity_formula(t, rate, size, centre, width):
        z = (t - centre) / width
        return rate + size * np.exp(-z * z / 2) / (width * np.sqrt(2 * np.pi))


class TwoSlopes(nh.PoissonProcess):
    @staticmethod
    def mean_value_formula(t, level, knee, early, late):
        return level * (t / knee) ** np.where(t < knee, early, late)

    @staticmethod
    def intensity_formula(t, level, knee, early, late):
        power = np.where(t < knee, early, late)
        return level * power * (t / knee) ** power / t


_SURGE = {"rate": 1.0, "size": 100.0, "onset": 200.0, "tau": 2.0}
TRUTHS = {
    Surge: _SURGE,
    SurgeWithinAYear: _SURGE,
    Bump: {"rate": 1.0, "size": 30.0, "centre": 120.0, "width": 0.2},
    TwoSlopes: {"level": 40.0, "knee": 150.0, "early": 0.6, "late": 1.8},
}


def failures(model, seed):
    """Draw a year's failures by inverting the mean value on a fine grid."""
    rng, grid = np.random.default_rng(seed), np.linspace(0, 365, 100_001)
    mean = model.mean_value_formula(grid, **TRUTHS[model])
    expected = np.sort(rng.uniform(0, mean[-1], rng.poisson(mean[-1])))
    return np.interp(expected, mean, grid)


def log_likelihood(model, times, params):
    rates = model.intensity_formula(times, *params)
    return np.log(rates).sum() - model.mean_value_formula(365.0, *params)
