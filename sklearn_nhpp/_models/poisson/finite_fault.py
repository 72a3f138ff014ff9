"""Finite-fault models: a total times one of eleven distribution functions.

Eight are the normal, logistic and two Gumbel distributions, each in time (truncated at
0) and in log time. Densities are left unnormalised, so that a boundary solution with
an infinite total is a shape parameter of 0.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._distributions.standard_gamma import log_sf
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.parameters import POSITIVE, REAL
from sklearn_nhpp._integrals import log_ramp
from sklearn_nhpp._models.poisson.base import PoissonProcess, PoissonSpecification
from sklearn_nhpp._models.poisson.curve import Axis, Curve, LinearAxis, SinhAxis
from sklearn_nhpp._models.poisson.power_law import power_axis
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._models.poisson.s_shaped import log_decayed
from sklearn_nhpp._typing import Bounds, Numeric, Seed
from sklearn_nhpp.solvers._problem import Solver

# Finite stand-ins for infinity and for 0, which keep NaN out of products.
_FAR, _TINY = 1e100, 1e-200
_MAX_NEWTON_STEPS = 100

_NO_TOTAL = "The failures show no sign of running out, so the best fit is the limit "
_POWER_LAW = _NO_TOTAL + "total = inf, a power law. Try PowerLawProcess."
_LOG_LINEAR = _NO_TOTAL + "total = inf, a log-linear rate. Try LogLinearProcess."
_EXPONENTIAL = (
    "The best fit is the limit {} = {}inf, in which the rate is exponential in time. "
    "Try {}."
)
_FALLING = _EXPONENTIAL.format("location", "-", "distribution='exponential'")
_INFINITE_SCALE = _EXPONENTIAL.format("scale", "", "LogLinearProcess")


class _FaultCurve(Curve):
    """A density in ``x = ln u`` if `is_log`, and otherwise in ``x = u - 1``.

    By default the shape is ``(k, c)``. `k` is one over the scale in x, and `c` follows
    from the location in x, given `k`.
    """

    ranges = {"total": POSITIVE, "location": REAL, "scale": POSITIVE}
    shape_names: tuple[str, ...] = ("scale", "location")
    scale_name = "total"
    has_derivatives = False
    is_log = False

    @abstractmethod
    def log_density(self, x: Numeric, *shape: Any, **_: Any) -> Numeric:
        """Return the log of the unnormalised density."""

    @abstractmethod
    def log_mass(self, a: Numeric, b: Numeric, *shape: Any, **_: Any) -> Numeric:
        """Return the log of its integral over (a, b)."""

    @abstractmethod
    def log_tail(self, x: Numeric, *shape: Any, **_: Any) -> Numeric:
        """Return the log of its integral over (x, inf)."""

    def location(self, k: Numeric, c: Numeric) -> Numeric:
        """Return the location in x."""
        raise NotImplementedError

    def from_location(self, k: Numeric, location: Numeric) -> Numeric:
        """Invert `location` for `c`."""
        raise NotImplementedError

    def _x(self, u: Numeric) -> Numeric:
        return np.maximum(np.log(u), -_FAR) if self.is_log else np.minimum(u - 1, _FAR)

    def log_rate(self, u: Numeric, *shape: Numeric) -> Numeric:
        if not self.is_log:
            return self.log_density(self._x(u), *shape)
        x = np.log(np.maximum(u, 1e-300))
        rate = self.log_density(x, *shape) - x
        if np.all(u):
            return rate
        # At age 0 the rate is 0 or infinite, unless it is constant there.
        fall = rate - (self.log_density(x + 1, *shape) - x - 1)
        return np.where((u == 0) & (np.abs(fall) > 1e-9), fall * np.inf, rate)

    def log_area(self, start: Numeric, stop: Numeric, *shape: Numeric) -> Numeric:
        area = self.log_mass(self._x(start), self._x(stop), *shape)
        # A width that is lost in rounding x gets the midpoint rule.
        is_narrow = stop - start < 1e-7 * (stop if self.is_log else 1 + stop)
        if not np.any(is_narrow):
            return area
        middle = np.log(stop - start) + self.log_rate((start + stop) / 2, *shape)
        return np.where(is_narrow, middle, area)

    def _log_between(self, a: Numeric, b: Numeric, tails: Any, shape: Any) -> Numeric:
        """Subtract two log tails, or use Gauss-Legendre's rule where they cancel."""
        larger, gap = np.maximum(*tails), np.abs(tails[0] - tails[1])
        mass = np.where(larger > -np.inf, larger + np.log(-np.expm1(-gap)), -np.inf)
        if not np.any(gap < 1e-3):
            return mass
        half = (b - a) / 2
        nodes = (a + half * (1 + side / math.sqrt(3)) for side in (-1, 1))
        summed = np.logaddexp(*(self.log_density(x, *shape) for x in nodes))
        return np.where(gap < 1e-3, np.log(half) + summed, mass)

    def log_remaining(self, start: Numeric, *shape: Numeric) -> Numeric:
        return self.log_tail(self._x(start), *shape)

    def area_end(self, start: Numeric, log_area: Numeric, *shape: Numeric) -> Numeric:
        """Solve for the log width by Newton's method, safeguarded by bisection."""
        is_reached = log_area < self.log_remaining(start, *shape)
        is_open = is_reached & np.isfinite(log_area)
        low, high, z = (np.full(np.shape(is_open), end) for end in (-690.0, 690.0, 0.0))
        for _ in range(_MAX_NEWTON_STEPS):
            stop = start + np.exp(z)
            area = self.log_area(start, stop, *shape)
            is_short = (area < log_area) | (stop == start)
            low, high = np.where(is_short, z, low), np.where(is_short, high, z)
            step = (log_area - area) * np.exp(area - z - self.log_rate(stop, *shape))
            is_open &= ~(np.abs(area - log_area) < 1e-14) & (high - low > 1e-13)
            is_inside = (z + step >= low) & (z + step <= high) & (step != 0)
            z = np.where(is_open, np.where(is_inside, z + step, (low + high) / 2), z)
            is_open &= ~(is_inside & (np.abs(step) < 1e-10))
            if not is_open.any():
                break
        stop = start + np.where(log_area > -np.inf, np.exp(z), 0.0)
        return np.where(is_reached, stop, np.inf)

    def shape_params(self, *shape: Numeric) -> tuple[Numeric, ...]:
        """Return the public parameters behind `shape_names`."""
        k, location = shape[0], self.location(*shape)
        if self.is_log:
            return k, self.unit * np.exp(location)
        return self.unit / k, self.unit * (1 + location)

    def shape_value(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        """Invert `shape_params` for one parameter."""
        if name == self.shape_names[0]:
            return value if self.is_log else self.unit / value
        u = value / self.unit
        return self.from_location(shape[0], np.log(u) if self.is_log else u - 1)

    def params(self, log_scale: Numeric, *shape: Numeric) -> dict[str, Numeric]:
        with np.errstate(all="ignore"):
            values = dict(zip(self.shape_names, self.shape_params(*shape), strict=True))
            values["total"] = np.exp(log_scale + self.log_remaining(0.0, *shape))
        # A constant rate is the limit along every path, which leaves 0 / 0.
        return {name: np.fmin(values[name], np.inf) for name in self.ranges}

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        if name == "total":
            return np.log(value) - self.log_remaining(np.float64(0), *shape)
        return self.shape_value(name, value, shape)

    @staticmethod
    def natural_unit(params: Mapping[str, float]) -> float:
        location = max(params.get("location", 0), 0)
        return params.get("median") or params["scale"] + location

    def _slope_axis(self, record: Record) -> SinhAxis:
        """Return an axis from 0, for a slope of the log density in x."""
        if self.is_log:
            return SinhAxis(0.0, power_axis(record).high, power_axis(record).step)
        return SinhAxis(0.0, record.steepest_slope, record.gentle_slope)

    def axes(self, record: Record) -> tuple[Axis, ...]:
        first = power_axis(record) if self.is_log else self._slope_axis(record)
        return first, self._slope_axis(record)


class _LogTime(_FaultCurve):
    ranges = {"total": POSITIVE, "shape": POSITIVE, "scale": POSITIVE}
    shape_names = ("shape", "scale")
    descending: tuple[str, ...] = ("scale",)
    boundary_reasons = {(1, False): _POWER_LAW}
    is_log = True


def _box_cox(x: Numeric, k: Numeric) -> Numeric:
    """Return ``(exp(k x) - 1) / k``, clipped to avoid overflow."""
    return np.where(k * x > 600, 1e260, x * special.exprel(k * x))


class _Gompertz(_FaultCurve):
    """The Gumbel distribution of minima, whose hazard at x = 0 is `c`."""

    descending: tuple[str, ...] = ("scale", "location")
    boundary_reasons = {(0, False): _INFINITE_SCALE, (1, False): _LOG_LINEAR}

    def log_density(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return k * x - c * _box_cox(x, k)

    def log_mass(self, a: Numeric, b: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return log_decayed(c, k * b + log_ramp(-k, b - a)) - c * _box_cox(a, k)

    def log_tail(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return -np.log(c) - c * _box_cox(x, k)

    def location(self, k: Numeric, c: Numeric) -> Numeric:
        return np.log(k / c) / k

    def from_location(self, k: Numeric, location: Numeric) -> Numeric:
        return k * np.exp(-k * location)

    @staticmethod
    def natural_unit(params: Mapping[str, float]) -> float:
        return params["scale"] * np.logaddexp(0, params["location"] / params["scale"])


class _Weibull(_LogTime, _Gompertz):
    natural_unit = staticmethod(_FaultCurve.natural_unit)


class _Gumbel(_FaultCurve):
    """The Gumbel distribution of maxima: the mirror image of `_Gompertz`."""

    descending: tuple[str, ...] = ("scale",)
    boundary_reasons = {(0, False): _LOG_LINEAR, (1, False): _FALLING}
    _mirror = _Gompertz(1.0)

    def log_density(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return self._mirror.log_density(-x, k, c)

    def log_mass(self, a: Numeric, b: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return self._mirror.log_mass(-b, -a, k, c)

    def log_tail(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return np.where(k > 0, self.log_mass(x, _FAR, k, c), np.inf)

    def location(self, k: Numeric, c: Numeric) -> Numeric:
        return np.log(c / k) / k

    def from_location(self, k: Numeric, location: Numeric) -> Numeric:
        return k * np.exp(k * location)


class _Frechet(_LogTime, _Gumbel):
    descending = ()
    boundary_reasons = {(0, False): _POWER_LAW}

    def axes(self, record: Record) -> tuple[Axis, ...]:
        return self._slope_axis(record), power_axis(record)


class _Logistic(_FaultCurve):
    """The logistic distribution, whose distribution function at x = 0 is `c`."""

    descending: tuple[str, ...] = ("scale", "location")
    boundary_reasons = {
        (0, False): _INFINITE_SCALE,
        (1, False): _LOG_LINEAR,
        (1, True): _FALLING,
    }

    def _log_divisor(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return np.logaddexp(np.log1p(-c), np.log(c) + k * x)

    def log_density(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return k * x - 2 * self._log_divisor(x, k, c)

    def log_mass(self, a: Numeric, b: Numeric, k: Numeric, c: Numeric) -> Numeric:
        later = -np.logaddexp(np.log1p(-c) - k * b, np.log(c))
        return later + log_ramp(-k, b - a) - self._log_divisor(a, k, c)

    def log_tail(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return -np.log(k * c) - self._log_divisor(x, k, c)

    def location(self, k: Numeric, c: Numeric) -> Numeric:
        return -special.logit(c) / k

    def from_location(self, k: Numeric, location: Numeric) -> Numeric:
        return special.expit(-k * location)

    def axes(self, record: Record) -> tuple[Axis, ...]:
        return super().axes(record)[0], LinearAxis(0.0, 1.0)

    def hints(self, record: Record) -> list[tuple[float, ...]]:
        # At k = 0 the loss is constant in c, so the grid can miss a minimum nearby.
        return [(record.gentle_slope, 0.5)]


class _LogLogistic(_LogTime, _Logistic):
    pass


class _Normal(_FaultCurve):
    """The density ``exp(c x - k x**2 / 2)``, in which `k` is the precision."""

    descending = ("scale",)
    boundary_reasons = {(0, False): _INFINITE_SCALE}

    def log_density(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return x * (c - k * x / 2)

    def _log_upper(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        positive = np.maximum(k, _TINY)
        z = (k * x - c) / np.sqrt(2 * positive)
        beyond = self.log_density(x, k, c) + np.log(special.erfcx(z))
        before = c * c / (2 * positive) + np.log(special.erfc(z))
        return np.where(z > 0, beyond, before) + np.log(np.pi / (2 * positive)) / 2

    def log_mass(self, a: Numeric, b: Numeric, k: Numeric, c: Numeric) -> Numeric:
        side = np.where(k * (a + b) / 2 > c, 1.0, -1.0)
        tails = [self._log_upper(side * x, k, side * c) for x in (a, b)]
        return self._log_between(a, b, tails, (k, c))

    def log_tail(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return np.where((k > 0) | (c < 0), self._log_upper(x, k, c), np.inf)

    def shape_params(self, k: Numeric, c: Numeric) -> tuple[Numeric, ...]:  # type: ignore[override]
        if self.is_log:
            return 1 / np.sqrt(k), self.unit * np.exp(c / k)
        return self.unit / np.sqrt(k), self.unit * (1 + c / k)

    def shape_value(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        if name == self.shape_names[0]:
            return ((1.0 if self.is_log else self.unit) / value) ** 2
        return super().shape_value(name, value, shape)

    def from_location(self, k: Numeric, location: Numeric) -> Numeric:
        return k * location

    def axes(self, record: Record) -> tuple[Axis, ...]:
        _, high, step = self._slope_axis(record)
        return SinhAxis(0.0, high**2, step**2), SinhAxis(-high, high, step)


class _Lognormal(_Normal):
    ranges = {"total": POSITIVE, "sigma": POSITIVE, "median": POSITIVE}
    shape_names = ("sigma", "median")
    descending = ("sigma",)
    boundary_reasons = {(0, False): _POWER_LAW}
    is_log = True


class _Gamma(_LogTime):
    """The rate ``u**(k - 1) * exp(-c (u - 1))``."""

    def log_density(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return k * x - c * np.expm1(x)

    def _log_lower(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        x, k, c = np.broadcast_arrays(x, k, c)
        z = c * np.exp(x)
        share = special.gammainc(k, z)
        mass = np.array(np.log(share) + special.gammaln(k) - k * np.log(c) + c)
        # Kummer's function holds where that share underflows, and at c = 0.
        lost = ~(share > 1e-250) | (z < 1e-250)
        x, k, c, z = x[lost], k[lost], c[lost], z[lost]
        mass[lost] = self.log_density(x, k, c) + np.log(special.hyp1f1(1, k + 1, z) / k)
        return mass

    def log_mass(self, a: Numeric, b: Numeric, k: Numeric, c: Numeric) -> Numeric:
        tails = [self._log_lower(x, k, c) for x in (a, b)]
        if np.any(is_late := c * np.exp(a) > k + 3 * np.sqrt(k)):
            upper = (self.log_tail(x, k, c) for x in (a, b))
            tails = [np.where(is_late, *two) for two in zip(upper, tails, strict=True)]
        return self._log_between(a, b, tails, (k, c))

    def log_tail(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return log_sf(k, c * np.exp(x)) + special.gammaln(k) - k * np.log(c) + c

    def location(self, k: Numeric, c: Numeric) -> Numeric:
        return -np.log(c)

    def from_location(self, k: Numeric, location: Numeric) -> Numeric:
        return np.exp(-location)


class _Pareto(_FaultCurve):
    """The rate ``(1 + k u)**(-1 - c / k)``, which is ``exp(-c u)`` at k = 0."""

    ranges = {"total": POSITIVE, "shape": POSITIVE, "scale": POSITIVE}
    shape_names: tuple[str, ...] = ("scale", "shape")
    descending = ("scale",)
    boundary_reasons = {
        (0, False): _EXPONENTIAL.format("scale", "", "distribution='exponential'"),
        (1, False): _NO_TOTAL + "total = inf, shape = 0. Try MusaOkumotoProcess.",
    }

    def _x(self, u: Numeric) -> Numeric:
        return u

    def _time(self, u: Numeric, k: Numeric) -> Numeric:
        return np.where(k * u > 1e-17, np.log1p(k * u) / k, u)

    def log_density(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return -(k + c) * self._time(x, k)

    def log_mass(self, a: Numeric, b: Numeric, k: Numeric, c: Numeric) -> Numeric:
        width = self._time((b - a) / (1 + k * a), k)
        return log_ramp(-c, width) - c * self._time(a, k)

    def log_tail(self, x: Numeric, k: Numeric, c: Numeric) -> Numeric:
        return -np.log(c) - c * self._time(x, k)

    def shape_params(self, *shape: Numeric) -> tuple[Numeric, ...]:
        return self.unit / shape[0], shape[1] / shape[0]

    def shape_value(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        return self.unit / value if name == "scale" else value * shape[0]

    def axes(self, record: Record) -> tuple[Axis, ...]:
        first = SinhAxis(0.0, 1e8 / max(record.earliest, 1e-100), record.gentle_slope)
        return first, first


class _Exponential(_FaultCurve):
    """The rate ``exp(-k (u - 1))``."""

    ranges = {"total": POSITIVE, "scale": POSITIVE}
    shape_names = descending = ("scale",)
    boundary_reasons = {
        (0, False): _NO_TOTAL
        + "total = inf, a constant rate. Try HomogeneousPoissonProcess."
    }

    def log_density(self, x: Numeric, k: Numeric) -> Numeric:
        return -k * x

    def log_mass(self, a: Numeric, b: Numeric, k: Numeric) -> Numeric:
        return log_ramp(-k, b - a) - k * a

    def log_tail(self, x: Numeric, k: Numeric) -> Numeric:
        return -np.log(k) - k * x

    def shape_params(self, *shape: Numeric) -> tuple[Numeric, ...]:
        return (self.unit / shape[0],)

    def axes(self, record: Record) -> tuple[Axis, ...]:
        return (self._slope_axis(record),)


CURVES: dict[str, type[_FaultCurve]] = {
    "exponential": _Exponential,
    "gamma": _Gamma,
    "pareto": _Pareto,
    "weibull": _Weibull,
    "lognormal": _Lognormal,
    "loglogistic": _LogLogistic,
    "frechet": _Frechet,
    "normal": _Normal,
    "logistic": _Logistic,
    "gumbel": _Gumbel,
    "gompertz": _Gompertz,
}


@dataclass(frozen=True)
class _FaultSpecification(PoissonSpecification):
    distribution: str

    @property
    def variant(self) -> str:
        return f"{self.distribution} distribution"


class FiniteFaultProcess(PoissonProcess):
    """A finite number of faults, each found at a random time: m(t) = total F(t).

    These are the eleven software reliability models of the R package Rsrat. Where the
    failures show no sign of running out, the fit is a limit with an infinite total, and
    `status_` is ``"boundary"``. It still predicts.

    Parameters
    ----------
    distribution : str, default="gamma"
        F, with its parameters named as in :mod:`scipy.stats` where they can be:

        - ``"exponential"``: `scale`.
        - ``"gamma"``, ``"pareto"`` (Lomax), ``"weibull"``, ``"loglogistic"`` and
          ``"frechet"``: `shape` and `scale`.
        - ``"lognormal"``: `sigma` and `median`.
        - ``"normal"``, ``"logistic"``, ``"gumbel"`` (of maxima) and ``"gompertz"``
          (the Gumbel of minima), each truncated at 0: `location` and `scale`.
    solver, bounds, random_state, resolution
        As for :class:`PoissonProcess`.

    Attributes
    ----------
    total_ : float
        The failures expected in all. The parameters of F are attributes too; see `fit`
        for the other results.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = FiniteFaultProcess("loglogistic").fit(load_ntds())
    >>> round(model.total_, 1), round(model.log_likelihood_, 2)
    (29.3, -80.22)
    """

    total_: float

    _formula = "m(t) = total F(t)"

    def __init__(
        self,
        distribution: str = "gamma",
        solver: str | Solver = "newton",
        *,
        bounds: Bounds | None = None,
        random_state: Seed = None,
        resolution: float | str = 0,
    ) -> None:
        super().__init__(
            solver, bounds=bounds, random_state=random_state, resolution=resolution
        )
        self.distribution = distribution

    def _specify(self) -> PoissonSpecification:
        name = check_choice("distribution", self.distribution, CURVES)
        return _FaultSpecification(
            type(self).__name__, self._formula, CURVES[name], self._squares_class, name
        )

    def _adopt(self, fit: Fit) -> None:
        # An earlier fit may have had a distribution with other parameters.
        for name in getattr(self, "params_", ()):
            delattr(self, f"{name}_")
        super()._adopt(fit)
