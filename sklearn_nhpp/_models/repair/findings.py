"""What a fit says about repairs and planned work, in words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sklearn_nhpp._fitting.parameters import Limits, fixed_names
from sklearn_nhpp._models.repair.axis import effect_range

_AGES = {
    "kijima1": "the age gained since the last repair or planned work",
    "kijima2": "the whole virtual age",
}
_ACTIONS = {"q": ("Repairs", "A repair"), "q_maintenance": ("Planned work", "It")}


def findings(
    parameters: pd.DataFrame, kind: str, limits: Limits | None
) -> dict[str, str]:
    """Answer "do our repairs, and our planned work, do any good?" from the intervals.

    `limits` are the bounds of the fit, or None for known parameters.
    """
    facts = {}
    for name in parameters.index.intersection(list(_ACTIONS)):
        heading, subject = _ACTIONS[name]
        effect = parameters.loc[name]
        size = f"{subject} leaves {_percent(effect['estimate'])} of {_AGES[kind]}"
        if limits is None or name in fixed_names(limits):
            facts[heading] = f"Assumed, not estimated. {size}."
        elif "lower" not in parameters:
            facts[heading] = f"{size}. Without an interval this is no evidence."
        else:
            size += f" ({_percent(effect['lower'])} to {_percent(effect['upper'])})"
            facts[heading] = _verdict(
                effect, parameters.loc["shape"], size, *effect_range(name, limits)
            )
    if "q_maintenance" in parameters.index:
        facts["Forecasts"] = (
            "start from each system's virtual age and assume no further planned work. "
            "The curves are those of a new system that never gets any."
        )
    return facts


def _verdict(
    effect: pd.Series, shape: pd.Series, size: str, low: float, high: float
) -> str:
    if shape["lower"] <= 1 <= shape["upper"]:
        return (
            "Cannot be told. The data does not show that the systems age (the shape "
            "may be 1), and without ageing every effect fits alike."
        )
    if effect["lower"] <= 1 <= effect["upper"]:
        return f"No effect is shown. {size}, so it may take nothing off."
    wears_out, renews = shape["lower"] > 1, effect["upper"] < 1
    at_low, at_high = np.isclose(effect[["lower", "upper"]], [low, high], 1e-4, 0)
    if at_high if renews else at_low:
        return (
            f"Cannot be told. {size}, but it is `bounds` that keeps the interval from "
            "100%, and not the data."
        )
    answer = "Shown to do good." if wears_out == renews else "Shown to do harm."
    if not wears_out:
        return (
            f"{answer} {size}, and with a shape below 1 a younger system fails more "
            "often."
        )
    if not renews:
        return f"{answer} {size}, and so adds to it."
    rest = "may take it all off" if at_low else "does not take it all off"
    return f"{answer} {size}, so it {rest}."


def _percent(share: float) -> str:
    """Write a share so that it never rounds to 0% or 100%."""
    digits = next(
        (d for d in range(2, 12) if share == 1 or float(f"{share:.{d}g}") != 1), 12
    )
    return f"{float(f'{100 * share:.{digits}g}'):.12g}%"
