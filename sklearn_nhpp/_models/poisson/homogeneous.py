"""The homogeneous Poisson process."""

import numpy as np

from sklearn_nhpp._fitting.parameters import NON_NEGATIVE
from sklearn_nhpp._models.poisson.axes import Axis
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.no_failures import ConstantRateSpecification
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array, Numeric


class ConstantCurve(Curve):
    """The rate 1."""

    ranges = {"rate": NON_NEGATIVE}
    shape_names = ()
    scale_name = "rate"
    uses_sums = has_exact_shape = True

    def log_rate(self, u: Numeric) -> Numeric:
        return np.zeros_like(u)

    def log_area(self, start: Numeric, stop: Numeric) -> Numeric:
        return np.log(stop - start)

    def log_remaining(self, start: Numeric) -> Numeric:
        return np.full_like(start, np.inf)

    def area_end(self, start: Numeric, log_area: Numeric) -> Numeric:
        return start + np.exp(log_area)

    def params(self, log_scale: Numeric) -> dict[str, Numeric]:
        return {"rate": np.exp(log_scale) / self.unit}

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        return np.log(value * self.unit)

    def axes(self, record: Record) -> tuple[Axis, ...]:
        return ()

    def exact_shape(self, record: Record) -> tuple[float, ...]:
        return ()

    def total_log_rate(self, record: Record) -> Numeric:
        return 0.0

    def total_log_rate_derivatives(self, record: Record) -> Array:
        return np.zeros(1)

    def log_area_derivatives(self, start: Numeric, stop: Numeric) -> Array:
        return np.array([self.log_area(start, stop)])


class HomogeneousPoissonProcess(PoissonProcess):
    """Failures at a constant rate: m(t) = rate t.

    A record with no failures fits the limit ``rate = 0``, with the `status_`
    ``"boundary"``, and its intervals are the exact chi-square bounds.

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
    rate_ : float
        Failures per unit time. See `fit` for the other results.

    Examples
    --------
    >>> round(HomogeneousPoissonProcess().fit([3, 4, 8], end=12).rate_, 6)
    0.25
    """

    rate_: float

    _formula = "m(t) = rate t"
    _curve_class = ConstantCurve
    _specification_class = ConstantRateSpecification
