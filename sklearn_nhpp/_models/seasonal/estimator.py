"""The estimator of a failure rate that follows a season."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_integer, warn
from sklearn_nhpp._data.calendar import Calendar
from sklearn_nhpp._data.convert import shift_to_calendar
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import framed, is_table
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._data.resolution import common_step
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.parameters import Limits, Range
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Band, Curve, ParametricSpecification
from sklearn_nhpp._models.fleets.base import BaselineModel
from sklearn_nhpp._models.poisson.base import PoissonProcess, PoissonSpecification
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._models.seasonal.curve import SeasonalCurve
from sklearn_nhpp._models.seasonal.detection import check_period
from sklearn_nhpp._models.seasonal.process import (
    FleetTotals,
    LinearizedLikelihood,
    QuasiLikelihood,
    SeasonalErrors,
    SeasonalLikelihood,
    SeasonalRates,
)
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array, Bounds, Seed
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.solvers._problem import Solver

_MAX_HARMONICS = 8


@dataclass(frozen=True)
class SeasonalSpecification(ParametricSpecification):
    """The processes whose intensity is a baseline's, times a periodic factor."""

    baseline: PoissonSpecification
    #: None stands for a year, until the data has shown its unit.
    period: float | None
    n_harmonics: int
    #: The training table's calendar, and whether its systems differ in offset.
    calendar: Calendar = Calendar()
    is_staggered: bool = False

    def _curve(self, unit: float) -> SeasonalCurve:
        period = self.period or math.nan
        curve = SeasonalCurve(self.baseline.curve(unit), period, self.n_harmonics)
        curve.is_staggered = self.is_staggered
        return curve

    @property
    def _unplaced(self) -> PoissonSpecification:
        """The Poisson model of the systems whose age is their calendar time."""
        return PoissonSpecification(self.name, "", self._curve, self.baseline.squares)

    @property
    def variant(self) -> str:
        return self.baseline.name

    @property
    def ranges(self) -> Mapping[str, Range]:
        return self._curve(1.0).ranges

    def adapted_to(self, events: Events) -> SeasonalSpecification:
        period, offset = check_period(self.period, events), events.calendar_offset
        return replace(
            self, period=period, calendar=events.calendar, is_staggered=any(offset)
        )

    def adapted_to_params(self, names: Collection[str]) -> SeasonalSpecification:
        return replace(self, period=check_period(self.period, None))

    def check_training_data(self, events: Events, n_free: int, objective: str) -> None:
        super().check_training_data(events, n_free, objective)
        lengths = np.where(events.event, events.resolution, events.stop - events.start)
        shortest = lengths[events.has_failure].min()
        size = self.n_harmonics
        if shortest * (2 * size + 1) > 1.03 * cast(float, self.period):
            raise ValueError(
                f"The failures are recorded in steps of {shortest:g}, which is too "
                f"coarse for a cycle of {self.period:g}: n_harmonics={size} takes at "
                f"least {2 * size + 1} steps to a cycle."
            )

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        record = Record.of(events)
        if objective == "likelihood" and not Scheme(events).is_interval_censored:
            return SeasonalLikelihood(self._curve(record.unit), record, events)
        return SeasonalErrors(self._curve(record.unit), record, events, objective)

    def inference_criterion(self, events: Events, limits: Limits) -> Criterion:
        if Scheme(events).is_interval_censored:
            return super().inference_criterion(events, limits)
        record = Record.of(events)
        curve = self._curve(record.unit)
        if curve.n_own == 1 and min(events.n_systems, events.n_failures) >= 100:
            return LinearizedLikelihood(curve, record, events, limits)
        return QuasiLikelihood(curve, record, events, limits)

    def process_from_params(self, params: dict[str, Any]) -> SeasonalRates:
        return SeasonalRates(**vars(self._unplaced.process_from_params(params)))

    def process_from_state(self, state: Mapping[str, float]) -> SeasonalRates:
        return SeasonalRates(**vars(self._unplaced.process_from_state(state)))

    def read(self, X: Any, end: float | None) -> Events:
        events = super().read(X, end)
        return events if events is X else shift_to_calendar(events, self.calendar)

    def own_curves(self, limits: Limits) -> Mapping[str, Curve]:
        return {"season": Curve()}

    def undercoverage(
        self, process: Process, events: Events, method: str
    ) -> str | None:
        return _describe_shocks(process, events)

    def facts(
        self, process: Process, events: Events, level: float, band: Band
    ) -> dict[str, str]:
        peak, calendar = process.derived()["peak"], events.calendar
        text = f"a cycle of {self.period:g}, with its peak at calendar time {peak:.4g}"
        if calendar.is_dated:
            is_long = cast(float, self.period) > 60 * cast(float, calendar.day)
            form = "%d %B %Y" if is_long else "%A %d %B %Y at %H:%M"
            text += f", as on {calendar.dates_of(peak)[0]:{form}}"
        shocks = _describe_shocks(process, events)
        if shocks is None:
            return {"Season": text}
        caveat = "Shocks that outlast a twelfth of the record may add more."
        return {"Season": text, "Shocks": f"{shocks} {caveat}"}


def _describe_shocks(process: Process, events: Events) -> str | None:
    """Say how far the quasi-likelihood widens the limits, if it does."""
    if Scheme(events).is_interval_censored:
        return None
    with np.errstate(all="ignore"):
        dispersion = FleetTotals(cast(SeasonalRates, process), events).dispersion()
    if dispersion == 1:
        return None
    return (
        "The fleet's totals over long periods vary more than Poisson counts, so "
        f"profile limits and forecasts allow for {dispersion:.3g} times the variance."
    )


