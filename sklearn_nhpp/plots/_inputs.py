"""The fits and the data that a display is asked to draw."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_real
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._models.access import final_model, fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._typing import Array
from sklearn_nhpp.plots._canvas import check_axes
from sklearn_nhpp.plots._time import TimeAxis
from sklearn_nhpp.solvers._names import as_solver

#: The number of times at which a curve is computed.
N_TIMES = 161
_MOST_FITS = 100


class Inputs(NamedTuple):
    """Fitted models by name, and the data to show with them, if any."""

    models: dict[str, FailureModel]
    events: Events | None
    time: TimeAxis
    #: The legend's text for each model that the user did not name.
    labels: Mapping[str, str] = {}

    def span(self, horizon: Any = None) -> tuple[float, float]:
        """Return the first and last age observed, the last plus `horizon`."""
        ahead = 0.0 if horizon is None else check_horizon(horizon)
        if self.events is not None:
            first, last = float(self.events.start.min()), self.events.end
        else:
            first, last = 0.0, max(model.end_ for model in self.models.values())
        if last + ahead == first:
            raise ValueError(
                "There is no observed time to draw over, as with a model made by "
                "from_params. Say how far to draw with horizon=, or pass data as X."
            )
        return first, last + ahead

    def scoped(self, unless: Callable[..., bool] = lambda *_: False) -> Inputs:
        """Say in the legend which system a model's curves describe, if not all."""
        labels = dict(self.labels)
        for name, model in self.models.items():
            scope = fit_of(model).process.curve_scope
            if scope and not unless(self, model):
                labels[name] = f"{labels[name]}, {scope}"
        return self._replace(labels=labels)

    def data(self, purpose: str) -> Events:
        """Return the data, for a picture that cannot do without it."""
        if self.events is None:
            raise ValueError(
                f"{purpose} needs one set of data, but the models were made by "
                "from_params or fitted to different data. Pass the data as X."
            )
        return self.events


def check_horizon(horizon: Any) -> float:
    """Return a length of time to draw."""
    return check_real("horizon", horizon, 0, 1e300, strict=True)


def read_inputs(estimators: Any, X: Any, end: Any, ax: Any) -> Inputs:
    """Name the fits, and read `X` as the first one's `score` would."""
    check_axes(ax)
    names, given = _listed(estimators)
    models = [final_model(estimator)[0] for estimator in given]
    fits = [fit_of(model) for model in models]
    keys = numbered(names or _default_names(fits))
    labels = keys if names else numbered(_default_names(fits, for_legend=True))
    events: Events | None
    if X is not None:
        events = fits[0].read(final_model(given[0], X)[1], end)
    elif end is not None:
        raise ValueError(
            f"end={end!r} says when observation of X stopped, but there is no X. To "
            "draw further in time use horizon=."
        )
    else:
        events = _shared_history(fits)
    histories = [fit.events for fit in fits if fit.events is not None]
    return Inputs(
        dict(zip(keys, models, strict=True)),
        events,
        TimeAxis.of(events, histories),
        dict(zip(keys, labels, strict=True)),
    )


def read_data(X: Any, end: Any, ax: Any, lifetimes: bool = False) -> Inputs:
    """Read the data for a picture without a model."""
    check_axes(ax)
    events = as_events(X, end=end, lifetimes=lifetimes)
    return Inputs({}, events, TimeAxis.of(events))


def _listed(estimators: Any) -> tuple[list[str], list[Any]]:
    """Return the names that the user gave, if any, and the estimators."""
    is_named = isinstance(estimators, Mapping | pd.Series)
    if not is_named and (
        isinstance(estimators, str | pd.DataFrame)
        or hasattr(estimators, "fit")
        or not isinstance(estimators, Iterable)
    ):
        is_table = isinstance(estimators, pd.DataFrame)
        raise ValueError(
            "estimators must be a list of fitted models, or a dict or Series of them "
            f"by name; got {type(estimators).__name__}. "
            + (
                "From the table of compare take the column ['estimator']."
                if is_table
                else "For one model use from_estimator."
            )
        )
    pairs = estimators.items() if is_named else enumerate(estimators)
    listed = list(islice(pairs, _MOST_FITS + 1))
    if not 0 < len(listed) <= _MOST_FITS:
        found = "more" if listed else "none"
        raise ValueError(
            f"A plot takes from 1 to {_MOST_FITS} fitted models; got {found}."
        )
    if missing := [name for name, model in listed if model is None]:
        raise ValueError(
            f"There is no model for {missing}, as when compare could not fit one. "
            "Leave those out, for example with .dropna()."
        )
    if isinstance(estimators, pd.Series):
        is_named = not isinstance(estimators.index, pd.RangeIndex)
    names = [str(name) for name, _ in listed] if is_named else []
    return names, [model for _, model in listed]


def _default_names(fits: list[Fit], for_legend: bool = False) -> list[str]:
    """Name each fit by its class, and by what tells it from others of that class.

    A legend always names the law.
    """
    traits = [_traits(fit) for fit in fits]
    names = []
    for fit, own in zip(fits, traits, strict=True):
        kin = [
            t for other, t in zip(fits, traits, strict=True) if other.name == fit.name
        ]
        telling = ", ".join(
            trait
            for i, trait in enumerate(own)
            if trait and (any(t[i] != trait for t in kin) or (for_legend and i == 0))
        )
        if for_legend:
            telling = re.sub(r"\bweibull\b", "Weibull", telling)
        names.append(fit.name + (f" ({telling})" if telling else ""))
    return names


def _traits(fit: Fit) -> tuple[str, str, str]:
    law = fit.spec.variant.removesuffix(" law")
    if fit.events is None:
        return law, "given", ""
    return law, type(as_solver(fit.solver)).__name__, fit.objective


def numbered(names: list[str]) -> list[str]:
    """Tell equal names apart by their places."""
    uses = Counter(names)
    return [
        name if uses[name] == 1 else f"{name} #{number}"
        for number, name in enumerate(names, 1)
    ]


def _shared_history(fits: list[Fit]) -> Events | None:
    """Return the training data, unless the fits disagree on it."""
    histories = [fit.events for fit in fits if fit.events is not None]
    agree = all(histories[0].equals(other) for other in histories[1:])
    return histories[0] if histories and agree else None


def time_grid(first: float, last: float) -> Array:
    """Return times that lie closer together at the start, where curves bend most."""
    times = first + (last - first) * np.linspace(0, 1, N_TIMES) ** 1.5
    times[-1] = last
    return times
