"""Poisson processes whose intensity may rise and then fall."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, exprel, gammainc, logit, xlogy

from sklearn_nhpp._fitting.parameters import NON_NEGATIVE, POSITIVE
from sklearn_nhpp._integrals import (
    log_power_area,
    log_ramp,
    log_ramp_width,
    log_span,
    power_area_end,
    ramp_moments,
)
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.curve import Axis, Curve, LinearAxis, SinhAxis, flat
from sklearn_nhpp._models.poisson.log_linear import matching_slope
from sklearn_nhpp._models.poisson.power_law import power_axis
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array, Numeric


class DelayedCurve(Curve):
    """The rate ``u * exp(-speed * (u - 1))``."""

    ranges = {"a": POSITIVE, "b": POSITIVE}
    shape_names = ("b",)
    scale_name = "a"
    uses_sums = True
    boundary_reasons = {
        (0, False): "The failures show no sign of running out, so the best fit is "
        "the limit b = 0, a = inf, where m(t) grows as t^2. Try PowerLawProcess."
    }

    def log_rate(self, u: Numeric, speed: Numeric) -> Numeric:
        return np.log(u) - speed * (u - 1)

    def log_area(self, start: Numeric, stop: Numeric, speed: Numeric) -> Numeric:
        # The area under an exponential, times the mean age under that weight.
        mean_age = start + ramp_moments(-speed, stop - start)[0]
        return log_ramp(-speed, stop - start) + np.log(mean_age) - speed * (start - 1)

    def log_remaining(self, start: Numeric, speed: Numeric) -> Numeric:
        return np.log1p(speed * start) - speed * (start - 1) - 2 * np.log(speed)

    def area_end(self, start: Numeric, log_area: Numeric, speed: Numeric) -> Numeric:
        # With x = speed * u, the share still to come is (1 + x) exp(-x).
        share = np.exp(np.minimum(log_area - self.log_remaining(start, speed), 0.0))
        depth = _cumulative_hazard(speed * start) - np.log1p(-share)
        x = depth + np.sqrt(depth * (depth + 2))
        # Newton's method.
        for _ in range(5):
            x = x - (_cumulative_hazard(x) - depth) * (1 + x) / x
        quadratic = np.hypot(start, np.exp((log_area + np.log(2)) / 2))
        return np.where(share == 1, np.inf, np.where(depth > 0, x / speed, quadratic))

    def params(self, log_scale: Numeric, speed: Numeric) -> dict[str, Numeric]:
        return {
            "a": np.exp(log_scale + speed - 2 * np.log(speed)),
            "b": speed / self.unit,
        }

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

    def total_log_rate(self, record: Record, speed: Numeric) -> Numeric:
        return record.log_total - record.excess * flat(speed)

    def total_log_rate_derivatives(self, record: Record, speed: Numeric) -> Array:
        return np.array([self.total_log_rate(record, speed), -record.excess, 0.0])

    def log_area_derivatives(
        self, start: Numeric, stop: Numeric, speed: Numeric
    ) -> Array:
        width = stop - start
        fall = np.maximum(speed * width, 1e-30)
        # The integrals of s**j * exp(-speed * s) over the width, up to one factor.
        m0, m1, m2, m3 = (
            factorial * gammainc(j + 1, fall) * (width / fall) ** j
            for j, factorial in enumerate((1, 1, 2, 6))
        )
        area = start * m0 + m1
        mean = (start * m1 + m2) / area
        variance = (start * m2 + m3) / area - mean * mean
        return np.array([self.log_area(start, stop, speed), 1 - start - mean, variance])


def _cumulative_hazard(x: Numeric) -> Numeric:
    """Return ``x - ln(1 + x)``, that of a gamma distribution of shape 2."""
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


def _log_divisor(u: Numeric, speed: Numeric, ahead: Numeric) -> Numeric:
    """Return ``ln(1 - ahead + ahead * exp(-speed * (u - 1)))``."""
    level, falling = np.log1p(-ahead), np.log(ahead) - speed * (u - 1)
    # numpy's logaddexp is several times slower than this.
    return np.maximum(level, falling) + np.log1p(np.exp(-np.abs(level - falling)))


def _log_divisor_derivatives(u: Numeric, speed: Numeric, ahead: Numeric) -> Array:
    value, lag = _log_divisor(u, speed, ahead), 1 - u
    falling, level = np.exp(speed * lag - value), np.exp(-value)
    by_speed, by_ahead = ahead * falling * lag, falling - level
    return np.array(
        [
            value,
            by_speed,
            by_ahead,
            by_speed * (lag - by_speed),
            lag * falling * level,
            -by_ahead * by_ahead,
        ]
    )


class LogisticCurve(Curve):
    """The slope of a logistic curve of which the share `ahead` lies beyond u = 1.

    With none of it ahead the rate is a falling exponential; with all, a rising one.
    """

    ranges = {"a": POSITIVE, "b": POSITIVE, "psi": NON_NEGATIVE}
    shape_names = ("b", "psi")
    scale_name = "a"
    boundary_reasons = {
        (0, False): "The failures show no trend, so the best fit is the limit b = 0, "
        "a constant rate. Try HomogeneousPoissonProcess.",
        (1, False): "The failures show no slow start, so the best fit is the limit "
        "psi = 0. Try ExponentialProcess.",
        (1, True): "The failures show no sign of running out, so the best fit is the "
        "limit psi = inf, a = inf. Try GompertzProcess.",
    }

    def log_rate(self, u: Numeric, speed: Numeric, ahead: Numeric) -> Numeric:
        return speed * (1 - u) - 2 * _log_divisor(u, speed, ahead)

    def log_area(
        self, start: Numeric, stop: Numeric, speed: Numeric, ahead: Numeric
    ) -> Numeric:
        ends = _log_divisor(start, speed, ahead) + _log_divisor(stop, speed, ahead)
        return speed * (1 - start) + log_ramp(-speed, stop - start) - ends

    def log_remaining(self, start: Numeric, speed: Numeric, ahead: Numeric) -> Numeric:
        ends = _log_divisor(start, speed, ahead) + np.log1p(-ahead)
        return speed * (1 - start) - np.log(speed) - ends

    def area_end(
        self, start: Numeric, log_area: Numeric, speed: Numeric, ahead: Numeric
    ) -> Numeric:
        area = log_area + _log_divisor(start, speed, ahead)
        rising = log_ramp_width(speed, area + np.log(ahead))
        falling = log_ramp_width(-speed, area + np.log1p(-ahead) - speed * (1 - start))
        return start + np.exp(rising) + np.exp(falling)

    def params(
        self, log_scale: Numeric, speed: Numeric, ahead: Numeric
    ) -> dict[str, Numeric]:
        return {
            "a": np.exp(log_scale + self.log_remaining(0.0, speed, ahead)),
            "b": speed / self.unit,
            "psi": np.exp(speed + logit(ahead)),
        }

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        if name == "b":
            return value * self.unit
        if name == "psi":
            return expit(np.log(value) - shape[0])
        return np.log(value) - self.log_remaining(0.0, *shape)

    @staticmethod
    def natural_unit(params: Mapping[str, float]) -> float:
        return (1 + np.log1p(params["psi"])) / params["b"]

    def axes(self, record: Record) -> tuple[Axis, ...]:
        speed = SinhAxis(0.0, record.steepest_slope, record.gentle_slope)
        return speed, LinearAxis(0.0, 1.0)

    def hints(self, record: Record) -> list[tuple[float, ...]]:
        # At speed 0 `ahead` is not identified, so start from both of its ends.
        slope = matching_slope(record)
        return [(max(-slope, 0.0), 0.0), (max(slope, 0.0), 1.0)]

    def total_log_rate_derivatives(
        self, record: Record, speed: Numeric, ahead: Numeric
    ) -> Array:
        terms = -2 * record.sum(lambda u: _log_divisor_derivatives(u, speed, ahead))
        terms[:2] -= speed * record.excess, record.excess
        return terms

    def log_area_derivatives(
        self, start: Numeric, stop: Numeric, speed: Numeric, ahead: Numeric
    ) -> Array:
        terms = -_log_divisor_derivatives(start, speed, ahead)
        terms -= _log_divisor_derivatives(stop, speed, ahead)
        mean, variance = ramp_moments(-speed, stop - start)
        terms[0] += speed * (1 - start) + log_ramp(-speed, stop - start)
        terms[1] += 1 - start - mean
        terms[3] += variance
        return terms


class InflectionSShapedProcess(PoissonProcess):
    """Ohba's inflection model: m(t) = a (1 - exp(-b t)) / (1 + psi exp(-b t)).

    With ``psi > 1`` the intensity rises and then falls. The limits ``psi = 0``,
    the exponential process, and ``psi = inf``, the Gompertz process, have the
    `status_` ``"boundary"``.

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
        The rate at which they are found.
    psi_ : float
        The inflection factor, at least 0. See `fit` for the other results.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> round(InflectionSShapedProcess().fit(load_ntds()).log_likelihood_, 4)
    -82.071
    """

    a_: float
    b_: float
    psi_: float

    _formula = "m(t) = a (1 - exp(-b t)) / (1 + psi exp(-b t))"
    _curve_class = LogisticCurve


def log_decayed(decay: Numeric, log_width: Numeric) -> Numeric:
    """Return the log of the integral of ``exp(-decay * s)`` over (0, width)."""
    fall = np.exp(np.log(decay) + log_width)
    return np.where(fall > 1e-17, np.log(-np.expm1(-fall) / decay), log_width)


def _box_cox(log_u: Numeric, power: Numeric) -> Numeric:
    """Return ``(u**power - 1) / power``, clipped to avoid overflow."""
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
        damped = log_decayed(decay, log_power_area(power, start, stop))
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
        # In Box-Cox time the area is exp(-decay * begin) times the integral of an
        # exponential over `width`.
        begin, begin_1, begin_2 = _box_cox_derivatives(start, power)
        depth, variance = ramp_moments(-power, log_span(start, stop))
        width = np.exp(np.minimum(log_power_area(power, start, stop), 300.0))
        log_width_1 = np.log(stop) - depth
        mean, spread = ramp_moments(-decay, width)
        # The derivative of that log integral in the log width, and its own derivative.
        slope = 1 / exprel(decay * width)
        cross = -slope * (width - mean)
        return np.array(
            [
                self.log_area(start, stop, power, decay),
                slope * log_width_1 - decay * begin_1,
                -begin - mean,
                slope * variance + decay * cross * log_width_1**2 - decay * begin_2,
                cross * log_width_1 - begin_1,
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
