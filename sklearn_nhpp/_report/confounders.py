"""What else could explain a trend: gaps in logging, and systems that come and go."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.nonparametric import Timeline
from sklearn_nhpp._inference.rate_regression import trend_effect
from sklearn_nhpp._report.sections import Inquiry, Section, direction
from sklearn_nhpp._report.wording import ratio
from sklearn_nhpp._typing import Array

_PERIODS, _MOST_EXPECTED_IN_GAP, _MOST_STEPS = 48, 20, 12
#: The 99% point of a chi-squared distribution with one degree of freedom.
_CRITICAL_VALUE = 6.63


class _Periods(NamedTuple):
    """The fleet's failures and exposure between successive edges on the calendar."""

    edges: Array
    failures: Array
    exposure: Array


def add_to_answer(section: Section, inquiry: Inquiry) -> None:
    """Follow the verdict with each other cause of which the record shows signs."""
    edges = inquiry.timeline.edges(_PERIODS)
    periods = _Periods(edges, *inquiry.timeline.totals(edges))
    caveats = (
        _of_logging_gap(section, inquiry, periods),
        _of_assumed_starts(inquiry),
        _of_composition(section, inquiry, periods),
    )
    for caveat in filter(None, caveats):
        section.extend_answer(caveat)


def of_turnover(inquiry: Inquiry, ways: set[str | None]) -> str:
    """Say where a change in the fleet's size, which the log lacks, is another cause."""
    if "better" in ways and inquiry.reading.assumed.get("ends") == "last":
        return "Systems that left service unnoticed would look like an improvement too."
    if "worse" in ways and inquiry.reading.assumed.get("start") == "first":
        return "Systems that entered service unnoticed would look like a worsening too."
    return ""


def _of_logging_gap(section: Section, inquiry: Inquiry, periods: _Periods) -> str:
    """Name a failure-free interval inside the record, in which many were expected."""
    timeline = inquiry.timeline
    edges, failures, exposure = periods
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


def _of_assumed_starts(inquiry: Inquiry) -> str:
    """Say if the verdict holds only because systems are taken to have joined late."""
    if inquiry.reading.from_first_date is None or inquiry.verdict not in (
        "worse",
        "better",
    ):
        return ""
    timeline = Timeline.of(inquiry.reading.from_first_date)
    effect = trend_effect(timeline, inquiry.year, inquiry.level)
    if (way := direction(effect, 1 - inquiry.level)) == inquiry.verdict:
        return ""
    return (
        "That takes the systems to have joined one by one. If all were there from the "
        f"log's first date, {f'it is getting {way}' if way else 'no trend is clear'}."
    )


def _of_composition(section: Section, inquiry: Inquiry, periods: _Periods) -> str:
    """Say if a trend comes from which systems are in service, and not from each.

    This is Hausman's test of the pooled slope against that within the systems.
    """
    timeline = inquiry.timeline
    if inquiry.verdict not in ("worse", "better") or inquiry.events.n_systems == 1:
        return ""
    edges, failures, exposure = periods
    times = ((edges[1:] + edges[:-1]) / 2 - edges[0]) / np.ptp(edges) - 0.5

    def slope(own: Array, integrate: Callable[[Array], Array]) -> tuple[float, float]:
        """Fit a log-linear rate by Newton's method; return it and its information."""
        value = 0.0
        for _ in range(_MOST_STEPS):
            rates = np.exp(value * times)
            total, first, second = (integrate(times**k * rates) for k in range(3))
            means = first / total.clip(1e-300)
            information = max(own @ (second / total.clip(1e-300) - means**2), 1e-9)
            step = np.clip((failures @ times - own @ means) / information, -2, 2)
            value += step
            if abs(step) < 1e-3:
                break
        return value, information

    pooled, _ = slope(failures.sum(keepdims=True), exposure[None].__matmul__)
    each = np.bincount(timeline.system, timeline.event + timeline.count)
    within, information = slope(each, partial(timeline.integrate, edges))
    if not (
        within / pooled < 0.5 and (pooled - within) ** 2 * information > _CRITICAL_VALUE
    ):
        return ""
    section.facts["ratio_within_systems"] = math.exp(within)
    return (
        "But that is mostly a change in which systems are in service: over the record, "
        f"each system's own rate changes by a factor of {ratio(math.exp(within))}, and "
        f"the fleet's by {ratio(math.exp(pooled))}."
    )
