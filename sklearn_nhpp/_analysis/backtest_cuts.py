"""A record as it stood some time before its end."""

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array

# Times that differ by less than this share of the greatest age are the same time.
_ROUNDING = 1e-12


class Rewinder:
    """Cuts every system of a record the same time, `back`, before its own end."""

    def __init__(self, events: Events) -> None:
        self._events = events
        self._ends = events.stop[events.last_rows][events.system]
        self._begins = self._ends - events.start
        self._stops = self._ends - events.stop
        self.tolerance = _ROUNDING * events.end
        #: How long the longest watched system was watched.
        self.length = float(self._begins.max())

    def _period_ends(self) -> Array:
        """Return the values of `back` that split no system's count, largest first."""
        counted, ends = self._events.count > 0, np.unique(self._stops)
        opened = np.searchsorted(np.sort(self._stops[counted]), ends - self.tolerance)
        closed = np.searchsorted(np.sort(self._begins[counted]), ends + self.tolerance)
        return ends[opened <= closed][::-1]

    def nearest(self, back: float, below: float = np.inf) -> float:
        """Move `back` to the nearest end of a period or step less than `below`."""
        if self._events.is_grouped:
            allowed = self._period_ends()
            allowed = allowed[allowed < below - self.tolerance]
            return float(allowed[np.abs(allowed - back).argmin()])
        if (step := self._events.resolution) and back > self.tolerance:
            end = self._events.end
            back = min(end - step * round((end - back) / step), below - step)
        return back if back > self.tolerance else 0.0

    def past(self, back: float) -> Events:
        """Return what had been seen; systems not yet watched then are left out."""
        events = self._events
        self._refuse_holes(back)
        is_whole = self._stops >= back - self.tolerance
        rows = np.flatnonzero(is_whole | self._had_begun(back))
        past, is_whole = events.take(rows), is_whole[rows]
        past.stop = np.where(is_whole, past.stop, self._ends[rows] - back)
        past.event = past.event & is_whole
        if past.extra is not None and "maintenance" in past.extra:
            flags = (events.maintenance[rows] & is_whole).astype(np.int64)
            past.extra = past.extra.assign(maintenance=flags)
        return past

    def failures(self, back: float, until: float) -> int:
        """Count the failures from one cut to a later one, in the systems of `past`."""
        events = self._events
        is_known = self._had_begun(back)[events.first_rows][events.system]
        stops = self._stops + self.tolerance
        within = is_known & (stops < back) & (stops >= until)
        return int((events.event + events.count)[within].sum())

    def _had_begun(self, back: float) -> Array:
        return self._begins > back + self.tolerance

    def _refuse_holes(self, back: float) -> None:
        events = self._events
        earlier, later = events.order[:-1], events.order[1:]
        is_hole = (
            (events.system[earlier] == events.system[later])
            & (events.start[later] > events.stop[earlier])
            & (self._begins[later] < back + self.tolerance)
            & self._had_begun(back)[events.first_rows][events.system[later]]
        )
        if is_hole.any():
            before, after = earlier[is_hole.argmax()], later[is_hole.argmax()]
            raise ValueError(
                f"System {events.labels.tolist()[events.system[after]]!r} was not "
                f"watched from {events.stop[before]:g} to {events.start[after]:g}, so "
                "its failures after the cut are unknown. Cut later, or leave it out."
            )
