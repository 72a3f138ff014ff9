"""Whether things are getting better or worse."""

import math

import numpy as np

from sklearn_nhpp import stats
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import at_resolution
from sklearn_nhpp._models.lifetimes.estimator import WeibullLifetime
from sklearn_nhpp._report.sections import Note, Picture, Section
from sklearn_nhpp._report.wording import (
    Clock,
    between,
    counted,
    number,
    p_value,
    percent,
)

FEW_FAILURES = 10
_UNEVEN = (
    " This test was chosen because the failures come less evenly than chance explains. "
    "Bursts can cause that, as can a rate that rises and falls, or systems that differ."
)
_REGULAR = (
    " This test was chosen because the failures come more regularly than random ones."
)
# Halves whose rates are this far apart look like a trend, whatever the test says.
_STRIKING_RATIO = 1.5
_VERDICTS = {
    "worse": "It is getting worse: failures come more often as time goes on.",
    "better": "It is getting better: failures come less often as time goes on.",
    "steady": "It looks steady: the record shows no clear rise or fall in failures.",
}
_NO_OVERALL_TREND = "The record as a whole shows no clear rise or fall in failures."
_TOO_FEW = "There are too few failures to tell: only a very steep trend would show."
_LIFE_VERDICTS = {
    "worse": "The units wear out: an older one is more likely to fail.",
    "better": "Failures come early: a unit that survives is less likely to fail.",
    "steady": "Age makes no clear difference to a unit's chance of failing.",
}


def judge_trend(section: Section, events: Events, clock: Clock, level: float) -> None:
    """Test for a trend, and set the fact ``verdict``."""
    if not events.n_failures:
        raise ValueError("There has been no failure.")
    if events.is_lifetimes:
        _judge_lives(section, events, level)
    else:
        events = _counted_by_step(events)
        _judge_rate(section, events, level)
        _add_halves(section, events, clock)
        _add_turn(section, events, clock, level)
    if section.facts["verdict"] == "steady" and events.n_failures < FEW_FAILURES:
        section.blocks[0] = Note(_TOO_FEW)


def _counted_by_step(events: Events) -> Events:
    """Turn one system's rounded times into counts, if most of their gaps are 0."""
    step, times, (starts, stops) = (
        events.resolution,
        events.failure_times,
        events.windows,
    )
    if not step or events.is_grouped or events.n_systems > 1 or len(starts) > 1:
        return events
    first, n_steps = starts[0], math.ceil((stops[0] - starts[0]) / step - 1e-6)
    if len(times) < 2 * n_steps:
        return events
    edges = np.minimum(first + step * np.arange(n_steps + 1), stops[0])
    places = np.ceil((times - first) / step - 1e-6).astype(int).clip(1, n_steps) - 1
    counts = np.bincount(places, minlength=n_steps)
    no_events = np.zeros(n_steps, dtype=bool)
    return Events(edges[:-1], edges[1:], no_events, counts, counts.cumsum() - counts)


def _judge_rate(section: Section, events: Events, level: float) -> None:
    name, (statistic, pvalue) = "Laplace", stats.laplace_test(events)
    why = ""
    # Laplace's test allows for systems that differ, but not for bursts. The other
    # needs periods, or a fair number of gaps from each system.
    if events.is_grouped or events.n_failures >= FEW_FAILURES * events.n_systems:
        try:
            scatter = stats.dispersion_test(events, alternative="two-sided")
            if scatter.pvalue < 0.05:
                statistic, pvalue = stats.lewis_robinson_test(events)
                name = "Lewis-Robinson"
                why = _UNEVEN if scatter.statistic > 1 else _REGULAR
        except ValueError:  # too few failures to judge their scatter
            pass
    verdict = (
        "steady" if pvalue >= 1 - level else "worse" if statistic > 0 else "better"
    )
    section.facts |= {
        "verdict": verdict,
        "test": name,
        "statistic": statistic,
        "pvalue": pvalue,
    }
    section.add(
        _VERDICTS[verdict],
        f"The {name} test for a trend gives {statistic:.2f}, {p_value(pvalue)}.{why}",
    )


def _judge_lives(section: Section, events: Events, level: float) -> None:
    model = WeibullLifetime().fit(events)
    shape, lower, upper = model.confidence_intervals(level).loc["shape"]
    verdict = "worse" if lower > 1 else "better" if upper < 1 else "steady"
    section.facts |= {
        "verdict": verdict,
        "shape": shape,
        "lower": lower,
        "upper": upper,
    }
    section.add(
        _LIFE_VERDICTS[verdict],
        f"The Weibull shape is {number(shape)} ({percent(level)} interval "
        f"{between(lower, upper)}). Above 1 means wear, and below 1 early failures.",
        Picture(
            "The lives on Weibull paper",
            lambda ax: model.plot("probability", ax=ax, level=level),
        ),
    )


