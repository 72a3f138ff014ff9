"""What fails, what it costs, and how much time is lost."""

from functools import partial

import numpy as np
import pandas as pd

from sklearn_nhpp import decisions
from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.columns.headers import unit_in
from sklearn_nhpp._data.columns.numbers import parse_amounts
from sklearn_nhpp._data.dates import check_unit
from sklearn_nhpp._data.marks import BLANK, failure_amounts, failure_modes
from sklearn_nhpp._models.modes.estimator import FailureModeProcess
from sklearn_nhpp._models.modes.process import OTHER
from sklearn_nhpp._report.sections import (
    MOST_LISTED,
    Inquiry,
    Note,
    Picture,
    Section,
    Table,
)
from sklearn_nhpp._report.systems import system_names
from sklearn_nhpp._report.wording import counted, listed, number, rounded, share
from sklearn_nhpp._typing import Array

_NO_UNIT = (
    "The availability cannot be worked out, as the column does not name its unit. "
    "Give it, as in downtime_unit='hours'."
)


def rank_modes(section: Section, inquiry: Inquiry) -> None:
    """Give the Pareto table of the failure modes, and say which are getting worse."""
    events, asked = inquiry.events, inquiry.asked
    model = FailureModeProcess(mode=asked.mode).fit(events)
    modes = model.mode_summary(inquiry.level)
    section.facts["modes"] = modes
    worsening = modes.index[modes["trend"] == "worsening"].tolist()
    section.facts["worsening"] = worsening
    way = "with age" if events.is_lifetimes else "over time"
    trend = f"No mode clearly becomes more frequent {way}."
    if worsening:
        trend = f"Getting worse {way}: {listed(worsening)}."
    shown = modes[(np.arange(len(modes)) < MOST_LISTED) | modes.index.isin(worsening)]
    table: Table = {
        "Mode": map(str, shown.index),
        "Failures": map(number, shown["failures"]),
        "Share": map(share, shown["share"]),
    }
    if asked.cost is not None:
        codes, names = failure_modes(events, asked.mode)
        with quietly():  # the section on cost says what is missing
            costs = failure_amounts(events, "cost", asked.cost)
        by_mode = pd.Series(np.bincount(codes[codes >= 0], costs[codes >= 0]), names)
        parts = (by_mode / by_mode.sum()).reindex(shown.index)
        table["Share of cost"] = map(share, parts)
    table["Trend"] = shown["trend"].replace({"steady": "none clear", "unknown": "-"})
    section.add(
        f"{_commonest(modes['share'])} {trend}",
        table,
        f"The tests of trend allow for looking at {counted(len(modes), 'mode')}. A "
        "change in how failures are coded looks like a trend too.",
        Picture("The failures of each mode", lambda ax: model.plot("pareto", ax=ax)),
    )


def _commonest(shares: pd.Series) -> str:
    named, said = shares[~shares.index.isin([BLANK, OTHER])], []
    if len(named):
        said.append(
            f"The commonest failure mode is {named.idxmax()}, with "
            f"{share(named.max())} of the failures."
        )
    if BLANK in shares.index:
        said.append(f"The mode is blank for {share(shares[BLANK])} of the failures.")
    return " ".join(said)


def add_up_costs(section: Section, inquiry: Inquiry) -> None:
    """Total the costs, forecast them, and rank the systems by them."""
    amounts = failure_amounts(inquiry.events, "cost", inquiry.asked.cost)
    total, n_failures = amounts.sum(), inquiry.events.n_failures
    if not n_failures:
        raise ValueError("There has been no failure.")
    section.facts["total"] = total
    section.add(
        f"The failures cost {number(total)} in all, or {number(total / n_failures)} "
        f"each on average (column {inquiry.asked.cost!r})."
    )
    if ranking := _rank_systems(section, inquiry, amounts, "cost"):
        shares = section.facts["systems"]["share"]
        section.add(ranking)
        section.extend_answer(
            f"System {shares.index[0]} cost most, with {share(shares.iloc[0])}."
        )
    if inquiry.forecast is not None and not inquiry.events.is_lifetimes:
        _add_cost_forecast(section, inquiry, inquiry.forecast.index)


