"""How a model's forecasts would have done on the record's own past."""

from functools import partial
from itertools import product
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
from sklearn_nhpp._observation.future import is_on_calendar
from sklearn_nhpp._parallel import check_n_jobs, parallel_map
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

# Times that differ by less than this share of the record's end are the same time.
_ROUNDING = 1e-9


class Rewinder:
    """Cuts a record a time `back` before its end.

    The end is the log's last date or, in a fleet with no calendar, each system's own.
    """

    def __init__(self, events: Events) -> None:
        self.events = events
        self.is_dated_fleet = events.n_systems > 1 and is_on_calendar(events)
        ends, self._now = events.stop[events.last_rows], events.end
        if self.is_dated_fleet:
            self._now = float((ends + events.calendar_offset).max())
            ends = self._now - events.calendar_offset
        self._ends = ends[events.system]
        self._begins = self._ends - events.start
        self._stops = self._ends - events.stop
        self.tolerance = _ROUNDING * events.end
        #: The time from the first observation to the end.
        self.length = float(self._begins.max())

    def _period_ends(self) -> Array:
        """Return the values of `back` that split no system's count, largest first."""
        counted, ends = self.events.count > 0, np.unique(self._stops)
        opened = np.searchsorted(np.sort(self._stops[counted]), ends - self.tolerance)
        closed = np.searchsorted(np.sort(self._begins[counted]), ends + self.tolerance)
        return ends[opened <= closed][::-1]

    def nearest(self, back: float, below: float = np.inf) -> float:
        """Move `back` to the nearest end of a period or step less than `below`.

        Of two that are equally near, the earlier is taken, whatever the unit.
        """
        if self.events.is_grouped:
            allowed = self._period_ends()
            allowed = allowed[allowed < below - self.tolerance]
            back = float(allowed[np.abs(allowed - back - self.tolerance).argmin()])
        elif (step := self.events.resolution) and back > self.tolerance:
            n_steps = np.ceil((self._now - back) / step - 0.501)
            back = min(self._now - step * n_steps, below - step)
            # A step such as a twelfth is known only to some digits, but the rows' own
            # times are exact.
            row = np.abs(self._stops - back).argmin()
            if abs(self._stops[row] - back) < 0.05 * step:
                back = float(self._stops[row])
        return back if back > self.tolerance else 0.0

    def past(self, back: float) -> Events:
        """Return what had been observed by the cut."""
        events = self.events
        is_whole = self._stops >= back - self.tolerance
        rows = np.flatnonzero(is_whole | self._had_begun(back))
        if not len(rows):
            raise ValueError("Nothing had been observed by then.")
        past, is_whole = events.take(rows), is_whole[rows]
        past.stop = np.where(is_whole, past.stop, self._ends[rows] - back)
        past.event = past.event & is_whole
        if past.extra is not None and "maintenance" in past.extra:
            flags = (events.maintenance[rows] & is_whole).astype(np.int64)
            past.extra = past.extra.assign(maintenance=flags)
        return past

    def failures(self, back: float, until: float) -> pd.Series:
        """Count the failures between two cuts, of each system observed throughout."""
        events, by_system = self.events, partial(np.bincount, self.events.system)
        spans = self._begins.clip(until, back) - self._stops.clip(until, back)
        had_begun = self._had_begun(back)[events.first_rows]
        is_observed = had_begun & (by_system(spans) > back - until - 4 * self.tolerance)
        if not self.is_dated_fleet and (has_gap := had_begun & ~is_observed).any():
            raise ValueError(
                f"System {events.labels.tolist()[has_gap.argmax()]!r} has a gap in "
                "observation after the cut, so its failures are unknown. Cut later, or "
                "leave it out."
            )
        stops = self._stops + self.tolerance
        is_within = (stops < back) & (stops >= until)
        counts = by_system((events.event + events.count) * is_within).astype(int)
        return pd.Series(counts, events.labels)[is_observed]

    def _had_begun(self, back: float) -> Array:
        return self._begins > back + self.tolerance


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
    by_system: bool = False,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Forecast the later parts of a record from the earlier, and see what came.

    At each cut, a copy of `model` is fitted to what had been observed by then. A fleet
    with dates or a ``calendar_offset`` is cut at one date. Any other has each system
    cut the same time before its own end. Only systems in service from the cut to the
    horizon are forecast and counted. For counts, cuts and horizons move to the nearest
    end of a period, and for a model that takes the times as rounded, to the nearest
    whole step.

    Parameters
    ----------
    model : estimator
        A model, or a pipeline or search that ends in one. It is not changed. The
        earlier steps of a pipeline make the event table once, from all of `X`.
    X : DataFrame or 1-D array-like
        As for `fit`: failure times or counts, of one system or a fleet.
    cuts : float or 1-D array-like, default=(0.4, 0.6, 0.8)
        Where to cut, as shares of the record's length. In a fleet with no calendar,
        that is the longest time for which a system was observed.
    horizons : float or 1-D array-like, optional
        How far to look ahead, in the data's unit of time. A horizon is left out at a
        cut from which it would pass the record's end. The default is a tenth of the
        length, and all that is left of it.
    levels : float or 1-D array-like, default=(0.5, 0.8, 0.95)
        The levels of the prediction intervals.
    by_system : bool, default=False
        Forecast and score each system, and not their total.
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
        - ``system``, with `by_system`; otherwise, for a dated fleet, ``n_systems``:
          how many were counted.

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
            "to meet one on each, and will look too low. Say when observation ended, "
            "with event_table(..., end=...).",
            DataWarning,
        )
    record = Rewinder(events)
    asked: dict[str, Any] = {"spans": spans, "levels": levels, "by_system": by_system}
    task = partial(_rows_or_reason, model, record, **asked)
    outcomes = list(parallel_map(task, shares, n_jobs))
    rows = [found for found in outcomes if not isinstance(found, str)]
    reasons = " ".join(found for found in outcomes if isinstance(found, str))
    if not rows:
        raise ValueError(f"No cut gave a forecast. {reasons}")
    if reasons:
        warn(f"Some cuts gave no forecast and are left out. {reasons}", DataWarning)
    found = pd.concat(rows, ignore_index=True)
    table = found[_COLUMNS].copy()
    table["covered"] = table["observed"].between(table["lower"], table["upper"])
    table["score"] = _interval_scores(table)
    table = table.join(found.drop(columns=_COLUMNS))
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


