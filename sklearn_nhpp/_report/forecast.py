"""What comes next, and how such forecasts did on the record's own past."""

import math
import re
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binom

from sklearn_nhpp import plots
from sklearn_nhpp._analysis.backtest import backtest
from sklearn_nhpp._checks import quietly
from sklearn_nhpp._models.ensemble.estimator import EnsembleProcess
from sklearn_nhpp._report.sections import FEW_FAILURES, Inquiry, Note, Picture, Section
from sklearn_nhpp._report.wording import between, counted, number, percent, round_number
from sklearn_nhpp._typing import Array

#: A quarter is the usual first horizon, if it holds this many failures on average.
_FAILURES_FOR_QUARTER = 3
#: Each cut of a backtest is a whole new fit, so a larger fleet gets only the latest.
_MOST_SYSTEMS_FOR_CUTS, _CUTS = 5000, (0.4, 0.6, 0.8)
_FEWEST_FAILURES_FOR_BACKTEST = 5
_FEWEST_BARS, _MOST_BARS = 6, 120
_PAST, _FUTURE = "0.62", "C0"


def default_horizons(inquiry: Inquiry) -> Array:
    """Return two round periods, the first of about a tenth of the record or less."""
    events, timeline, periods = inquiry.events, inquiry.timeline, inquiry.clock.periods
    length, step = timeline.last - timeline.first, events.resolution
    if events.is_grouped and not events.is_lifetimes:
        step = float(f"{np.median((events.stop - events.start)[events.count > 0]):.4g}")
    ladder = np.array([x for x in periods.values() if x > 0.9 * step])
    if events.is_lifetimes or len(ladder) < 2 or length < 2 * ladder[0]:
        length = events.end if events.is_lifetimes else length
        unit = step if step and length >= 2 * step else 0.0
        wanted = length * np.array([0.1, 0.5]) / (unit or 1.0)
        steps = np.array([round_number(value) for value in wanted])
        return np.unique(unit * steps.clip(1)) if unit else steps
    first = int(np.abs(np.log(ladder[:-1] / (length / 10))).argmin())
    while ladder[first] > periods["quarter"] and first:
        if events.n_failures * ladder[first - 1] / length < _FAILURES_FOR_QUARTER:
            break
        first -= 1
    chosen = ladder[first : first + 2]
    return chosen if chosen[1] <= length else chosen[:1]


def look_ahead(section: Section, inquiry: Inquiry) -> None:
    """Forecast by the ensemble, beside what the same periods held in the past."""
    level, horizons = inquiry.level, inquiry.asked.horizon
    horizons = default_horizons(inquiry) if horizons is None else horizons
    events = inquiry.events
    if events.is_lifetimes and events.n_failures == events.n_systems:
        none = dict.fromkeys(("expected", "lower", "upper"), 0.0)
        section.facts = {
            "level": level,
            "failures": [{"horizon": horizon, **none} for horizon in horizons],
            "time_to_next_failure": dict.fromkeys(("median", "lower", "upper")),
            "backtest": [],
        }
        section.add("Every unit has failed, so there is none left to forecast.")
        return
    model = inquiry.ensemble
    forecast = inquiry.forecast = model.forecast(
        horizons, level, systems=inquiry.systems, replace=not events.is_lifetimes
    )
    section.facts = {"level": level, "failures": forecast}
    ahead = [_ahead(inquiry, horizon) for horizon in horizons]
    table = {
        "In the next": ahead,
        "Failures (median)": map(number, forecast["expected"]),
        **inquiry.limits_column(forecast[["lower", "upper"]]),
    }
    if inquiry.has_common_end:
        heading = f"In the last such {'season' if inquiry.season else 'period'}"
        table[heading] = [_past(inquiry, horizon) for horizon in horizons]
    section.add(_in_short(inquiry, forecast.iloc[0], ahead[0]), table)
    if inquiry.season:
        section.facts["season"] = inquiry.season
        section.extend_answer(f"That allows for the season: {inquiry.season}.")
    size = len(model.estimators_)
    basis = (
        f"pools {size} models, so its limits allow for not knowing which is right"
        if size > 1
        else f"rests on {type(model.estimators_[0]).__name__} alone"
    )
    section.add(f"The forecast {basis}. {_premise(inquiry)}")
    if caveat := _of_scrapping(inquiry):
        section.add(Note(caveat))
        section.extend_answer("That counts systems that may have been scrapped.")
    _add_next_failure(section, inquiry)
    _add_track_record(section, inquiry)


def _ahead(inquiry: Inquiry, horizon: float) -> str:
    clock, period = inquiry.clock, inquiry.clock.period(horizon)
    date = inquiry.has_common_end and clock.date(inquiry.timeline.last + horizon)
    return f"{period} (to {date})" if date else period


