"""What comes next, and how such forecasts did on the record's own past."""

import math
import re

import numpy as np
import pandas as pd

from sklearn_nhpp import plots
from sklearn_nhpp._analysis.backtest import backtest
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.ensemble.estimator import EnsembleProcess
from sklearn_nhpp._report.sections import Note, Picture, Section
from sklearn_nhpp._report.trend import FEW_FAILURES, rate_between
from sklearn_nhpp._report.wording import Clock, between, counted, number, percent
from sklearn_nhpp._typing import Array

# A forecast this many times the past average, or this many times less, departs from it.
_DEPARTURE = 1.25


def _default_horizons(events: Events) -> Array:
    """Return about a tenth and a half of the record's length, in its whole steps."""
    horizons = (events.end - float(events.start.min())) * np.array([0.1, 0.5])
    step, lengths = events.resolution, events.stop - events.start
    if events.is_grouped and len(events) >= 2 * events.n_systems:
        lengths = lengths[lengths > 0]
        # Calendar months differ a little, and several of them add up to their mean.
        are_alike = np.ptp(lengths) < lengths.mean() / 8
        step = float(f"{lengths.mean() if are_alike else np.median(lengths):.4g}")
    steps = horizons / (step or 1.0)
    steps = np.array([float(f"{value:.2g}") for value in steps])
    horizons = np.unique(step * steps.round().clip(1)) if step else steps
    # Whole days lead to a date.
    is_whole = "origin" in events.attrs and horizons[0] >= 5
    return horizons.round() if is_whole else horizons


def look_ahead(
    section: Section,
    events: Events,
    clock: Clock,
    level: float,
    horizons: Array | None,
    verdict: str | None,
) -> None:
    """Forecast by the ensemble, and square the forecast with the trend's `verdict`."""
    horizons = _default_horizons(events) if horizons is None else horizons
    model = EnsembleProcess().fit(events)
    forecast = model.forecast(horizons, level)
    section.facts = {
        "level": level,
        "failures": forecast.reset_index().to_dict("records"),
    }
    ahead = [_ahead(events, clock, horizon) for horizon in horizons]
    section.add(
        _in_short(forecast.iloc[0], ahead[0], events, level),
        pd.DataFrame(
            {
                "In the next": ahead,
                "Median number of failures": forecast["expected"].map(number).tolist(),
                f"{percent(level)} interval": [
                    between(*limits)
                    for limits in forecast[["lower", "upper"]].to_numpy()
                ],
            }
        ),
    )
    if not events.is_lifetimes:
        section.add(Note(_against_trend(events, clock, forecast, verdict)))
    wait = model.time_to_next_failure(level)
    section.facts["time_to_next_failure"] = wait.to_dict()
    size = len(model.estimators_)
    basis = (
        f"pools {size} models, so its limits allow for not knowing which is right"
        if size > 1
        else f"rests on {type(model.estimators_[0]).__name__} alone"
    )
    section.add(
        _next_failure(wait, clock, level),
        f"The forecast {basis}. {_premise(events)}",
        Picture(
            "The failures so far, and the curve of the pooled models",
            lambda ax: model.plot(
                ax=ax, horizon=float(horizons.max()), level=level, name="Pooled models"
            ),
        ),
    )
    _add_track_record(section, events, level)


def _ahead(events: Events, clock: Clock, horizon: float) -> str:
    date = clock.shared_date(events.stop[events.last_rows] + horizon)
    return clock.span(horizon, 6) + (f" (to {date})" if date else "")


def _in_short(forecast: pd.Series, ahead: str, events: Events, level: float) -> str:
    expected, lower, upper = forecast
    if math.isinf(expected):
        return f"The record cannot bound the number of failures in the next {ahead}."
    whose = " in all" * (events.n_systems > 1)
    answer = f"Expect about {counted(expected, 'failure')}{whose}"
    limits = f"With {percent(level)} probability the number is {between(lower, upper)}."
    if math.isinf(upper):
        limits = f"The record cannot put a {percent(level)} upper limit on the number."
    return (
        f"{answer if expected else 'Most likely there will be no failure'} in the next "
        f"{ahead}. {limits}"
    )


