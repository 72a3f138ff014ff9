"""Dates as the ticks of an axis whose coordinates stay ages.

This module needs matplotlib, so it is imported only to draw.
"""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker, units

from sklearn_nhpp.plots._time import TimeAxis

# Dates are handled as the log's own clock read them, so no zone may shift them.
_AS_WRITTEN = datetime.timezone.utc
_WRITABLE = datetime.datetime(1000, 1, 1), datetime.datetime(9000, 1, 1)


class _Ages(units.ConversionInterface):
    """Turns dates into ages, so that users may mark a date on the picture."""

    def __init__(self, time: TimeAxis) -> None:
        assert time.origin is not None
        self.time, self.zone = time, time.origin.tz
        self.zero = dates.date2num(time.origin.tz_localize(None).to_pydatetime())

    def to_days(self, ages: Any) -> Any:
        days = self.zero + self.time.days(ages)
        return np.clip(days, *dates.date2num(_WRITABLE))

    def to_ages(self, days: Any) -> Any:
        return (np.asarray(days) - self.zero) / self.time.days(1)

    def convert(self, obj: Any, unit: Any, axis: Any) -> Any:  # type: ignore[override]
        given = np.ravel(obj)
        if pd.api.types.infer_dtype(given) in ("floating", "integer", "empty"):
            return obj
        instants = pd.DatetimeIndex(given.tolist())
        if instants.tz is not None:
            instants = instants.tz_convert(self.zone or instants.tz).tz_localize(None)
        ages = self.to_ages(dates.date2num(instants.to_numpy()))
        return ages.reshape(np.shape(obj))[()]


class _DateLocator(ticker.Locator):
    def __init__(self, ages: _Ages) -> None:
        self.ages = ages
        self.by_date = dates.AutoDateLocator(_AS_WRITTEN, minticks=3, maxticks=8)

    def __call__(self) -> Any:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Any:
        first, last = dates.num2date(
            self.ages.to_days(sorted((vmin, vmax))), _AS_WRITTEN
        )
        if first == last:
            return []
        return self.ages.to_ages(self.by_date.tick_values(first, last))


class _DateFormatter(ticker.Formatter):
    def __init__(self, locator: _DateLocator) -> None:
        self.ages = locator.ages
        self.by_date = dates.ConciseDateFormatter(
            locator.by_date, _AS_WRITTEN, usetex=False
        )

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.by_date.format_data_short(self.ages.to_days(x))

    def format_ticks(self, values: Any) -> list[str]:
        if len(values) == 0:
            return []
        return self.by_date.format_ticks(self.ages.to_days(values))

    def get_offset(self) -> str:
        return self.by_date.get_offset()


def set_calendar(ax: Any, time: TimeAxis | None) -> None:
    """Label the horizontal axis with round dates, or for None with ages."""
    if time is None:
        if isinstance(ax.xaxis.get_major_locator(), _DateLocator):
            ax.xaxis.set_major_locator(ticker.AutoLocator())
            ax.xaxis.set_major_formatter(ticker.ScalarFormatter())
        return
    locator = _DateLocator(_Ages(time))
    # From matplotlib 3.10 an axis can keep a converter, and then only the first.
    if hasattr(ax.xaxis, "set_converter"):
        if isinstance(kept := ax.xaxis.get_converter(), _Ages):
            vars(kept).update(vars(locator.ages))
        elif kept is None:
            ax.xaxis.set_converter(locator.ages)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(_DateFormatter(locator))


def suits(ax: Any, time: TimeAxis) -> bool:
    """Tell whether dates may go on axes that may hold earlier plots.

    Those without dates may be of any origin, so they need an explicit request.
    """
    if isinstance(locator := ax.xaxis.get_major_locator(), _DateLocator):
        shown = locator.ages.time
        return (shown.origin, shown.step) == (time.origin, time.step)
    sharing = ax.get_shared_x_axes().get_siblings(ax)
    return bool(time.dates) or not any(other.has_data() for other in sharing)