def _past(inquiry: Inquiry, length: float) -> str:
    """Write the failures in the last such period, at the same time of any season."""
    timeline = inquiry.timeline
    # A count says nothing of a part of its period.
    is_latest = (timeline.stop == timeline.last) & (timeline.count > 0)
    shortest = (timeline.last - timeline.start[is_latest]).max(initial=0)
    year = inquiry.clock.periods["year"] if inquiry.season else length
    back = year * math.ceil(length / year - 1e-9)
    if length < 0.9 * shortest or back > (timeline.last - timeline.first) * (1 + 1e-9):
        return "-"
    edges = timeline.last - back + np.array([0, length])
    return number(round(timeline.totals(edges)[0][0]))


def _in_short(inquiry: Inquiry, forecast: pd.Series, ahead: str) -> str:
    (expected, lower, upper), level = forecast, percent(inquiry.level)
    if math.isinf(expected):
        return f"The record cannot bound the number of failures in the next {ahead}."
    whose = " in all" * (inquiry.events.n_systems > 1)
    answer = f"Expect about {counted(expected, 'failure')}{whose}"
    limits = f"With {level} probability the number is {between(lower, upper)}."
    if math.isinf(upper):
        limits = f"The record cannot put a {level} upper limit on the number."
    return (
        f"{answer if expected else 'Most likely there will be no failure'} in the next "
        f"{ahead}. {limits}"
    )


def _premise(inquiry: Inquiry) -> str:
    events, n_at_risk = inquiry.events, int(inquiry.is_at_risk.sum())
    if events.is_lifetimes:
        return (
            f"It counts first failures among the {counted(n_at_risk, 'unit')} still "
            "running, and none of any replacements."
        )
    if events.n_systems == 1:
        premise = "the system goes on being used and repaired as before"
    elif not inquiry.has_common_end:
        premise = "every system goes on working from the end of its own record"
    else:
        which = "the" if n_at_risk < events.n_systems else "all"
        systems = (
            f"{which} {n_at_risk:,} systems" if n_at_risk > 1 else "the one system"
        )
        premise = f"{systems} in service will be used as before, with none added"
    if events.maintenance.any():
        premise += ", and that preventive maintenance goes on as it has"
    return f"It assumes that {premise}."


def _of_scrapping(inquiry: Inquiry) -> str:
    """Warn if records end too soon after a failure for the systems to be running."""
    events = inquiry.events
    if inquiry.has_common_end or events.is_lifetimes or events.is_grouped:
        return ""
    last = events.last_rows[~events.event[events.last_rows]]
    last = last[events.prior[last] > 0]
    observed = np.bincount(events.system, events.stop - events.start)
    mean_gap = observed[events.system[last]] / events.prior[last]
    since = (events.stop - events.start + events.elapsed)[last]
    # If the end had nothing to do with failures, this would hold for under a tenth.
    n_soon = np.count_nonzero(since < mean_gap / 10)
    if binom.sf(n_soon - 1, len(last), 0.1) > 0.001:
        return ""
    return (
        f"The records of {n_soon:,} systems end very soon after a failure. If those "
        "were scrapped, this forecast is too high, as it counts them. To leave them "
        "out, use EnsembleProcess().fit(X).forecast(horizon, systems=...)."
    )


def _add_next_failure(section: Section, inquiry: Inquiry) -> None:
    events, clock, level = inquiry.events, inquiry.clock, inquiry.level
    # Only by naming the running units can this be told to replace none.
    running = events.labels[inquiry.is_at_risk]
    systems = running if events.is_lifetimes else inquiry.systems
    wait = inquiry.ensemble.time_to_next_failure(level, systems=systems)
    section.facts["time_to_next_failure"] = wait
    if math.isinf(wait["median"]):
        section.add("More likely than not, there will be no further failure.")
    # Where failures come all the time, nobody asks when the next one is due.
    elif inquiry.forecast is not None and inquiry.forecast["expected"].min() < 20:
        latest = (
            f"{percent((1 + level) / 2)} likely within {clock.span(wait['upper'], 2)}"
        )
        if math.isinf(wait["upper"]):
            latest = "it cannot be ruled out that none will come"
        section.add(
            "The next failure is as likely as not to come within "
            f"{clock.span(wait['median'], 2)}, and {latest}."
        )