def _rows_or_reason(model: Any, record: Rewinder, share: float, **asked: Any) -> Any:
    try:
        with quietly():
            return _rows(model, record, share, **asked)
    except ValueError as error:
        return f"At {share:g}: {error}"


def _rows(
    model: Any,
    record: Rewinder,
    share: float,
    spans: Array | None,
    levels: list[float],
    by_system: bool,
) -> pd.DataFrame:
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
    came = {_as_given(back - x, spans): record.failures(back, x) for x in stops}
    came = {horizon: counts for horizon, counts in came.items() if len(counts)}
    if not came:
        raise ValueError("No system was in service from the cut to any horizon.")
    past = record.past(back)
    fitted = final_model(clone(model).fit(past.to_frame()))[0]
    if fitted.end_ != past.end:
        raise ValueError(
            "The steps inside this search change the times. Make the event table "
            "first, and search over the model alone."
        )
    tables = []
    for (horizon, counts), level in product(came.items(), levels):
        systems = counts.index if record.is_dated_fleet else None
        rows = fitted.forecast(horizon, level, by_system=by_system, systems=systems)
        rows = rows.reset_index().assign(cut=share, level=level, observed=counts.sum())
        if by_system:
            rows["observed"] = counts.to_numpy()[
                counts.index.get_indexer(rows["system"])
            ]
        elif record.is_dated_fleet:
            rows["n_systems"] = len(counts)
        tables.append(rows)
    return pd.concat(tables)


def _as_given(horizon: float, spans: Array) -> float:
    """Undo the rounding error in a horizon that was not moved."""
    nearest = spans[np.abs(spans - horizon).argmin()]
    return float(nearest) if np.isclose(nearest, horizon, 1e-9, 0) else horizon


def _interval_scores(table: pd.DataFrame) -> pd.Series:
    counts = table[["lower", "upper", "observed"]].clip(upper=_LARGEST_SCORED)
    lower, upper, observed = np.log1p(counts.to_numpy()).T
    miss = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return (1 - table["level"]) / 2 * (upper - lower) + miss
