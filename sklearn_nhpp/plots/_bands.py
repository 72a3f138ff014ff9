"""A model's curve, with its confidence band where one is wanted."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.plots._inputs import Inputs

# With more failures than this a band is slow, and about as thin as the line.
_MOST_FAILURES_FOR_BAND = 100_000


def wants_limits(band: Any, inputs: Inputs) -> bool:
    """Read `band`. Overlapping bands hide each other, so "auto" is for a lone fit."""
    return read_band(band, len(inputs.models) == 1)


def read_band(band: Any, if_auto: bool) -> bool:
    """Tell whether `band` asks for limits."""
    if isinstance(band, bool | np.bool_):
        return bool(band)
    if isinstance(band, str) and band == "auto":
        return if_auto
    raise ValueError(f"band must be True, False or 'auto'; got {band!r}.")


def banded_curve(
    inputs: Inputs,
    model: FailureModel,
    band: Any,
    times: Array,
    estimate: Callable[[], Array],
    limits: Callable[[], pd.DataFrame],
) -> pd.DataFrame:
    """Return a curve at `times`, with its limits where `band` asks for them."""
    is_wanted = wants_limits(band, inputs)
    curve = pd.DataFrame({"estimate": estimate()}, pd.Index(times, name="t"))
    is_auto, fit = isinstance(band, str), fit_of(model)
    if fit.process.is_pool and is_wanted and not is_auto:
        raise ValueError(
            f"{fit.name} pools several models, so its curves have no confidence band. "
            "Its forecast for one system has limits: use kind='cumulative' with "
            "horizon=."
        )
    is_quick = (
        fit.events is not None
        and fit.objective == "likelihood"
        and fit.events.n_failures <= _MOST_FAILURES_FOR_BAND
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
    inputs: Inputs,
    model: FailureModel,
    quantity: str,
    times: Array,
    band: Any,
    level: float,
    **start: float,
) -> pd.DataFrame:
    """Return one of the model's own curves."""
    return banded_curve(
        inputs,
        model,
        band,
        times,
        lambda: getattr(model, quantity)(times, **start),
        lambda: model.confidence_band(times, quantity, level, **start),  # type: ignore[attr-defined]
    )
