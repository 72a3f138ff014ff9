"""The parameters of an imperfect repair model, and the data that can fit them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import framed, is_table
from sklearn_nhpp._data.table import event_table
from sklearn_nhpp._fitting.arguments import check_failures
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.parameters import (
    NON_NEGATIVE,
    POSITIVE,
    Limits,
    Range,
    fixed_names,
)
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.gaps.specification import TimedGaps
from sklearn_nhpp._models.repair.criteria import (
    RepairErrors,
    RepairLikelihood,
    RoundedLikelihood,
)
from sklearn_nhpp._models.repair.history import KINDS, History, maintenance_rows
from sklearn_nhpp._models.repair.process import VirtualAgeProcess
from sklearn_nhpp._models.repair.profile import effect_range
from sklearn_nhpp.exceptions import DataWarning


@dataclass(frozen=True)
class RepairSpecification(TimedGaps):
    """Kijima's model of one kind, with or without an effect of maintenance."""

    kind: str
    column: str | None

    @property
    def variant(self) -> str:
        return KINDS[self.kind] + " with preventive maintenance" * (
            self.column is not None
        )

    @property
    def kept_columns(self) -> list[str] | None:
        return None if self.column in (None, "maintenance") else [str(self.column)]

    @property
    def ranges(self) -> Mapping[str, Range]:
        ranges = {"scale": POSITIVE, "shape": POSITIVE, "q": NON_NEGATIVE}
        if self.column is not None:
            ranges["q_maintenance"] = NON_NEGATIVE
        return ranges

    def read(self, X: Any, end: float | None) -> Events:
        X = framed(X)
        if not (isinstance(X, pd.DataFrame) and self.column in X):
            return super().read(X, end)
        if not is_table(X):
            # In a raw log, a row without a failure would end its system's observation.
            X = event_table(X, end=end, maintenance=self.column, keep=self.kept_columns)
            return super().read(X, None)
        if "maintenance" not in X:
            # Only that column is understood where a backtest or a score cuts a row.
            flags = maintenance_rows(super().read(X, None), self.column)
            X = X.assign(maintenance=flags.astype(int))
        return super().read(X, end)

    def allowed(self, name: str, events: Events, limits: Limits) -> tuple[float, float]:
        if name in ("scale", "shape"):
            return super().allowed(name, events, limits)
        return effect_range(name, limits)

    def check_data(self, events: Events) -> None:
        super().check_data(events)
        maintenance_rows(events, self.column)
        if ignored := self.ignored_maintenance(events):
            warn(ignored, DataWarning)

    def check_training_data(self, events: Events, n_free: int, objective: str) -> None:
        super().check_data(events)
        if events.is_grouped:
            raise ValueError(
                f"{self.name} cannot be fitted to lifetimes that are known only "
                "between inspections, and they show no repair. Use WeibullLifetime."
            )
        check_failures(self.name, events, n_free, objective)
        History.of(events, self.column)

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        self._check_effects(events, limits)
        for doubt in filter(None, (*self.doubts(events), self.bias(events, objective))):
            warn(doubt, DataWarning)
        if objective == "likelihood":
            likelihood = RoundedLikelihood if events.resolution else RepairLikelihood
            return likelihood(events, self.kind, self.column, limits)
        return RepairErrors(events, self.kind, self.column, limits, objective)

    def _check_effects(self, events: Events, limits: Limits) -> None:
        history, fixed = History.of(events, self.column), fixed_names(limits)
        if "q" not in fixed and not history.is_followed(history.failed):
            raise ValueError(
                f"{self.name} cannot tell what a repair does, as no system was "
                "observed after one. For lifetimes use WeibullLifetime, or fix q with "
                "`bounds`."
            )
        if self.column is None or "q_maintenance" in fixed:
            return
        if not history.is_followed(history.maintained):
            raise ValueError(
                f"{self.name} cannot tell what preventive maintenance does, as no "
                f"system was observed after a row flagged in column {self.column!r}. "
                "Mark it with event_table(..., maintenance=flags), pass "
                "maintenance=None to the model, or fix q_maintenance with `bounds`."
            )

    def ignored_maintenance(self, events: Events) -> str | None:
        """Say that the data marks maintenance which the model ignores, if so."""
        ignored = events.maintenance & ~maintenance_rows(events, self.column)
        if not ignored.any():
            return None
        return (
            f"The data marks preventive maintenance ({ignored.sum():,} in all), which "
            f"this model takes to do nothing, as it has maintenance={self.column!r}. "
            "Pass maintenance='maintenance' to give it an effect of its own."
        )

    def _ties(self, events: Events) -> str | None:
        history = History.of(events, self.column)
        if (count := history.is_tied.sum()) == 0 or events.resolution:
            return None
        return (
            f"{count:,} of the gaps {'is' if count == 1 else 'are'} 0, from ties. Each "
            f"counts as up to {history.zero_gap:g}, half the smallest positive gap, "
            "and a small q depends on that choice. If the times were rounded, pass "
            "resolution=."
        )

    def process_from_params(self, params: dict[str, Any]) -> VirtualAgeProcess:
        values = {name: np.float64(value) for name, value in params.items()}
        return VirtualAgeProcess(kind=self.kind, column=self.column, **values)

    def state_from_data(self, events: Events) -> dict[str, float]:
        return {"zero_gap": History.of(events, self.column).zero_gap}

    def bias(self, events: Events, objective: str) -> str | None:
        if objective == "likelihood":
            return None
        history = History.of(events, self.column)
        is_cut = history.maintained.copy()
        is_cut[history.last] = ~history.failed[history.last]
        if is_cut.sum() <= max(1, events.n_failures / 100):
            return None
        return (
            f"The {objective!r} objective leaves out the {is_cut.sum():,} intervals "
            "that did not end in a failure, so the fitted gaps are too short. The "
            "likelihood (solver='newton') uses them."
        )

    def caveats(self, process: Process, events: Events) -> Iterator[str]:
        yield from self.doubts(events)
        with np.errstate(all="ignore"):
            log_likelihood = process.row_log_likelihood(events).sum()
        yield from filter(None, [lack_of_ageing(log_likelihood, events)])

    def doubts(self, events: Events) -> Iterator[str]:
        yield from super().doubts(events)
        yield from filter(None, (self.ignored_maintenance(events), self._ties(events)))


def lack_of_ageing(log_likelihood: float, events: Events) -> str | None:
    """Say that the effects mean nothing, if a constant rate fits about as well."""
    mean_gap = np.sum(events.stop - events.start) / events.n_failures
    constant = -events.n_failures * (np.log(mean_gap) + 1)
    if events.resolution:
        ageless = VirtualAgeProcess(mean_gap, 1.0, "kijima1", 1.0)
        with np.errstate(all="ignore"):
            constant = ageless.row_log_likelihood(events).sum()
    if abs(2 * (log_likelihood - constant)) > chdtri(1, 0.05):
        return None
    return (
        "The data does not show that the systems age: a shape of 1 fits about as well, "
        "and then every q fits alike. So the fitted q says nothing about the repairs."
    )
