"""What a simulation study simulates, and where it looks at the curves."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import poisson

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import as_ages, check_sample_size
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._typing import Array

#: The chance that may be left of any system in a study never reaching `n_events`.
_NEGLIGIBLE_RISK = 1e-3
_PILOT_SYSTEMS = 2_000
_PILOT_ROWS = 20_000


class Design(NamedTuple):
    """How one data set is observed; `end` or `n_events` may be `inf`."""

    end: float
    n_events: float
    n_systems: int

    def pilot(self, process: Process) -> Events:
        """Simulate with a seed of its own, so that no plan depends on a study's."""
        return process.sample(np.random.default_rng(0), *self)


def read_designs(end: Any, n_events: Any, n_systems: Any, age: float) -> list[Design]:
    """Return a design for each sample size; `age` is the default for `end`."""
    sizes = list(n_events) if np.ndim(n_events) == 1 else [n_events]
    designs = [Design(*check_sample_size(end, n, n_systems, age)) for n in sizes]
    if not designs or len(set(designs)) < len(designs):
        raise ValueError(
            f"n_events must be a number, or a list of different ones; got {n_events!r}."
        )
    return designs


def check_reachable(process: Process, design: Design, n_repeats: int) -> None:
    """Refuse to wait for a failure that a process with a finite total may not have.

    Drawing again until it comes would study another process, with more failures.
    """
    if math.isfinite(design.end) or not process.can_run_out:
        return
    total = process.expected_ahead(None, np.array([np.inf]), False).item()
    share = float(poisson.cdf(design.n_events - 1, min(total, 1e15)))
    if share * design.n_systems * n_repeats > _NEGLIGIBLE_RISK:
        raise ValueError(
            f"The true model expects {total:.4g} failures in all time, so a system "
            f"never reaches n_events={design.n_events} with probability {share:.3g}. "
            "Give end= as well, to stop at whichever comes first, or lower n_events."
        )


def read_times(name: str, times: Any) -> Array:
    """Return the distinct ages in `times`, in order; there may be none."""
    return np.unique(as_ages(times, name))


def typical_first_failure(process: Process, design: Design) -> Array:
    """Return the median age of a first failure, where reliability is informative."""
    size = max(_PILOT_SYSTEMS, design.n_systems)
    if math.isinf(design.end):
        # More systems than the study's own might include one that never fails.
        design = design._replace(end=design.pilot(process).end * _PILOT_SYSTEMS)
    return _median_failure(process, Design(design.end, 1, size))


def typical_failure(process: Process, design: Design) -> Array:
    """Return the median age of a failure, where the data says most about intensity."""
    first = design.pilot(process)
    copies = math.ceil(_PILOT_ROWS / len(first))
    end = min(design.end, first.end * _PILOT_SYSTEMS)
    return _median_failure(
        process, Design(end, design.n_events, design.n_systems * copies)
    )


def _median_failure(process: Process, design: Design) -> Array:
    times = design.pilot(process).failure_times
    median = np.median(times) if len(times) else design.end / 2
    return np.array([float(f"{median:.2g}")])
