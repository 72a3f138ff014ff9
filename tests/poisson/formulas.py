"""The textbook formulas, written out with no help from the package."""

import numpy as np
from scipy.special import gammaln

import sklearn_nhpp as nh


def _inflection_rate(t, a, b, psi):
    return a * b * (1 + psi) * np.exp(-b * t) / (1 + psi * np.exp(-b * t)) ** 2


_LOG_LINEAR = (
    lambda t, a, b: a / b * np.expm1(b * t),
    lambda t, a, b: a * np.exp(b * t),
)

#: For each model: the mean value, the intensity, and ordinary parameters.
FORMULAS = {
    nh.HomogeneousPoissonProcess: (
        lambda t, rate: rate * t,
        lambda t, rate: rate + 0 * t,
        {"rate": 0.437},
    ),
    nh.ExponentialProcess: (
        lambda t, alpha, beta: -alpha / beta * np.expm1(-beta * t),
        lambda t, alpha, beta: alpha * np.exp(-beta * t),
        {"alpha": 1.2, "beta": 0.025},
    ),
    nh.GompertzProcess: (*_LOG_LINEAR, {"a": 0.12, "b": 0.02}),
    nh.LogLinearProcess: (*_LOG_LINEAR, {"a": 0.9, "b": -0.02}),
    nh.PowerLawProcess: (
        lambda t, scale, shape: (t / scale) ** shape,
        lambda t, scale, shape: shape / scale * (t / scale) ** (shape - 1),
        {"scale": 9.0, "shape": 1.5},
    ),
    nh.GeneralizedGoelProcess: (
        lambda t, a, b, c: -a * np.expm1(-b * t**c),
        lambda t, a, b, c: a * b * c * t ** (c - 1) * np.exp(-b * t**c),
        {"a": 45.0, "b": 0.002, "c": 1.6},
    ),
    nh.MusaOkumotoProcess: (
        lambda t, a, b: a * np.log1p(b * t),
        lambda t, a, b: a * b / (1 + b * t),
        {"a": 14.0, "b": 0.15},
    ),
    nh.DelayedSShapedProcess: (
        lambda t, a, b: a * (1 - (1 + b * t) * np.exp(-b * t)),
        lambda t, a, b: a * b * b * t * np.exp(-b * t),
        {"a": 45.0, "b": 0.04},
    ),
    nh.InflectionSShapedProcess: (
        lambda t, a, b, psi: -a * np.expm1(-b * t) / (1 + psi * np.exp(-b * t)),
        _inflection_rate,
        {"a": 45.0, "b": 0.07, "psi": 12.0},
    ),
}


def log_likelihood(model, table, params):
    mean, rate, _ = FORMULAS[model]
    start, stop, event, count = (
        table[name].to_numpy() for name in ("start", "stop", "event", "count")
    )
    rise = mean(stop, **params) - mean(start, **params)
    counted = count > 0
    return (
        np.log(rate(stop[event == 1], **params)).sum()
        + count[counted] @ np.log(rise[counted])
        - gammaln(count + 1).sum()
        - rise.sum()
    )
