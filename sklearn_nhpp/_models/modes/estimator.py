"""The estimator that fits a model to each failure mode."""

from __future__ import annotations

import copy
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from sklearn_nhpp._checks import (
    check_integer,
    collected_warnings,
    merging_warnings,
    quietly,
    warn,
)
from sklearn_nhpp._data.calendar import Calendar
from sklearn_nhpp._data.convert import shift_to_calendar
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import framed
from sklearn_nhpp._data.marks import BLANK, failure_modes, marked_events
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._data.resolution import apply_resolution
from sklearn_nhpp._data.rows import kept_names
from sklearn_nhpp._fitting.arguments import as_row_ages
from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._inference.checks import describe_findings, quick_checks
from sklearn_nhpp._inference.forecasts import mean_counts
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._inference.rate_regression import trend_effect
from sklearn_nhpp._inference.summary import Summary, describe_data
from sklearn_nhpp._models.access import (
    check_settings,
    fit_events,
    quiet_fit,
    specification_of,
)
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.lifetimes.estimator import WeibullLifetime
from sklearn_nhpp._models.modes.process import (
    OTHER,
    CompetingRisks,
    ModeSplitter,
    Superposition,
    unit_grid,
)
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._models.poisson.power_law import PowerLawProcess
from sklearn_nhpp._observation.future import Future, is_on_calendar, select_systems
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import AssumptionWarning

_MAX_MODES = 100
#: The share of the record over which a rate is averaged, if it depends on the past.
_PRESENT = 0.01


@dataclass(frozen=True)
class _ModeSpecification(Specification):
    column: Any
    member: Specification
    calendar: Calendar = Calendar()

    @property
    def kept_columns(self) -> Any:
        own = self.member.kept_columns
        return own is True or [self.column, *kept_names(own)]

    def read(self, X: Any, end: float | None) -> Events:
        X = X if isinstance(X, Events) else framed(X)
        if isinstance(X, pd.DataFrame) and self.member.reads_lifetimes:
            X = X if "system" in X else X.rename(columns={"time": "lifetime"})
        if (names := self.kept_columns) is True:
            names = getattr(X, "columns", ())
        events = marked_events(X, *names, end=end)
        return events if events is X else shift_to_calendar(events, self.calendar)

    def check_data(self, events: Events) -> None:
        if Scheme(events).is_inspected:
            raise ValueError(
                "The modes of lifetimes found at inspections cannot be fitted one by "
                "one, since it is not known for how long the other modes were at risk."
            )

    def singularity(self, process: Any, limits: Any) -> str:
        return (
            "Its likelihood and cv_score are of the failures' modes as well as their "
            "times, so they compare only with those of models of the same modes."
        )


