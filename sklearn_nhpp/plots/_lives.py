"""The times to a first failure that a set of data holds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.gaps.ages import gap_ages, zero_gap_of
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
        start, stop = gap_ages(events, zero_gap_of(events))
        return Spells(start, stop, events.event) if len(events) > 1 else None
    is_first = (events.prior == 0) & (events.origins == 0)[events.system]
    if len(np.unique(events.system[is_first])) < 2:
        return None
    return Spells(events.start[is_first], events.stop[is_first], events.event[is_first])


def surviving(lives: Spells, inputs: Inputs) -> pd.Series:
    """Return Kaplan and Meier's estimate, left blank where no unit was watched.

    It knows nothing of those ages, so the first model says what share got through.
    """
    shares = lives.kaplan_meier()
    opens, closes = watched_ages(lives)
    first, last = np.append(0.0, closes[:-1]), opens
    first, last = first[last > first], last[last > first]
    if not len(first):
        return shares
    times = np.concatenate((shares.index, first, last))
    values = shares.groupby(level=0).last().asof(times).to_numpy(copy=True)
    values[: len(shares)] = shares
    name = f"{shares.name}, had none failed unwatched"
    if inputs.models:
        process = fit_of(next(iter(inputs.models.values()))).process
        with np.errstate(all="ignore"):
            passed = np.cumprod(process.reliability(last - first, first, None))
        values *= np.append(1.0, passed)[np.searchsorted(last, times, "right")]
        name = f"{shares.name}, joined to the fit"
    points = pd.Series(values, times)
    blanks = pd.Series(np.nan, first)
    return (
        pd.concat([points, blanks])
        .sort_index(kind="stable")
        .rename(name)
        .rename_axis("t")
    )
