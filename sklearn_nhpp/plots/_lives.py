"""The times to a first failure that a set of data holds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.gaps.ages import gap_ages, zero_gap_of
from sklearn_nhpp._typing import Array
from sklearn_nhpp.plots._inputs import Inputs
from sklearn_nhpp.plots._observed import Spells, watched_ages


def first_lives(inputs: Inputs) -> Spells | None:
    """Return the rows that every model takes for times to a first failure."""
    events = inputs.events
    if events is None or events.is_grouped:
        return None
    processes = [fit_of(model).process for model in inputs.models.values()]
    if any(process.curve_scope for process in processes):
        # A right curve of one kind of system would seem to miss those of all kinds.
        return None
    if all(process.is_renewal for process in processes):
        if events.resolution and not events.is_lifetimes:
            # The gaps between rounded times fall on a lattice, which no law follows.
            with np.errstate(all="ignore"):
                events = processes[0].spread_failures(np.random.default_rng(0), events)
        start, stop = gap_ages(events, zero_gap_of(events))
        known = ~events.is_gap_unknown
        spells = Spells(start[known], stop[known], events.event[known])
        return spells if known.sum() > 1 else None
    is_first = (events.prior == 0) & (events.origins == 0)[events.system]
    if len(np.unique(events.system[is_first])) < 2:
        return None
    return Spells(events.start[is_first], events.stop[is_first], events.event[is_first])


def surviving(lives: Spells, inputs: Inputs) -> pd.Series:
    """Return Kaplan and Meier's estimate, left blank where no unit was watched."""
    shares = lives.kaplan_meier()
    first, last = _unwatched(lives)
    if not len(first):
        return shares
    edges = shares.groupby(level=0).last().asof(np.append(first, last))
    points = pd.concat([shares, edges])
    points *= unseen_survival(lives, inputs, points.index.to_numpy())
    joined = pd.concat([points, pd.Series(np.nan, first)]).sort_index(kind="stable")
    remark = "joined to the fit" if inputs.models else "if none failed unwatched"
    return joined.rename(f"{shares.name}, {remark}").rename_axis("t")


def unseen_survival(lives: Spells, inputs: Inputs, ages: Array) -> Array:
    """Return the share that got through the unwatched ages before each of `ages`.

    The data knows nothing of those, so the first model says.
    """
    first, last = _unwatched(lives)
    if not (inputs.models and len(first)):
        return np.ones(len(ages))
    process = fit_of(next(iter(inputs.models.values()))).process
    with np.errstate(all="ignore"):
        passed = np.cumprod(process.reliability(last - first, first, None))
    return np.append(1.0, passed)[np.searchsorted(last, ages, "right")]


def _unwatched(lives: Spells) -> tuple[Array, Array]:
    opens, closes = watched_ages(lives)
    first = np.append(0.0, closes[:-1])
    return first[opens > first], opens[opens > first]
