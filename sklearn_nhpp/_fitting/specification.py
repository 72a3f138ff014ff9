"""A model before it meets data: its parameters, its losses and its processes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

from sklearn_nhpp._checks import check_choice, quietly
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import check_failures
from sklearn_nhpp._fitting.criterion import Criterion, Verdict
from sklearn_nhpp._fitting.parameters import POSITIVE, Limits, Range
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._typing import Array

#: Maps a curve, an age and a method to an estimate with limits, or raises ValueError.
Band: TypeAlias = Callable[[str, float, str], Array]


class Curve(NamedTuple):
    """A closed-form method of a process, which checks its own argument."""

    argument: str = "t"
    is_positive: bool = True


@dataclass(frozen=True)
class Specification:
    """What an estimator's arguments say about the model, apart from how to fit it.

    This is all that a model with no solver needs, such as one that wraps others.
    """

    #: The estimator's class, for messages.
    name: str
    #: The model in one line, for summaries.
    formula: str

    #: Whether plain numbers are lifetimes and not event times.
    reads_lifetimes: ClassVar[bool] = False

    @property
    def variant(self) -> str:
        """What tells this model from others of its class, such as its distribution."""
        return ""

    @property
    def kept_columns(self) -> Any:
        """The `keep=` that gives the model the columns it reads; None for none."""
        return None

    @property
    def ranges(self) -> Mapping[str, Range]:
        """The free parameters, in their public order, with their ranges."""
        return {}

    def read(self, X: Any, end: float | None) -> Events:
        """Read data to be fitted or scored, with the columns that the model needs."""
        lifetimes = self.reads_lifetimes
        return as_events(X, end=end, lifetimes=lifetimes, keep=self.kept_columns)

    def check_data(self, events: Events) -> None:
        """Refuse a kind of data that the model can neither fit nor score."""

    def own_posterior(
        self, events: Events, limits: Limits
    ) -> tuple[Process, Array] | None:
        """Return a weighted batch of processes, where importance sampling fails."""
        return None

    def facts(
        self, process: Process, events: Events, level: float, band: Band
    ) -> dict[str, str]:
        """Return further lines for the summary, by heading; they may replace others."""
        return {}

    def penalty(
        self, process: Process, events: Events, limits: Limits
    ) -> tuple[float, float]:
        """Return any penalty in the loss, and the degrees of freedom that it saves."""
        return 0.0, 0.0

    def singularity(self, process: Process, limits: Limits) -> str | None:
        """Say why the likelihood of this fit cannot be ranked against others."""
        return None

    def ranking_penalty(
        self, process: Process, events: Events, limits: Limits
    ) -> float:
        """Return what to take off a singular or unbounded log-likelihood to rank it.

        With `inf` the fit gets no AIC.
        """
        return math.inf

    def caveats(self, process: Process, events: Events) -> Iterator[str]:
        """Yield what else a reader should know when models are compared."""
        yield from ()


class ParametricSpecification(Specification, ABC):
    """A model whose parameters a solver finds.

    A family supplies `ranges`, `criterion` and `process_from_params`. The other
    members have defaults that suit a regular likelihood.
    """

    @abstractmethod
    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        """Reduce the data for one objective."""

    @abstractmethod
    def process_from_params(self, params: dict[str, Any]) -> Process:
        """Build the process from public parameters, after `checked_params`."""

    def process_from_state(self, state: Mapping[str, float]) -> Process:
        """Rebuild the process from `Process.state`."""
        return self.process_from_params(dict(state))

    def state_from_data(self, events: Events) -> dict[str, float]:
        """Return the entries of `Process.state` that the data alone decides."""
        return {}

    def adapted_to(self, events: Events) -> ParametricSpecification:
        """Return this model with what it learns of the data before any search.

        The coding of covariates is such a thing, and `ranges` may depend on it.
        """
        return self

    def adapted_to_params(self, names: Collection[str]) -> ParametricSpecification:
        """Do as `adapted_to` where there is no data, from the parameters' names."""
        return self

    def check_training_data(self, events: Events, n_free: int, objective: str) -> None:
        """Refuse data that cannot determine `n_free` parameters by `objective`."""
        self.check_data(events)
        check_failures(self.name, events, n_free, objective)

    def checked_params(self, params: dict[str, Any]) -> dict[str, Any]:
        """Return a value within its range for each parameter."""
        ranges = self.ranges
        for name in params:
            check_choice(f"A parameter of {self.name}", name, ranges)
        if missing := [name for name in ranges if name not in params]:
            raise ValueError(
                f"{self.name}.from_params also needs {', '.join(missing)}."
            )
        return {name: ranges[name].check(name, params[name]) for name in ranges}

    def exact_maximum(self, events: Events) -> tuple[Process, float, Verdict] | None:
        """Return the unbounded fit and its log-likelihood, if they need no search."""
        return None

    def allowed(self, name: str, events: Events, limits: Limits) -> tuple[float, float]:
        """Return the values that its range, the bounds and the data leave to `name`."""
        allowed = self.ranges.get(name, POSITIVE)
        low, high = limits.get(name, (-math.inf, math.inf))
        return max(allowed.low, low), min(allowed.high, high)

    def inference_criterion(self, events: Events, limits: Limits) -> Criterion:
        """Return the likelihood that intervals and forecasts use."""
        with quietly():
            return self.criterion(events, "likelihood", limits)

    def own_curves(self, limits: Limits) -> Mapping[str, Curve]:
        """Return the further methods of the process that have a band, by name."""
        return {}

    def own_region(
        self, events: Events, limits: Limits, level: float
    ) -> Process | None:
        """Return a batch of processes that spans the confidence region, or None.

        This is for a likelihood whose ratio statistic is not chi-square.
        """
        return None

    def irregularity(self, process: Process, limits: Limits) -> str | None:
        """Say why the observed information does not measure the error, if so."""
        return None

    def thresholds(self, process: Process, events: Events, limits: Limits) -> list[str]:
        """Name the parameters that are estimated like the end of a support."""
        return []

    def undercoverage(
        self, process: Process, events: Events, method: str
    ) -> str | None:
        """Say what limits by `method` leave out that `inference_criterion` has."""
        return None

    def bias(self, events: Events, objective: str) -> str | None:
        """Say why a fit by `objective` is not consistent, if so."""
        return None
