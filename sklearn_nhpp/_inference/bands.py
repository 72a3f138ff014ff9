"""Confidence limits of a fitted curve, at each of several times."""

from functools import partial
from operator import methodcaller

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_choice, check_real
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Curve
from sklearn_nhpp._inference.intervals import (
    Quantity,
    Request,
    check_level,
    check_request,
    limits,
)
from sklearn_nhpp._typing import Array

_MTBFS = ("mtbf", "cumulative_mtbf")
_CURVES = ("mean_value", "intensity", "reliability", "hazard", *_MTBFS)


def mtbf(process: Process, cumulative: bool, t: Array, rough: bool = False) -> Array:
    """Return the mean time between failures at each age, or up to it."""
    intensity = process.rough_intensity if rough else process.intensity
    if not cumulative:
        return 1 / intensity(t)
    averages = t / (process.rough_mean_value if rough else process.mean_value)(t)
    return averages if t.all() else np.where(t > 0, averages, 1 / intensity(0 * t))


def band(fit: Fit, t: Array, start: float, name: str, request: Request) -> pd.DataFrame:
    """Return the estimate and limits of a curve at each time."""
    own = fit.spec.own_curves(fit.limits)
    check_choice("quantity", name, (*_CURVES, *own))
    start = check_real("start", start, 0)
    if start and name != "reliability":
        raise ValueError(f"start={start:g} serves quantity='reliability' only.")
    if name == "mtbf" and isinstance(request.method, str) and request.method == "crow":
        return _crow_band(fit, t, request)
    request = check_request(fit, request)
    argument, is_positive = own.get(name, Curve())
    if name == "reliability":
        quantity = Quantity(
            partial(_reliability, t, np.full(len(t), start), fit.events)
        )
    elif is_positive:
        is_cheap = fit.process.has_closed_mean or name in ("hazard", *own)
        guide = None if is_cheap else partial(_log_curve, name, t, True)
        quantity = Quantity(partial(_log_curve, name, t, False), guide=guide)
    else:
        quantity = Quantity(methodcaller(name, t))
    found = limits(fit, quantity, request)
    with np.errstate(all="ignore"):
        values = np.column_stack(found)
        if name == "reliability":
            values = np.exp(-np.exp(-values))
        elif is_positive:
            values = np.exp(values)
    return pd.DataFrame(values, pd.Index(t, name=argument), list(found._fields))


def _crow_band(fit: Fit, t: Array, request: Request) -> pd.DataFrame:
    events, level = fit.history("Crow's bounds"), check_level(request.level)
    if fit.objective != "likelihood":
        raise ValueError(
            "Crow's bounds describe a maximum likelihood fit, but this "
            f"{fit.name} minimised {fit.objective!r}. Fit with solver='newton'."
        )
    lower, upper = fit.spec.crow_mtbf(t, events, fit.limits, level)
    columns = {"estimate": mtbf(fit.process, False, t), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.Index(t, name="t"))


def _log_curve(name: str, t: Array, rough: bool, process: Process) -> Array:
    if name in _MTBFS:
        return np.log(mtbf(process, name == "cumulative_mtbf", t, rough))
    return np.log(getattr(process, f"rough_{name}" if rough else name)(t))


def _reliability(
    t: Array, start: Array, history: Events | None, process: Process
) -> Array:
    return -np.log(-np.log(process.reliability(t, start, history)))
