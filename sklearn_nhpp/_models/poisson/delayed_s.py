"""The delayed S-shaped process."""

from collections.abc import Mapping

import numpy as np
from scipy.special import gammainc

from sklearn_nhpp._fitting.parameters import POSITIVE
from sklearn_nhpp._integrals import (
    log_ramp,
    ramp_moments,
)
from sklearn_nhpp._models.poisson.axes import Axis, SinhAxis
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.curve import Curve, flat
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array, Numeric


class DelayedCurve(Curve):
    """The rate ``u * exp(-pace * (u - 1))``."""

    ranges = {"a": POSITIVE, "b": POSITIVE}
    shape_names = ("b",)
    scale_name = "a"
    uses_sums = True
    boundary_reasons = {
        (0, False): "The failures show no sign of running out, so the best fit is "
        "the limit b = 0, a = inf, where m(t) grows as t^2. Try PowerLawProcess."
    }

    def log_rate(self, u: Numeric, pace: Numeric) -> Numeric:
        return np.log(u) - pace * (u - 1)

    def log_area(self, start: Numeric, stop: Numeric, pace: Numeric) -> Numeric:
        # The area under an exponential, times the mean age under that weight.
        mean_age = start + ramp_moments(-pace, stop - start)[0]
        return log_ramp(-pace, stop - start) + np.log(mean_age) - pace * (start - 1)

    def log_remaining(self, start: Numeric, pace: Numeric) -> Numeric:
        return np.log1p(pace * start) - pace * (start - 1) - 2 * np.log(pace)

    def area_end(self, start: Numeric, log_area: Numeric, pace: Numeric) -> Numeric:
        # With x = pace * u, the share still to come is (1 + x) exp(-x).
        share = np.exp(np.minimum(log_area - self.log_remaining(start, pace), 0.0))
        depth = _depth(pace * start) - np.log1p(-share)
        x = depth + np.sqrt(depth * (depth + 2))
        for _ in range(5):
            x = x - (_depth(x) - depth) * (1 + x) / x
        quadratic = np.hypot(start, np.exp((log_area + np.log(2)) / 2))
        return np.where(share == 1, np.inf, np.where(depth > 0, x / pace, quadratic))

    def params(self, log_scale: Numeric, pace: Numeric) -> dict[str, Numeric]:
        return {"a": np.exp(log_scale + pace - 2 * np.log(pace)), "b": pace / self.unit}

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        if name == "b":
            return value * self.unit
        return np.log(value) + 2 * np.log(shape[0]) - shape[0]

    @staticmethod
    def natural_unit(params: Mapping[str, float]) -> float:
        return 1 / params["b"]

    def axes(self, record: Record) -> tuple[Axis, ...]:
        return (SinhAxis(0.0, record.steepest_slope, record.gentle_slope),)

    def start(self, record: Record) -> tuple[float, ...]:
        return (1.0,)

    def total_log_rate(self, record: Record, pace: Numeric) -> Numeric:
        return record.log_total - record.excess * flat(pace)

    def total_log_rate_derivatives(self, record: Record, pace: Numeric) -> Array:
        return np.array([self.total_log_rate(record, pace), -record.excess, 0.0])

    def log_area_derivatives(
        self, start: Numeric, stop: Numeric, pace: Numeric
    ) -> Array:
        width = stop - start
        fall = np.maximum(pace * width, 1e-30)
        # The integrals of s**j * exp(-pace * s) over the width, up to one factor.
        m0, m1, m2, m3 = (
            factorial * gammainc(j + 1, fall) * (width / fall) ** j
            for j, factorial in enumerate((1, 1, 2, 6))
        )
        area = start * m0 + m1
        mean = (start * m1 + m2) / area
        variance = (start * m2 + m3) / area - mean * mean
        return np.array([self.log_area(start, stop, pace), 1 - start - mean, variance])


def _depth(x: Numeric) -> Numeric:
    """Return ``x - ln(1 + x)``."""
    series = x * x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
    return np.where(x < 1e-3, series, x - np.log1p(x))


class DelayedSShapedProcess(PoissonProcess):
    """Yamada's delayed S-shaped model: m(t) = a (1 - (1 + b t) exp(-b t)).

    The intensity rises until age ``1 / b`` and then falls. Where the failures show
    no sign of running out, the fit is the limit ``b = 0, a = inf``, in which m(t)
    grows as t^2, and `status_` is ``"boundary"``.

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
    a_ : float
        The failures expected in all.
    b_ : float
        The rate at which they are found. See `fit` for the other results.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = DelayedSShapedProcess().fit(load_ntds())
    >>> round(model.a_, 3), round(model.b_, 6)
    (27.492, 0.018579)
    """

    a_: float
    b_: float

    _formula = "m(t) = a (1 - (1 + b t) exp(-b t))"
    _curve_class = DelayedCurve
