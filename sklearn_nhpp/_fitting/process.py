"""A stochastic process with known parameters: what a fit produces."""

from abc import ABC, abstractmethod

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.standing import Standing
from sklearn_nhpp._typing import Array, Numeric


class Process(ABC):
    """The mathematics of one model, with times in the user's unit.

    A process made from a batch of P points holds columns of shape (P, 1), and its
    closed-form methods then return one row for each point. Callers silence numpy's
    floating-point warnings.
    """

    #: Whether `mean_value` and `intensity` are closed forms, which take a batch.
    has_closed_mean = False

    @abstractmethod
    def params(self) -> dict[str, Numeric]:
        """Return the public parameters."""

    @abstractmethod
    def state(self) -> dict[str, float]:
        """Return the numbers that rebuild this process exactly; files hold them."""

    @abstractmethod
    def mean_value(self, t: Array) -> Array:
        """Return the expected failures in (0, t]."""

    @abstractmethod
    def intensity(self, t: Array) -> Array:
        """Return the derivative of `mean_value`."""

    @abstractmethod
    def hazard(self, t: Array) -> Array:
        """Return the hazard of the time to the first failure."""

    @abstractmethod
    def reliability(self, t: Array, start: Array, history: Events | None) -> Array:
        """Return the probability of no failure in (start, start + t]."""

    @abstractmethod
    def row_log_likelihood(self, events: Events) -> Array:
        """Return each row's log-likelihood."""

    @abstractmethod
    def row_exposure(self, events: Events) -> Array:
        """Return each row's integrated conditional intensity: its rescaled time."""

    @abstractmethod
    def paired_times(self, events: Events) -> tuple[Array, Array]:
        """Return observed and fitted failure times."""

    @abstractmethod
    def paired_gaps(self, events: Events) -> tuple[Array, Array]:
        """Return observed and fitted gaps."""

    @abstractmethod
    def paired_counts(self, events: Events) -> tuple[Array, Array]:
        """Return observed and fitted cumulative counts."""

    @abstractmethod
    def sample(
        self, rng: np.random.Generator, end: float, n_events: float, n_systems: int
    ) -> Events:
        """Simulate new systems to `end` or `n_events`; one of them may be `inf`."""

    @abstractmethod
    def replicate(self, rng: np.random.Generator, events: Events) -> Events:
        """Simulate new data, observed in the same way as `events`."""

    @abstractmethod
    def expected_ahead(
        self, standing: Standing, horizons: Array, by_system: bool
    ) -> Array:
        """Return the expected future failures, with axes (system or 1, horizon)."""

    @abstractmethod
    def count_quantiles(
        self,
        weights: Array,
        standing: Standing,
        horizons: Array,
        by_system: bool,
        levels: Array,
    ) -> Array:
        """Return quantiles of future failures under a weighted batch of processes.

        The axes are (level, system or 1, horizon).
        """

    @abstractmethod
    def log_quiet_ahead(self, standing: Standing, wait: float) -> Array:
        """Return ln P(no system fails within `wait`), for each process of a batch."""

    def percentage_errors(self, events: Events) -> Array:
        """Return the relative error of each failure time."""
        observed, fitted = self.paired_times(events)
        return np.abs(observed - fitted) / observed

    def gap_errors(self, events: Events) -> Array:
        """Return the absolute error of each gap."""
        observed, fitted = self.paired_gaps(events)
        return np.abs(observed - fitted)
