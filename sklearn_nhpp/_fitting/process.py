"""A stochastic process with known parameters: what a fit produces."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import cumulative_counts
from sklearn_nhpp._distributions.counts import CountDistribution
from sklearn_nhpp._fitting.policies import Policies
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
        each = self.surrogate().mean_value(np.array([end])) if end < np.inf else np.inf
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

    def surrogate(self) -> Process:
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