class SeasonalProcess(BaselineModel):
    """A Poisson process whose rate rises and falls with the calendar.

    The intensity is ``baseline(age) exp(sum of cos_k cos(k w t) + sin_k sin(k w t))``,
    where ``w = 2 pi / period`` and t is the system's age plus its ``calendar_offset``.
    Scores and forecasts put each system at its own place on the calendar. The curves,
    such as `mean_value`, and `sample` are for a system that is new at t = 0.
    Profile limits and forecasts allow for overdispersion of the fleet's totals, such as
    weather causes, by quasi-likelihood.

    Parameters
    ----------
    baseline : Poisson process, optional
        Any Poisson estimator; the default is `HomogeneousPoissonProcess`. Its
        `solver`, `bounds` and `random_state` apply where none are given here.
    period : float, optional
        The length of the cycle, in the table's unit. The default is a year, which
        needs a table made from dates or durations.
    n_harmonics : int, default=1
        The number of waves, up to 8. More allow a sharper peak, or several.
    solver : str or solver object, default="newton"
        ``"ls"``, ``"newton"``, ``"pso"``, ``"firefly"``, ``"mle-pso"``, or an
        object from :mod:`sklearn_nhpp.solvers`.
    bounds : dict, optional
        Maps a name in `params_` to ``(low, high)``. Either end may be None, and
        equal ends fix the parameter.
    random_state : int, Generator or RandomState, optional
        The source of randomness for the swarm solvers.
    resolution : float or "auto", default=0
        The step to which the times were rounded, such as 1 for whole days.

    Attributes
    ----------
    peak_ : float
        The calendar time, from 0 to `period_`, at which the factor is highest.
        `summary` gives it as a date.
    peak_to_trough_ : float
        The factor's highest value over its lowest.
    period_ : float
        The length of the cycle.
    baseline_ : estimator
        The process without the factor, whose geometric mean is 1. See `fit` for the
        other results.

    Examples
    --------
    >>> from sklearn_nhpp import event_table
    >>> monthly = [31, 27, 22, 15, 9, 11, 8, 10, 12, 19, 24, 35] * 3
    >>> X = event_table(range(1, 37), counts=monthly)
    >>> model = SeasonalProcess(period=12).fit(X)
    >>> round(model.peak_, 1), round(model.peak_to_trough_, 1)
    (0.2, 4.0)
    >>> model.forecast([3, 6])["expected"].round().tolist()
    [82.0, 116.0]
    """

    peak_: float
    peak_to_trough_: float
    period_: float

    _default_baseline = HomogeneousPoissonProcess

    def __init__(
        self,
        baseline: PoissonProcess | None = None,
        period: float | None = None,
        n_harmonics: int = 1,
        *,
        solver: str | Solver = "newton",
        bounds: Bounds | None = None,
        random_state: Seed = None,
        resolution: float | str = 0,
    ) -> None:
        super().__init__(
            solver, bounds=bounds, random_state=random_state, resolution=resolution
        )
        self.baseline = baseline
        self.period = period
        self.n_harmonics = n_harmonics

    def _specify(self) -> SeasonalSpecification:
        baseline = self._baseline_specification()
        period = None if self.period is None else check_period(self.period, None)
        size = check_integer("n_harmonics", self.n_harmonics, 1, _MAX_HARMONICS)
        formula = f"intensity = m'(age) exp(harmonics), where {baseline.formula}"
        spec = SeasonalSpecification(
            type(self).__name__, formula, baseline, period, size
        )
        own = {*spec.ranges} - {*baseline.ranges}
        if len(own) < 2 * size or {"period", "peak"} & {*baseline.ranges}:
            raise ValueError(
                "The baseline has a parameter named as one of the season's, such as "
                "'period', 'peak' or 'cos_1'. Rename it."
            )
        return spec

    def _estimate(self, events: Events) -> Fit:
        fit, timeline = super()._estimate(events), Timeline.of(events)
        period = cast(SeasonalRates, fit.process).curve.period
        if (cycles := (timeline.last - timeline.first) / period) < 1.98:
            warn(
                f"The record covers only {cycles:.3g} cycles of {period:g}, so a trend "
                "or a passing surge would be taken for the season, and repeated.",
                DataWarning,
            )
        gaps = np.diff(np.sort(timeline.stop[events.event]))
        step = 0.0 if events.resolution else common_step(gaps, 1e-12 * events.end)
        if step > period / 50:
            warn(
                f"The times look rounded to steps of {step:g}, which shifts the cycle "
                f"of {period:g}, but are taken as exact. Pass resolution={step:g}.",
                DataWarning,
            )
        return fit

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        self.period_ = cast(SeasonalRates, fit.process).curve.period

    def predict(self, X: Any) -> Array:
        """Compute the expected number of failures up to each row of `X`.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            An event table, whose `stop` is used, a frame of times, or plain times.

        Returns
        -------
        ndarray
            The mean value; in an event table, at each system's place on the calendar.
        """
        rows, fit = X if isinstance(X, Events) else framed(X), self._fitted()
        is_frame = isinstance(rows, pd.DataFrame) and is_table(rows)
        if not (is_frame or isinstance(X, Events)):
            return super().predict(X)
        events, process = fit.read(rows), cast(SeasonalRates, fit.process)
        with np.errstate(all="ignore"):
            offset = events.calendar_offset[events.system]
            return process.placed(offset).mean_value(events.stop)
