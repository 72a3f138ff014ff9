"""An imperfect repair process with known parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import xlogy

from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.policies import NoSuchPolicy, Target
from sklearn_nhpp._fitting.process import Policies, Process
from sklearn_nhpp._models.gaps.rounded import wanted_parts
from sklearn_nhpp._models.repair.history import (
    Effects,
    History,
    weibull_exposure,
    weibull_mean_wait,
    weibull_wait,
)
from sklearn_nhpp._models.repair.mean_value import (
    ACCURACY,
    curves,
    rough_intensity,
    rough_mean_value,
)
from sklearn_nhpp._models.repair.state_process import StateProcess
from sklearn_nhpp._typing import Array, Numeric

# Rows times the parts of a step that a fit gets through in a few seconds.
_QUICK_WORK = 20_000


def is_slow_when_rounded(events: Events) -> bool:
    """Tell whether a fit at the resolution of `events` is too slow to make unasked."""
    if not events.resolution:
        return False
    return len(events) * max(wanted_parts(events), 4) > _QUICK_WORK


@dataclass(frozen=True)
class VirtualAgeProcess(StateProcess):
    """A Weibull hazard; the state is the virtual age that the last action left."""

    scale: Numeric
    shape: Numeric
    #: The fields of `Effects`.
    kind: str
    q: Numeric
    q_maintenance: Numeric = 1.0
    #: What a zero gap counts as; 0 leaves that to the data being scored.
    zero_gap: float = 0.0

    @property
    def effects(self) -> Effects:
        """What repairs and maintenance leave of the age."""
        return Effects(self.kind, self.q, self.q_maintenance)

    @property
    def explodes(self) -> Any:
        return (self.kind == "kijima2") & (self.q > 1) & (self.shape > 1)

    @property
    def time_scale(self) -> float:
        return float(np.median(self.scale))

    def params(self) -> dict[str, Numeric]:
        params = {"scale": self.scale, "shape": self.shape, "q": self.q}
        if self.column is not None:
            params["q_maintenance"] = self.q_maintenance
        return params

    def state(self) -> dict[str, float]:
        return {**super().state(), "zero_gap": float(self.zero_gap)}

    def log_hazard(self, state: Array, since: Array) -> Array:
        age = (state + since) / self.scale
        return np.log(self.shape / self.scale) + xlogy(self.shape - 1, age)

    def cumulative_hazard(
        self, state: Numeric, since: Numeric, length: Numeric
    ) -> Array:
        scale = self.scale
        return weibull_exposure((state + since) / scale, length / scale, self.shape)

    def wait(self, state: Numeric, since: Numeric, cumulative: Numeric) -> Any:
        wait: Any = _float_wait if isinstance(cumulative, float) else weibull_wait
        return self.scale * wait((state + since) / self.scale, cumulative, self.shape)

    def typical_wait(self, state: Array) -> Array:
        return self.scale * weibull_mean_wait(state / self.scale, self.shape)

    def after_failure(self, state: Numeric, since: Numeric) -> Any:
        return self._after_action(state, since, self.q)

    def after_maintenance(self, state: Numeric, since: Numeric) -> Any:
        return self._after_action(state, since, self.q_maintenance)

    def _after_action(self, state: Numeric, since: Numeric, q: Numeric) -> Numeric:
        return state + q * since if self.kind == "kijima1" else q * (state + since)

    def states_after(self, history: History) -> Array:
        return history.ages_after(self.effects)

    def mean_value(self, t: Array) -> Array:
        return self._curves(t)[0]

    def intensity(self, t: Array) -> Array:
        return self._curves(t)[1] / self.scale

    def _curves(self, t: Array) -> Array:
        self._warn_of_maintenance("This curve is that of a system that gets no")
        values = curves(np.ravel(t / self.scale), float(self.shape), self.effects)
        self._warn_of_explosion(values[0])
        return values.reshape(2, *np.shape(t))

    def rough(self) -> Process:
        return _RoughProcess(**vars(self))

    def _spans(self, history: History) -> tuple[Array, Array]:
        """Return each row's virtual age and length, with a length given to ties."""
        zero_gap = self.zero_gap or min(history.zero_gap, self.time_scale)
        return history.spans(self.effects, zero_gap)

    def row_exposure(self, events: Events) -> Array:
        history = self._history(events)
        ages, lengths = self._spans(history)
        return history.in_row_order(self.cumulative_hazard(ages, 0.0, lengths))

    def row_log_likelihood(self, events: Events) -> Array:
        if events.resolution or events.is_grouped:
            return super().row_log_likelihood(events)
        history = self._history(events)
        ages, lengths = self._spans(history)
        rows = np.where(history.failed, self.log_hazard(ages, lengths), 0.0)
        rows -= self.cumulative_hazard(ages, 0.0, lengths)
        return history.in_row_order(np.where(np.isnan(rows), -np.inf, rows))

    def policies(self) -> Policies:
        return _RepairPolicies(self)


class _RoughProcess(VirtualAgeProcess):
    def mean_value(self, t: Array) -> Array:
        return rough_mean_value(t / self.scale, self.shape, self.effects)

    def intensity(self, t: Array) -> Array:
        return rough_intensity(t / self.scale, self.shape, self.effects) / self.scale


class _RepairPolicies(Policies):
    process: VirtualAgeProcess

    is_costly, accuracy = True, ACCURACY

    def time_to_target(self, target: Target, history: Events | None) -> Array:
        if target.mission is not None:
            raise NoSuchPolicy(
                "gives a mission a chance that jumps at every repair, so no time meets "
                "a target for good. Use reliability(mission, start=end_), or a target "
                "for the intensity."
            )
        return super().time_to_target(target, history)

    def replacement_age(self, cost_ratio: float) -> Array:
        self.process._warn_of_maintenance("This age is that for a system that gets no")
        if np.all(self.process.shape <= 1):
            return np.full(np.shape(self.process.shape) or 1, np.inf)
        # The search looks at ages far beyond any explosion.
        with quietly():
            return super().replacement_age(cost_ratio)

    def replacement_number(self, cost_ratio: float) -> Array:
        raise NoSuchPolicy("is replaced at an age. Use replacement_age.")


def _float_wait(age: float, exposure: float, shape: float) -> float:
    """Return `weibull_wait` of plain floats, far sooner; NaN if it overflows."""
    try:
        if (cumulative := age**shape) > exposure:
            return age * math.expm1(math.log1p(exposure / cumulative) / shape)
        return (cumulative + exposure) ** (1 / shape) - age
    except OverflowError:
        return math.nan
