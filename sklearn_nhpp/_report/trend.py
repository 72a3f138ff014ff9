"""Whether things are getting better or worse, and whether a change helped."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from sklearn_nhpp import stats
from sklearn_nhpp._data.nonparametric import Timeline
from sklearn_nhpp._inference.rate_regression import Effect, change_effect, trend_effect
from sklearn_nhpp._report import confounders
from sklearn_nhpp._report.sections import (
    FEW_FAILURES,
    Inquiry,
    Note,
    Section,
    Table,
    direction,
    split_at_change,
    worse_or_better,
)
from sklearn_nhpp._report.wording import counted, number, p_value, ratio
from sklearn_nhpp._typing import Array

_VERDICTS = {
    "worse": "It is getting worse: failures come more often as time goes on.",
    "better": "It is getting better: failures come less often as time goes on.",
    "steady": "It looks steady: the record shows no clear rise or fall in failures.",
    None: "There are too few failures to tell: only a very steep trend would show.",
}
_UNSTEADY = (
    "The rate varies by more than chance, but shows no clear trend over the record."
)
#: A rate this many times another, or this many times less, has plainly moved.
_PLAIN_RATIO, _STRIKING_RATIO = 1.25, 2.0
#: A record whose variance is this many times a Poisson process's is not steady.
_UNSTEADY_DISPERSION = 3.0


def judge_trend(section: Section, inquiry: Inquiry) -> None:
    """Test the pooled rate for a trend, and set the fact ``verdict``."""
    events, timeline = inquiry.events, inquiry.timeline
    if not events.n_failures:
        raise ValueError("There has been no failure.")
    name, effect = _test(inquiry)
    edges = _spans(inquiry)
    failures, exposure = timeline.totals(edges)
    rates = failures[exposure > 0] / exposure[exposure > 0]
    verdict = direction(effect, 1 - inquiry.level)
    # The verdict must be one that the table of rates bears out.
    if len(rates) > 1 and verdict != worse_or_better(rates[-1] - rates[0]):
        verdict = None
    if verdict is None and events.n_failures >= FEW_FAILURES:
        verdict = "steady"
    inquiry.verdict = verdict
    section.facts |= {"verdict": verdict, "test": name}
    section.facts |= {"statistic": effect.statistic, "pvalue": effect.pvalue}
    is_significant = effect.pvalue < 1 - inquiry.level
    answer = _VERDICTS[verdict]
    if verdict == "steady":
        answer = _without_trend(effect, is_significant, rates[0], rates[-1])
    if lately := _lately(inquiry, verdict, failures, exposure):
        section.facts["lately"] = lately
        overall = "showed no clear trend" if verdict == "steady" else f"got {verdict}"
        answer = (
            f"Over the record as a whole it {overall}, but lately it has got {lately}."
        )
    elif verdict == "steady" and answer != _VERDICTS[verdict]:
        section.facts["verdict"] = None
    section.add(
        Note(answer) if verdict is None else answer,
        _rates_table(section, inquiry, edges, failures, exposure),
        _evidence(inquiry, name, effect, is_significant and verdict == "steady"),
        confounders.of_turnover(inquiry, {verdict, lately}),
    )
    confounders.add_to_answer(section, inquiry)
    _add_age_effect(section, inquiry)


def _without_trend(
    effect: Effect, is_significant: bool, first: float, last: float
) -> str:
    """Say "steady" only if the rates, from `first` to `last`, look so."""
    if is_significant or effect.dispersion > _UNSTEADY_DISPERSION:
        return _UNSTEADY
    if max(first, last) > _STRIKING_RATIO * min(first, last):
        way = "rise" if last > first else "fall"
        return f"There is no clear trend: chance can explain the {way} in failures."
    return _VERDICTS["steady"]


def _test(inquiry: Inquiry) -> tuple[str, Effect]:
    """Choose the test: Laplace's for one system, unless its assumptions fail."""
    events = inquiry.events
    effect = trend_effect(inquiry.timeline, inquiry.year, inquiry.level)
    if events.n_systems == 1 and not effect.is_seasonal:
        is_poisson = True
        with suppress(ValueError):  # too few failures to judge their dispersion
            is_poisson = stats.dispersion_test(events).pvalue >= 0.025
        if is_poisson:
            statistic, pvalue = stats.laplace_test(events)
            return "Laplace", effect._replace(
                statistic=statistic, pvalue=pvalue, dispersion=1.0
            )
    prefix = "quasi-" if effect.dispersion >= 1.05 else ""
    return f"{prefix}Poisson regression", effect


