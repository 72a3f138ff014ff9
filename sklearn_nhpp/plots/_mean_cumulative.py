"""The mean cumulative function of a fleet, or of each group in it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import merging_warnings, quietly, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._data.rows import column_of
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._models.mean_cumulative import MeanCumulativeFunction
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.plots._canvas import Keywords, Style
from sklearn_nhpp.plots._cumulative import CumulativeFailuresDisplay
from sklearn_nhpp.plots._curves import read_band
from sklearn_nhpp.plots._inputs import numbered, observed_ages, read_data, thinned

_DASHES = ("-", "--", ":", "-.")
_N_COLORS = 10
_MOST_GROUPS = _N_COLORS * len(_DASHES)
_MOST_BANDS = 4
# The errors come from the scatter between systems, which fewer than this understate.
_FEWEST_SYSTEMS = 5


class _GroupsDisplay(CumulativeFailuresDisplay):
    def _curve_style(self, name: str) -> Keywords:
        style = super()._curve_style(name)
        style["ls"] = _DASHES[list(self.curves).index(name) // _N_COLORS]
        if self._observed_style == "steps":
            return style | {"drawstyle": "steps-post"}
        return style | {"marker": "o", "ms": 3}

    def _band_style(self, meaning: str, name: str, **look: Any) -> Keywords:
        step = "post" if self._observed_style == "steps" else None
        return super()._band_style(meaning, name, step=step, **look)


@merging_warnings
def draw_groups(
    events: Events, by: Any, band: Any, level: float, ax: Any, style: Keywords
) -> CumulativeFailuresDisplay:
    """Do the work of `MeanCumulativeFunction.plot`."""
    time, level = read_data(events, None, ax).time, check_level(level)
    groups = {"all": events} if by is None else _groups(events, by)
    Style.read(style, list(groups), arguments=("ax", "by", "band", "level"))
    has_band = read_band(band, len(groups) <= _MOST_BANDS)
    columns = ["estimate"] + ["lower", "upper"] * has_band
    display = _GroupsDisplay(
        {name: _curve(group, level)[columns] for name, group in groups.items()},
        is_grouped=events.is_grouped,
        ylabel="Cumulative failures" + " per system" * (events.n_systems > 1),
        level=level,
    )
    display._time = time
    display._labels = {
        name: _label(name, group.n_systems, by, has_band)
        for name, group in groups.items()
    }
    if by is not None:
        _warn_of_unlike_ages(groups)
    return display.plot(ax, **style)


def _label(name: str, size: int, by: Any, has_band: bool) -> str:
    systems = f"{size:,} system{'s' * (size > 1)}"
    if by is None:
        label = f"Mean of {systems}" if size > 1 else "Observed"
    elif isinstance(by, Mapping | pd.Series):
        label = f"{name} ({systems})"
    else:
        label = name if by == "system" else f"{by} = {name} ({systems})"
    is_unsound = has_band and 1 < size < _FEWEST_SYSTEMS
    return label + ", too few for sound limits" * is_unsound


def _curve(events: Events, level: float) -> pd.DataFrame:
    # Fitting the whole fleet has warned of ages that nobody watched.
    with quietly():
        mean = MeanCumulativeFunction().fit(events)
    ages = np.unique(np.concatenate(([events.start.min()], mean.times_, [events.end])))
    return mean.confidence_band(ages[thinned(ages)], level)


def _warn_of_unlike_ages(groups: dict[str, Events]) -> None:
    """Warn where a curve lies low only because its group was not watched."""
    first = min(group.start.min() for group in groups.values())
    partial = [
        name
        for name, group in groups.items()
        if group.start.min() > first or len(observed_ages(group)[0]) > 1
    ]
    if partial:
        warn(
            f"The groups {partial} were not watched at some ages, and their curves "
            "leave out the failures of those ages. Compare slopes, and not heights.",
            DataWarning,
        )


def _groups(events: Events, by: Any) -> dict[str, Events]:
    """Split the systems into groups, in the order of the groups' values."""
    values = _value_of_each_system(events, by)
    try:
        codes, distinct = pd.factorize(values, sort=True)
    except TypeError:  # values that have no order
        codes, distinct = pd.factorize(values)
    names = [str(value) for value in distinct] + ["missing"] * bool((codes < 0).any())
    if len(names) > _MOST_GROUPS:
        raise ValueError(
            f"by= makes {len(names):,} groups, but a plot can tell at most "
            f"{_MOST_GROUPS} apart. Join them, for numbers with pandas.qcut."
        )
    of_row = (codes % len(names))[events.system]
    return {
        name: events.take(np.flatnonzero(of_row == code))
        for code, name in enumerate(numbered(names))
    }


def _value_of_each_system(events: Events, by: Any) -> pd.Series:
    if isinstance(by, Mapping | pd.Series):
        if isinstance(by, pd.Series) and not by.index.is_unique:
            raise ValueError("by must name each system once, but its index repeats.")
        if absent := [label for label in events.labels.tolist() if label not in by]:
            raise ValueError(
                f"by has no group for {len(absent):,} of the systems, such as "
                f"{absent[0]!r}. Its keys must be the names in the 'system' column."
            )
        if isinstance(by, pd.Series):
            return by.reindex(events.labels)
        return pd.Series([by[label] for label in events.labels.tolist()])
    if isinstance(by, str) and by == "system":
        return pd.Series(events.labels)
    extra = pd.DataFrame() if events.extra is None else events.extra
    if not pd.api.types.is_hashable(by) or by not in extra:
        raise ValueError(
            f"by must be a mapping by system, or one of the columns "
            f"{['system', *extra]}; got {show(by)}. To bring a column along, fit to "
            "event_table(frame, keep=...) or read_events(path, keep=...)."
        )
    by_system = column_of(extra, "by", by).groupby(np.asarray(events.system))
    if (is_mixed := by_system.nunique().to_numpy() > 1).any():
        raise ValueError(
            f"Column {by!r} changes within system "
            f"{events.labels.tolist()[is_mixed.argmax()]!r}, but a group is made of "
            "whole systems. Pass a mapping by system, or for kinds of failure make a "
            "table for each kind."
        )
    return by_system.first()
