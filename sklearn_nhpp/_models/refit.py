"""Fit copies of a model, for tools that fit many and report in their own way."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

import numpy as np

from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.events import Events

if TYPE_CHECKING:
    from sklearn_nhpp._models.base import Model


def quiet_refit(
    model: Model, events: Events, rng: np.random.Generator | None = None
) -> Model:
    """Fit a new model with the settings of `model`, with no warnings.

    A swarm draws from `rng`, if given. Unusable data still raises ValueError.
    """
    fresh = type(model)(**model.get_params(deep=False))
    fresh.random_state = copy.deepcopy(model.random_state) if rng is None else rng
    with quietly():
        fresh._fit(events)
    fresh.random_state = model.random_state
    return fresh