def _spans(inquiry: Inquiry) -> Array:
    """Return the edges of two to four parts of the record, in whole years if it can."""
    timeline, year = inquiry.timeline, inquiry.year
    most = 4 if inquiry.events.n_failures >= 4 * FEW_FAILURES else 2
    n_years = round((timeline.last - timeline.first) / year - 0.4) if year else 0
    if not year or n_years < 2:
        return timeline.edges(most)
    back = np.unique(np.linspace(0, n_years, most + 1).round())[-2:0:-1] * year
    if timeline.count.any() or timeline.resolution:
        ends = timeline.edges(10_000)
        back = (
            timeline.last - ends[np.abs(timeline.last - ends - back[:, None]).argmin(1)]
        )
    return np.unique([timeline.first, *(timeline.last - back), timeline.last])


def _forecast_rate(inquiry: Inquiry) -> tuple[float, float, float] | None:
    """Return a horizon of the forecast, with its failures and its exposure."""
    if inquiry.forecast is None or not inquiry.has_common_end:
        return None
    expected = inquiry.forecast["expected"]
    # A year's forecast averages over the season, as the spans of the past do.
    year = inquiry.clock.periods.get("year")
    horizon = float(year if year and year in expected.index else expected.index.min())
    failures = float(expected.loc[[horizon]].iloc[0])
    exposure = horizon * inquiry.is_at_risk.sum()
    return (horizon, failures, exposure) if math.isfinite(failures) else None


def _is_forecast_unlike(inquiry: Inquiry, rate: float) -> bool:
    """Tell whether a past rate lies outside the limits of the forecast."""
    if inquiry.forecast is None or not (ahead := _forecast_rate(inquiry)):
        return False
    horizon, _, exposure = ahead
    if inquiry.season and horizon != inquiry.clock.periods["year"]:
        return False
    _, lower, upper = inquiry.forecast.loc[[horizon]].iloc[0]
    return not lower <= rate * exposure <= upper


def _lately(
    inquiry: Inquiry, verdict: str | None, failures: Array, exposure: Array
) -> str | None:
    """Return the way of a late turn that the record shows and the forecast follows."""
    timeline, ahead = inquiry.timeline, _forecast_rate(inquiry)
    if verdict is None:
        return None
    length = timeline.last - timeline.first
    latest = timeline.last - np.array(
        [min(ahead[0] if ahead else length, length / 4), 0]
    )
    # Each of these is a pair of failures and exposure.
    recent = np.ravel(timeline.totals(latest))
    last, whole = (failures[-1], exposure[-1]), (failures.sum(), exposure.sum())
    turns = [(last, (failures[-2], exposure[-2]))] if len(failures) > 2 else []
    if verdict != "steady" or _is_forecast_unlike(inquiry, last[0] / (last[1] or 1)):
        turns.append((tuple(recent), tuple(whole - recent)))
    # It takes less to qualify a verdict than to say that a steady record has moved.
    least = _PLAIN_RATIO if verdict != "steady" else _STRIKING_RATIO
    # A second look is a second chance of a false alarm, so it needs more evidence.
    size = (1 - inquiry.level) / 5
    found = [
        (way, before)
        for after, before in turns
        if (way := _plain_move(after, before, least, size))
    ]
    middle = timeline.edges(2)[-2]
    later = tuple(np.ravel(timeline.totals(np.array([middle, timeline.last]))))
    if later[0] >= FEW_FAILURES and (way := _later_trend(inquiry, middle, size)):
        found.append((way, later))
    for way, (count, time) in found:
        is_followed = ahead is None or way == worse_or_better(
            ahead[1] / ahead[2] - count / time
        )
        if way != verdict and is_followed:
            return way
    return None


