"""Reading the arguments of an estimator's methods."""

import inspect
import math
import reprlib
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from sklearn_nhpp._checks import MAX_SIMULATED_ROWS, check_integer, check_real, warn
from sklearn_nhpp._data.events import OPTIONAL_COLUMNS, Events
from sklearn_nhpp._data.frames import is_table
from sklearn_nhpp._data.numbers import as_numbers, as_pandas
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._observation.simulation import check_simulated_rows
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


def as_ages(values: Any, name: str) -> Array:
    """Return finite, non-negative numbers as a float array of the same shape."""
    shape = np.shape(values)
    flat = values if len(shape) == 1 else np.ravel(values)
    return as_numbers(flat, name).reshape(shape)


def as_row_ages(values: Any, name: str) -> Array:
    """Return one age for each row of a report."""
    ages = np.atleast_1d(as_ages(values, name))
    if ages.ndim != 1 or len(ages) == 0:
        raise ValueError(
            f"{name} must be a number or a flat list of some; got shape {ages.shape}."
        )
    return ages


def check_failures(model: str, events: Events, n_free: int, objective: str) -> None:
    """Refuse data that cannot determine `n_free` parameters by `objective`."""
    needed = max(n_free, 1)
    if events.n_failures < needed:
        raise ValueError(
            f"{model} needs at least {needed} failure{'s' * (needed > 1)}; got "
            f"{events.n_failures}. Add data, fix a parameter with `bounds`, or use a "
            "model with fewer parameters."
        )
    if not (events.is_plain or (events.stop > events.start).any()):
        raise ValueError(
            f"{model} needs some time under observation, but every row has "
            "start == stop. Add the rows that lead up to these failures."
        )
    if not events.is_grouped:
        return
    if objective in ("mae", "mpe") or (
        objective != "likelihood" and events.is_lifetimes
    ):
        refuse_counts(
            events, f"The {objective!r} objective", "'likelihood' or 'squares'"
        )
    if len(events.failure_times) == 0 and events.is_lifetimes:
        # The first rows mostly settle it, which spares a sort.
        n_ages = len(np.unique(events.stop[:100]))
        if n_ages < n_free and (n_ages := len(np.unique(events.stop))) < n_free:
            raise ValueError(
                f"{model} needs inspections at {n_free} or more ages; got {n_ages}. "
                "Fix a parameter with `bounds`, or use a model with fewer."
            )
    elif len(events.failure_times) == 0:
        n_periods = len(np.unique(events.start + 1j * events.stop))
        if n_periods < n_free:
            raise ValueError(
                f"{model} needs counts from at least {n_free} different periods; got "
                f"{n_periods}. Use shorter periods, or HomogeneousPoissonProcess."
            )


def refuse_counts(events: Events, user: str, alternative: str) -> None:
    """Refuse grouped data on behalf of `user`, which needs exact times."""
    if Scheme(events).is_inspected:
        raise ValueError(
            f"{user} needs the time of each failure, but some lifetimes are known only "
            "between inspections. Use the likelihood, as solver='newton' and score do."
        )
    if events.is_grouped:
        raise ValueError(
            f"{user} needs the time of each failure, but the data has counts by "
            f"period. Use {alternative}, or pass exact times."
        )


def check_sample_size(
    end: Any, n_events: Any, n_systems: Any, fitted_end: float
) -> tuple[float, float, int]:
    """Return `end`, `n_events` and `n_systems`, with `inf` for no limit."""
    if end is None and n_events is None:
        if fitted_end == 0:
            raise ValueError("Say how much to simulate: give end=, n_events= or both.")
        end = fitted_end
    n_systems = check_integer("n_systems", n_systems, 1, MAX_SIMULATED_ROWS)
    age = math.inf if end is None else check_real("end", end, 0, strict=True)
    if n_events is None:
        return age, math.inf, n_systems
    most = check_integer("n_events", n_events, 1, MAX_SIMULATED_ROWS)
    if end is None:
        check_simulated_rows(most * n_systems)
    return age, most, n_systems


def check_unused_y(X: Any, y: Any) -> None:
    """Object to a `y` that was surely meant as `end`, as counts or as event flags."""
    if y is None:
        return
    if isinstance(y, int | float | np.number):
        raise ValueError(
            f"The second argument is y, which is ignored; got {y!r}. For the end of "
            f"observation write end={y!r}."
        )
    X = as_pandas(X)
    if np.asarray(y).dtype.kind not in "biuf":
        return
    values = np.asarray(y, dtype=float)
    if isinstance(X, pd.DataFrame) and is_table(X):
        outcomes = (X[name].to_numpy() for name in ("count", "event") if name in X)
        if values.any() and any(np.array_equal(values.ravel(), o) for o in outcomes):
            warn(
                "y holds the rows' failures, but it is ignored. predict is cumulative, "
                "so a scorer that compares it with y, such as 'neg_mean_squared_error',"
                " prefers wrong models. Leave y out and use the default score, or for "
                "counts scoring=metrics.neg_count_deviance.",
                DataWarning,
            )
        return
    if (
        (values >= 0).all()
        and (values == values.round()).all()
        and len(np.unique(values)) > 1
    ):
        warn(
            "y is ignored. If it holds counts or marks failures, pass "
            "event_table(times, counts=y) or event_table(..., event=y) as X.",
            DataWarning,
        )


def warn_of_ignored_columns(events: Events | None, read: Any) -> None:
    """Warn if a pipeline's earlier steps added columns that the model does not read.

    `read` is the model's `kept_columns`. A table's own columns, such as costs, are
    rightly ignored, so those of the pipeline's input must be known.
    """
    if events is None or events.extra is None or read is True:
        return
    if (given := _pipeline_columns()) is None:
        return
    used = {*given, *OPTIONAL_COLUMNS, *(read or ())}
    if ignored := [name for name in events.extra.columns if name not in used]:
        warn(
            f"The pipeline makes the columns {reprlib.repr(ignored)}, but the model at "
            "its end reads none of them. Name them in covariates= of "
            "ProportionalIntensityProcess or RegressorProcess.",
            DataWarning,
        )


def _pipeline_columns() -> list[Any] | None:
    """Return the columns given to the `Pipeline.fit` that called us, if one did.

    scikit-learn tells a step nothing of its pipeline, so this reads the caller's
    arguments, by their public names. In any other case it gives None.
    """
    frame = inspect.currentframe()
    while frame and str(frame.f_globals.get("__name__")).startswith("sklearn_nhpp."):
        frame = frame.f_back
    caller = frame.f_locals if frame and frame.f_code.co_name == "fit" else {}
    pipeline, X = caller.get("self"), caller.get("X")
    if not isinstance(pipeline, Pipeline):
        return None
    if isinstance(X := as_pandas(X), pd.DataFrame):
        return [*X.columns, *X.index.names]
    # Records and paths may bring columns of their own, which cannot be listed here.
    is_listed = isinstance(X, list | tuple | np.ndarray | pd.Series) and len(X)
    return [] if is_listed and isinstance(next(iter(X)), Real) else None