def _add_cost_forecast(section: Section, inquiry: Inquiry, horizons: pd.Index) -> None:
    with quietly():  # the amounts and the forecast have given their warnings
        forecast = decisions.forecast_cost(
            inquiry.ensemble,
            inquiry.events,
            horizons,
            cost=inquiry.asked.cost,
            level=inquiry.level,
            systems=inquiry.systems,
        )
    section.facts["forecast"] = forecast
    periods = [inquiry.clock.period(horizon) for horizon in horizons]
    table = {"In the next": periods, "Cost": [*map(rounded, forecast["expected"])]}
    limits = inquiry.limits_column(forecast[["lower", "upper"]], rounded)
    section.blocks.insert(1, table | limits)
    expected, lower, upper = forecast.iloc[0]
    section.extend_answer(
        f"Expect a cost of about {rounded(expected)} in the next {periods[0]} "
        f"({inquiry.interval(lower, upper, rounded)})."
    )


def add_up_downtime(section: Section, inquiry: Inquiry) -> None:
    """Give the availability and the mean time to repair, and rank the systems."""
    events, name = inquiry.events, inquiry.asked.downtime
    unit, day = inquiry.asked.downtime_unit or unit_in(str(name)), events.calendar.day
    cells = events.to_frame()[name].where(events.has_failure)
    # Durations carry their own unit, and are given in hours.
    if day and parse_amounts(cells, name).dtype.kind == "m":
        unit = inquiry.asked.downtime_unit or "hours"
    per_day = float(np.timedelta64(1, "D") / check_unit(unit)) if unit else None
    amounts = failure_amounts(events, "downtime", name, per_day)
    if unit is None and inquiry.clock.calendar.is_dated:
        section.add(
            "Each failure meant a downtime of "
            f"{number(amounts.sum() / events.n_failures)} on average (column "
            f"{name!r}).",
            Note(inquiry.spell(_NO_UNIT)),
        )
    else:
        found = decisions.availability(events, name, unit, level=inquiry.level)
        section.facts |= {
            "availability": found.estimate,
            "lower": found.lower,
            "upper": found.upper,
            "mttr": found.mttr,
            "unit": unit,
        }
        write = partial(share, is_near_one=True)
        section.add(
            f"The availability was {write(found.estimate)} "
            f"({inquiry.interval(found.lower, found.upper, write)}). A repair took "
            f"{number(found.mttr)} {unit or inquiry.clock.unit or 'time units'} on "
            f"average ({inquiry.interval(found.mttr_lower, found.mttr_upper)}).",
            ""
            if unit
            else f"Column {name!r} is taken to be in the same unit as the ages.",
        )
        if not inquiry.clock.calendar.is_dated:
            with quietly():
                other = decisions.availability(events, name, unit, clock="operating")
            if write(other.estimate) != write(found.estimate):
                section.facts["availability_on_operating_time"] = other.estimate
                section.extend_answer(
                    "If the ages are operating time, which stops during a repair, the "
                    f"availability was {write(other.estimate)}."
                )
    section.add(_rank_systems(section, inquiry, amounts, "downtime"))


def _rank_systems(
    section: Section, inquiry: Inquiry, amounts: Array, what: str
) -> Table:
    """List the systems with the greatest total cost or downtime."""
    events = inquiry.events
    if events.n_systems == 1 or events.is_lifetimes or not amounts.sum() > 0:
        return {}
    columns = {
        "failures": events.event + events.count,
        "total": amounts,
        "exposure": events.stop - events.start,
        "share": amounts / amounts.sum(),
    }
    totals = {name: np.bincount(events.system, x) for name, x in columns.items()}
    ranked = pd.DataFrame(totals, events.labels.rename("system"))
    ranked["in_service"] = inquiry.is_at_risk
    ranked = section.facts["systems"] = ranked.nlargest(MOST_LISTED, "total")
    observed = ranked["exposure"] / totals["exposure"].sum()
    return {
        "System": system_names(ranked),
        "Failures": map(number, ranked["failures"]),
        **({"Cost": map(number, ranked["total"])} if what == "cost" else {}),
        f"Share of {what}": map(share, ranked["share"]),
        "Share of time observed": map(share, observed),
    }
