"""Which fit a test of a model is about."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.wrapped import final_model
from sklearn_nhpp.exceptions import DataWarning


def read_subject(estimator: Any, X: Any, end: Any) -> tuple[FailureModel, Events]:
    """Return the model that `estimator` ends in, and the rows that it would see."""
    while isinstance(estimator, Pipeline):
        for _, step in estimator.steps[:-1]:
            if step not in (None, "passthrough"):
                X = _transform(step, X)
        estimator = estimator[-1]
    model, X = final_model(estimator, X)
    events = as_events(X, end=end, lifetimes=model._reads_lifetimes)
    model._check_data(events)
    return model, events


def _transform(step: Any, X: Any) -> Any:
    try:
        check_is_fitted(step)
    except NotFittedError:
        return clone(step).fit_transform(X)
    return step.transform(X)


def has_known_params(model: FailureModel) -> bool:
    """Whether the model has parameters but no data, as after `from_params`."""
    return model.__sklearn_is_fitted__() and model._events is None


def fitted_to(
    model: FailureModel, events: Events, rng: np.random.Generator
) -> FailureModel:
    """Return `model` if it is known or was fitted to `events`; else fit a copy."""
    # Drawn in every case, so that fitting beforehand does not change the result.
    seed = int(rng.integers(2**32))
    if model.__sklearn_is_fitted__():
        if model._events is None or _same_rows(model._events, events):
            return model
        name = type(model).__name__
        warn(
            f"This {name} was fitted to other data, or with another `end`, so a copy "
            "is fitted to X and tested. To test the parameters that it has, pass "
            f"{name}.from_params(**model.params_).",
            DataWarning,
        )
    fresh = clone(model)
    if fresh.random_state is None:
        fresh.random_state = seed
    return fresh.fit(events)


def _same_rows(one: Events, other: Events) -> bool:
    return all(
        np.array_equal(getattr(one, column), getattr(other, column))
        for column in ("stop", "start", "event", "count", "prior", "system")
    )