def _add_track_record(section: Section, inquiry: Inquiry) -> None:
    events, level = inquiry.events, inquiry.level
    section.facts["backtest"] = []
    untried = "Such forecasts could not be tried on this record's own past."
    if events.is_lifetimes:
        section.add(f"{untried} It holds one lifetime of each unit.")
        return
    if events.n_failures < _FEWEST_FAILURES_FOR_BACKTEST:
        section.add(f"{untried} It holds too few failures.")
        return
    cuts = _CUTS if events.n_systems <= _MOST_SYSTEMS_FOR_CUTS else _CUTS[-1:]
    try:
        # Its warning of a missing end would be false of systems that were retired.
        with quietly() if inquiry.has_common_end else nullcontext():
            trials = backtest(EnsembleProcess(), events, cuts=cuts, levels=level)
    except ValueError as refusal:
        # Each cut gives its reason, and that of the latest is enough.
        section.add(f"{untried} {re.split(r'At 0[.][0-9]+: ', str(refusal))[-1]}")
        return
    section.facts["backtest"] = trials
    n_covered, size = int(trials["covered"].sum()), len(trials)
    record = (
        "Such forecasts were tried on this record's own past, from "
        f"{counted(trials['cut'].nunique(), 'earlier point')}: {n_covered} of the "
        f"{counted(size, 'interval')} covered the number of failures that then came."
    )
    if n_open := int(np.isinf(trials["upper"]).sum()):
        record += f" Of them all, {n_open} had no upper limit."
    if size - n_covered > 1 + (1 - level) * size:
        record = Note(f"{record} That is too few, so trust the limits above less.")
        section.extend_answer(
            f"But on this record's own past, only {n_covered} of {size} such intervals "
            "covered what came."
        )
    elif events.n_failures < FEW_FAILURES:
        record += " With so few failures, that says little."
    section.add(
        record,
        Picture(
            "Forecasts from earlier points of the record, and what came",
            lambda ax: plots.BacktestDisplay(trials).plot(ax),
        ),
    )


def overview(inquiry: Inquiry) -> Picture | None:
    """Return the picture of the record with its forecast, for the top of the report."""
    forecast, level = inquiry.forecast, inquiry.level
    if forecast is None or inquiry.events.is_lifetimes:
        return None
    forecast = forecast[np.isfinite(forecast["expected"])]
    if forecast.empty:
        return None
    if not inquiry.has_common_end:
        options = {"horizon": forecast.index.max(), "level": level, "name": "Ensemble"}
        return Picture(
            "The failures of an average system by age, and the ensemble's curve",
            lambda ax: inquiry.ensemble.plot(ax=ax, **options),
        )
    length = inquiry.timeline.last - inquiry.timeline.first
    period = forecast.index.min()
    if not length / _MOST_BARS <= period <= length / _FEWEST_BARS:
        period = default_horizons(inquiry)[0]
        period *= math.ceil(length / _MOST_BARS / period)
    return Picture(
        f"Failures per {inquiry.clock.period(period)}, and the forecast with its "
        f"{percent(level)} interval. A longer forecast is shown as its average",
        lambda ax: _draw_periods(ax, inquiry, forecast.sort_index(), period),
    )


def _draw_periods(
    ax: Any, inquiry: Inquiry, forecast: pd.DataFrame, period: float
) -> None:
    from matplotlib.dates import ConciseDateFormatter

    timeline, clock = inquiry.timeline, inquiry.clock
    size = math.ceil((timeline.last - timeline.first) / period - 1e-9)
    edges = (timeline.last - period * np.arange(size, -1, -1)).clip(timeline.first)
    failures, exposure = timeline.totals(edges)
    ends = timeline.last + np.append(0, forecast.index)
    is_dated = clock.date(ends[-1]) is not None

    def place(times: Array) -> Any:
        return clock.calendar.dates_of(times).tz_localize(None) if is_dated else times

    left, right = place(edges[:-1]), place(edges[1:])
    ax.bar(left, failures, right - left, align="edge", color=_PAST, ec="white", lw=0.4)
    averages = forecast.mul(period / forecast.index, axis=0)
    top = 1.15 * max(failures.max(), averages["expected"].max(), 1.0)
    top = max(top, min(1.05 * averages["upper"].max(), 2 * top))
    for stop, (horizon, row) in zip(ends[1:], averages.iterrows(), strict=True):
        span, is_first = place(np.array([ends[0], stop])), horizon == forecast.index[0]
        upper, shade = min(row["upper"], top), 0.35 if is_first else 0.15
        ax.fill_between(span, row["lower"], upper, color=_FUTURE, alpha=shade, lw=0)
        label = f"Next {clock.period(horizon)}"
        style = "-" if is_first else "--"
        ax.plot(span, [row["expected"]] * 2, style, color=_FUTURE, lw=2, label=label)
    time = "" if is_dated else f"Time ({clock.unit})" if clock.unit else "Time"
    ax.set(xlabel=time, ylabel=f"Failures per {clock.period(period)}", ylim=(0, top))
    if is_dated:  # whole dates would run into each other
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.yaxis.get_major_locator().set_params(integer=True)
    lines = ax.get_legend_handles_labels()[0]
    in_service = exposure / np.diff(edges)
    if np.ptp(in_service) > in_service.max() / 10 and inquiry.events.n_systems > 1:
        twin = ax.twinx()
        lines.append(
            twin.stairs(
                in_service,
                place(edges),
                baseline=None,
                color="C1",
                label="Systems in service",
            )
        )
        twin.set(ylabel="Systems in service", ylim=(0, 1.15 * in_service.max()))
        twin.yaxis.get_major_locator().set_params(integer=True)
    ax.figure.legend(handles=lines, loc="outside upper center", ncols=4, frameon=False)
