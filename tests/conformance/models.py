"""Every estimator, with parameters that give some 40 failures by age 100."""

import warnings
from functools import cache

import numpy as np
import pytest

import sklearn_nhpp as nh
from sklearn_nhpp.exceptions import NHPPWarning
from tests.conformance.birth import BirthProcess
from tests.poisson.formulas import FORMULAS


class LogLogisticProcess(nh.PoissonProcess):
    """A model such as a user would write."""

    @staticmethod
    def mean_value_formula(t, total, half_life, shape):
        return total / (1 + (half_life / t) ** shape)

    @staticmethod
    def intensity_formula(t, total, half_life, shape):
        odds = np.power(t / half_life, shape)
        return total * shape * odds / (t * (1 + odds) ** 2)


class Seasonal(nh.SeasonalProcess):
    """The seasonal model for times with no unit: a cycle is 0.3 of the record."""

    def _estimate(self, events):
        model = nh.SeasonalProcess(**self.get_params(deep=False))
        return model.set_params(period=0.3 * events.end)._estimate(events)

    @classmethod
    def from_params(cls, **params):
        return super().from_params(period=30, **params)


TRUTHS = {
    **{model: params for model, (_, _, params) in FORMULAS.items()},
    LogLogisticProcess: {"total": 45.0, "half_life": 30.0, "shape": 2.0},
    nh.FiniteFaultProcess: {"total": 48.0, "shape": 2.5, "scale": 15.0},
    nh.AlphaSeriesProcess: {"alpha": 0.3, "mu": 5.5, "sigma2": 12.0},
    nh.GeometricProcess: {"ratio": 0.97, "mu": 1.3, "sigma2": 0.8},
    nh.RenewalProcess: {"mu": 2.5, "sigma2": 3.0},
    nh.ImperfectRepairProcess: {"scale": 9.0, "shape": 3.0, "q": 0.15},
    nh.GammaLifetime: {"shape": 4.0, "scale": 0.4, "location": 0.9},
    nh.ProportionalIntensityProcess: {"scale": 8.0, "shape": 1.5},
    nh.WeibullLifetime: {"shape": 2.0, "scale": 2.8},
    nh.LognormalLifetime: {"sigma": 0.5, "median": 2.2},
    nh.ChangePointProcess: {"change": 35.0, "before": 0.9, "after": 0.2},
    Seasonal: {"rate": 0.35, "cos_1": 0.7, "sin_1": -0.5},
}
MODELS = list(TRUTHS)
# The conformance suite also holds for a family that is written outside the package.
TRUTHS[BirthProcess] = {"rate": 0.15, "growth": 0.02}
_COSTLY = [
    LogLogisticProcess,
    nh.InflectionSShapedProcess,
    nh.FiniteFaultProcess,
    nh.GeometricProcess,
    nh.ImperfectRepairProcess,
]
#: For a test that fits many times: every model, with the costly ones marked slow.
every_model = pytest.mark.parametrize(
    "model",
    [pytest.param(m, marks=[pytest.mark.slow] * (m in _COSTLY)) for m in MODELS],
)
every_family = pytest.mark.parametrize(
    "model", [*every_model.args[1], pytest.param(BirthProcess, marks=pytest.mark.slow)]
)
LIFETIME_MODELS = [nh.GammaLifetime, nh.WeibullLifetime, nh.LognormalLifetime]
#: These refuse rows whose past is missing.
WHOLE_HISTORY_MODELS = [nh.ImperfectRepairProcess, BirthProcess]
SOLVERS = ["ls", "newton", "pso", "firefly", "mle-pso"]


def truth(model):
    return model.from_params(**TRUTHS[model])


def series(model):
    return truth(model).sample(end=100, random_state=0)


def fleet(model):
    return truth(model).sample(end=100, n_systems=4, random_state=0)


@cache
def fitted(model):
    """Fit `series`; the result is shared, so tests must not change it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NHPPWarning)
        return model().fit(series(model))
