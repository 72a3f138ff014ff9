"""Simulated records of systems under imperfect repair."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import check_simulated_rows
from sklearn_nhpp._models.repair.effects import Effects
from sklearn_nhpp._models.repair.history import History

_DRAWS_AT_ONCE = 256


class Watch(NamedTuple):
    """How one system is observed: from `start` to `stop`, or to `most` failures."""

    start: float
    stop: float
    most: float
    #: The ages at which planned work is due.
    planned: Sequence[float] = ()


def watches_of(history: History) -> list[Watch]:
    """Observe each system as it was: to the same age, or to the same failure."""
    watches = []
    for first, last in zip(history.first, history.last, strict=True):
        rows = slice(first, last + 1)
        seen = int(history.failed[rows].sum())
        # The cap on a watch that ends at an age matters only in an explosion.
        stop, most = (
            (math.inf, seen)
            if history.failed[last]
            else (history.recorded[last].item(), 1000 + 20 * seen)
        )
        planned = history.recorded[rows][history.planned[rows]].tolist()
        watches.append(Watch(history.start[first].item(), stop, most, planned))
    return watches


def simulate(
    rng: np.random.Generator,
    scale: float,
    shape: float,
    effects: Effects,
    watches: Sequence[Watch],
    column: str | None,
) -> Events:
    """Simulate one system for each watch; `column` gets the flags of planned work."""
    draws = _exponentials(rng)
    effects = Effects(effects.kind, float(effects.q), float(effects.q_maintenance))
    rows: list[tuple[float, ...]] = []
    try:
        for system, watch in enumerate(watches):
            rows += _rows(draws, scale, shape, effects, watch, system)
            check_simulated_rows(len(rows))
    except OverflowError:
        raise ValueError(
            "The simulated virtual age overflows, as each repair multiplies it by "
            f"q = {effects.q:g}. Lower end or n_events."
        ) from None
    system, start, stop, failed, planned, prior = np.array(rows).T.copy()
    extra = {}
    if column is not None and (planned.any() or column != "maintenance"):
        extra[column] = planned.astype(np.int64)
    if any(watch.start for watch in watches):
        extra["since_failure"] = np.where(prior == 0, start, np.nan)
    frame = pd.DataFrame(extra) if extra else None
    return Events(
        start, stop, failed > 0, None, prior.astype(int), system.astype(int), frame
    )


def _exponentials(rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from rng.standard_exponential(_DRAWS_AT_ONCE).tolist()


def _rows(
    draws: Iterator[float],
    scale: float,
    shape: float,
    effects: Effects,
    watch: Watch,
    system: int,
) -> Iterator[tuple[float, ...]]:
    """Yield one system's rows. Plain floats are quickest, as each needs the last."""
    now, stop, most, planned = watch
    schedule = iter(planned)
    due, left, acted, count = next(schedule, math.inf), 0.0, 0.0, 0
    while count < most:
        age, exposure = (left + (now - acted)) / scale, next(draws)
        worn = age**shape
        if worn > exposure:
            wait = age * math.expm1(math.log1p(exposure / worn) / shape)
        else:
            wait = (worn + exposure) ** (1 / shape) - age
        failure = now + scale * wait
        if not failure < math.inf:
            raise OverflowError
        until = min(failure, due, stop)
        fails = failure == until
        yield system, now, until, fails, due == until and not fails, count
        if until == stop:
            return
        factor = effects.q if fails else effects.q_maintenance
        left = effects.after(left, until - acted, factor)  # type: ignore[assignment]
        now = acted = until
        if fails:
            count += 1
        else:
            due = next(schedule, math.inf)