def _plain_move(
    after: tuple[float, ...], before: tuple[float, ...], least: float, size: float
) -> str | None:
    """Compare two pairs of failures and exposure by the conditional binomial test."""
    (n_after, time_after), (n_before, time_before) = after, before
    ours, theirs = n_after * time_before, n_before * time_after
    is_large = max(ours, theirs) > least * min(ours, theirs)
    if not (time_after and time_before and is_large):
        return None
    share = time_after / (time_after + time_before)
    test = binomtest(round(n_after), max(round(n_after) + round(n_before), 1), share)
    return worse_or_better(ours - theirs) if test.pvalue < size else None


def _later_trend(inquiry: Inquiry, since: float, size: float) -> str | None:
    rows, year = inquiry.timeline, inquiry.year
    later = rows.take(rows.start >= since if rows.count.any() else rows.stop > since)
    try:
        effect = trend_effect(replace(later, start=later.start.clip(since)), year)
    except ValueError:  # too few periods
        return None
    # Part of a season is no turn.
    if not effect.is_seasonal and inquiry.season:
        return None
    return direction(effect, size)


def _rates_table(
    section: Section, inquiry: Inquiry, edges: Array, failures: Array, exposure: Array
) -> Table:
    """List the rate in each part of the record, and that of the forecast."""
    clock, is_fleet = inquiry.clock, inquiry.events.n_systems > 1
    rows = pd.DataFrame({"start": edges[:-1], "stop": edges[1:]})
    rows = rows.assign(failures=failures, exposure=exposure)[exposure > 0]
    section.facts["periods"] = rows.copy()
    names = [
        f"{clock.moment(a)} to {clock.moment(b)}" for a, b in rows.to_numpy()[:, :2]
    ]
    ahead = _forecast_rate(inquiry)
    if ahead and "lately" in section.facts and ahead[0] < 0.9 * (edges[-1] - edges[-2]):
        latest = edges[-1] - np.array([ahead[0], 0])
        rows.loc[len(edges)] = *latest, *np.ravel(inquiry.timeline.totals(latest))
        names.append(f"Of that, the last {clock.period(ahead[0])}")
    # A median of 0 is no rate.
    if ahead and ahead[1]:
        rows.loc[len(edges) + 1] = 0, *ahead
        names.append(f"Forecast, next {clock.period(ahead[0])}")
    length, unit = clock.rate_unit(failures.sum() / exposure.sum())
    heading = "Time" if inquiry.has_common_end else "Age"
    heading += f" ({clock.unit})" if clock.unit else ""
    table: Table = {"Period" if clock.calendar.is_dated else heading: names}
    if is_fleet:
        at_risk = rows["exposure"] / (rows["stop"] - rows["start"])
        table["Systems, on average"] = [number(count, 2) for count in at_risk]
    table["Failures"] = [number(round(count)) for count in rows["failures"]]
    rates = length * rows["failures"] / rows["exposure"]
    table[f"Per {'system per ' * is_fleet}{unit}"] = map(number, rates)
    return table


