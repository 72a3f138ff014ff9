"""The inflection S-shaped process."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, logit

from sklearn_nhpp._fitting.parameters import NON_NEGATIVE, POSITIVE
from sklearn_nhpp._integrals import (
    log_ramp,
    log_ramp_width,
    ramp_moments,
)
from sklearn_nhpp._models.poisson.axes import Axis, LinearAxis, SinhAxis
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.log_linear import matching_slope
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array, Numeric


def _log_blend(u: Numeric, pace: Numeric, ahead: Numeric) -> Numeric:
    """Return ``ln(1 - ahead + ahead * exp(-pace * (u - 1)))``."""
    level, falling = np.log1p(-ahead), np.log(ahead) - pace * (u - 1)
    # numpy's logaddexp is several times slower than this.
    return np.maximum(level, falling) + np.log1p(np.exp(-np.abs(level - falling)))


def _log_blend_derivatives(u: Numeric, pace: Numeric, ahead: Numeric) -> Array:
    value, lag = _log_blend(u, pace, ahead), 1 - u
    falling, level = np.exp(pace * lag - value), np.exp(-value)
    by_pace, by_ahead = ahead * falling * lag, falling - level
    return np.array(
        [
            value,
            by_pace,
            by_ahead,
            by_pace * (lag - by_pace),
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

    def log_rate(self, u: Numeric, pace: Numeric, ahead: Numeric) -> Numeric:
        return pace * (1 - u) - 2 * _log_blend(u, pace, ahead)

    def log_area(
        self, start: Numeric, stop: Numeric, pace: Numeric, ahead: Numeric
    ) -> Numeric:
        ends = _log_blend(start, pace, ahead) + _log_blend(stop, pace, ahead)
        return pace * (1 - start) + log_ramp(-pace, stop - start) - ends

    def log_remaining(self, start: Numeric, pace: Numeric, ahead: Numeric) -> Numeric:
        ends = _log_blend(start, pace, ahead) + np.log1p(-ahead)
        return pace * (1 - start) - np.log(pace) - ends

    def area_end(
        self, start: Numeric, log_area: Numeric, pace: Numeric, ahead: Numeric
    ) -> Numeric:
        area = log_area + _log_blend(start, pace, ahead)
        rising = log_ramp_width(pace, area + np.log(ahead))
        falling = log_ramp_width(-pace, area + np.log1p(-ahead) - pace * (1 - start))
        return start + np.exp(rising) + np.exp(falling)

    def params(
        self, log_scale: Numeric, pace: Numeric, ahead: Numeric
    ) -> dict[str, Numeric]:
        return {
            "a": np.exp(log_scale + self.log_remaining(0.0, pace, ahead)),
            "b": pace / self.unit,
            "psi": np.exp(pace + logit(ahead)),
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
        pace = SinhAxis(0.0, record.steepest_slope, record.gentle_slope)
        return pace, LinearAxis(0.0, 1.0)

    def hints(self, record: Record) -> list[tuple[float, ...]]:
        # With no pace every `ahead` is the same curve, so a weak trend tries both.
        slope = matching_slope(record)
        return [(max(-slope, 0.0), 0.0), (max(slope, 0.0), 1.0)]

    def total_log_rate_derivatives(
        self, record: Record, pace: Numeric, ahead: Numeric
    ) -> Array:
        terms = -2 * record.sum(lambda u: _log_blend_derivatives(u, pace, ahead))
        terms[:2] -= pace * record.excess, record.excess
        return terms

    def log_area_derivatives(
        self, start: Numeric, stop: Numeric, pace: Numeric, ahead: Numeric
    ) -> Array:
        terms = -_log_blend_derivatives(start, pace, ahead)
        terms -= _log_blend_derivatives(stop, pace, ahead)
        mean, variance = ramp_moments(-pace, stop - start)
        terms[0] += pace * (1 - start) + log_ramp(-pace, stop - start)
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
