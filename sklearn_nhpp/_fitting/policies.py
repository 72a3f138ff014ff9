"""When a process meets a target, and when to replace it, for a batch at once."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._typing import Array, Numeric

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


class SupportsMeanValue(Protocol):
    """What the policies ask of a process."""

    @property
    def time_scale(self) -> float: ...
    def mean_value(self, t: Array) -> Array: ...
    def intensity(self, t: Array) -> Array: ...
    def failures_within(self, start: Numeric, length: Numeric) -> Array: ...


class Policies:
    """The policies of a system whose failures follow its age: periodic replacement.

    Costs are in units of one failure's, and `cost_ratio` is that of a replacement.
    """

    #: What a target for a mission assumes, as a clause to end a sentence.
    mission_scope = ""
    #: Whether a batch must be approximated, by `Process.surrogate`.
    is_costly = False
    #: The relative accuracy of the curves; a saving within it counts as none.
    accuracy = 1e-9

    def __init__(self, process: SupportsMeanValue) -> None:
        self.process = process

    def time_to_target(self, target: Target, history: Events | None) -> Array:
        """Return the wait from the greatest age until `target` is met for good."""
        process, now = self.process, 0.0 if history is None else history.end

        def is_met(wait: Array) -> Array:
            age = now + wait
            if target.is_cumulative:
                return process.mean_value(age) <= target.failures * age
            if target.mission is None:
                return process.intensity(age) <= target.failures
            return process.failures_within(age, target.mission) <= target.failures

        return wait_until_met(is_met, max(now, process.time_scale))

    def replacement_age(self, cost_ratio: float) -> Array:
        """Return the T that minimises ``(cost_ratio + m(T)) / T``, or `inf`."""
        mean_value, intensity = self.process.mean_value, self.process.intensity
        ages = self.process.time_scale * MULTIPLES
        costs = (cost_ratio + mean_value(ages)) / ages
        before, after = around_least(costs)

        def is_rising(age: Array) -> Array:
            return ~(age * intensity(age) - mean_value(age) <= cost_ratio)

        never = np.fmin(costs[..., -1:], np.inf)
        pays = np.nanmin(costs, axis=-1, keepdims=True) < never * (1 - self.accuracy)
        return np.where(pays, bisect(is_rising, ages[before], ages[after]), np.inf)

    def replacement_cost_rate(self, ages: Array, cost_ratio: float) -> Array:
        """Return the long-run cost per unit time at each age; `inf` means never."""
        far = self.process.time_scale * np.array([1e14, 1e28])
        every = np.append(np.minimum(ages, far[1]), far)
        rates = np.fmin((cost_ratio + self.process.mean_value(every)) / every, np.inf)
        diverges = ~(rates[..., -1:] <= 1.01 * rates[..., -2:-1])
        return np.where(np.isinf(ages) & diverges, np.inf, rates[..., :-2])

    def replacement_number(self, cost_ratio: float) -> Array:
        """Return the best failure at which to replace, and not repair."""
        raise NoSuchPolicy(
            "changes with age and not with each failure, so it is replaced at an age. "
            "Use replacement_age."
        )


class NoReplacement(Policies):
    """The policies of a process with no best time to replace; `reason` says why."""

    def __init__(self, process: SupportsMeanValue, reason: str) -> None:
        self.process, self._reason = process, reason

    def replacement_age(self, cost_ratio: float) -> Array:
        raise NoSuchPolicy(self._reason)

    replacement_number = replacement_age
