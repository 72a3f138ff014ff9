"""A Poisson model's specification, and the base class of its estimators."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Criterion, Verdict
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.parameters import Limits, Range
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.search import FOUND_ONCE, OPTIMUM
from sklearn_nhpp._fitting.specification import ParametricSpecification
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._models.poisson.criteria import (
    IntervalLikelihood,
    PoissonErrors,
    PoissonLikelihood,
    PoissonSquares,
)
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.custom import FormulaCurve
from sklearn_nhpp._models.poisson.formulas import read_formulas
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp.exceptions import NHPPWarning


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


class PoissonProcess(ParametricModel):
    """Base class of the Poisson processes; subclass it for a model of your own.

    A subclass defines the static method ``mean_value_formula(t, ...)``, whose further
    arguments are its parameters. It must broadcast, as numpy expressions do. Its
    derivative, ``intensity_formula(t, ...)``, is optional, and makes fits faster.
    Parameters are positive unless `parameter_ranges` says otherwise.

    Parameters
    ----------
    solver : str or solver object, default="newton"
        ``"ls"``, ``"newton"``, ``"pso"``, ``"firefly"``, ``"mle-pso"``, or an
        object from :mod:`sklearn_nhpp.solvers`.
    bounds : dict, optional
        Maps a parameter's name to ``(low, high)``. Either end may be None, and
        equal ends fix the parameter.
    random_state : int, Generator or RandomState, optional
        The source of randomness for the swarm solvers.
    resolution : float or "auto", default=0
        The step to which the times were rounded, such as 1 for whole days.

    Attributes
    ----------
    parameter_ranges : dict
        Set on the subclass: maps a parameter's name to the open range
        ``(low, high)`` of its values, with None for no limit.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> class ParetoProcess(PoissonProcess):
    ...     @staticmethod
    ...     def mean_value_formula(t, total, half_life):
    ...         return total * t / (half_life + t)
    >>> ParetoProcess().fit(load_ntds()).status_
    'optimum'
    """

    parameter_ranges: ClassVar[Mapping[str, tuple[float | None, float | None]]] = {}

    _formula = "a Poisson process with a mean value of its own"
    #: None in a user's subclass, whose curve is made from its formulas.
    _curve_class: ClassVar[type[Curve] | None] = None
    _squares_class: ClassVar[type[PoissonSquares]] = PoissonSquares
    _specification_class: ClassVar[type[PoissonSpecification]] = PoissonSpecification

    def _specify(self) -> PoissonSpecification:
        kind = self._specification_class if self._curve_class else _FormulaSpecification
        curve = self._curve_class or partial(_formula_curve, type(self))
        return kind(type(self).__name__, self._formula, curve, self._squares_class)

    def _fit_events(self, events: Events) -> None:
        super()._fit_events(events)
        if self._fit.verdict == FOUND_ONCE:
            warn(f"{type(self).__name__}: {FOUND_ONCE.reason}", ConvergenceWarning)
        _warn_of_mismatch(self)

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        if fit.events is None:
            _warn_of_mismatch(self)


class _FormulaSpecification(PoissonSpecification):
    """A user's own model."""

    def caveats(self, process: Process, events: Events) -> Iterator[str]:
        yield from super().caveats(process, events)
        yield from _mismatch(process, events.end)


def _formula_curve(model: type[PoissonProcess], unit: float) -> Curve:
    return FormulaCurve(unit, read_formulas(model))


def _mismatch(process: Process, age: float) -> Iterator[str]:
    if isinstance(curve := getattr(process, "curve", None), FormulaCurve):
        with np.errstate(all="ignore"):
            mean = process.mean_value(np.array([age])).item()
            reason = curve.mismatch(process.params(), age, mean)
        yield from filter(None, [reason])


def _warn_of_mismatch(model: PoissonProcess) -> None:
    for reason in _mismatch(model._process, model.end_ or 1.0):
        warn(f"{type(model).__name__}: {reason}", NHPPWarning)
