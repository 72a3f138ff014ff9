"""The fits and the data that a display is asked to draw."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_real, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.wrapped import final_model
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.plots._canvas import check_axes
from sklearn_nhpp.solvers._names import as_solver

#: The number of times at which a curve is computed.
N_TIMES = 161
_MOST_FITS = 100
# With more failures than this a band is slow, and about as thin as the line.
_MOST_FAILURES_FOR_BAND = 100_000


class Subject(NamedTuple):
    """Fitted models by name, and the data to show with them, if any."""

    models: dict[str, FailureModel]
    events: Events | None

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


def read_subject(estimators: Any, X: Any, end: Any, ax: Any) -> Subject:
    """Name the fits, and read `X` as the first one's `score` would."""
    check_axes(ax)
    is_named = isinstance(estimators, Mapping)
    if not is_named and not isinstance(estimators, list | tuple):
        raise ValueError(
            "estimators must be a list of fitted models, or a dict of them by name; "
            f"got {type(estimators).__name__}. For one model use from_estimator."
        )
    given = list(estimators.values() if is_named else estimators)
    if not 0 < len(given) <= _MOST_FITS:
        raise ValueError(
            f"A plot takes from 1 to {_MOST_FITS} fitted models; got {len(given)}."
        )
    models = [final_model(estimator)[0] for estimator in given]
    for model in models:
        model._fitted()
    names = [str(name) for name in estimators] if is_named else _default_names(models)
    if X is not None:
        events = models[0]._scored_events(final_model(given[0], X)[1], end)
    elif end is not None:
        raise ValueError(
            f"end={end!r} says when observation of X stopped, but there is no X. To "
            "draw further in time use horizon=."
        )
    else:
        return Subject(_numbered(names, models), _shared_history(models))
    return Subject(_numbered(names, models), events)


def _default_names(models: list[FailureModel]) -> list[str]:
    """Name each fit by its class, and by what tells it from others of that class."""
    traits = [_traits(model) for model in models]
    names = []
    for model, own in zip(models, traits, strict=True):
        kin = [t for m, t in zip(models, traits, strict=True) if type(m) is type(model)]
        telling = [v for i, v in enumerate(own) if v and any(t[i] != v for t in kin)]
        detail = f" ({', '.join(telling)})" if telling else ""
        names.append(type(model).__name__ + detail)
    return names


def _traits(model: FailureModel) -> tuple[str, str, str]:
    law = getattr(model, "distribution", "")
    if model._events is None:
        return law, "given", ""
    return law, type(as_solver(model.solver)).__name__, model._objective


def _numbered(names: list[str], models: list[FailureModel]) -> dict[str, FailureModel]:
    uses = Counter(names)
    return {
        name if uses[name] == 1 else f"{name} #{number}": model
        for number, (name, model) in enumerate(zip(names, models, strict=True), 1)
    }


def _shared_history(models: list[FailureModel]) -> Events | None:
    """Return the training data, unless the fits disagree on it."""
    histories = [model._events for model in models if model._events is not None]
    agree = all(
        np.array_equal(getattr(other, column), getattr(histories[0], column))
        for other in histories[1:]
        for column in ("stop", "start", "event", "count", "prior", "system")
    )
    return histories[0] if histories and agree else None


def wants_limits(band: Any, subject: Subject) -> bool:
    """Read `band`. Overlapping bands hide each other, so "auto" is for a lone fit."""
    if isinstance(band, bool | np.bool_):
        return bool(band)
    if isinstance(band, str) and band == "auto":
        return len(subject.models) == 1
    raise ValueError(f"band must be True, False or 'auto'; got {band!r}.")


def banded_curve(
    subject: Subject,
    model: FailureModel,
    band: Any,
    times: Array,
    estimate: Callable[[], Array],
    limits: Callable[[], pd.DataFrame],
) -> pd.DataFrame:
    """Return a curve at `times`, with its limits where `band` asks for them."""
    is_wanted = wants_limits(band, subject)
    curve = pd.DataFrame({"estimate": estimate()}, pd.Index(times, name="t"))
    is_auto = isinstance(band, str)
    is_quick = (
        model._events is not None
        and model._objective == "likelihood"
        and model._events.n_failures <= _MOST_FAILURES_FOR_BAND
    )
    if is_wanted and (is_quick or not is_auto):
        try:
            curve[["lower", "upper"]] = limits()[["lower", "upper"]].to_numpy()
        except ValueError as refusal:
            if not is_auto:
                raise
            warn(f"The plot has no confidence band. {refusal}", DataWarning)
    return curve


def model_curve(
    subject: Subject,
    model: FailureModel,
    quantity: str,
    times: Array,
    band: Any,
    level: float,
    **start: float,
) -> pd.DataFrame:
    """Return one of the model's own curves."""
    return banded_curve(
        subject,
        model,
        band,
        times,
        lambda: getattr(model, quantity)(times, **start),
        lambda: model.confidence_band(times, quantity, level, **start),  # type: ignore[arg-type]
    )


def time_grid(first: float, last: float) -> Array:
    """Return times that lie closer together at the start, where curves bend most."""
    times = first + (last - first) * np.linspace(0, 1, N_TIMES) ** 1.5
    times[-1] = last
    return times
