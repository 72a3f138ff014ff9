"""The rows of an event table, read as gaps or as ordered lifetimes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.risk_sets import kaplan_meier, risk_set_sizes
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


def gap_ages(events: Events, zero_gap: float) -> tuple[Array, Array]:
    """Return the time since the last failure at each row's start and at its stop."""
    entry = events.elapsed
    exit_ = events.stop - events.start + entry
    exit_[(exit_ == 0) & events.event] = zero_gap
    return entry, exit_


def zero_gap_of(events: Events, *, report: bool = False) -> float:
    """Return the length that a zero gap counts as: half the smallest positive one."""
    lengths = gap_ages(events, 0.0)[1]
    gaps = lengths[events.event]
    usable = gaps if gaps.any() else lengths
    half = float(usable.min(where=usable > 0, initial=math.inf)) / 2
    if report and (n_zeros := len(gaps) - np.count_nonzero(gaps)):
        warn(
            f"{n_zeros} of the gaps {'is' if n_zeros == 1 else 'are'} 0, from tied "
            f"failures. Each counts as {half:g}, half the smallest positive gap.",
            DataWarning,
        )
    return half


class Lifetimes(NamedTuple):
    """Sorted ages in the user's unit: at failure, when last seen, when taken up."""

    failed: Array
    censored: Array
    resumed: Array

    @classmethod
    def of(cls, events: Events, zero_gap: float) -> Lifetimes:
        """Read each row's length as a lifetime."""
        entry, exit_ = gap_ages(events, zero_gap)
        watched = events.event | (exit_ > entry)
        parts = (
            exit_[events.event],
            exit_[watched & ~events.event],
            entry[watched & (entry > 0)],
        )
        for part in parts:
            part.sort()
        return cls(*parts)


def failed_shares(lifetimes: Lifetimes) -> Array:
    """Return Kaplan and Meier's distribution function, failure by failure."""
    at_risk = risk_set_sizes(*lifetimes)
    # Where late entries leave one unit at risk, the estimate would end too soon.
    at_risk[:-1] = np.maximum(at_risk[:-1], 2.0)
    return 1 - kaplan_meier(np.maximum(at_risk, 1.0))


def plotting_positions(lifetimes: Lifetimes) -> Array:
    """Return the middle of each step, which is (i - 1/2) / n without censoring."""
    shares = failed_shares(lifetimes)
    return shares - np.diff(shares, prepend=0.0) / 2
