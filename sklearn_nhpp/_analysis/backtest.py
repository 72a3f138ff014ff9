"""How a model's forecasts would have done on the record's own past."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from sklearn_nhpp._checks import check_real, quietly, warn
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import apply_resolution
from sklearn_nhpp._fitting.arguments import as_row_ages
from sklearn_nhpp._models.access import final_model, training_events
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._parallel import check_n_jobs, parallel_map
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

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


_COLUMNS = ["cut", "horizon", "level", "expected", "lower", "upper", "observed"]
#: The shorter of the default horizons, as a share of the record's length.
_SHORT_HORIZON = 0.1
#: The score takes no count as greater than this, so that it is always finite.
_LARGEST_SCORED = 1e6


def backtest(
    model: Any,
    X: Any,
    *,
    cuts: ArrayLike = (0.4, 0.6, 0.8),
    horizons: ArrayLike | None = None,
    levels: ArrayLike = (0.5, 0.8, 0.95),
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Forecast the later parts of a record from the earlier, and see what came.

    At each cut, a copy of `model` is fitted to what had been seen by then. In a
    fleet, each system is cut the same time before its own end, and systems that were
    not yet watched at the cut are neither forecast nor counted. For counts, cuts and
    horizons move to the nearest end of a period, and for a model that takes the times
    as rounded, to the nearest whole step.

    Parameters
    ----------
    model : estimator
        A model, or a pipeline or search that ends in one. It is not changed. The
        earlier steps of a pipeline make the event table once, from all of `X`.
    X : DataFrame or 1-D array-like
        As for `fit`: failure times or counts, of one system or a fleet.
    cuts : float or 1-D array-like, default=(0.4, 0.6, 0.8)
        Where to cut, as shares of the record's length. In a fleet that is the length
        of the longest watch.
    horizons : float or 1-D array-like, optional
        How far to look ahead, in the data's unit of time. A horizon is left out at a
        cut from which it would pass the record's end. The default is a tenth of the
        length, and all that is left of it.
    levels : float or 1-D array-like, default=(0.5, 0.8, 0.95)
        The levels of the prediction intervals.
    n_jobs : int, optional
        The number of joblib workers. It changes no result.

    Returns
    -------
    DataFrame
        A row for each ``cut``, ``horizon`` and ``level``, with these columns too:

        - ``expected``, ``lower`` and ``upper``: the model's `forecast`.
        - ``observed``: the failures that came, and ``covered``: whether that number
          lies within the limits.
        - ``score``: the interval score. Lower is better, and both width and misses
          cost. With l, u and y the limits and the count, each as ln(1 + x), it is
          ``(1 - level) / 2 * (u - l) + max(l - y, 0) + max(y - u, 0)``.

        A cut that gives no forecast, as when too few failures come before it, is
        left out with a warning. The fits' own warnings are not repeated.

    Examples
    --------
    >>> from sklearn_nhpp import HomogeneousPoissonProcess
    >>> from sklearn_nhpp.datasets import load_coal
    >>> table = backtest(HomogeneousPoissonProcess(), load_coal(), levels=0.95)
    >>> int(table["covered"].sum()), len(table)
    (1, 6)
    """
    n_jobs = check_n_jobs(n_jobs)
    shares, levels = _shares("cuts", cuts), _shares("levels", levels)
    spans = None if horizons is None else as_row_ages(horizons, "horizons")
    if spans is not None and not spans.all():
        raise ValueError(f"horizons must all be above 0; got {spans.tolist()}.")
    model, events = _model_and_events(model, X)
    if events.n_systems > 1 and events.event[events.last_rows].mean() > 0.5:
        warn(
            "Most systems' records end at a failure, so a forecast to the end is sure "
            "to meet one on each, and will look too low. Say when watching ended, with "
            "event_table(..., end=...).",
            DataWarning,
        )
    record = Rewinder(events)
    task = partial(_rows_or_reason, model, record, spans=spans, levels=levels)
    outcomes = list(parallel_map(task, shares, n_jobs))
    rows = [row for found in outcomes if isinstance(found, list) for row in found]
    reasons = " ".join(found for found in outcomes if isinstance(found, str))
    if not rows:
        raise ValueError(f"No cut gave a forecast. {reasons}")
    if reasons:
        warn(f"Some cuts gave no forecast and are left out. {reasons}", DataWarning)
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table["covered"] = table["observed"].between(table["lower"], table["upper"])
    table["score"] = _interval_scores(table)
    if "unit" in events.attrs:
        table.attrs["unit"] = events.attrs["unit"]
    return table


