"""A Poisson model: a curve, and the objectives that fit it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Criterion, Verdict
from sklearn_nhpp._fitting.parameters import Limits, Range
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.search import OPTIMUM
from sklearn_nhpp._fitting.specification import ParametricSpecification
from sklearn_nhpp._models.poisson.criteria import (
    IntervalLikelihood,
    PoissonErrors,
    PoissonLikelihood,
    PoissonSquares,
)
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._observation.scheme import Scheme


@dataclass(frozen=True)
class PoissonSpecification(ParametricSpecification):
    """The Poisson processes whose intensity is a multiple of one kind of curve."""

    #: Makes the curve for a given unit of time.
    curve: Callable[[float], Curve]
    squares: type[PoissonSquares]

    @property
    def ranges(self) -> Mapping[str, Range]:
        return self.curve(1.0).ranges

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        record = Record.of(events)
        curve = self.curve(record.unit)
        if objective == "likelihood":
            if Scheme(events).is_interval_censored:
                return IntervalLikelihood(curve, record, events)
            return PoissonLikelihood(curve, record, events)
        if objective == "squares":
            return self.squares(curve, record, events)
        return PoissonErrors(curve, record, events, objective)

    def exact_maximum(self, events: Events) -> tuple[Process, float, Verdict] | None:
        is_timed = not (events.is_grouped or events.resolution) and events.n_failures
        if not (is_timed and self.curve(1.0).has_exact_shape):
            return None
        if len(events.windows[0]) > 1:
            return None
        record, n = Record.of(events), events.n_failures
        curve = self.curve(record.unit)
        shape = curve.exact_shape(record)
        if shape is None:
            return None
        first, last = map(np.float64, record.extent)
        log_scale = math.log(n) - curve.log_area(first, last, *shape)
        seen = curve.total_log_rate(record, *shape)
        log_likelihood = n * (log_scale - math.log(record.unit) - 1) + seen
        return CurveProcess(curve, log_scale, [*shape]), float(log_likelihood), OPTIMUM

    def process_from_params(self, params: dict[str, Any]) -> CurveProcess:
        values = {name: np.float64(value) for name, value in params.items()}
        unit = float(self.curve(1.0).natural_unit(values))
        curve = self.curve(unit if 0 < unit < math.inf else 1.0)
        shape: list[Any] = []
        for name in curve.shape_names:
            shape.append(curve.internal(name, values[name], shape))
        if (scale := curve.scale_name) is None:
            return CurveProcess(curve, *curve.rebased(shape))
        return CurveProcess(curve, curve.internal(scale, values[scale], shape), shape)

    def process_from_state(self, state: Mapping[str, float]) -> CurveProcess:
        if not 0 < state["unit"] < math.inf:
            raise ValueError(
                f"state.unit must be positive and finite; got {state['unit']!r}."
            )
        curve = self.curve(state["unit"])
        shape = [np.float64(state[f"shape_{i}"]) for i in range(len(curve.shape_names))]
        return CurveProcess(curve, np.float64(state["log_scale"]), shape)
