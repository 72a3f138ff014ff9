"""A whole history-dependent family, as small as the interfaces allow.

In the linear birth process, each failure raises the intensity by the same amount.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from sklearn_nhpp._fitting.criterion import Criterion, columns, error_loss
from sklearn_nhpp._fitting.parameters import POSITIVE
from sklearn_nhpp._fitting.specification import ParametricSpecification
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._models.repair.state_process import StateProcess


@dataclass(frozen=True)
class Births(StateProcess):
    """The state is the number of failures so far."""

    rate: float
    growth: float

    def log_hazard(self, state, since):
        return np.log(self.rate + self.growth * state)

    def cumulative_hazard(self, state, since, length):
        return (self.rate + self.growth * state) * length

    def wait(self, state, since, cumulative):
        return cumulative / (self.rate + self.growth * state)

    def after_failure(self, state, since):
        return state + 1

    def mean_value(self, t):
        return self.rate * t * exprel(self.growth * t)

    def intensity(self, t):
        return self.rate * np.exp(self.growth * t)


class BirthCriterion(Criterion):
    """The coordinates are the logs of the parameters, in units of the mean gap."""

    names = ("rate", "growth")
    lower, upper = np.full(2, -20.0), np.full(2, 8.0)

    def __init__(self, events, objective):
        self.events, self.objective = events, objective
        self.unit = (events.stop - events.start).sum() / events.n_failures
        self.n_terms, self.relative = len(events), objective != "likelihood"

    def process(self, points):
        return Births(*np.exp(columns(points)) / self.unit)

    def coordinate(self, axis, value, points):
        return np.log(value * self.unit)

    def loss(self, points):
        process = self.process(points)
        if self.objective == "likelihood":
            return -process.row_log_likelihood(self.events).sum(axis=-1)
        if self.objective == "squares":
            return np.square(np.subtract(*process.paired_counts(self.events))).sum(-1)
        return error_loss(process, self.events, self.objective)


class BirthSpecification(ParametricSpecification):
    ranges = {"rate": POSITIVE, "growth": POSITIVE}

    def criterion(self, events, objective, limits):
        return BirthCriterion(events, objective)

    def process_from_params(self, params):
        return Births(**params)


class BirthProcess(ParametricModel):
    """Failures at the intensity ``rate + growth * (failures so far)``."""

    def _specify(self):
        return BirthSpecification(type(self).__name__, "rate + growth N(t)")
