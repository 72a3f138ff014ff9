"""Searches for targets and replacement ages, run for a batch of processes at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._typing import Array

# Multiples of a model's own time scale to scan; the last one stands for "never".
MULTIPLES = np.concatenate(
    [
        np.geomspace(1e-12, 1e-2, 21)[:-1],
        np.geomspace(1e-2, 1e2, 161),
        np.geomspace(1e2, 1e28, 53)[1:],
    ]
)


class Target(NamedTuple):
    """The most failures that may be expected in a mission, or per unit time."""

    failures: float
    mission: float | None = None
    #: Whether the failures per unit time are averaged over all time since new.
    is_cumulative: bool = False


class NoSuchPolicy(ValueError):
    """The process has no such policy. The message goes on from the model's name."""


def bisect(
    is_past: Callable[[Array], Array], low: Array, high: Array, rounds: int = 10
) -> Array:
    """Return where `is_past` turns true in [low, high], by 16-way bisection."""
    for _ in range(rounds):
        # Each round looks at 15 points, since a call costs more than its length.
        step = (high - low) / 16
        past = is_past(low + step * np.arange(1, 16))
        low = low + step * (~past).sum(axis=-1, keepdims=True)
        high = low + step
    return (low + high) / 2


def around_least(costs: Array) -> tuple[Array, Array]:
    """Return the positions on either side of each row's least cost."""
    least = np.fmin(costs, np.inf).argmin(axis=-1, keepdims=True)
    return np.maximum(least - 1, 0), np.minimum(least + 1, costs.shape[-1] - 1)


def wait_until_met(is_met: Callable[[Array], Array], scale: float) -> Array:
    """Return the wait after which `is_met` stays true; `inf` if there is none."""
    waits = np.append(0.0, scale * MULTIPLES)
    missed = ~is_met(waits)
    last = len(waits) - 1 - missed[..., ::-1].argmax(axis=-1, keepdims=True)
    wait = bisect(is_met, waits[last], waits[np.minimum(last + 1, len(waits) - 1)])
    wait = np.where(missed[..., -1:], np.inf, wait)
    return np.where(missed.any(axis=-1, keepdims=True), wait, 0.0)
