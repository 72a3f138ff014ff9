"""Whether things are getting better or worse, why, and whether a change helped."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.stats import binomtest

from sklearn_nhpp import stats
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._inference.rate_regression import Effect, change_effect, trend_effect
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
#: The least ratios of two rates that qualify a trend, and that rule out "steady".
_NOTABLE_RATIO, _LARGE_RATIO = 1.25, 2.0
#: A record whose variance is this many times a Poisson process's is not steady.
_UNSTEADY_DISPERSION = 3.0
_PERIODS, _MOST_EXPECTED_IN_GAP = 48, 20
#: The range of the log of the factor by which a rate changes over the record.
_SLOPES = -24.0, 24.0
#: The 99% point of a chi-squared distribution with one degree of freedom.
_CRITICAL_VALUE = 6.63


class _Ahead(NamedTuple):
    """A forecast, with limits that are open if it covers only part of a season."""

    horizon: float
    failures: float
    exposure: float
    lower: float
    upper: float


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
    if lately := verdict and _lately(inquiry, verdict, np.c_[failures, exposure]):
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
        _of_turnover(inquiry, {verdict, lately}),
    )
    for find_caveat in (_of_logging_gap, _of_assumed_starts, _of_composition):
        if caveat := find_caveat(section, inquiry):
            section.extend_answer(caveat)
    _add_age_effect(section, inquiry)


def _without_trend(
    effect: Effect, is_significant: bool, first: float, last: float
) -> str:
    """Say "steady" only if the rates, from `first` to `last`, look so."""
    if is_significant or effect.dispersion > _UNSTEADY_DISPERSION:
        return _UNSTEADY
    if max(first, last) > _LARGE_RATIO * min(first, last):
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


def _forecast_rate(inquiry: Inquiry) -> _Ahead | None:
    """Return the row of the forecast to set beside the rates of the past."""
    if inquiry.forecast is None or not inquiry.has_common_end:
        return None
    # A year's forecast averages over the season, as the spans of the past do.
    year, horizons = inquiry.clock.periods.get("year"), inquiry.forecast.index
    horizon = float(year if year and year in horizons else horizons.min())
    failures, lower, upper = inquiry.forecast.loc[[horizon]].iloc[0]
    if inquiry.season and horizon != year:
        lower, upper = 0, math.inf
    ahead = _Ahead(horizon, failures, horizon * inquiry.is_at_risk.sum(), lower, upper)
    return ahead if math.isfinite(failures) else None


def _since(timeline: Timeline, time: float) -> Array:
    """Return the failures and the exposure from `time` to the end of the record."""
    return np.ravel(timeline.totals(np.array([time, timeline.last])))


def _lately(inquiry: Inquiry, verdict: str, totals: Array) -> str | None:
    """Return the direction of a recent change in rate, if the forecast follows it.

    `totals` has the failures and the exposure of each span, in shape (n_spans, 2).
    """
    timeline, ahead = inquiry.timeline, _forecast_rate(inquiry)
    # It takes less to qualify a verdict than to say that a steady record has moved.
    least = _NOTABLE_RATIO if verdict != "steady" else _LARGE_RATIO
    # A second look is a second chance of a false alarm, so it needs more evidence.
    size = (1 - inquiry.level) / 5
    # Each test gives a direction, if significant, and the totals to judge it against.
    turns = []
    if len(totals) > 2:
        turns.append((_compare_rates(totals[-1], totals[-2], least, size), totals[-2]))
    rate = totals[-1, 0] / (totals[-1, 1] or 1)
    is_unlike = ahead and not ahead.lower <= rate * ahead.exposure <= ahead.upper
    if verdict != "steady" or is_unlike:
        quarter = (timeline.last - timeline.first) / 4
        length = min(ahead.horizon, quarter) if ahead else quarter
        recent = _since(timeline, timeline.last - length)
        earlier = totals.sum(axis=0) - recent
        turns.append((_compare_rates(recent, earlier, least, size), earlier))
    middle = timeline.edges(2)[-2]
    if (later := _since(timeline, middle))[0] >= FEW_FAILURES:
        turns.append((_later_trend(inquiry, middle, size), later))
    for way, (count, time) in turns:
        if way not in (None, verdict) and (
            ahead is None
            or way == worse_or_better(ahead.failures / ahead.exposure - count / time)
        ):
            return way
    return None


def _compare_rates(
    after: Array, before: Array, least: float, size: float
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
    # Part of a season must not pass for a trend.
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
    if ahead and "lately" in section.facts and ahead.horizon < 0.9 * np.diff(edges)[-1]:
        start = edges[-1] - ahead.horizon
        rows.loc[len(edges)] = start, edges[-1], *_since(inquiry.timeline, start)
        names.append(f"Of that, the last {clock.period(ahead.horizon)}")
    # A median of 0 is no rate.
    if ahead and ahead.failures:
        rows.loc[len(edges) + 1] = 0, ahead.horizon, ahead.failures, ahead.exposure
        names.append(f"Forecast, next {clock.period(ahead.horizon)}")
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


def _of_turnover(inquiry: Inquiry, ways: set[str | None]) -> str:
    """Say where a change in the fleet's size, which the log lacks, is another cause."""
    if "better" in ways and inquiry.reading.assumed.get("ends") == "last":
        return "Systems that left service unnoticed would look like an improvement too."
    if "worse" in ways and inquiry.reading.assumed.get("start") == "first":
        return "Systems that entered service unnoticed would look like a worsening too."
    return ""


