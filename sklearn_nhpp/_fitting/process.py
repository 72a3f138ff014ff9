"""A stochastic process with known parameters: what a fit produces, and its policies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import cumulative_counts
from sklearn_nhpp._distributions.counts import CountDistribution
from sklearn_nhpp._fitting.policies import (
    MULTIPLES,
    NoSuchPolicy,
    Target,
    around_least,
    bisect,
    wait_until_met,
)
from sklearn_nhpp._observation import likelihood, simulation
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._observation.likelihood import RowHazards
from sklearn_nhpp._observation.scheme import spread_failures
from sklearn_nhpp._observation.simulation import Inputs, Size, Windows
from sklearn_nhpp._typing import Array, Numeric


class Process(ABC):
    """The mathematics of one model, with times in the user's unit.

    A process made from a batch of P points holds columns of shape (P, 1), and its
    closed-form methods then return one row for each point. Callers silence numpy's
    floating-point warnings. `history` is the training data; with None there is one
    new system.
    """

    #: Whether `mean_value` and `intensity` are closed forms, which take a batch.
    has_closed_mean = False
    #: Whether all systems of one age have one intensity, whatever their past.
    depends_on_age_alone = False
    #: Whether a row's likelihood depends on its system's earlier rows.
    needs_history = False
    #: Whether the failures may run out, so that a horizon may be `inf`.
    can_run_out = False
    #: The point forecast unless the user chooses: ``"mean"`` or ``"median"``.
    default_point = "mean"
    #: Whether its forecasts follow `Future.covariates`.
    reads_covariates = False

    @property
    def is_renewal(self) -> bool:
        """Whether every gap has the distribution of the first."""
        return False

    @property
    def curve_scope(self) -> str:
        """Which system the curves describe, if those in the data may differ from it."""
        return ""

    @property
    def time_scale(self) -> float:
        """A length of time over which the curves change."""
        return 1.0

    def params(self) -> dict[str, Numeric]:
        """Return the public parameters."""
        return {}

    def state(self) -> dict[str, float]:
        """Return the numbers that rebuild this process exactly; files hold them."""
        return {name: float(value) for name, value in self.params().items()}

    @abstractmethod
    def mean_value(self, t: Array) -> Array:
        """Return the expected failures in (0, t]."""

    @abstractmethod
    def intensity(self, t: Array) -> Array:
        """Return the derivative of `mean_value`."""

    def hazard(self, t: Array) -> Array:
        """Return the hazard of the time to the first failure."""
        step = 1e-5 * np.where(t > 0, t, self.time_scale)
        low, high, new = np.maximum(t - step, 0.0), t + step, np.zeros_like(t)
        fall = self.reliability(low, new, None) / self.reliability(high, new, None)
        return np.log(fall) / (high - low)

    @abstractmethod
    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        """Return the probability of no failure in (start, start + t]."""

    def row_hazards(self, events: Events) -> RowHazards:
        """Return the conditional intensity in each row, given the earlier rows."""
        raise ValueError("This model has no single conditional intensity.")

    def row_log_likelihood(self, events: Events) -> Array:
        """Return each row's log-likelihood."""
        return likelihood.row_log_likelihood(events, self.row_hazards(events))

    def row_exposure(self, events: Events) -> Array:
        """Return each row's integrated conditional intensity: its rescaled time."""
        return likelihood.row_exposure(events, self.row_hazards(events))

    def row_expected(self, events: Events, anchors: Array) -> Array:
        """Return each row's expected failures, given the past before its anchor row.

        `anchors` holds, for each row, itself or an earlier row of its system; a later
        row says that the count is not needed. The default is that of a Poisson process.
        """
        if self.needs_history or not self.has_closed_mean:
            raise ValueError(
                "This model gives no expected counts by row. Use forecast."
            )
        return self.row_exposure(events)

    def paired_times(self, events: Events) -> tuple[Array, Array]:
        """Return observed and fitted failure times, each from its system's origin."""
        raise ValueError(
            "This model gives no fitted time for each failure. Judge it by its score, "
            "or by its errors in the counts."
        )

    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        """Return observed and fitted gaps."""
        raise ValueError(
            "This model gives no fitted gap before each failure. Judge it by its "
            "score, or by its errors in the counts."
        )

    def paired_counts(self, events: Events) -> tuple[Array, Array]:
        """Return observed and fitted cumulative counts."""
        time, count, origin = cumulative_counts(events)
        return count, self.mean_value(time) - self.mean_value(np.array([origin]))

    def inputs(self, events: Events) -> Inputs:
        """Return the columns of `events` that act on the process."""
        return Inputs()

    def draw_failures(
        self, rng: np.random.Generator, windows: Windows
    ) -> tuple[Array, Array]:
        """Return the ordered failure ages of each window in turn, and their counts."""
        raise ValueError("This model is no single process, so it cannot be simulated.")

    def sample(
        self, rng: np.random.Generator, size: Size, history: Events | None = None
    ) -> Events:
        """Simulate new systems, of the kinds that `history` holds."""
        self._check_sample(*size)
        return simulation.sample(rng, self, *size)

    def _check_sample(self, end: float, n_events: float, n_systems: int) -> None:
        """Refuse an absurdly large simulation before any of it is allocated."""
        each = self.rough().mean_value(np.array([end])) if end < np.inf else np.inf
        simulation.check_simulated_rows(n_systems * np.fmin(each + 1, n_events).item())

    @abstractmethod
    def expected_ahead(self, future: Future) -> Array:
        """Return the expected future failures, with axes (system or 1, horizon)."""

    @abstractmethod
    def counts_ahead(self, weights: Array, future: Future) -> CountDistribution:
        """Return the distribution of future failures under a weighted batch."""

    @abstractmethod
    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        """Return the map from a wait to ln P(no system fails), for a batch."""

    def shocked(self, weights: Array, horizon: float) -> tuple[Process, Array]:
        """Return a weighted batch with draws of any shock that all systems share."""
        return self, weights

    def derived(self) -> dict[str, Numeric]:
        """Return results beyond the parameters, which become attributes too."""
        return {}

    def usual_params(self) -> dict[str, Numeric]:
        """Return positive numbers by which users know this model, for its summary."""
        return {}

    def rough(self) -> Process:
        """Return a process whose curves approximate these, and take a batch.

        It guides the search for limits where the exact curves are costly.
        """
        return self

    def failures_between(self, edges: Array) -> Array:
        """Return the expected failures from each of the ordered `edges` to the next."""
        return np.diff(self.mean_value(edges))

    def failures_at_risk_between(self, events: Events, edges: Array) -> Array | None:
        """Return `failures_between` averaged over the systems at risk in `events`.

        None says that their columns make no difference.
        """
        return None

    def failures_within(self, start: Numeric, length: Numeric) -> Array:
        """Return the expected failures in (start, start + length]."""
        return self.mean_value(start + length) - self.mean_value(start)

    def spread_failures(self, rng: np.random.Generator, events: Events) -> Events:
        """Draw exact times for rounded failures, as this process would have them."""
        return spread_failures(rng, events, events.resolution)

    def policies(self) -> Policies:
        """Return the rules for when a target is met, and when to replace."""
        return Policies(self)


class Policies:
    """The policies of a system whose failures follow its age: periodic replacement.

    Costs are in units of one failure's, and `cost_ratio` is that of a replacement.
    """

    #: What a target for a mission assumes, as a clause to end a sentence.
    mission_scope = ""
    #: Whether a batch must be approximated, by `Process.rough`.
    is_costly = False
    #: The relative accuracy of the curves; a saving within it counts as none.
    accuracy = 1e-9

    def __init__(self, process: Process) -> None:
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

    def __init__(self, process: Process, reason: str) -> None:
        self.process, self._reason = process, reason

    def replacement_age(self, cost_ratio: float) -> Array:
        raise NoSuchPolicy(self._reason)

    replacement_number = replacement_age
