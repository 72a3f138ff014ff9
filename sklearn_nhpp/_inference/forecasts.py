"""Forecasts that allow for the uncertainty of the parameters."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.standing import Standing
from sklearn_nhpp._inference.likelihood import Likelihood
from sklearn_nhpp._inference.mixtures import waiting_time_quantile
from sklearn_nhpp._typing import Array

if TYPE_CHECKING:
    from sklearn_nhpp._models.base import FailureModel

_MAX_ROWS = 100_000


def _plausible(model: FailureModel, most: int | None = None) -> tuple[Process, Array]:
    """Return the processes that may have made the data, with their weights."""
    if model._events is None:
        return model._process, np.ones(1)
    events = model._history("Forecasts")
    criterion = model._inference_criterion(events, model._limits)
    return Likelihood(model, events, criterion).posterior(most)


def _tails(level: float) -> Array:
    return np.array([1 - level, 1 + level]) / 2


def forecast(
    model: FailureModel, horizons: Array, level: float, by_system: bool
) -> pd.DataFrame:
    """Return the failures expected in each horizon, with a prediction interval."""
    process, history = model._fitted(), model._events
    standing = Standing.of(history)
    index = pd.Index(horizons, name="horizon")
    if by_system:
        labels = [0] if history is None else history.labels
        index = pd.MultiIndex.from_product([labels, index], names=["system", "horizon"])
    if len(index) > _MAX_ROWS:
        raise ValueError(
            f"This forecast would have {len(index):,} rows, above the limit of "
            f"{_MAX_ROWS:,}. Ask for fewer horizons, or for the fleet's total."
        )
    with np.errstate(all="ignore"):
        expected = process.expected_ahead(standing, horizons, by_system).ravel()
        plausible, weights = _plausible(model)
        lower, upper = plausible.count_quantiles(
            weights, standing, horizons, by_system, _tails(level)
        ).reshape(2, -1)
    # Rounding first keeps 3.0000000001 expected failures from asking for 4.
    rounded = np.where(expected < 1e15, expected.clip(max=1e15).round(9), expected)
    lower, upper = (
        np.minimum(lower, np.floor(rounded)),
        np.maximum(upper, np.ceil(rounded)),
    )
    return pd.DataFrame({"expected": expected, "lower": lower, "upper": upper}, index)


def time_to_next_failure(model: FailureModel, level: float) -> pd.Series:
    """Return the median wait for the next failure, with a prediction interval."""
    model._fitted()
    standing = Standing.of(model._events)
    with np.errstate(all="ignore"):
        # In a fleet, chance so outweighs the parameters that few draws are needed.
        plausible, weights = _plausible(model, max(256, 8192 // len(standing.age)))

        @cache
        def survival(wait: float) -> float:
            return float(np.exp(plausible.log_quiet_ahead(standing, wait)) @ weights)

        waits = [
            waiting_time_quantile(survival, share, model.end_ or 1.0)
            for share in (0.5, *_tails(level))
        ]
    return pd.Series(waits, ["median", "lower", "upper"], name="time to next failure")
