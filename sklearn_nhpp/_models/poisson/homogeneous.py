"""The homogeneous Poisson process, which can also fit a record with no failures."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.criterion import Bound, Criterion, columns
from sklearn_nhpp._fitting.parameters import NON_NEGATIVE, Limits
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Band
from sklearn_nhpp._models.poisson.base import PoissonProcess, PoissonSpecification
from sklearn_nhpp._models.poisson.curve import Axis, Curve
from sklearn_nhpp._models.poisson.power_law import is_failure_truncated
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array, Numeric

_DRAWS = 2048


def total_exposure(events: Events) -> float:
    """Return the time under observation of all systems together."""
    return float((events.stop - events.start).sum())


class NoFailures(Criterion):
    """The negative log-likelihood of a failure-free record: its expected count."""

    names = ("rate",)
    relative = False
    n_terms = 1

    def __init__(self, curve: Curve) -> None:
        """Take the constant curve whose unit of time is the total exposure."""
        self._curve, self.lower, self.upper = curve, np.zeros(1), np.full(1, 50.0)

    def loss(self, points: Array) -> Array:
        return points[:, 0]

    def process(self, points: Array) -> CurveProcess:
        return CurveProcess(self._curve, np.log(columns(points)[0]), [])

    def coordinate(self, axis: int, value: Numeric, points: Array) -> Numeric:
        return value * self._curve.unit

    def bound(self, axis: int, at_upper: bool) -> Bound:
        reason = (
            "There are no failures, so the best fit is the limit rate = 0. That is no "
            "promise of none to come: confidence_intervals() bounds the rate."
        )
        return Bound() if at_upper else Bound(reason, is_open=False)


@dataclass(frozen=True)
class ConstantRateSpecification(PoissonSpecification):
    """The one Poisson model that a record with no failures can bound."""

    def check_training_data(self, events: Events, n_free: int, objective: str) -> None:
        if events.n_failures or not total_exposure(events):
            super().check_training_data(events, n_free, objective)
        elif objective != "likelihood":
            raise ValueError(
                f"The {objective!r} objective needs at least 1 failure; got 0. "
                "A record with none is fitted by likelihood: use solver='newton'."
            )

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        if events.n_failures:
            return super().criterion(events, objective, limits)
        return NoFailures(self.curve(total_exposure(events)))

    def own_region(
        self, events: Events, limits: Limits, level: float
    ) -> Process | None:
        if events.n_failures:
            return None
        # This is the chi-square bound, with its two degrees of freedom.
        low, high = self._expected_range(events, limits)
        upper = np.clip(-math.log((1 - level) / 2), low, high)
        return self._batch(events, np.linspace(low, upper, 65))

    def own_posterior(
        self, events: Events, limits: Limits
    ) -> tuple[Process, Array] | None:
        if events.n_failures:
            return None
        # A flat prior for the rate gives the same upper limits as that bound.
        low, high = self._expected_range(events, limits)
        shares = (np.arange(_DRAWS) + 0.5) / _DRAWS
        expected = low - np.log1p(shares * math.expm1(low - high))
        return self._batch(events, expected), np.full(_DRAWS, 1 / _DRAWS)

    def _expected_range(self, events: Events, limits: Limits) -> Array:
        return total_exposure(events) * np.array(self.allowed("rate", events, limits))

    def _batch(self, events: Events, expected: Array) -> Process:
        return self.criterion(events, "likelihood", {}).process(expected[:, None])

    def facts(
        self, process: Process, events: Events, level: float, band: Band
    ) -> dict[str, str]:
        percent = f"{100 * level:g}%"
        if events.n_failures and Scheme(events).is_interval_censored:
            # The chi-square bound needs the exposure, which ends at unknown ages.
            try:
                mtbf, lower, upper = band("mtbf", events.end, "profile")
            except ValueError:
                return {}
            return {"MTBF": f"{mtbf:.5g} ({percent}: {lower:.5g} to {upper:.5g})"}
        # Half a chi-square with 2n + 2 degrees of freedom, or 2n if failure-truncated.
        most = gammaincinv(events.n_failures + 1 - is_failure_truncated(events), level)
        facts = {
            "MTBF": f"at least {total_exposure(events) / most:.5g}, with {percent} "
            "confidence (one-sided, chi-square)"
        }
        if not events.n_failures:
            facts["Intervals"] = f"{percent}, exact (chi-square), with equal tails"
        return facts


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
