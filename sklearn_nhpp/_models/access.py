"""How a tool gets from an estimator to its `Fit`, and back."""

import copy
from typing import Any, TypeVar

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import apply_resolution
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._models.base import FailureModel

Model = TypeVar("Model", bound=FailureModel)


def steps_of(estimator: Any) -> tuple[list[Any], FailureModel]:
    """Return the transformers of a pipeline or search, and the model after them."""
    if isinstance(estimator, FailureModel):
        return [], estimator
    if isinstance(estimator, FrozenEstimator):
        return steps_of(estimator.estimator)
    if isinstance(estimator, Pipeline):
        own = [s for _, s in estimator.steps[:-1] if s not in (None, "passthrough")]
        later, model = steps_of(estimator[-1])
        return own + later, model
    if hasattr(estimator, "best_estimator_"):
        return steps_of(estimator.best_estimator_)
    raise TypeError(
        "Expected a model from sklearn_nhpp, or a fitted pipeline or search that ends "
        f"in one; got {type(estimator).__name__}."
    )


def final_model(estimator: Any, X: Any = None) -> tuple[FailureModel, Any]:
    """Return the model that `estimator` ends in, and `X` as that model sees it."""
    steps, model = steps_of(estimator)
    for step in steps if X is not None else ():
        X = step.transform(X)
    return model, X


def fit_of(estimator: Any) -> Fit:
    """Return the fit of a model, or of the model that a pipeline or search ends in."""
    return final_model(estimator)[0]._current_fit()


def specification_of(model: FailureModel) -> Specification:
    """Return what the arguments of a model, fitted or not, now specify."""
    return model._specify()


def training_events(model: FailureModel, X: Any, end: Any = None) -> Events:
    """Read `X` as `fit` would, at its resolution but with no warning about that."""
    events = model._read(X, end)
    with quietly():
        return apply_resolution(events, model.resolution)


def fit_events(model: Model, events: Events) -> Model:
    """Fit `model` to what `training_events` gave, and return it."""
    model._fit_events(events)
    return model


def check_settings(model: FailureModel) -> None:
    """Refuse arguments that would fail whatever the data."""
    model._check_settings()


def check_unchanged(model: FailureModel) -> None:
    """Refuse a fitted model whose arguments now name another model."""
    if change := model._changed_model():
        raise ValueError(change)


def with_fit(model: Model, fit: Fit) -> Model:
    """Give `model` a fit that was made elsewhere, and return it."""
    model._adopt(fit)
    return model


def quiet_fit(
    model: FailureModel, events: Events, rng: np.random.Generator | None = None
) -> Fit:
    """Fit as `model` would, with no warnings and no change to it.

    A swarm draws from `rng`, if given. Unusable data still raises ValueError.
    """
    settings = model.get_params(deep=False)
    if "random_state" in settings:
        settings["random_state"] = rng or copy.deepcopy(settings["random_state"])
    with quietly():
        if model.resolution != 0:
            events = apply_resolution(events, model.resolution)
        return type(model)(**settings)._estimate(events)


def fitted_copy(model: Model, fit: Fit) -> Model:
    """Return a new model with the arguments of `model`, and with `fit`."""
    fresh = type(model)(**model.get_params(deep=False))
    if fresh.resolution == 0 and fit.resolution:
        fresh.resolution = fit.resolution
    return with_fit(fresh, fit)
