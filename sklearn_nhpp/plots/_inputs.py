"""The fits and data that a display draws, and the data's nonparametric estimates."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_real, quietly
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.marks import numbered
from sklearn_nhpp._data.nonparametric import kaplan_meier, risk_set_sizes, turnbull
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._models.access import final_model, fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.gaps.ages import Lifetimes, gap_ages, zero_gap_of
from sklearn_nhpp._models.mean_cumulative import MeanCumulativeFunction
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array
from sklearn_nhpp.plots._canvas import check_axes
from sklearn_nhpp.plots._time import TimeAxis
from sklearn_nhpp.solvers import as_solver

#: The number of times at which a curve is computed.
N_TIMES = 161
_MOST_FITS = 100


class Inputs(NamedTuple):
    """Fitted models by name, and the data to show with them, if any."""

    models: dict[str, FailureModel]
    events: Events | None
    time: TimeAxis
    #: The legend's text for each model, to which `Curves` may add.
    labels: dict[str, str]
    #: The models as they were given, each in its pipeline or search.
    estimators: Mapping[str, Any] = {}
    #: The `events` as each model reads them, with its own columns and calendar.
    rows: Mapping[str, Events] = {}

    def span(self, horizon: Any = None) -> tuple[float, float]:
        """Return the first and last age observed, the last plus `horizon`."""
        ahead = 0.0 if horizon is None else check_horizon(horizon)
        if self.events is not None:
            first, last = float(self.events.start.min()), self.events.end
        else:
            first, last = 0.0, max(model.end_ for model in self.models.values())
        if last + ahead == first:
            raise ValueError(
                "There is no observed time to draw over, as with a model made by "
                "from_params. Say how far to draw with horizon=, or pass data as X."
            )
        return first, last + ahead

    def data(self, purpose: str) -> Events:
        """Return the data, for a picture that cannot do without it."""
        if self.events is None:
            raise ValueError(
                f"{purpose} needs one set of data, but the models were made by "
                "from_params or fitted to different data. Pass the data as X."
            )
        return self.events

    def rows_for(self, purpose: str) -> Mapping[str, Events]:
        """Return the `rows`, for a picture that cannot do without data."""
        self.data(purpose)
        return self.rows


def check_horizon(horizon: Any) -> float:
    """Return a length of time to draw."""
    return check_real("horizon", horizon, 0, 1e300, strict=True)


def read_inputs(estimators: Any, X: Any, end: Any, ax: Any) -> Inputs:
    """Name the fits, and read `X` as the first one's `score` would."""
    check_axes(ax)
    names, given = _listed(estimators)
    models = [final_model(estimator)[0] for estimator in given]
    fits = [fit_of(model) for model in models]
    keys = numbered(names or _default_names(fits))
    labels = keys if names else numbered(_default_names(fits, for_legend=True))
    events: Events | None
    if X is not None:
        events = fits[0].read(final_model(given[0], X)[1], end)
    elif end is not None:
        raise ValueError(
            f"end={end!r} says when observation of X stopped, but there is no X. To "
            "draw further in time use horizon=."
        )
    else:
        events = _shared_history(fits)
    histories = [fit.events for fit in fits if fit.events is not None]
    rows = {}
    if events is not None:
        others = (_as_read_by(other, X, end, events) for other in given[1:])
        rows = dict(zip(keys, [events, *others], strict=True))
    return Inputs(
        dict(zip(keys, models, strict=True)),
        events,
        TimeAxis.of(events, histories),
        dict(zip(keys, labels, strict=True)),
        dict(zip(keys, given, strict=True)),
        rows,
    )


def _as_read_by(estimator: Any, X: Any, end: Any, shown: Events) -> Events:
    """Return the data that is `shown`, after this estimator's own steps and reading.

    One that refuses `X`, or takes it for another record, is drawn against `shown`.
    """
    fit = fit_of(estimator)
    try:
        own = fit.events if X is None else fit.read(final_model(estimator, X)[1], end)
    except ValueError:
        return shown
    if own is None:
        return shown
    ours, theirs = (
        [rows.n_systems, rows.n_failures, rows.end, (rows.stop - rows.start).sum()]
        for rows in (own, shown)
    )
    return own if np.allclose(ours, theirs, rtol=1e-9, atol=0) else shown


