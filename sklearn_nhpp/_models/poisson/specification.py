"""A Poisson model: a curve, and the objectives that fit it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.parameters import Limits, Range
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._models.poisson.criteria import (
    PoissonErrors,
    PoissonLikelihood,
    RoundedLivesLikelihood,
)
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._models.poisson.squares import PoissonSquares


@dataclass(frozen=True)
class PoissonSpecification(Specification):
    """The Poisson processes whose intensity is a multiple of one kind of curve."""

    #: Makes the curve on a clock with the given unit.
    curve: Callable[[float], Curve]
    squares: type[PoissonSquares]

    @property
    def ranges(self) -> Mapping[str, Range]:
        return self.curve(1.0).ranges

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        record = Record.of(events)
        curve = self.curve(record.unit)
        if objective == "likelihood":
            if record.is_rounded and events.is_lifetimes:
                return RoundedLivesLikelihood(curve, record, events)
            return PoissonLikelihood(curve, record, events)
        if objective == "squares":
            return self.squares(curve, record, events)
        return PoissonErrors(curve, record, events, objective)

    def process_from_params(self, params: dict[str, Any]) -> CurveProcess:
        values = {name: np.float64(value) for name, value in params.items()}
        unit = float(self.curve(1.0).natural_unit(values))
        curve = self.curve(unit if 0 < unit < math.inf else 1.0)
        shape: list[Any] = []
        for name in curve.shape_names:
            shape.append(curve.internal(name, values[name], shape))
        name = curve.scale_name or ""
        log_scale = curve.internal(name, values[name], shape) if name else 0.0
        return CurveProcess(curve, log_scale, shape)

    def process_from_state(self, state: Mapping[str, float]) -> CurveProcess:
        if not 0 < state["unit"] < math.inf:
            raise ValueError(
                f"state.unit must be positive and finite; got {state['unit']!r}."
            )
        curve = self.curve(state["unit"])
        shape = [np.float64(state[f"shape_{i}"]) for i in range(len(curve.shape_names))]
        return CurveProcess(curve, np.float64(state["log_scale"]), shape)
