"""Simulated records of systems under imperfect repair."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sklearn_nhpp._models.repair.effects import Effects
from sklearn_nhpp._observation.simulation import Windows, check_simulated_rows
from sklearn_nhpp._typing import Array

_DRAWS_AT_ONCE = 256


def draw_failures(
    rng: np.random.Generator,
    scale: float,
    shape: float,
    effects: Effects,
    windows: Windows,
) -> tuple[Array, Array]:
    """Return the failures of each window in turn, and their counts.

    Each failure depends on the one before, so plain floats are quickest.
    """
    effects = Effects(effects.kind, float(effects.q), float(effects.q_maintenance))
    draws, counts = _exponentials(rng), np.zeros(len(windows.row), dtype=int)
    times: list[float] = []
    rows = zip(*(column.tolist() for column in windows[2:7]), strict=True)
    for window, (now, stop, most, continues, is_maintained) in enumerate(rows):
        if not continues:
            # The virtual age left by the last action, and the real age at that action.
            left, acted, last = 0.0, 0.0, len(times) + most
        before = len(times)
        while len(times) < last:
            now += scale * _wait((left + (now - acted)) / scale, next(draws), shape)
            if not now < math.inf:
                raise ValueError(
                    "The simulated virtual age overflows, as each repair multiplies it "
                    f"by q = {effects.q:g}. Lower end or n_events."
                )
            if now > stop:
                break
            times.append(now)
            left, acted = float(effects.after(left, now - acted, effects.q)), now
        if is_maintained:
            left = float(effects.after(left, stop - acted, effects.q_maintenance))
            acted = stop
        counts[window] = len(times) - before
        check_simulated_rows(len(times))
    return np.array(times), counts


def _exponentials(rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from rng.standard_exponential(_DRAWS_AT_ONCE).tolist()


def _wait(age: float, exposure: float, shape: float) -> float:
    """Return the time from a virtual age in which the hazard adds up to `exposure`."""
    try:
        if (worn := age**shape) > exposure:
            return age * math.expm1(math.log1p(exposure / worn) / shape)
        return (worn + exposure) ** (1 / shape) - age
    except OverflowError:
        return math.inf
