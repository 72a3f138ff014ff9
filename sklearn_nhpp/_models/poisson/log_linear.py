"""Poisson processes whose log intensity is linear in age, or in the mean value."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import exprel

from sklearn_nhpp._fitting.parameters import NON_NEGATIVE, POSITIVE, REAL
from sklearn_nhpp._integrals import log_ramp_width, ramp_moments
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.curve import Axis, Curve, SinhAxis, flat
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array, Numeric


def matching_slope(record: Record) -> float:
    """Return the maximum likelihood slope of the log intensity, for one window."""
    first, last = record.extent
    before, after = (1 - first) / (last - first), (last - 1) / (last - first)
    room = max(min(before, after), 1e-300)
    if room < 0.01:
        # The rate is negligible at one end, so the times are exponential.
        fall = 1 / room
    else:
        # It is an inverse Langevin function, which this ratio gives to within 5%.
        lean = 1 - 2 * room
        fall = 2 * lean * (3 - lean**2) / (1 - lean**2)
        for _ in range(3):
            mean, variance = ramp_moments(-fall, 1.0)
            fall += (mean - room) / variance
    return math.copysign(fall, before - after) / (last - first)


class LogLinearCurve(Curve):
    """The rate ``exp(sign * speed * (u - 1))``."""

    ranges = {"a": POSITIVE, "b": REAL}
    shape_names = ("b",)
    scale_name = "a"
    uses_sums = has_exact_shape = True
    sign = 1.0

    def log_rate(self, u: Numeric, speed: Numeric) -> Numeric:
        return speed * (self.sign * (u - 1))

    def log_area(self, start: Numeric, stop: Numeric, speed: Numeric) -> Numeric:
        # Working from the higher end leaves no large terms to cancel.
        peak = np.maximum(self.log_rate(start, speed), self.log_rate(stop, speed))
        return peak + np.log((stop - start) * exprel(abs(speed) * (start - stop)))

    def log_remaining(self, start: Numeric, speed: Numeric) -> Numeric:
        return self.log_rate(start, speed) - np.log(np.maximum(-self.sign * speed, 0.0))

    def area_end(self, start: Numeric, log_area: Numeric, speed: Numeric) -> Numeric:
        area = log_area - self.log_rate(start, speed)
        return start + np.exp(log_ramp_width(self.sign * speed, area))

    def params(self, log_scale: Numeric, speed: Numeric) -> dict[str, Numeric]:
        first_rate = np.exp(log_scale - self.sign * speed) / self.unit
        return {self.scale_name: first_rate, self.shape_names[0]: speed / self.unit}

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        if name == self.scale_name:
            return np.log(value * self.unit) + self.sign * shape[0]
        return value * self.unit

    @staticmethod
    def natural_unit(params: Mapping[str, float]) -> float:
        return 1 / max(map(abs, params.values()))

    def axes(self, record: Record) -> tuple[Axis, ...]:
        steepest = record.steepest_slope
        low = max(self.ranges[self.shape_names[0]].low, -steepest)
        return (SinhAxis(low, steepest, record.gentle_slope),)

    def start(self, record: Record) -> tuple[float, ...]:
        return (self.sign * matching_slope(record),)

    def exact_shape(self, record: Record) -> tuple[float, ...] | None:
        (speed,) = self.start(record)
        least = self.ranges[self.shape_names[0]].low + 1e-6 * record.gentle_slope
        return (np.float64(speed),) if speed > least and abs(speed) < 1e4 else None

    def total_log_rate(self, record: Record, speed: Numeric) -> Numeric:
        return self.sign * record.excess * flat(speed)

    def total_log_rate_derivatives(self, record: Record, speed: Numeric) -> Array:
        excess = self.sign * record.excess
        return np.array([speed * excess, excess, 0.0])

    def log_area_derivatives(
        self, start: Numeric, stop: Numeric, speed: Numeric
    ) -> Array:
        mean, variance = ramp_moments(self.sign * speed, stop - start)
        value = self.log_area(start, stop, speed)
        return np.array([value, self.sign * (start - 1 + mean), variance])


class FallingCurve(LogLinearCurve):
    """The exponential process's rate."""

    ranges = {"alpha": POSITIVE, "beta": NON_NEGATIVE}
    shape_names = ("beta",)
    scale_name = "alpha"
    sign = -1.0
    boundary_reasons = {
        (0, False): "The failures are not thinning out, so the best fit is the limit "
        "beta = 0, a constant rate. Try HomogeneousPoissonProcess, or "
        "GompertzProcess for a rising rate."
    }


class RisingCurve(LogLinearCurve):
    """The Gompertz process's rate."""

    ranges = {"a": POSITIVE, "b": NON_NEGATIVE}
    boundary_reasons = {
        (0, False): "The failures are not speeding up, so the best fit is the limit "
        "b = 0, a constant rate. Try HomogeneousPoissonProcess, or "
        "ExponentialProcess for a falling rate."
    }


class ExponentialProcess(PoissonProcess):
    """The Goel-Okumoto model: m(t) = (alpha / beta)(1 - exp(-beta t)).

    The intensity ``alpha exp(-beta t)`` falls, and ``alpha / beta`` failures are
    expected in all. Where the failures do not thin out, the fit is the limit
    ``beta = 0``, a constant rate, and `status_` is ``"boundary"``.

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
    alpha_ : float
        The intensity at age 0.
    beta_ : float
        Its rate of decay, at least 0. See `fit` for the other results.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = ExponentialProcess().fit(load_ntds())
    >>> round(model.alpha_ / model.beta_, 2), round(model.beta_, 5)
    (33.99, 0.00579)
    """

    alpha_: float
    beta_: float

    _formula = "m(t) = (alpha / beta) (1 - exp(-beta t))"
    _curve_class = FallingCurve


