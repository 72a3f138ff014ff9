"""The base class of the Poisson process estimators."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import ClassVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.search import FOUND_ONCE
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._models.poisson.criteria import PoissonSquares
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.custom import FormulaCurve
from sklearn_nhpp._models.poisson.formulas import read_formulas
from sklearn_nhpp._models.poisson.specification import PoissonSpecification
from sklearn_nhpp.exceptions import NHPPWarning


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
