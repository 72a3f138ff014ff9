"""Where to look for the maxima that late starts give a likelihood of regular gaps.

Such gaps keep in step with age 0. So the likelihood has a peak at each mean gap that
fits a further whole number of gaps into the time before the watch.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._distributions.recurrence import MOST_WAVES
from sklearn_nhpp._models.gaps.ages import gap_ages, unseen_ages
from sklearn_nhpp._typing import Array

#: Fewer whole gaps than this do not show their scatter.
FEW_WHOLE_GAPS = 5
# Gaps whose coefficient of variation is greater make no waves to speak of.
_MOST_VARIATION = 0.25
# Below this one, the waves are too sharp for the law of the wait to follow.
_LEAST_VARIATION = 0.05
_WAVELESS = 0.3, 0.45, 0.7, 1.5
_NODES_PER_PEAK = 5


class WaveGrid(NamedTuple):
    """Mean gaps and squared coefficients of variation, enough to find every peak."""

    means: Array
    cv2: Array
    #: How many peaks compete with no whole gap to tell them apart; otherwise 1.
    n_chance_peaks: float


def are_too_regular(events: Events) -> bool:
    """Tell whether a late start hides gaps whose waves cannot be followed."""
    if not events.is_gap_unknown.any():
        return False
    whole = _whole_gaps(events, 0.0)
    return (
        len(whole) >= FEW_WHOLE_GAPS and whole.std() < _LEAST_VARIATION * whole.mean()
    )


def _whole_gaps(events: Events, zero_gap: float) -> Array:
    return gap_ages(events, zero_gap)[1][events.event & ~events.is_gap_unknown]


def wave_grid(events: Events, zero_gap: float) -> WaveGrid | None:
    """Return the laws to scan, or None if the data leaves room for only one peak."""
    unseen, n_failures = unseen_ages(events), events.n_failures
    late = np.unique(np.column_stack([events.system, unseen])[unseen > 0], axis=0)[:, 1]
    if len(late) == 0:
        return None
    whole = _whole_gaps(events, zero_gap)
    if len(whole) >= FEW_WHOLE_GAPS:
        # Rounding adds a variance of up to a quarter of a step's square.
        variance = max(whole.var() - events.resolution**2 / 4, 0.0)
        if math.sqrt(variance) > _MOST_VARIATION * whole.mean():
            return None
    mean = float((events.stop - events.start).sum()) / n_failures
    # The count varies with the gaps, and with where each watch cuts into them.
    variance = len(whole) * _MOST_VARIATION**2 + min(len(late) / 4, n_failures)
    reach = min(4 * math.sqrt(variance) / n_failures, 1.0)
    n_gaps = np.clip(np.array([late.max(), late.min()]) / mean, 1.0, MOST_WAVES)
    n_peaks = 2 * reach * n_gaps[0]
    if n_peaks < 0.5 or late.min() > MOST_WAVES * mean * math.exp(reach):
        return None
    shifts = np.linspace(-reach, reach, math.ceil(_NODES_PER_PEAK * n_peaks))
    # Peaks are plainest while the unseen time varies by a fifth to a half of a gap.
    ends = np.minimum([0.2, 0.45] / np.sqrt(n_gaps), _MOST_VARIATION)
    variations = np.append(np.geomspace(ends[0], ends[1], 4), _WAVELESS)
    n_chance_peaks = 1.0 if len(whole) else max(float(n_peaks), 1.0)
    return WaveGrid(mean * np.exp(shifts), variations**2, n_chance_peaks)
