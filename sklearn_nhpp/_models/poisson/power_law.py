"""The power-law process, with Crow's exact bounds on its MTBF."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainc, gammainccinv, gammaincinv, gammaln, softmax, xlogy

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.parameters import POSITIVE, Limits
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Band
from sklearn_nhpp._integrals import (
    log_power_area,
    log_span,
    power_area_end,
    ramp_moments,
)
from sklearn_nhpp._models.poisson.base import PoissonProcess, PoissonSpecification
from sklearn_nhpp._models.poisson.criteria import DuaneRegression
from sklearn_nhpp._models.poisson.curve import Axis, Curve, SinhAxis, flat
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array, Numeric

_NODES = 801
_FAR_TAIL = 1e-30


def is_failure_truncated(events: Events) -> bool:
    """Tell whether observation stopped at the exact time of a failure."""
    return not events.resolution and events.end in events.failure_times


def _obstacle(t: Array, events: Events, limits: Limits) -> str | None:
    first, last = Scheme(events).spells
    if events.is_grouped or events.resolution:
        return "need exact failure times, not counts or rounded times"
    if any(np.isfinite(ends).any() for ends in limits.values()):
        return "are for a fit with no `bounds`"
    if events.start[first].any():
        return "need every system observed from age 0 without a gap"
    if not np.allclose(events.stop[last], events.end, rtol=1e-9, atol=0):
        return "need all systems observed to one age"
    if events.failure_times.min() >= events.end * (1 - 1e-14):
        return "need a failure before the end of observation"
    if not np.allclose(t, events.end, rtol=1e-9, atol=0):
        return f"hold only at the end of observation, t = end_ = {events.end:.12g}"
    return None


def _failure_truncated_factors(n: int, tail: float) -> tuple[float, float]:
    """Return the bounds over the estimate, which is Gamma(n) Gamma(n - 1) / n² of M."""
    ends = gammaincinv(n, _FAR_TAIL), gammainccinv(n, _FAR_TAIL)
    first = np.geomspace(*ends, _NODES)
    weights = softmax(n * np.log(first) - first)

    def factor(share: float) -> float:
        def excess(log_ratio: float) -> float:
            product = n * n * math.exp(log_ratio)
            return gammainc(n - 1, product / first) @ weights - share

        return math.exp(-brentq(excess, -60, 10))

    return factor(1 - tail), factor(tail)


def _time_truncated_factors(n: int, tail: float) -> tuple[float, float]:
    """Return the bounds over the estimate, by a conditional test on the count."""
    reach = 15 * math.sqrt(n) + 60
    counts = np.arange(max(1, int(n - reach)), int(n + reach))
    log_terms = -gammaln(counts + 1) - gammaln(counts)

    def factor(is_in_tail: Array) -> float:
        def excess(log_ratio: float) -> float:
            log_z = 2 * math.log(n) + log_ratio
            return softmax((counts - n) * log_z + log_terms)[is_in_tail].sum() - tail

        return math.exp(-brentq(excess, -60, 10))

    return factor(counts <= n), factor(counts >= n)


def power_axis(record: Record) -> SinhAxis:
    """Return where to search for the exponent of a power of time."""
    # Under left truncation the best exponent may be 0, where m(t) does not exist.
    step = max(0.5, record.gentle_slope / 2)
    return SinhAxis(1e-8, max(record.steepest_slope, 100.0), step)


class PowerCurve(Curve):
    """The rate ``u**(power - 1)``."""

    ranges = {"scale": POSITIVE, "shape": POSITIVE}
    shape_names = ("shape",)
    scale_name = "scale"
    descending = ("scale",)
    uses_sums = has_exact_shape = True

    def log_rate(self, u: Numeric, power: Numeric) -> Numeric:
        return xlogy(power - 1, u)

    def log_area(self, start: Numeric, stop: Numeric, power: Numeric) -> Numeric:
        return log_power_area(power, start, stop)

    def log_remaining(self, start: Numeric, power: Numeric) -> Numeric:
        return np.full_like(start * power, np.inf)

    def area_end(self, start: Numeric, log_area: Numeric, power: Numeric) -> Numeric:
        return power_area_end(power, start, log_area)

    def params(self, log_scale: Numeric, power: Numeric) -> dict[str, Numeric]:
        scale = self.unit * np.exp((np.log(power) - log_scale) / power)
        return {"scale": scale, "shape": power}

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        if name == "shape":
            return value
        return np.log(shape[0]) + shape[0] * np.log(self.unit / value)

    @staticmethod
    def natural_unit(params: Mapping[str, float]) -> float:
        return params["scale"]

    def axes(self, record: Record) -> tuple[Axis, ...]:
        return (power_axis(record),)

    def start(self, record: Record) -> tuple[float, ...] | None:
        first, last = record.extent
        depth = np.log(last) - record.log_total / record.n_timed
        return (1 / depth if depth > 0 else np.inf,) if first == 0 else (1.0,)

    def exact_shape(self, record: Record) -> tuple[float, ...] | None:
        shape = self.start(record) if record.extent[0] == 0 else None
        return shape if shape and 1e-4 < shape[0] < 99 else None

    def total_log_rate(self, record: Record, power: Numeric) -> Numeric:
        return record.log_total * (flat(power) - 1)

    def total_log_rate_derivatives(self, record: Record, power: Numeric) -> Array:
        return np.array([(power - 1) * record.log_total, record.log_total, 0.0])

    def log_area_derivatives(
        self, start: Numeric, stop: Numeric, power: Numeric
    ) -> Array:
        depth, variance = ramp_moments(-power, log_span(start, stop))
        value = log_power_area(power, start, stop)
        return np.array([value, np.log(stop) - depth, variance])


@dataclass(frozen=True)
class PowerLawSpecification(PoissonSpecification):
    """The power law, with what reliability growth reports ask of it."""

    def crow_mtbf(
        self, t: Array, events: Events, limits: Limits, level: float
    ) -> tuple[Array, Array]:
        if reason := _obstacle(t, events, limits):
            raise ValueError(f"Crow's bounds {reason}. Use method='profile'.")
        n, end, tail = events.n_failures, events.end, (1 - level) / 2
        if is_failure_truncated(events):
            lower, upper = _failure_truncated_factors(n, tail)
        else:
            lower, upper = _time_truncated_factors(n, tail)
        # Superposed systems, observed to one age, are a power law of the same shape.
        mtbf = events.n_systems * end * np.log(end / events.failure_times).sum() / n**2
        return np.full(len(t), mtbf * lower), np.full(len(t), mtbf * upper)

    def facts(
        self, process: Process, events: Events, level: float, band: Band
    ) -> dict[str, str]:
        shape, end = float(process.params()["shape"]), events.end
        crow_lambda = process.mean_value(np.ones(1)).item()
        present = f"{1 / process.intensity(np.array([end])).item():.5g} at age {end:g}"
        for method, source in (("crow", "Crow's bounds"), ("profile", "profile")):
            with suppress(ValueError):
                _, lower, upper = band("mtbf", end, method)
                present += f" ({100 * level:g}%: {lower:.5g} to {upper:.5g}, {source})"
                break
        return {
            "Growth": f"Crow's lambda {crow_lambda:.5g}, in m(t) = lambda t^shape; "
            f"growth rate {1 - shape:.4g}, which is 1 - shape",
            "MTBF": present,
        }


class PowerLawProcess(PoissonProcess):
    """The Crow-AMSAA or Duane model: m(t) = (t / scale)^shape.

    Its least-squares fit is Duane's regression of the log count on the log time.
    ``confidence_band(model.end_, "mtbf", method="crow")`` gives Crow's exact bounds
    on the present MTBF.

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
    scale_ : float
        The age by which one failure is expected.
    shape_ : float
        Below 1 for an improving system, above 1 for one that wears out. See `fit`
        for the other results.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> round(PowerLawProcess().fit(load_ntds()).log_likelihood_, 4)
    -84.4076
    """

    scale_: float
    shape_: float

    _formula = "m(t) = (t / scale)^shape"
    _curve_class = PowerCurve
    _squares_class = DuaneRegression
    _specification_class = PowerLawSpecification