def read_data(X: Any, end: Any, ax: Any, lifetimes: bool = False) -> Inputs:
    """Read the data for a picture without a model."""
    check_axes(ax)
    events = as_events(X, end=end, lifetimes=lifetimes)
    return Inputs({}, events, TimeAxis.of(events), {})


def _listed(estimators: Any) -> tuple[list[str], list[Any]]:
    """Return the names that the user gave, if any, and the estimators."""
    is_named = isinstance(estimators, Mapping | pd.Series)
    if not is_named and (
        isinstance(estimators, str | pd.DataFrame)
        or hasattr(estimators, "fit")
        or not isinstance(estimators, Iterable)
    ):
        is_table = isinstance(estimators, pd.DataFrame)
        raise ValueError(
            "estimators must be a list of fitted models, or a dict or Series of them "
            f"by name; got {type(estimators).__name__}. "
            + (
                "From the table of compare take the column ['estimator']."
                if is_table
                else "For one model use from_estimator."
            )
        )
    pairs = estimators.items() if is_named else enumerate(estimators)
    listed = list(islice(pairs, _MOST_FITS + 1))
    if not 0 < len(listed) <= _MOST_FITS:
        found = "more" if listed else "none"
        raise ValueError(
            f"A plot takes from 1 to {_MOST_FITS} fitted models; got {found}."
        )
    if missing := [name for name, model in listed if model is None]:
        raise ValueError(
            f"There is no model for {missing}, as when compare could not fit one. "
            "Leave those out, for example with .dropna()."
        )
    if isinstance(estimators, pd.Series):
        is_named = not isinstance(estimators.index, pd.RangeIndex)
    names = [str(name) for name, _ in listed] if is_named else []
    return names, [model for _, model in listed]


def _default_names(fits: list[Fit], for_legend: bool = False) -> list[str]:
    """Name each fit by its class, and by what tells it from others of that class.

    A legend always names the distribution.
    """
    traits = [_traits(fit) for fit in fits]
    names = []
    for fit, own in zip(fits, traits, strict=True):
        same_class = [
            t for other, t in zip(fits, traits, strict=True) if other.name == fit.name
        ]
        distinctive = ", ".join(
            trait
            for i, trait in enumerate(own)
            if trait
            and (any(t[i] != trait for t in same_class) or (for_legend and i == 0))
        )
        if for_legend:
            distinctive = re.sub(r"\bweibull\b", "Weibull", distinctive)
        names.append(fit.name + (f" ({distinctive})" if distinctive else ""))
    return names


def _traits(fit: Fit) -> tuple[str, str, str]:
    distribution = re.sub(" (law|distribution)$", "", fit.spec.variant)
    if fit.events is None:
        return distribution, "given", ""
    return distribution, type(as_solver(fit.solver)).__name__, fit.objective


def _shared_history(fits: list[Fit]) -> Events | None:
    """Return the training data, unless the fits disagree on it."""
    histories = [fit.events for fit in fits if fit.events is not None]
    agree = all(histories[0].equals(other) for other in histories[1:])
    return histories[0] if histories and agree else None


def time_grid(first: float, last: float) -> Array:
    """Return times that lie closer together at the start, where curves bend most."""
    times = first + (last - first) * np.linspace(0, 1, N_TIMES) ** 1.5
    times[-1] = last
    return times


#: Longer series are thinned to about this many points.
MOST_POINTS = 4000
_MOST_BINS = 40