class FailureModeProcess(FailureModel):
    """A model for each failure mode: recurrent failures, or competing risks.

    Each mode is fitted with the other modes' failures as failure-free time, which for
    lifetimes means as suspensions. The curves and forecasts are those of all modes
    together. `score` is the sum of the modes' scores: the likelihood of the times and
    the modes, which does not compare with that of a model without modes.

    Parameters
    ----------
    estimator : estimator, optional
        The model to clone for each mode. The default is `PowerLawProcess`, and for
        lifetimes `WeibullLifetime`. To forecast a real log, use `EnsembleProcess`.
    mode : column name, default="mode"
        A kept column with each failure's mode, of at most 100 values. Failures that
        have none are the mode ``"(blank)"``.
    min_failures : int, default=5
        Named modes with fewer failures are pooled as ``"(other)"``. What still has
        fewer gets a constant rate, if it has under 3 or `estimator` finds no optimum.
    resolution : float or "auto", default=0
        The step to which times were rounded, unless `estimator` gives it.

    Attributes
    ----------
    estimators_ : dict
        The fitted model of each mode, by falling number of failures.
    log_likelihood_ : float
        The sum of their log-likelihoods.

    Examples
    --------
    >>> from sklearn_nhpp import event_table
    >>> times = [*range(3, 100, 8), 71, 80, 86, 90, 93, 95, 97, 98]
    >>> log = pd.DataFrame({"time": times, "cause": ["fuse"] * 13 + ["seal"] * 8})
    >>> X = event_table(log, end=100, keep=["cause"])
    >>> FailureModeProcess(mode="cause").fit(X).mode_summary()[["failures", "trend"]]
          failures      trend
    mode
    fuse        13     steady
    seal         8  worsening
    """

    estimators_: dict[Any, FailureModel]
    log_likelihood_: float

    def __init__(
        self,
        estimator: FailureModel | None = None,
        mode: Any = "mode",
        min_failures: int = 5,
        *,
        resolution: float | str = 0,
    ) -> None:
        self.estimator = estimator
        self.mode = mode
        self.min_failures = min_failures
        self.resolution = resolution

    def _specify(self) -> _ModeSpecification:
        check_integer("min_failures", self.min_failures, 1, 2**62)
        member = PowerLawProcess() if self.estimator is None else self.estimator
        if not isinstance(member, FailureModel) or isinstance(member, type(self)):
            raise ValueError(
                "estimator must be a model such as PowerLawProcess(), with no modes of "
                f"its own; got {member!r}. Put a pipeline around this model, not in it."
            )
        check_settings(member)
        name, formula = type(self).__name__, "a model for each failure mode"
        return _ModeSpecification(name, formula, self.mode, specification_of(member))

    def _read(self, X: Any, end: float | None) -> Events:
        events, step = super()._read(X, end), getattr(self.estimator, "resolution", 0)
        return apply_resolution(events, step) if step else events

    def _estimate(self, events: Events) -> Fit:
        positions, tables = split_modes(self, events)
        models = {}
        raised: dict[Any, list[Any]] = {}
        usual = WeibullLifetime() if events.is_lifetimes else PowerLawProcess()
        template = usual if self.estimator is None else clone(self.estimator)
        for name, rows in tables.items():
            model = copy.copy(template)
            if rows.n_failures < self.min_failures and not _has_optimum(model, rows):
                model = HomogeneousPoissonProcess()
            try:
                with collected_warnings() as collected:
                    models[name] = fit_events(model, rows)
            except ValueError as error:
                raise ValueError(f"Mode {name!r} cannot be fitted. {error}") from None
            for warning in dict.fromkeys(collected):
                raised.setdefault(warning, []).append(name)
        for (message, category), names in raised.items():
            warn(f"For the modes {names}: {message}", category)
        return modes_fit(self, events, positions, models)

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        models = self._modes.models.items()
        self.estimators_ = {name: copy.copy(one) for name, one in models}
        self.log_likelihood_ = fit.log_likelihood

    @property
    def _modes(self) -> Superposition:
        assert isinstance(process := self._process, Superposition)
        return process

    def _checked_fit(self, method: str = "") -> Fit:
        modes = self._modes
        found = dict(zip(modes.models, map(quick_checks, modes.fits), strict=True))
        if names := [name for name in found if found[name]]:
            warn(
                f"The data contradicts the models of the modes {names}, so their "
                f"limits may mislead. For {names[0]!r}: "
                f"{describe_findings(found[names[0]])}",
                AssumptionWarning,
            )
        return self._current_fit()

    def predict(self, X: Any) -> Array:
        """Compute the expected number of failures up to each row of `X`.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            As for `estimator`, which may read each row's covariates or calendar.

        Returns
        -------
        ndarray
            The sum of the modes' predictions; `mean_value` for units that are replaced.
        """
        modes = self._modes
        if modes.history.is_lifetimes and not modes.reads_covariates:
            return super().predict(X)
        return np.sum([one.predict(X) for one in modes.models.values()], axis=0)

    @merging_warnings
    def forecast(
        self,
        horizon: ArrayLike,
        level: float = 0.95,
        *,
        by_mode: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Forecast the failures in the next `horizon`, in total or by mode.

        The limits of the total allow for shocks that the modes have shared, so they are
        wider than those of independent modes. A failed lifetime is replaced whole.

        Parameters
        ----------
        horizon, level
            As for `FailureModel.forecast`.
        by_mode : bool, default=False
            List the modes, in a first level of the index, instead of summing them.
        **options
            The other arguments of `FailureModel.forecast`, such as `systems`.

        Returns
        -------
        DataFrame
            With the columns ``expected``, ``lower`` and ``upper``.
        """
        if not by_mode:
            return super().forecast(horizon, level, **options)
        modes, view, frames = self._modes, copy.copy(self), []
        for position in range(len(modes.models)):
            view._fit = replace(self._fit, process=modes.alone(position))
            frames.append(view.forecast(horizon, level, **options))
        return pd.concat(frames, keys=list(modes.models), names=["mode"])

    def cumulative_incidence(self, t: ArrayLike) -> pd.DataFrame:
        """Compute the probability that a new unit fails first of each mode, by age `t`.

        It allows for the other modes, which may end the lifetime sooner, and so is less
        than one minus the mode's own reliability. A row adds up to the share failed.

        Parameters
        ----------
        t : float or 1-D array-like
            Ages of the unit.

        Returns
        -------
        DataFrame
            Indexed by `t`, with a column for each mode.
        """
        ages, modes = as_row_ages(t, "t"), self._modes
        scales = [ages.max(initial=0.0), min(ages.max(initial=0.0), 3 * self.end_)]
        grid = np.union1d(ages, np.outer(scales, unit_grid()))
        with np.errstate(all="ignore"):
            shares = modes.first_failures(np.append(0.0, grid)).cumsum(axis=-1)
        names = pd.Index(modes.models, dtype=object, name="mode")
        rows = shares.T[np.searchsorted(grid, ages)]
        return pd.DataFrame(rows, pd.Index(ages, name="t"), names)

    def mode_summary(self, level: float = 0.95) -> pd.DataFrame:
        """Make the Pareto table of the modes, with the trend of each.

        The trend is that of the fleet's rate over the calendar, or for lifetimes that
        of the hazard with age. It is tested by quasi-Poisson regression, whatever the
        `estimator`, and allows for shocks, a yearly season and a turnover of systems.

        Parameters
        ----------
        level : float, default=0.95
            If all modes are steady, the probability that none is called otherwise.

        Returns
        -------
        DataFrame
            By mode: ``failures`` and their ``share``; ``rate``, the fitted failures per
            unit time of a system now in service; ``ratio``, the trend's rate at the
            record's end over that at its start; ``pvalue``, adjusted by Holm's method
            for the number of modes; and ``trend``, which is ``"worsening"``,
            ``"improving"``, ``"steady"``, or ``"unknown"`` if it cannot be tested.
        """
        level, modes = check_level(level), self._modes
        events = modes.history
        has_seasons = events.calendar.is_dated and not events.is_lifetimes
        cycle = events.calendar.year if has_seasons else None
        effects = np.full((len(modes.fits), 2), np.nan)
        whole = Timeline.of(events, by_age=events.is_lifetimes)
        for effect, timeline in zip(effects, modes.timelines(whole), strict=True):
            if timeline.event.sum() + timeline.count.sum() >= 3:
                with suppress(ValueError), np.errstate(all="ignore"):
                    found = trend_effect(timeline, cycle)
                    effect[:] = found.ratio, found.pvalue
        ratio, raw = effects.T
        order, pvalue = np.argsort(raw), np.empty(len(raw))
        steps = np.isfinite(raw).sum() - np.arange(len(raw))
        pvalue[order] = np.maximum.accumulate(raw[order] * steps).clip(max=1)
        trend = np.select(
            [np.isnan(pvalue), pvalue >= 1 - level, ratio > 1],
            ["unknown", "steady", "worsening"],
            "improving",
        )
        failures = np.array([fit.history("Modes").n_failures for fit in modes.fits])
        return pd.DataFrame(
            {
                "failures": failures,
                "share": failures / failures.sum(),
                "rate": _present_rates(modes),
                "ratio": ratio,
                "pvalue": pvalue,
                "trend": trend,
            },
            pd.Index(modes.models, dtype=object, name="mode"),
        )

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the data and the modes.

        Parameters
        ----------
        level : float, default=0.95
            As for `mode_summary`.

        Returns
        -------
        Summary
            Its `parameters` attribute is the table of `mode_summary`.
        """
        modes = self._modes
        facts = {
            "Model": f"{modes.fits[0].name} for each mode in column {modes.column!r}",
            "Data": describe_data(modes.history),
        }
        return Summary(type(self).__name__, facts, self.mode_summary(level))


def _has_optimum(model: FailureModel, rows: Events) -> bool:
    with suppress(ValueError):
        if rows.n_failures > 2:
            return quiet_fit(model, rows).verdict.status == "optimum"
    return False


def _present_rates(modes: Superposition) -> list[float]:
    """Return each mode's mean rate, or hazard, over the systems in service."""
    events = modes.history
    now = Future(events, np.array([_PRESENT * events.end]))
    with quietly(), np.errstate(all="ignore"):
        if events.is_lifetimes:
            ages = now.ages[~now.has_failed]
            ages = ages if len(ages) else np.array([events.end])
            return [fit.process.hazard(ages).mean() for fit in modes.fits]
        # In a log with no stated end, only the system that failed last would be left.
        if is_on_calendar(events) and not now.has_failed.all():
            now = replace(now, systems=select_systems(events, "in_service"))
        return [
            fit.process.intensity(own.ages).mean()
            if fit.process.depends_on_age_alone
            else mean_counts(fit, own).item() / own.n_systems / own.horizons[0]
            for fit, own in modes.futures(now)
        ]


def split_modes(
    model: FailureModeProcess, events: Events
) -> tuple[Array, dict[Any, Events]]:
    """Return each row's position among the fitted modes, and the table of each."""
    spec = model._specify()
    spec.check_data(events)
    codes, modes = failure_modes(events, model.mode)
    repeats = events.event + events.count if events.is_grouped else None
    counts = np.bincount(codes + 1, repeats, len(modes) + 1)[1:].astype(float)
    if len(modes) > _MAX_MODES or not (counts >= model.min_failures).any():
        raise ValueError(
            f"Column {model.mode!r} has {len(modes):,} different values on "
            f"{events.n_failures:,} failures. There may be {_MAX_MODES} modes, and "
            f"one must have min_failures={model.min_failures}. If it is free text, "
            "sort it into a few categories first."
        )
    is_rare = (counts < model.min_failures) & (modes.to_numpy() != BLANK)
    is_pooled = is_rare & (is_rare.sum() > 1)
    pooled, names = pd.factorize(np.where(is_pooled, OTHER, modes.to_numpy()))
    sizes = np.bincount(pooled, counts)
    ranked = sorted(
        range(len(names)), key=lambda k: (names[k] == OTHER, -sizes[k], str(names[k]))
    )
    positions = np.append(np.argsort(ranked)[pooled], -1).astype(np.int8)[codes]
    # Rows with covariates or counts have to stay apart.
    kept, ordered = spec.member.kept_columns, events.ordered(positions)
    joins = not (kept or events.is_grouped)
    splitter = ModeSplitter(events, model.mode, kept)
    return positions, {
        names[k]: splitter.rows(ordered == place, joins)
        for place, k in enumerate(ranked)
    }


def modes_fit(
    model: FailureModeProcess,
    events: Events,
    positions: Array,
    models: dict[Any, FailureModel],
) -> Fit:
    """Return the fit of `model`, whose modes have been fitted."""
    kind = CompetingRisks if events.is_lifetimes else Superposition
    process = kind(models, model.mode, events, positions)
    total = sum(fit.log_likelihood for fit in process.fits)
    spec = cast(_ModeSpecification, specification_of(model))
    fit = Fit(replace(spec, calendar=events.calendar), process, {}, events, "modes")
    verdict = Verdict("optimum", "Each mode has its own fit.")
    return replace(
        fit, verdict=verdict, log_likelihood=total, resolution=events.resolution
    )