def _of_logging_gap(section: Section, inquiry: Inquiry) -> str:
    """Name a failure-free interval inside the record, in which many were expected."""
    timeline = inquiry.timeline
    failures, exposure = timeline.totals(edges := timeline.edges(_PERIODS))
    busy = np.flatnonzero(failures)
    rates, gaps = failures[busy] / exposure[busy].clip(1e-300), []
    for at in np.flatnonzero(np.diff(busy) > 1):
        first, last = busy[at] + 1, busy[at + 1]
        sides = rates[: at + 1][-8:], rates[at + 1 :][:8]
        expected = min(map(np.median, sides)) * exposure[first:last].sum()
        if expected > _MOST_EXPECTED_IN_GAP:
            gaps.append((expected, edges[first], edges[last]))
    # Many such intervals are a season or bursts, for which the test allows.
    if not 0 < len(gaps) <= 2 or len(busy) < len(failures) / 2:
        return ""
    expected, start, stop = max(gaps)
    stamps = np.unique(timeline.stop[timeline.event + timeline.count > 0])
    if stop - start < 2 * np.median(np.diff(stamps)):  # as in a log dated by month
        return ""
    section.facts["gap"] = {"start": start, "stop": stop, "expected": expected}
    return (
        f"But nothing is logged from about {inquiry.clock.moment(start)} to "
        f"{inquiry.clock.moment(stop)}, when some {expected:,.0f} failures were "
        "expected. If logging or operation stopped then, the trend is distorted."
    )


def _of_assumed_starts(section: Section, inquiry: Inquiry) -> str:
    """Say if the verdict holds only because systems are taken to have joined late."""
    unguessed = inquiry.reading.from_first_date
    if unguessed is None or inquiry.verdict not in ("worse", "better"):
        return ""
    effect = trend_effect(Timeline.of(unguessed), inquiry.year, inquiry.level)
    if (way := direction(effect, 1 - inquiry.level)) == inquiry.verdict:
        return ""
    return (
        "That takes the systems to have joined one by one. If all were there from the "
        f"log's first date, {f'it is getting {way}' if way else 'no trend is clear'}."
    )


def _of_composition(section: Section, inquiry: Inquiry) -> str:
    """Say if a trend comes from which systems are in service, and not from each.

    With a log-linear rate and a free level for each system, this is the likelihood
    ratio test that the slope is that of the pooled rate.
    """
    timeline = inquiry.timeline
    if inquiry.verdict not in ("worse", "better") or inquiry.events.n_systems == 1:
        return ""
    failures, exposure = timeline.totals(edges := timeline.edges(_PERIODS))
    times = ((edges[1:] + edges[:-1]) / 2 - edges[0]) / np.ptp(edges) - 0.5
    each = np.bincount(timeline.system, timeline.event + timeline.count)

    def loss(slope: float, is_pooled: bool) -> float:
        rates = np.exp(slope * times)
        expected = exposure @ rates if is_pooled else timeline.integrate(edges, rates)
        return (each * np.log(expected.clip(1e-300))).sum() - slope * (failures @ times)

    pooled, within = (
        minimize_scalar(loss, bounds=_SLOPES, args=(is_pooled,)).x
        for is_pooled in (True, False)
    )
    statistic = 2 * (loss(pooled, False) - loss(within, False))
    if not (within / pooled < 0.5 and statistic > _CRITICAL_VALUE):
        return ""
    section.facts["ratio_within_systems"] = math.exp(within)
    return (
        "But that is mostly a change in which systems are in service: over the record, "
        f"each system's own rate changes by a factor of {ratio(math.exp(within))}, and "
        f"the fleet's by {ratio(math.exp(pooled))}."
    )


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
    section.add(
        answer,
        {
            "Comparison": ["After against before", "Allowing for a trend"][: len(ways)],
            "Rate ratio": [ratio(effect.ratio) for effect in effects.values()],
            **inquiry.limits_column([e[1:3] for e in effects.values()], ratio),
        },
        f"There were {counted(counts[0], 'failure')} before the change and "
        f"{number(counts[1])} after it. The limits allow for bursts and shared shocks"
        f"{', and for the time of year' * plain.is_seasonal}. If a bad period led to "
        "the change, some improvement was to be expected without it.",
    )