def _evidence(inquiry: Inquiry, name: str, effect: Effect, is_uneven: bool) -> str:
    test = "Laplace's test" if name == "Laplace" else name
    allowances = ["the time of year"] * effect.is_seasonal
    if effect.dispersion >= 1.5:
        allowances.append(
            f"a variance {number(effect.dispersion, 2)} times that of chance alone"
        )
    allowed = f", allowing for {' and for '.join(allowances)}" if allowances else ""
    said = f"The test of a trend gives {p_value(effect.pvalue)} ({test}{allowed})."
    if is_uneven:
        return f"{said} But the first and last periods do not bear out one direction."
    if (
        name != "Laplace"
        and 0 < effect.ratio < math.inf
        and inquiry.events.n_failures >= FEW_FAILURES
    ):
        said += (
            f" A smooth trend ends at {ratio(effect.ratio)} times the rate at "
            f"which it begins ({inquiry.interval(effect.lower, effect.upper, ratio)})."
        )
    length, year = inquiry.timeline.last - inquiry.timeline.first, inquiry.year
    if year and year / 4 < length < 1.9 * year and effect.pvalue < 1 - inquiry.level:
        said += " With under two years of record, a season cannot be told from a trend."
    return said


def _add_age_effect(section: Section, inquiry: Inquiry) -> None:
    """Where systems began on different dates, test their age as well."""
    events = inquiry.events
    # The time since a first failure is no age, and after a burst it shows a false fall.
    if (
        "start" in inquiry.reading.assumed
        or np.ptp(events.calendar_offset) <= events.end / 10
    ):
        return
    effect = trend_effect(Timeline.of(events, by_age=True), None, inquiry.level)
    way = section.facts["by_age"] = direction(effect, 1 - inquiry.level) or "steady"
    if way != "steady":
        section.add(
            "Counted from each system's own start and not on the calendar, failures "
            f"come {'more' if way == 'worse' else 'less'} often with age "
            f"({p_value(effect.pvalue)})."
        )


def judge_change(section: Section, inquiry: Inquiry) -> None:
    """Compare the rate after a change with that before, with and without a trend."""
    timeline, is_after = split_at_change(inquiry.events, inquiry.asked.change)
    options = timeline, is_after, inquiry.year
    effects = {"before_after": change_effect(*options, False, inquiry.level)}
    with suppress(ValueError):  # too few periods
        effects["with_trend"] = change_effect(*options, True, inquiry.level)
    section.facts |= {
        name: {
            key: getattr(effect, key) for key in ("ratio", "lower", "upper", "pvalue")
        }
        for name, effect in effects.items()
    }
    plain, adjusted = effects["before_after"], effects.get("with_trend")
    ways = [direction(effect, 1 - inquiry.level) for effect in effects.values()]
    verdict = ways[0] if adjusted and ways[0] == ways[1] else None
    section.facts["verdict"] = verdict
    size = (
        f"{ratio(plain.ratio)} times what it was before"
        if plain.ratio < math.inf
        else "higher than before"
    )
    answer = (
        f"After the change the failure rate was {size} "
        f"({inquiry.interval(plain.lower, plain.upper, ratio)})."
    )
    if verdict:
        answer += f" It clearly got {verdict}, and a trend does not explain that."
    elif ways[0]:
        answer += " But a trend could explain that without any effect of the change."
    elif ways[-1]:
        answer += (
            " That is no clear difference, unless a trend hides one: allowing for a "
            f"trend, it got {ways[-1]}."
        )
    else:
        answer += " That is no clear difference."
    counts = np.bincount(is_after, timeline.event + timeline.count)
    names = {
        "before_after": "After against before",
        "with_trend": "Allowing for a trend",
    }
    section.add(
        answer,
        {
            "Comparison": [names[name] for name in effects],
            "Rate ratio": [ratio(effect.ratio) for effect in effects.values()],
            **inquiry.limits_column([e[1:3] for e in effects.values()], ratio),
        },
        f"There were {counted(counts[0], 'failure')} before the change and "
        f"{number(counts[1])} after it. The limits allow for bursts and shared shocks"
        f"{', and for the time of year' * plain.is_seasonal}. If a bad period led to "
        "the change, some improvement was to be expected without it.",
    )
