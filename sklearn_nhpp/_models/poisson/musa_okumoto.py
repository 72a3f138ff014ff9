"""The Musa-Okumoto logarithmic process."""

from collections.abc import Mapping

import numpy as np
from scipy.special import exprel

from sklearn_nhpp._fitting.parameters import POSITIVE
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.curve import Axis, Curve, SinhAxis
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array, Numeric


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