class GompertzProcess(PoissonProcess):
    """The Gompertz process: m(t) = (a / b)(exp(b t) - 1).

    The intensity ``a exp(b t)`` rises. Where the failures do not speed up, the fit
    is the limit ``b = 0``, a constant rate, and `status_` is ``"boundary"``.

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
        The intensity at age 0.
    b_ : float
        Its rate of growth, at least 0. See `fit` for the other results.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_badush
    >>> round(GompertzProcess().fit(load_badush()).log_likelihood_, 4)
    -100.4299
    """

    a_: float
    b_: float

    _formula = "m(t) = (a / b) (exp(b t) - 1), with b >= 0"
    _curve_class = RisingCurve


class LogLinearProcess(PoissonProcess):
    """The Cox-Lewis model: the intensity a exp(b t), with b of either sign.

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
        The intensity at age 0.
    b_ : float
        Negative for an improving system. See `fit` for the other results.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> round(LogLinearProcess().fit(load_ntds()).b_, 5)
    -0.00579
    """

    a_: float
    b_: float

    _formula = "m(t) = (a / b) (exp(b t) - 1)"
    _curve_class = LogLinearCurve


def _log_ratio_slopes(x: Numeric) -> tuple[Numeric, Numeric]:
    """Return two derivatives of ``ln(ln(1 + x) / x)``."""
    log = np.log1p(x)
    inverse = 1 / ((1 + x) * log)
    small = x < 1e-3
    first = -1 / 2 + x * (5 / 12 - x * (3 / 8 - x * 251 / 720))
    second = 5 / 12 - x * (3 / 4 - x * 251 / 240)
    return (
        np.where(small, first, inverse - 1 / x),
        np.where(small, second, 1 / (x * x) - (log + 1) * inverse * inverse),
    )


class LogarithmicCurve(Curve):
    """The rate ``1 / (1 + speed * u)``."""

    ranges = {"a": POSITIVE, "b": POSITIVE}
    shape_names = ("b",)
    scale_name = "a"
    boundary_reasons = {
        (0, False): "The failures are not thinning out, so the best fit is the limit "
        "b = 0, a = inf, a constant rate. Try HomogeneousPoissonProcess or "
        "PowerLawProcess."
    }

    def log_rate(self, u: Numeric, speed: Numeric) -> Numeric:
        return -np.log1p(speed * u)

    def log_area(self, start: Numeric, stop: Numeric, speed: Numeric) -> Numeric:
        level = (stop - start) / (1 + speed * start)
        growth = speed * level
        return np.log(np.where(growth > 1e-17, np.log1p(growth) / speed, level))

    def log_remaining(self, start: Numeric, speed: Numeric) -> Numeric:
        return np.full_like(start * speed, np.inf)

    def area_end(self, start: Numeric, log_area: Numeric, speed: Numeric) -> Numeric:
        area = np.exp(log_area)
        return start + (1 + speed * start) * area * exprel(speed * area)

    def params(self, log_scale: Numeric, speed: Numeric) -> dict[str, Numeric]:
        return {"a": np.exp(log_scale) / speed, "b": speed / self.unit}

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        return value * self.unit if name == "b" else np.log(value * shape[0])

    @staticmethod
    def natural_unit(params: Mapping[str, float]) -> float:
        return 1 / params["b"]

    def axes(self, record: Record) -> tuple[Axis, ...]:
        # A first period with most of the failures is matched only by an exponentially
        # large speed.
        reach = 1e8 if record.periods is None else 1e100
        return (SinhAxis(0.0, min(reach / record.earliest, 1e140), 0.5),)

    def total_log_rate_derivatives(self, record: Record, speed: Numeric) -> Array:
        def terms(u: Array) -> Array:
            slope = u / (1 + speed * u)
            return np.array([self.log_rate(u, speed), -slope, slope * slope])

        return record.sum(terms)

    def log_area_derivatives(
        self, start: Numeric, stop: Numeric, speed: Numeric
    ) -> Array:
        damping = 1 / (1 + speed * start)
        lead, level = start * damping, (stop - start) * damping
        first, second = _log_ratio_slopes(speed * level)
        growth_1 = level * damping
        return np.array(
            [
                self.log_area(start, stop, speed),
                first * growth_1 - lead,
                lead * lead + growth_1 * (second * growth_1 - 2 * first * lead),
            ]
        )


class MusaOkumotoProcess(PoissonProcess):
    """The logarithmic Poisson model: m(t) = a ln(1 + b t).

    The intensity falls but failures never run out. Where they do not thin out, the
    fit is the limit ``b = 0, a = inf``, a constant rate, and `status_` is
    ``"boundary"``.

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
        The failures over which the intensity falls by a factor of e.
    b_ : float
        The intensity at age 0, over `a_`. See `fit` for the other results.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = MusaOkumotoProcess().fit(load_ntds())
    >>> round(model.a_, 3), round(model.b_, 6)
    (23.397, 0.008152)
    """

    a_: float
    b_: float

    _formula = "m(t) = a ln(1 + b t)"
    _curve_class = LogarithmicCurve