def _shares(name: str, values: ArrayLike) -> list[float]:
    return [
        check_real(f"Each of {name}", value, 0, 1, strict=True)
        for value in as_row_ages(values, name).tolist()
    ]


def _model_and_events(model: Any, X: Any) -> tuple[Any, Events]:
    """Return the model or search to refit, and the data as it will see them."""
    while isinstance(model, Pipeline):
        if len(model) > 1:
            X = clone(model[:-1]).fit_transform(X)
        model = model[-1]
    is_model = isinstance(model, FailureModel)
    if not is_model and not hasattr(model, "estimator"):
        raise TypeError(
            "backtest takes a model such as EnsembleProcess(), or a pipeline or search "
            f"that ends in one; got {model!r}."
        )
    if is_model:
        events = training_events(model, X)
    else:
        is_kept = any(name.endswith("covariates") for name in model.get_params())
        events = apply_resolution(as_events(X, keep=is_kept or None), "auto")
    if events.is_lifetimes:
        raise ValueError(
            "Lifetimes cannot be backtested: a unit's record ends when it fails, so a "
            "cut before that end would give the failure away. Use cross_val_score "
            "with model_selection.ForwardSplit."
        )
    if is_model and model.resolution == "auto" and events.resolution:
        # A short past may not show a step that the whole record does.
        model = clone(model).set_params(resolution=events.resolution)
    return model, events


def _rows_or_reason(
    model: Any, record: Rewinder, share: float, spans: Array | None, levels: list[float]
) -> list[tuple[float, ...]] | str:
    try:
        with quietly():
            return _rows(model, record, share, spans, levels)
    except ValueError as error:
        return f"At {share:g}: {error}"


def _rows(
    model: Any, record: Rewinder, share: float, spans: Array | None, levels: list[float]
) -> list[tuple[float, ...]]:
    back = record.nearest(record.length - share * record.length)
    if back == 0:
        raise ValueError(
            "The nearest time at which the record can be cut is its end. Counts need "
            "several periods, which end at the same times before each system's end."
        )
    if spans is None:
        spans = np.array([min(_SHORT_HORIZON * record.length, back), back])
    spans = spans[spans <= back + record.tolerance]
    if not len(spans):
        raise ValueError(f"Only {back:g} of the record is left, less than any horizon.")
    # Two horizons may move to the end of one period.
    stops = list(dict.fromkeys(record.nearest(back - span, back) for span in spans))
    horizons = [_as_given(back - stop, spans) for stop in stops]
    past = record.past(back)
    fitted = final_model(clone(model).fit(past.to_frame()))[0]
    if fitted.end_ != past.end:
        raise ValueError(
            "The steps inside this search change the times. Make the event table "
            "first, and search over the model alone."
        )
    forecasts = {level: fitted.forecast(horizons, level).to_numpy() for level in levels}
    return [
        (share, horizon, level, *forecasts[level][row], record.failures(back, stop))
        for row, (horizon, stop) in enumerate(zip(horizons, stops, strict=True))
        for level in levels
    ]


def _as_given(horizon: float, spans: Array) -> float:
    """Undo the rounding error in a horizon that was not moved."""
    nearest = spans[np.abs(spans - horizon).argmin()]
    return float(nearest) if np.isclose(nearest, horizon, 1e-9, 0) else horizon


def _interval_scores(table: pd.DataFrame) -> pd.Series:
    counts = table[["lower", "upper", "observed"]].clip(upper=_LARGEST_SCORED)
    lower, upper, observed = np.log1p(counts.to_numpy()).T
    miss = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return (1 - table["level"]) / 2 * (upper - lower) + miss
