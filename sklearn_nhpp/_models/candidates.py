"""The models that a comparison or a study is to fit, and their names."""

import inspect
import reprlib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from sklearn_nhpp._models.base import FailureModel


def named_models(argument: str, models: Any) -> dict[Any, FailureModel]:
    """Read one model, a list of models or classes, or a dict of them by name."""
    if isinstance(models, Mapping):
        named = {name: _as_model(argument, model) for name, model in models.items()}
    else:
        is_several = isinstance(models, Iterable) and not isinstance(models, str)
        listed = [_as_model(argument, m) for m in (models if is_several else [models])]
        named = dict(zip(_names(listed), listed, strict=True))
    if not named:
        raise ValueError(f"{argument} is empty. Pass at least one model.")
    return named


def _as_model(argument: str, model: Any) -> FailureModel:
    if isinstance(model, FailureModel):
        return model
    is_class = isinstance(model, type) and issubclass(model, FailureModel)
    if is_class and not inspect.isabstract(model):
        return model()
    raise ValueError(
        f"{argument} takes models such as PowerLawProcess(), or their classes; got "
        f"{reprlib.repr(model)} of type {type(model).__name__}. Of a pipeline or a "
        "search, pass only the model that it ends in."
    )


def _names(models: list[FailureModel]) -> list[str]:
    """Name models by class, then by settings, then by number, as far as needed."""
    classes = Counter(type(model).__name__ for model in models)
    seen: Counter[str] = Counter()
    names = []
    for model in models:
        name = type(model).__name__
        if classes[name] > 1:
            name = " ".join(repr(model).split())
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return names
