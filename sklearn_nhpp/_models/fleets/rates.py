"""The numbers that set each system's intensity."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sklearn_nhpp._models.fleets.design import Spells
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._typing import Array, Numeric

# Stands in for an infinite coefficient in a product, where inf * 0 must be 0.
_ENDLESS = 1e200


@dataclass(frozen=True, eq=False)
class Rates:
    """A baseline, coefficients and a variance; or a batch, with a row for each."""

    #: The process of a system whose covariates are at `centre`.
    baseline: CurveProcess
    coef: Array
    centre: Array
    variance: Numeric = 0.0
    #: Where the likelihood has no maximum: `coef` is then infinitely far this way.
    direction: Array | None = None

    @classmethod
    def from_state(
        cls, baseline: CurveProcess, size: int, state: Mapping[str, float]
    ) -> Rates:
        """Rebuild from `state`, for `size` coefficients."""
        coef, centre, direction = (
            np.array([state[f"{part}_{j}"] for j in range(size)], dtype=float)
            for part in ("coef", "centre", "direction")
        )
        variance = np.float64(state["variance"])
        if not variance >= 0:
            raise ValueError(f"state.variance must be at least 0; got {variance}.")
        endless = direction if direction.any() else None
        return cls(baseline, coef, centre, variance, endless)

    def state(self) -> dict[str, float]:
        """Return the numbers from which `from_state` rebuilds this."""
        direction = 0 * self.centre if self.direction is None else self.direction
        parts = {"coef": self.coef, "centre": self.centre, "direction": direction}
        numbered = {
            f"{part}_{j}": value
            for part, values in parts.items()
            for j, value in enumerate(values.tolist())
        }
        return {**self.baseline.state(), **numbered, "variance": float(self.variance)}

    @property
    def limiting_coef(self) -> Array:
        """The coefficients as they are reported."""
        if self.direction is None:
            return self.coef
        return np.where(self.direction == 0, self.coef, self.direction * np.inf)

    def log_ratio(self, coded: Array) -> Array:
        """Return each column's log rate over the baseline's, for each of a batch."""
        centred = coded - self.centre[:, None]
        logs = self.coef.clip(-_ENDLESS, _ENDLESS) @ centred
        if np.isinf(self.coef).any():
            logs = np.where(np.abs(logs) > _ENDLESS**0.5, logs * np.inf, logs)
        if self.direction is None:
            return logs
        along = self.direction @ centred
        return np.where(np.abs(along) > 1e-7, along * np.inf, logs)

    def of_each(self, coded: Array) -> CurveProcess:
        """Return a process with a scale for each column of `coded`."""
        log_scale = self.baseline.log_scale + self.log_ratio(coded)
        return replace(self.baseline, log_scale=log_scale)

    def of_one(self, covariates: Array) -> CurveProcess:
        """Return the process of a system with these coded covariates."""
        each = self.of_each(covariates[:, None])
        if self.coef.ndim == 2:
            return each
        return replace(each, log_scale=np.ravel(each.log_scale)[0])

    def expected(self, start: Array, stop: Array, coded: Array) -> Array:
        """Return the failures expected in each stretch, before frailty."""
        return np.exp(self.of_each(coded).log_increment(start, stop))

    def take(self, rows: Array | int) -> Rates:
        """Return some members of a batch, or with a number one alone."""
        if self.coef.ndim == 1:
            return self

        def taken(column: Numeric) -> Numeric:
            if np.ndim(column) < 2:
                return column
            return np.asarray(column)[rows if np.ndim(rows) else (rows, 0)]

        baseline = self.baseline
        shape = [taken(column) for column in baseline.shape]
        baseline = replace(baseline, log_scale=taken(baseline.log_scale), shape=shape)
        return Rates(baseline, self.coef[rows], self.centre, taken(self.variance))

    def fleet_mean(self, spells: Spells, ages: Array) -> Array:
        """Return the mean failures of the watched systems since the first of `ages`."""
        ratio = np.exp(self.log_ratio(spells.coded))
        ends = np.concatenate([spells.start, spells.stop, ages])
        edges, position = np.unique(ends, return_inverse=True)
        bounds, asked = np.split(position, [2 * len(spells.start)])
        order = np.argsort(bounds, kind="stable")
        passed = np.searchsorted(bounds[order], np.arange(len(edges) - 1), "right")

        def totals(steps: Array) -> Array:
            return np.insert(np.cumsum(steps, axis=-1), 0, 0.0, axis=-1)

        def watched(weights: Array) -> Array:
            changes = np.concatenate([weights, -weights], axis=-1)
            return totals(changes[..., order])[..., passed]

        count = watched(np.ones(len(spells.start)))
        usual = ratio.mean(axis=-1, keepdims=True)
        mean = np.where(count > 0, watched(ratio).clip(min=0) / count, usual)
        found = totals(mean * self.baseline.failures_between(edges))[..., asked]
        return found - found[..., :1]
