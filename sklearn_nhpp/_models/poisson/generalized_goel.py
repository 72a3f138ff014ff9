"""The generalized Goel process."""

from collections.abc import Mapping

import numpy as np
from scipy.special import exprel, xlogy

from sklearn_nhpp._fitting.parameters import POSITIVE
from sklearn_nhpp._integrals import (
    log_power_area,
    log_ramp_width,
    log_span,
    power_area_end,
    ramp_moments,
)
from sklearn_nhpp._models.poisson.axes import Axis, SinhAxis
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.power_law import power_axis
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array, Numeric


def _box_cox(log_u: Numeric, power: Numeric) -> Numeric:
    """Return ``(u**power - 1) / power``, held below overflow."""
    return np.expm1(np.minimum(power * log_u, 600.0)) / power


def _box_cox_derivatives(u: Numeric, power: Numeric) -> tuple[Numeric, ...]:
    """Return the Box-Cox transform of `u`, and two derivatives in the power."""
    log_u = np.maximum(np.log(u), -1e100)
    value = _box_cox(log_u, power)
    mean, variance = ramp_moments(power, log_u)
    return value, value * mean, value * (variance + mean * mean)


class GoelCurve(Curve):
    """The rate ``u**(power - 1) * exp(-decay * (u**power - 1) / power)``.

    This is an exponential decay in Box-Cox time; no decay is the power law.
    """

    ranges = {"a": POSITIVE, "b": POSITIVE, "c": POSITIVE}
    shape_names = ("c", "b")
    scale_name = "a"
    boundary_reasons = {
        (1, False): "The failures show no sign of running out, so the best fit is "
        "the limit b = 0, a = inf, a power law. Try PowerLawProcess."
    }

    def log_rate(self, u: Numeric, power: Numeric, decay: Numeric) -> Numeric:
        log_u = np.log(u)
        rise = (power - 1) * log_u if np.all(u) else xlogy(power - 1, u)
        return rise - decay * _box_cox(log_u, power)

    def log_area(
        self, start: Numeric, stop: Numeric, power: Numeric, decay: Numeric
    ) -> Numeric:
        log_width = log_power_area(power, start, stop)
        fall = np.exp(np.log(decay) + log_width)
        damped = np.where(fall > 1e-17, np.log(-np.expm1(-fall) / decay), log_width)
        return damped - decay * _box_cox(np.log(start), power)

    def log_remaining(self, start: Numeric, power: Numeric, decay: Numeric) -> Numeric:
        return -np.log(decay) - decay * _box_cox(np.log(start), power)

    def area_end(
        self, start: Numeric, log_area: Numeric, power: Numeric, decay: Numeric
    ) -> Numeric:
        area = log_area + decay * _box_cox(np.log(start), power)
        return power_area_end(power, start, log_ramp_width(-decay, area))

    def params(
        self, log_scale: Numeric, power: Numeric, decay: Numeric
    ) -> dict[str, Numeric]:
        a = np.exp(log_scale + decay / power - np.log(decay))
        b = np.exp(np.log(decay / power) - power * np.log(self.unit))
        return {"a": a, "b": b, "c": power}

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        if name == "c":
            return value
        if name == "b":
            return shape[0] * np.exp(np.log(value) + shape[0] * np.log(self.unit))
        power, decay = shape
        return np.log(value * decay) - decay / power

    @staticmethod
    def natural_unit(params: Mapping[str, float]) -> float:
        return params["b"] ** (-1 / params["c"])

    def axes(self, record: Record) -> tuple[Axis, ...]:
        power = power_axis(record)
        return power, SinhAxis(0.0, power.high, power.step)

    def total_log_rate_derivatives(
        self, record: Record, power: Numeric, decay: Numeric
    ) -> Array:
        time, first, second = record.sum(
            lambda u: np.array(_box_cox_derivatives(u, power))
        )
        value = (power - 1) * record.log_total - decay * time
        by_power = record.log_total - decay * first
        return np.array([value, by_power, -time, -decay * second, -first, 0.0])

    def log_area_derivatives(
        self, start: Numeric, stop: Numeric, power: Numeric, decay: Numeric
    ) -> Array:
        # In Box-Cox time the area is exp(-decay * begin) times a ramp over `width`.
        begin, begin_1, begin_2 = _box_cox_derivatives(start, power)
        depth, variance = ramp_moments(-power, log_span(start, stop))
        width = np.exp(np.minimum(log_power_area(power, start, stop), 300.0))
        log_width_1 = np.log(stop) - depth
        mean, spread = ramp_moments(-decay, width)
        # The derivative of the log ramp in the log width, and its own derivative.
        pull = 1 / exprel(decay * width)
        fade = -pull * (width - mean)
        return np.array(
            [
                self.log_area(start, stop, power, decay),
                pull * log_width_1 - decay * begin_1,
                -begin - mean,
                pull * variance + decay * fade * log_width_1**2 - decay * begin_2,
                fade * log_width_1 - begin_1,
                spread,
            ]
        )


class GeneralizedGoelProcess(PoissonProcess):
    """The generalized Goel process: m(t) = a (1 - exp(-b t^c)).

    With ``c > 1`` the intensity rises and then falls; ``bounds={"c": (1, None)}``
    asks for that. Where the failures show no sign of running out, the fit is the
    limit ``b = 0, a = inf``, a power law, and `status_` is ``"boundary"``.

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
        The rate at which they are found. It may underflow to 0 when `c_` is large,
        which spoils no prediction.
    c_ : float
        The power of time. See `fit` for the other results.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> round(GeneralizedGoelProcess().fit(load_ntds()).log_likelihood_, 4)
    -81.4089
    """

    a_: float
    b_: float
    c_: float

    _formula = "m(t) = a (1 - exp(-b t^c))"
    _curve_class = GoelCurve
