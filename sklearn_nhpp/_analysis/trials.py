"""One repetition of a simulation study."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._analysis.design import Design
from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import at_resolution
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._models.access import quiet_fit
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._typing import Array


class Targets(NamedTuple):
    """The quantities that one estimator is judged on."""

    #: Fitted attributes, less their underscore.
    attributes: list[str]
    #: The ages at which to evaluate each method.
    curves: dict[str, Array]

    def labels(self) -> list[tuple[str, float]]:
        """Return each quantity's name and age."""
        return [(name, math.nan) for name in self.attributes] + [
            (f"{curve}({str(t).removesuffix('.0')})", t)
            for curve, ages in self.curves.items()
            for t in ages.tolist()
        ]

    def measure(self, fit: Fit) -> tuple[Array, str]:
        """Return the quantities of `fit`, and why some are NaN if they are."""
        process = fit.process
        known = {**fit.params, **process.derived()}
        values = [known.get(name, math.nan) for name in self.attributes]
        lacking = [name for name in self.attributes if name not in known]
        reason = f"The fit has no parameter {lacking[0]!r}." if lacking else ""
        for curve, ages in self.curves.items():
            try:
                values.extend(
                    process.intensity(ages)
                    if curve == "intensity"
                    else process.reliability(ages, np.zeros(len(ages)), fit.events)
                )
            except ValueError as error:
                values.extend(np.full(len(ages), np.nan))
                reason = str(error)
        return np.array(values), reason


class Trial(NamedTuple):
    """What one estimator made of one data set."""

    estimates: Array
    status: str
    reason: str
    seconds: float
    n_failures: int


@dataclass(frozen=True)
class Repetition:
    """Simulates a data set of each design, and fits every estimator to it."""

    truth: Fit
    designs: list[Design]
    estimators: list[tuple[FailureModel, Targets]]

    def __call__(self, rng: np.random.Generator) -> list[list[Trial]]:
        """Return the trials, by design and then by estimator."""
        entropy = rng.integers(2**63, size=2).tolist()
        with quietly(), np.errstate(all="ignore"):
            return [self._run(design, entropy) for design in self.designs]

    def _run(self, design: Design, entropy: list[int]) -> list[Trial]:
        # Seeding by size, not position, frees each row from what else is studied.
        size = 0 if math.isinf(design.n_events) else int(design.n_events)
        data_seed, solver_seed = np.random.SeedSequence([*entropy, size]).spawn(2)
        drawn = self.truth.sample(np.random.default_rng(data_seed), *design)
        # As in a log, it is for each estimator to know that the times are rounded.
        events = at_resolution(drawn, 0.0)
        return [
            _trial(model, targets, events, np.random.default_rng(solver_seed))
            for model, targets in self.estimators
        ]


def _trial(
    model: FailureModel, targets: Targets, events: Events, rng: np.random.Generator
) -> Trial:
    began = time.thread_time()
    try:
        fit = quiet_fit(model, events, rng)
    except ValueError as error:
        missing = np.full(len(targets.labels()), np.nan)
        return Trial(missing, "failed", str(error), math.nan, events.n_failures)
    seconds = time.thread_time() - began
    estimates, reason = targets.measure(fit)
    return Trial(estimates, fit.verdict.status, reason, seconds, events.n_failures)
