"""What comes next, and how such forecasts did on the record's own past."""

import math

import numpy as np
import pandas as pd

from sklearn_nhpp import plots
from sklearn_nhpp._analysis.backtest import backtest
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.ensemble.estimator import EnsembleProcess
from sklearn_nhpp._report.sections import Note, Picture, Section
from sklearn_nhpp._report.trend import rate_between
from sklearn_nhpp._report.wording import Clock, between, counted, number, percent
from sklearn_nhpp._typing import Array

# A forecast this many times the past average, or this many times less, departs from it.
_DEPARTURE = 1.25


def default_horizons(events: Events) -> Array:
    """Return about a tenth and a half of the record's length."""
    length = events.end - float(events.start.min())
    return np.array([float(f"{length * share:.2g}") for share in (0.1, 0.5)])


def outlook_section(
    events: Events, clock: Clock, horizons: Array, level: float, verdict: str | None
) -> Section:
    """Forecast by the ensemble, and square the forecast with the trend's `verdict`."""
    model = EnsembleProcess().fit(events)
    forecast = model.forecast(horizons, level)
    wait = model.time_to_next_failure(level)
    section = Section("forecast", "What comes next?")
    section.facts = {
        "level": level,
        "failures": forecast.reset_index().to_dict("records"),
        "time_to_next_failure": wait.to_dict(),
    }
    ahead = [_ahead(events, clock, horizon) for horizon in horizons]
    expected, lower, upper = forecast.iloc[0]
    whose = " in all" if events.n_systems > 1 else ""
    section.add(
        f"Expect about {counted(expected, 'failure')}{whose} in the next {ahead[0]}. "
        f"With {percent(level)} probability the number is {between(lower, upper)}.",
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
        _next_failure(wait, clock, level),
    )
    if not events.is_lifetimes:
        section.add(Note(_against_trend(events, clock, forecast, verdict)))
    section.add(
        f"The forecast pools {counted(len(model.estimators_), 'model')}, so its limits "
        f"allow for not knowing which is right. {_premise(events)}",
        Picture(
            "The failures so far, and the pooled models",
            lambda ax: model.plot(ax=ax, horizon=float(horizons.max()), level=level),
        ),
    )
    if not events.is_lifetimes:
        _add_track_record(section, events, level)
    return section


def _ahead(events: Events, clock: Clock, horizon: float) -> str:
    ends = clock.dates(pd.Index(events.stop[events.last_rows] + horizon))
    dates = set() if ends is None else {clock.date(ends.min()), clock.date(ends.max())}
    return clock.span(horizon) + (f" (to {dates.pop()})" if len(dates) == 1 else "")


def _next_failure(wait: pd.Series, clock: Clock, level: float) -> str:
    if math.isinf(wait["median"]):
        return "More likely than not, there will be no further failure."
    latest = f"{percent((1 + level) / 2)} likely within {clock.span(wait['upper'], 3)}"
    if math.isinf(wait["upper"]):
        latest = "it cannot be ruled out that none will come"
    return (
        f"The next failure is as likely as not to come within "
        f"{clock.span(wait['median'], 3)}, and {latest}."
    )


def _premise(events: Events) -> str:
    if events.is_lifetimes:
        return "It assumes that every unit that fails, or has failed, is replaced."
    if events.n_systems > 1:
        return (
            "It assumes that every system goes on working from the end of its record."
        )
    return "It assumes that the system goes on being used and repaired as before."


def _against_trend(
    events: Events, clock: Clock, forecast: pd.DataFrame, verdict: str | None
) -> str:
    """Explain a forecast that does not go the way of the trend; else say nothing."""
    first, last = float(events.start.min()), events.end
    failures, time = rate_between(events, -math.inf, last)
    for horizon, expected in forecast["expected"].items():
        usual = failures / time * horizon * events.n_systems
        # A median of a few failures differs from their mean by up to one.
        is_up, is_down = (
            expected > _DEPARTURE * usual + 1,
            _DEPARTURE * expected + 1 < usual,
        )
        if (is_up and verdict != "worse") or (is_down and verdict != "better"):
            break
    else:
        return ""
    late, late_time = rate_between(events, last - (last - first) / 4, last)
    recent = number(late / late_time * time / failures, 2)
    return (
        f"This forecast is {'higher' if is_up else 'lower'} than the answer above "
        f"would suggest: at the record's average rate, {clock.span(horizon)} would "
        f"bring {number(usual)} failures. A test of trend weighs the whole record, and "
        "needs clear evidence. The forecast gives more weight to the latest part, and "
        f"the last quarter of the ages ran at {recent} times the average rate."
    )


def _add_track_record(section: Section, events: Events, level: float) -> None:
    try:
        trials = backtest(EnsembleProcess(), events, levels=level)
    except ValueError as refusal:
        section.facts["backtest"] = []
        section.add(
            f"Such forecasts could not be tried on this record's past. {refusal}"
        )
        return
    section.facts["backtest"] = trials.to_dict("records")
    held, size = int(trials["covered"].sum()), len(trials)
    record = (
        "Such forecasts were tried on this record's own past, from "
        f"{counted(trials['cut'].nunique(), 'earlier point')}: {held} of the {size} "
        "intervals held the number of failures that then came."
    )
    if size - held > 1 + (1 - level) * size:
        record = Note(f"{record} That is too few, so trust the limits above less.")
    section.add(
        record,
        Picture(
            "Forecasts from earlier points of the record, and what came",
            lambda ax: plots.BacktestDisplay(trials).plot(ax),
        ),
    )
