"""Samples that are hard to fit, and a way to fit them that checks the warning."""

import warnings
from functools import partial

import numpy as np

from sklearn_nhpp import GammaLifetime, WeibullLifetime, event_table

WARNINGS = {
    "optimum": [],
    "boundary": ["BoundaryWarning"],
    "unbounded": ["UnboundedWarning"],
    "not_converged": ["ConvergenceWarning"],
}


def draw(shape, scale, size):
    return np.random.default_rng(size).gamma(shape, scale, size)


def censor(lifetimes, age):
    return np.minimum(lifetimes, age), lifetimes <= age


def complete(lifetimes):
    return np.asarray(lifetimes, float), np.ones(len(lifetimes), bool)


REGULAR = 10 + draw(3, 5, 70)
HARD = {
    "shape 0.15": complete(draw(0.15, 2, 50)),
    "shape 0.6": complete(5 + draw(0.6, 2, 29)),
    "left-skewed": complete(30 - draw(2, 2, 60)),
    "tied minimum": complete(np.round(10 + draw(0.8, 2, 150))),
    "far location": complete(1e7 + draw(4, 1.5, 80)),
    "four values": complete([3, 5, 6, 11]),
    "heavy censoring": censor(10 + draw(3, 5, 300), 14.5),
}


def table(lifetimes, failed):
    return event_table(lifetimes=lifetimes, event=failed)


def fit(X, solver="newton", seed=0, model=GammaLifetime, resolution=0, **bounds):
    model = model(
        solver, bounds=bounds or None, random_state=seed, resolution=resolution
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "The times look rounded")
        model.fit(X)
    assert [w.category.__name__ for w in caught] == WARNINGS[model.status_]
    return model


fit_weibull = partial(fit, model=WeibullLifetime)


def inspected(rng, ages, exact_share=0.0):
    """Return (lower, upper], from inspections at each unit's own spacing and end."""
    spacing = np.median(ages) * rng.uniform(0.1, 0.6, len(ages))
    lower, last = (
        spacing * np.floor(ages / spacing),
        spacing * rng.integers(3, 12, len(ages)),
    )
    upper, is_exact = lower + spacing, rng.random(len(ages)) < exact_share
    lower, upper = np.where(is_exact, ages, [lower, upper])
    return np.where(ages > last, last, lower), np.where(ages > last, np.inf, upper)
