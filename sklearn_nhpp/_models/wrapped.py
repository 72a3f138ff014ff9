"""Reach the model inside a pipeline or a search."""

from typing import Any

from sklearn.pipeline import Pipeline

from sklearn_nhpp._models.base import FailureModel


def final_model(estimator: Any, X: Any = None) -> tuple[FailureModel, Any]:
    """Return the model that `estimator` ends in, and `X` as that model sees it."""
    if isinstance(estimator, FailureModel):
        return estimator, X
    if isinstance(estimator, Pipeline):
        if X is not None:
            for _, step in estimator.steps[:-1]:
                X = X if step in (None, "passthrough") else step.transform(X)
        return final_model(estimator[-1], X)
    if hasattr(estimator, "best_estimator_"):
        return final_model(estimator.best_estimator_, X)
    raise TypeError(
        "Expected a model from sklearn_nhpp, or a fitted pipeline or search that ends "
        f"in one; got {type(estimator).__name__}."
    )
