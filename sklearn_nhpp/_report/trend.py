"""Whether things are getting better or worse."""

import numpy as np

from sklearn_nhpp import stats
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.lifetimes.estimator import WeibullLifetime
from sklearn_nhpp._report.sections import Picture, Section
from sklearn_nhpp._report.wording import (
    Clock,
    between,
    counted,
    number,
    p_value,
    percent,
)

_VERDICTS = {
    "worse": "It is getting worse: failures come more often as time goes on.",
    "better": "It is getting better: failures come less often as time goes on.",
    "steady": "It looks steady: the record shows no clear rise or fall in failures.",
}
_LIFE_VERDICTS = {
    "worse": "The units wear out: an older one is more likely to fail.",
    "better": "Failures come early: a unit that survives is less likely to fail.",
    "steady": "Age makes no clear difference to a unit's chance of failing.",
}


def trend_section(events: Events, clock: Clock, level: float) -> Section:
    """Test for a trend; the fact ``verdict`` is None if there is no test."""
    section = Section("trend", "Better, worse or steady?", facts={"verdict": None})
    try:
        if events.is_lifetimes:
            _judge_lives(section, events, level)
        else:
            _judge_rate(section, events, level)
    except ValueError as refusal:
        section.add(f"The record is too short to tell. {refusal}")
        return section
    if not events.is_lifetimes:
        section.add(_halves(events, clock))
    return section


def _judge_rate(section: Section, events: Events, level: float) -> None:
    name, (statistic, pvalue) = "Laplace", stats.laplace_test(events)
    why = ""
    # Laplace's test allows for systems that differ, but not for bursts.
    if events.n_systems == 1 or events.is_grouped:
        try:
            if stats.dispersion_test(events, alternative="two-sided").pvalue < 0.05:
                statistic, pvalue = stats.lewis_robinson_test(events)
                name = "Lewis-Robinson"
                why = " It is used as these failures do not scatter as random ones do."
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


def _halves(events: Events, clock: Clock) -> str:
    first, last = float(events.start.min()), events.end
    middle = (first + last) / 2
    parts = []
    for low, high in ((first, middle), (middle, last)):
        failures, time = rate_between(events, low, high)
        every = f", one every {clock.span(time / failures, 3)}" if failures else ""
        parts.append(counted(round(failures), "failure") + every)
    whose = " of a system's operation" if events.n_systems > 1 else ""
    return (
        f"Up to an age of {clock.span(middle)}: {parts[0]}{whose}. Later: {parts[1]}."
    )
