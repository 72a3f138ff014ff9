"""The base class of the Poisson process estimators."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.parameters import Limits, Range
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.poisson.criteria import (
    PoissonErrors,
    PoissonLikelihood,
    PoissonSquares,
)
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.custom import FormulaCurve, read_formulas
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.poisson.record import Record


class PoissonProcess(FailureModel):
    """Base class of the Poisson processes; subclass it for a model of your own.

    A subclass defines two static methods, ``mean_value_formula(t, ...)`` and
    ``intensity_formula(t, ...)``, whose further arguments are its parameters. They
    must broadcast, as numpy expressions do. Parameters are positive unless
    `parameter_ranges` says otherwise.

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

    Attributes
    ----------
    parameter_ranges : dict
        Set on the subclass: maps a parameter's name to the open range
        ``(low, high)`` of its values, with None for no limit.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> class ParetoProcess(PoissonProcess):
    ...     @staticmethod
    ...     def mean_value_formula(t, total, half_life):
    ...         return total * t / (half_life + t)
    ...
    ...     @staticmethod
    ...     def intensity_formula(t, total, half_life):
    ...         return total * half_life / (half_life + t) ** 2
    >>> ParetoProcess().fit(load_ntds()).status_
    'optimum'
    """

    parameter_ranges: ClassVar[Mapping[str, tuple[float | None, float | None]]] = {}

    _formula = "a Poisson process with a mean value of its own"
    #: None in a user's subclass, whose curve is made from its formulas.
    _curve_class: ClassVar[type[Curve] | None] = None
    _squares_class: ClassVar[type[PoissonSquares]] = PoissonSquares

    def _curve(self, unit: float) -> Curve:
        if self._curve_class is None:
            return FormulaCurve(unit, read_formulas(type(self)))
        return self._curve_class(unit)

    def _ranges(self) -> Mapping[str, Range]:
        return (self._curve_class or read_formulas(type(self))).ranges

    def _criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        record = Record.of(events)
        curve = self._curve(record.unit)
        if objective == "likelihood":
            return PoissonLikelihood(curve, record, events)
        if objective == "squares":
            return self._squares_class(curve, record, events)
        return PoissonErrors(curve, record, events, objective)

    def _process_from_params(self, params: dict[str, Any]) -> CurveProcess:
        values = {name: np.float64(value) for name, value in params.items()}
        unit = float(self._curve(1.0).natural_unit(values))
        curve = self._curve(unit if 0 < unit < math.inf else 1.0)
        shape: list[Any] = []
        for name in curve.shape_names:
            shape.append(curve.internal(name, values[name], shape))
        name = curve.scale_name or ""
        log_scale = curve.internal(name, values[name], shape) if name else 0.0
        return CurveProcess(curve, log_scale, shape)

    def _process_from_state(self, state: Mapping[str, float]) -> CurveProcess:
        curve = self._curve(state["unit"])
        shape = [np.float64(state[f"shape_{i}"]) for i in range(len(curve.shape_names))]
        return CurveProcess(curve, np.float64(state["log_scale"]), shape)