def thinned(positions: Array) -> Array:
    """Downsample sorted positions to indices, keeping both ends and sparse parts."""
    size, share = len(positions), MOST_POINTS // 4
    if size <= MOST_POINTS:
        return np.arange(size)
    by_rank = np.linspace(0, size - 1, share)
    from_end = np.geomspace(1, size, share) - 1
    marks = np.linspace(positions[0], positions[-1], share // 2)
    after = np.searchsorted(positions, marks)
    chosen = [by_rank, from_end, size - 1 - from_end, after - 1, after]
    return np.unique(np.concatenate(chosen).round().astype(int).clip(0, size - 1))


def series(times: Array, values: Array, name: str) -> pd.Series:
    """Return values at sorted times, thinned; NaN marks a break and is kept."""
    kept = thinned(times)
    breaks = np.flatnonzero(np.isnan(values))
    if len(breaks) <= MOST_POINTS:
        kept = np.union1d(kept, breaks)
    return pd.Series(values[kept], pd.Index(times[kept], name="t"), float, name)


def counted_ages(events: Events) -> tuple[Array, Array]:
    """Return the intervals of age whose failures `cumulative` adds up."""
    if events.n_systems == 1:
        return events.origins, np.array([events.end])
    return observed_ages(events)


def observed_ages(events: Events | Spells) -> tuple[Array, Array]:
    """Return the starts and stops of the intervals in which a system was at risk."""
    start, stop = np.sort(events.start), np.sort(events.stop)
    gaps = np.flatnonzero(start[1:] > stop[:-1])
    return start[np.append(0, gaps + 1)], stop[np.append(gaps, -1)]


def cumulative(events: Events) -> pd.Series:
    """Return one system's running count, or a fleet's mean cumulative function."""
    if events.n_systems > 1:
        # The fitted curves leave out unobserved ages too, so nothing needs a warning.
        with quietly():
            mean = MeanCumulativeFunction().fit(events)
        times = np.concatenate(([events.start.min()], mean.times_, [events.end]))
        name = f"Mean of {events.n_systems:,} systems"
        return series(times, mean.mean_value(times), name)
    order = events.order
    start, stop, prior = events.start[order], events.stop[order], events.prior[order]
    after = prior + events.event[order] + events.count[order]
    resumed = np.flatnonzero(start[1:] > stop[:-1]) + 1
    # A gap in observation is left blank, and the count then resumes from `prior`.
    where = np.concatenate(([0], resumed, resumed))
    edges = np.concatenate((start[:1], stop[resumed - 1], start[resumed]))
    times = np.insert(stop, where, edges)
    blank = np.full(len(resumed), np.nan)
    counts = np.concatenate((prior[:1], blank, prior[resumed]))
    return series(times, np.insert(after.astype(float), where, counts), "Observed")


class Spells(NamedTuple):
    """Intervals at risk, with a failure at the end or a count inside."""

    start: Array
    stop: Array
    failed: Array
    counted: Array | None = None
    #: For inspected lifetimes: the age to which each unit is known to have survived.
    lower: Array | None = None

    @classmethod
    def of_lifetimes(cls, events: Events) -> Spells:
        """Read a table of lifetimes, exact or inspected."""
        if not events.is_grouped:
            return cls(events.start, events.stop, events.event)
        entry, lower, upper = Scheme(events).lifetimes
        failed = upper < np.inf
        return cls(entry, np.where(failed, upper, lower), failed, None, lower)

    def turnbull(self) -> tuple[Array, Array, Array]:
        """Return Turnbull's intervals, and the survival after each."""
        assert self.lower is not None
        return turnbull(
            self.start, self.lower, np.where(self.failed, self.stop, np.inf)
        )

    def sorted_ages(self) -> Lifetimes:
        """Return the ages at failure, at censoring and at delayed entry."""
        start, stop, failed = self[:3]
        is_observed = stop > start
        censored, entered = is_observed & ~failed, is_observed & (start > 0)
        return Lifetimes(*map(np.sort, (stop[failed], stop[censored], start[entered])))

    def kaplan_meier(self) -> pd.Series:
        """Return the share that survives, from age 0 to the greatest age seen."""
        if self.lower is None:
            name, ages = "Kaplan-Meier", self.sorted_ages()
            times, shares = ages.failed, kaplan_meier(risk_set_sizes(*ages))
        else:
            name, (_, times, shares) = "Turnbull", self.turnbull()
        times = np.concatenate(([0.0], times, [self.stop.max()]))
        shares = np.append(1.0, shares)
        return series(times, np.append(shares, shares[-1]), name)

    def binned_rate(self) -> pd.Series:
        """Return failures per unit of time at risk; each holds to the next age."""
        zeros = np.zeros(len(self.stop), dtype=int)
        counted = zeros if self.counted is None else self.counted
        n_bins = int(np.clip(np.sqrt(self.failed.sum() + counted.sum()), 1, _MOST_BINS))
        edges = np.linspace(self.start.min(), self.stop.max(), n_bins + 1)
        if counted.any():
            ends = np.unique(np.append(self.start, self.stop))
            edges = np.unique(ends[np.searchsorted(ends, edges)])
        timeline = Timeline(self.start, self.stop, self.failed, counted, zeros)
        failures, exposure = timeline.totals(edges)
        rates = failures / np.where(exposure > 0, exposure, np.nan)
        return series(edges, np.append(rates, rates[-1]), "Observed, in bins")


def first_lifetimes(inputs: Inputs) -> Spells | None:
    """Return the rows that every model takes for times to a first failure."""
    events = inputs.events
    if events is None or Scheme(events).is_counted:
        return None
    processes = [fit_of(model).process for model in inputs.models.values()]
    if any(process.curve_scope for process in processes):
        # A curve for one kind of system cannot be compared with the pooled data.
        return None
    if events.is_grouped:
        return Spells.of_lifetimes(events)
    if all(process.is_renewal for process in processes):
        if Scheme(events).is_rounded_series:
            # Gaps between rounded times are discrete, and the fitted ones continuous.
            with np.errstate(all="ignore"):
                events = processes[0].spread_failures(np.random.default_rng(0), events)
        start, stop = gap_ages(events, zero_gap_of(events))
        known = ~events.is_gap_unknown
        spells = Spells(start[known], stop[known], events.event[known])
        return spells if known.sum() > 1 else None
    is_first = (events.prior == 0) & (events.origins == 0)[events.system]
    if len(np.unique(events.system[is_first])) < 2:
        return None
    return Spells(events.start[is_first], events.stop[is_first], events.event[is_first])


def surviving(lifetimes: Spells, inputs: Inputs) -> pd.Series:
    """Return the Kaplan-Meier estimate, left blank where no unit was at risk."""
    shares = lifetimes.kaplan_meier()
    first, last = _observation_gaps(lifetimes)
    if not len(first):
        return shares
    edges = shares.groupby(level=0).last().asof(np.append(first, last))
    points = pd.concat([shares, edges])
    points *= unobserved_survival(lifetimes, inputs, points.index.to_numpy())
    joined = pd.concat([points, pd.Series(np.nan, first)]).sort_index(kind="stable")
    remark = "joined to the fit" if inputs.models else "if none failed unobserved"
    return joined.rename(f"{shares.name}, {remark}").rename_axis("t")


def unobserved_survival(lifetimes: Spells, inputs: Inputs, ages: Array) -> Array:
    """Return the survival through the gaps in observation before each of `ages`.

    The data has no information there, so it is taken from the first model.
    """
    first, last = _observation_gaps(lifetimes)
    if not (inputs.models and len(first)):
        return np.ones(len(ages))
    process = fit_of(next(iter(inputs.models.values()))).process
    with np.errstate(all="ignore"):
        passed = np.cumprod(process.reliability(last - first, first, None))
    return np.append(1.0, passed)[np.searchsorted(last, ages, "right")]


def _observation_gaps(lifetimes: Spells) -> tuple[Array, Array]:
    opens, closes = observed_ages(lifetimes)
    first = np.append(0.0, closes[:-1])
    return first[opens > first], opens[opens > first]