def _next_failure(wait: pd.Series, clock: Clock, level: float) -> str:
    if math.isinf(wait["median"]):
        return "More likely than not, there will be no further failure."
    latest = f"{percent((1 + level) / 2)} likely within {clock.span(wait['upper'], 2)}"
    if math.isinf(wait["upper"]):
        latest = "it cannot be ruled out that none will come"
    return (
        f"The next failure is as likely as not to come within "
        f"{clock.span(wait['median'], 2)}, and {latest}."
    )


def _premise(events: Events) -> str:
    if events.is_lifetimes:
        return "It assumes that every unit that fails, or has failed, is replaced."
    premise = (
        "every system goes on working from the end of its record"
        if events.n_systems > 1
        else "the system goes on being used and repaired as before"
    )
    planned = ", and that planned work goes on as it has" * bool(
        events.maintenance.any()
    )
    return f"It assumes that {premise}{planned}."


def _against_trend(
    events: Events, clock: Clock, forecast: pd.DataFrame, verdict: str | None
) -> str:
    """Explain a forecast that does not go the way of the trend; else say nothing."""
    first, last = float(events.start.min()), events.end
    failures, time = rate_between(events, -math.inf, last)
    # Against a trend the average is too much already; otherwise there is some room.
    room = _DEPARTURE if verdict in ("steady", None) else 1.0
    for horizon, expected in forecast["expected"].items():
        usual = failures / time * horizon * events.n_systems
        # A median of a few failures differs from their mean by up to one.
        is_up, is_down = expected > room * usual + 1, room * expected + 1 < usual
        if failures and (
            (is_up and verdict != "worse") or (is_down and verdict != "better")
        ):
            break
    else:
        return ""
    late, late_time = rate_between(events, last - (last - first) / 4, last)
    recent = late * time / (late_time * failures) if late_time else 1.0
    cause = (
        "The forecast gives more weight to the latest part, and the last quarter of "
        f"the ages ran at {number(recent, 2)} times the average rate."
        if (recent > 1 if is_up else recent < 1)
        else "The latest failures do not explain that. It comes from the curves of the "
        "pooled models, so go by the limits more than by the median."
    )
    than = "the answer above" if verdict else "the past"
    test = " A test of trend weighs the whole record, and needs clear evidence."
    return (
        f"This forecast is {'higher' if is_up else 'lower'} than {than} would suggest: "
        f"at the record's average rate, {clock.span(horizon, 6)} would bring "
        f"{number(usual)} failures.{test * bool(verdict)} {cause}"
    )


def _add_track_record(section: Section, events: Events, level: float) -> None:
    section.facts["backtest"] = []
    untried = "Such forecasts could not be tried on this record's own past."
    if events.is_lifetimes or not events.n_failures:
        held = "no failure" if not events.n_failures else "just one life of each unit"
        section.add(f"{untried} It holds {held}.")
        return
    try:
        trials = backtest(EnsembleProcess(), events, levels=level)
    except ValueError as refusal:
        # Each cut gives its reason, and that of the latest is enough.
        section.add(f"{untried} {re.split(r'At 0[.][0-9]+: ', str(refusal))[-1]}")
        return
    section.facts["backtest"] = trials.to_dict("records")
    n_held, size = int(trials["covered"].sum()), len(trials)
    record = (
        "Such forecasts were tried on this record's own past, from "
        f"{counted(trials['cut'].nunique(), 'earlier point')}: {n_held} of the "
        f"{counted(size, 'interval')} held the number of failures that then came."
    )
    if n_open := int(np.isinf(trials["upper"]).sum()):
        record += f" Of them all, {n_open} had no upper limit."
    if size - n_held > 1 + (1 - level) * size:
        record = Note(f"{record} That is too few, so trust the limits above less.")
    elif events.n_failures < FEW_FAILURES:
        record += " With so few failures, that says little."
    section.add(
        record,
        Picture(
            "Forecasts from earlier points of the record, and what came",
            lambda ax: plots.BacktestDisplay(trials).plot(ax),
        ),
    )
