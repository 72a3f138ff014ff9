"""Which fit a test of a model is about."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.access import (
    final_model,
    fit_events,
    fit_of,
    specification_of,
    training_events,
)
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp.exceptions import DataWarning


def read_model_and_data(
    estimator: Any, X: Any, end: Any
) -> tuple[FailureModel, Events]:
    """Return the model that `estimator` ends in, and the rows that it would see."""
    while isinstance(estimator, Pipeline):
        for _, step in estimator.steps[:-1]:
            if step not in (None, "passthrough"):
                X = _transform(step, X)
        estimator = estimator[-1]
    model, X = final_model(estimator, X)
    events = training_events(model, X, end)
    specification_of(model).check_data(events)
    return model, events


def _transform(step: Any, X: Any) -> Any:
    try:
        check_is_fitted(step)
    except NotFittedError:
        return clone(step).fit_transform(X)
    return step.transform(X)


def fitted_to(
    model: FailureModel, events: Events, rng: np.random.Generator
) -> FailureModel:
    """Return `model` if it is known or was fitted to `events`; else fit a copy."""
    # Drawn in every case, so that fitting beforehand does not change the result.
    seed = int(rng.integers(2**32))
    if model.__sklearn_is_fitted__():
        history = fit_of(model).events
        if history is None or history.equals(events):
            return model
        name = type(model).__name__
        warn(
            f"This {name} was fitted to other data, or with another `end`, so a copy "
            "is fitted to X and tested. To test the parameters that it has, pass "
            f"{name}.from_params(**model.params_).",
            DataWarning,
        )
    fresh = clone(model)
    if fresh.get_params(deep=False).get("random_state", seed) is None:
        fresh.set_params(random_state=seed)
    return fit_events(fresh, events)
