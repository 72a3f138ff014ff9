"""Whether things are getting better or worse."""

import math

import numpy as np

from sklearn_nhpp import stats
from sklearn_nhpp._data.events import Events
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

_FEW_FAILURES = 10
_UNEVEN = (
    " It is used as the failures come less evenly than chance explains, as with "
    "bursts, a rate that both rises and falls, or systems that differ."
)
_REGULAR = " It is used as the failures come more regularly than random ones do."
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


def judge_trend(section: Section, events: Events, clock: Clock, level: float) -> None:
    """Test for a trend, and set the fact ``verdict``."""
    if not events.n_failures:
        raise ValueError("There has been no failure.")
    if events.is_lifetimes:
        _judge_lives(section, events, level)
    else:
        _judge_rate(section, events, level)
        _add_halves(section, events, clock)
    if section.facts["verdict"] == "steady" and events.n_failures < _FEW_FAILURES:
        section.add(Note("With so few failures, only a very steep trend would show."))


def _judge_rate(section: Section, events: Events, level: float) -> None:
    name, (statistic, pvalue) = "Laplace", stats.laplace_test(events)
    why = ""
    # Laplace's test allows for systems that differ, but not for bursts. The other
    # needs periods, or a fair number of gaps from each system.
    if events.is_grouped or events.n_failures >= _FEW_FAILURES * events.n_systems:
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


def _add_halves(section: Section, events: Events, clock: Clock) -> None:
    """Set the later half of the ages against the earlier."""
    first, last = float(events.start.min()), events.end
    middle = (first + last) / 2
    if events.is_grouped and len(ends := events.stop[events.stop < last]):
        middle = float(ends[np.abs(ends - middle).argmin()])
    halves = rate_between(events, -math.inf, middle), rate_between(events, middle, last)
    whose = " of a system's operation" * (events.n_systems > 1)
    early, late = (
        # A period that the middle splits is shared out.
        "about " * (abs(failures - round(failures)) > 1e-6)
        + counted(round(failures), "failure")
        + (f", one every {clock.span(time / failures, 3)}{whose}" if failures else "")
        for failures, time in halves
    )
    date = clock.shared_date(np.full(events.n_systems, middle))
    until = date or f"an age of {clock.span(middle)}"
    section.add(f"Up to {until}: {early}. Later: {late}.")
    (n_early, early_time), (n_late, late_time) = halves
    rise, verdict = n_late * early_time - n_early * late_time, section.facts["verdict"]
    if (verdict == "worse" and rise < 0) or (verdict == "better" and rise > 0):
        mixed = ", and sets each system against its own past" * (events.n_systems > 1)
        section.add(
            Note(
                "These two rates go the other way. The test weighs each failure by "
                f"how early or late it came{mixed}."
            )
        )