def rate_between(events: Events, first: float, last: float) -> tuple[float, float]:
    """Return the failures in a range of ages, and the time for which it was watched."""
    inside = (np.minimum(events.stop, last) - np.maximum(events.start, first)).clip(0)
    length = events.stop - events.start
    counted_inside = events.count * inside / np.where(length > 0, length, 1.0)
    is_timed = events.event & (events.stop > first) & (events.stop <= last)
    return float(counted_inside.sum() + is_timed.sum()), float(inside.sum())


def _middle(events: Events, clock: Clock) -> tuple[float, str]:
    """Return the age that halves the record, and its name."""
    middle = (float(events.start.min()) + events.end) / 2
    if events.is_grouped and len(ends := events.stop[events.stop < events.end]):
        middle = float(ends[np.abs(ends - middle).argmin()])
    elif step := events.resolution:
        middle = events.end - step * round((events.end - middle) / step)
    date = clock.shared_date(np.full(events.n_systems, middle))
    return middle, date or f"an age of {clock.span(middle)}"


def _add_halves(section: Section, events: Events, clock: Clock) -> None:
    """Set the later half of the ages against the earlier."""
    (middle, until), last = _middle(events, clock), events.end
    halves = rate_between(events, -math.inf, middle), rate_between(events, middle, last)
    whose = " of a system's operation" * (events.n_systems > 1)
    early, late = (
        # A period that the middle splits is shared out.
        "about " * (abs(failures - round(failures)) > 1e-6)
        + counted(round(failures), "failure")
        + (f", or {clock.rate(failures / time)}{whose}" if failures and time else "")
        for failures, time in halves
    )
    section.add(f"Up to {until}: {early}. Later: {late}.")
    (n_early, early_time), (n_late, late_time) = halves
    before, after = n_early * late_time, n_late * early_time
    is_striking = max(before, after) > _STRIKING_RATIO * min(before, after)
    verdict = section.facts["verdict"]
    mixed = ", and sets each system against its own past" * (events.n_systems > 1)
    how = f"The test weighs each failure by how early or late it came{mixed}."
    if {"worse": after < before, "better": after > before}.get(verdict):
        section.add(Note(f"These two rates go the other way. {how}"))
    elif verdict == "steady" and is_striking and events.n_failures >= FEW_FAILURES:
        section.add(f"These two rates differ, but that is no proof of a trend. {how}")


def _add_turn(section: Section, events: Events, clock: Clock, level: float) -> None:
    """Tell of a trend in the later half that the whole record hides."""
    middle, since = _middle(events, clock)
    if rate_between(events, middle, events.end)[0] < FEW_FAILURES:
        return
    verdict = section.facts["verdict"]
    try:
        statistic, pvalue = stats.laplace_test(_beyond(middle, events))
        way = "worse" if statistic > 0 else "better"
        if way == verdict or pvalue >= 1 - level:
            return
        if section.facts["test"] != "Laplace":
            whole_gaps = events.take(np.flatnonzero(events.start >= middle))
            pvalue = stats.lewis_robinson_test(whole_gaps).pvalue
    except ValueError:  # too few periods or gaps
        return
    often, more = ("more", "more") if way == "worse" else ("less", "fewer")
    # A second look is a second chance of a false alarm, so it needs more evidence.
    if pvalue < (1 - level) / 5:
        section.facts["lately"] = way
        overall = f"Over the record as a whole it got {verdict}."
        overall = _NO_OVERALL_TREND if verdict == "steady" else overall
        section.blocks[0] = f"{overall} But lately it is getting {way}."
        evidence = f"The same test on that part alone gives {p_value(pvalue)}."
    else:
        evidence = "That may be chance, so watch whether it lasts."
    section.add(
        Note(
            f"Since {since}, failures have been coming {often} and {often} often. "
            f"{evidence} The models below can be slow to follow such a turn. If it "
            f"goes on, expect {more} failures than their median."
        )
    )


def _beyond(age: float, events: Events) -> Events:
    """Return the record from an age on; of counts, the periods wholly beyond it."""
    is_beyond = events.start >= age if events.is_grouped else events.stop > age
    rows = events.take(np.flatnonzero(is_beyond))
    columns = rows.start.clip(age), rows.stop, rows.event, rows.count, rows.prior
    return at_resolution(Events(*columns, rows.system), events.resolution)
