"""The base class of the Poisson process estimators."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.custom import FormulaCurve
from sklearn_nhpp._models.poisson.formulas import read_formulas
from sklearn_nhpp._models.poisson.specification import PoissonSpecification
from sklearn_nhpp._models.poisson.squares import PoissonSquares


class PoissonProcess(ParametricModel):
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
    resolution : float or "auto", default=0
        The step to which the times were rounded, such as 1 for whole days.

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
    _specification_class: ClassVar[type[PoissonSpecification]] = PoissonSpecification

    def _specify(self) -> PoissonSpecification:
        curve = self._curve_class or partial(_formula_curve, type(self))
        return self._specification_class(
            type(self).__name__, self._formula, curve, self._squares_class
        )


def _formula_curve(model: type[PoissonProcess], unit: float) -> Curve:
    return FormulaCurve(unit, read_formulas(model))
