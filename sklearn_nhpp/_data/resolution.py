"""Times recorded in whole steps, such as days."""

import copy
import math
from typing import Any

import numpy as np

from sklearn_nhpp._checks import check_real, warn
from sklearn_nhpp._data.calendar import day_length
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

# The step is sought among this many fractions of the least difference of two gaps.
_MOST_DIVISIONS = 12
_FEWEST_FAILURES = 10


def check_resolution(resolution: Any) -> float | None:
    """Return the step that a `resolution` argument states, or None for "auto"."""
    if resolution == 0 and type(resolution) is int:
        return 0.0
    if isinstance(resolution, str) and resolution == "auto":
        return None
    return check_real("resolution, if not 'auto',", resolution, 0)


def at_resolution(events: Events, step: float) -> Events:
    """Return the same rows, taken as rounded to `step`."""
    if step == events.resolution:
        return events
    rounded = copy.copy(events)
    rounded.resolution = step
    return rounded


def apply_resolution(events: Events, resolution: Any) -> Events:
    """Read `events` as a `resolution` argument says; 0 keeps a step that they have."""
    step = check_resolution(resolution)
    if not step:
        found = events.resolution or coarse_step(events)
        if step == 0 and found and not events.resolution:
            warn(
                f"The times look rounded to steps of {found:g}, which is coarse enough "
                "to bias the fit and its intervals, but they are taken as exact. Pass "
                f"resolution={found:g}.",
                DataWarning,
            )
            return events
        return at_resolution(events, found)
    if step > events.end:
        raise ValueError(
            f"resolution={step:g} is longer than the whole record, {events.end:g}. "
            "Give the step in the unit of the times."
        )
    gaps = events.failures.gap[events.failures.number > 1]
    is_close = (gaps > 1e-6 * step) & (gaps < 0.9 * step)
    if is_close.any():
        warn(
            f"Two failures of a system lie {gaps[is_close][0]:g} apart, so the times "
            f"were not rounded to resolution={step:g}. Give their true step, in their "
            "own unit.",
            DataWarning,
        )
    return at_resolution(events, step)


def coarse_step(events: Events) -> float:
    """Return the step of the failure times if it can bias a fit, and otherwise 0."""
    times = events.failure_times
    if len(times) < _FEWEST_FAILURES or not _may_share_step(times[:6].tolist()):
        return 0.0
    gaps = _in_whole_days(events.failures.gap, day_length(events.attrs) or 1.0)
    step = common_step(gaps, noise=1e-12 * events.end)
    if not step:
        return 0.0
    # Any one or two ages share a step, which counts only if they fill the record.
    earliest, latest = times.min(), times.max()
    if not ((times > earliest) & (times < latest)).any() and (
        earliest == latest or events.end > 2.5 * step
    ):
        return 0.0
    # Compare each bias with the standard error, which shrinks as 1 / sqrt(n).
    root, spread = math.sqrt(len(gaps)), step * float((gaps / step).std())
    if events.is_lifetimes:
        return step if step * root > 2 * spread else 0.0
    is_tied = gaps < step / 2
    widens_gaps = step * math.sqrt(root) > 2 * spread
    makes_ties = is_tied.sum() >= max(root / 2, 4) and (
        step * root > np.median(gaps[~is_tied]) / 2
    )
    return step if widens_gaps or makes_ties else 0.0


def _in_whole_days(gaps: Array, day: float) -> Array:
    """Round gaps that are whole days but for a change of the clocks; leave others."""
    days = np.round(gaps / day)
    hours = np.abs(gaps / day - days) * 24
    is_shifted = (np.abs(hours - 1) < 1e-6) & (days > 0)
    return (
        days * day if ((hours < 1e-6) | is_shifted).all() and is_shifted.any() else gaps
    )


def _may_share_step(times: list[float]) -> bool:
    """Rule out exact times at once, by Euclid's algorithm on the first few."""
    size = max(times) - min(times)
    divisor = size
    for time in times[1:]:
        rest = abs(time - times[0])
        while rest > 1e-9 * size:
            divisor, rest = rest, abs(math.remainder(divisor, rest))
        if divisor < 1e-6 * size:
            return False
    return True


def common_step(gaps: Array, noise: float) -> float:
    """Return the longest step of which all `gaps` are multiples, or 0."""
    differences = np.diff(np.sort(gaps), prepend=0.0)
    differences = differences[differences > noise]
    # One length alone shows a step only where there are ties beside it.
    if len(differences) < 2 - bool((gaps <= noise).any()):
        return 0.0
    for step in differences.min() / np.arange(1, _MOST_DIVISIONS + 1):
        multiples = differences / step
        if np.abs(multiples - np.round(multiples)).max() < 1e-4:
            return float(f"{step:.10g}")
    return 0.0
