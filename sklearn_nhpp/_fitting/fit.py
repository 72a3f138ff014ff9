"""The result of a fit: the one value that intervals, tests, plots and files take."""

from __future__ import annotations

import copy
import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sklearn_nhpp._checks import check_seed, quietly
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import framed
from sklearn_nhpp._data.resolution import at_resolution
from sklearn_nhpp._fitting.arguments import check_failures
from sklearn_nhpp._fitting.criterion import Criterion, Verdict
from sklearn_nhpp._fitting.parameters import Limits, check_bounds, fixed_names
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.scoring import (
    as_failure_free,
    lacks_outcomes,
    scored_events,
    with_history,
    with_unobserved_past,
)
from sklearn_nhpp._fitting.search import FunctionCriterion, search
from sklearn_nhpp._fitting.specification import ParametricSpecification, Specification
from sklearn_nhpp._observation.scheme import round_failures
from sklearn_nhpp._observation.simulation import Replicator, Size
from sklearn_nhpp._typing import Array, Seed
from sklearn_nhpp.solvers import as_solver
from sklearn_nhpp.solvers._problem import Solver, as_own, objective_name

_GIVEN = Verdict("optimum", "The parameters were given.")


class UserObjective(NamedTuple):
    """A function ``(estimator, X)`` to minimise, and the maker of its estimators."""

    function: Callable[[Any, Any], float]
    as_model: Callable[[Fit], Any]


@dataclass(frozen=True, eq=False)
class Fit:
    """A process, with the data and the settings that gave it.

    Known parameters have no `events`, and the later fields then keep their defaults.
    """

    spec: Specification
    process: Process
    #: The public parameters; one that lies on a bound is exactly that bound.
    params: dict[str, float]
    events: Events | None = None
    #: What was minimised, under which bounds, and with what result.
    objective: str = "likelihood"
    limits: Limits = field(default_factory=dict)
    verdict: Verdict = _GIVEN
    log_likelihood: float = math.nan
    losses: Array = field(default_factory=lambda: np.empty(0))
    #: The step to which times are rounded, in the data and in all that is scored.
    resolution: float = 0.0
    #: How to fit again.
    solver: str | Solver = "newton"
    random_state: Seed = None
    #: Why the estimator's settings no longer describe this fit, if they do not.
    outdated: str | None = None
    #: The loss where the search began, before `losses`; a model file does not keep it.
    initial_loss: float = math.nan
    #: The points at which the solver evaluated the loss; None in an older model file.
    n_evaluations: int | None = None
    user_objective: UserObjective | None = None

    @property
    def name(self) -> str:
        """The estimator's class."""
        return self.spec.name

    @property
    def parametric(self) -> ParametricSpecification:
        """The specification, for an answer that needs a likelihood to search."""
        if not isinstance(self.spec, ParametricSpecification):
            raise ValueError(
                f"{self.name} has no parameters or likelihood of its own. Use one of "
                "the models that compare ranks, or one of those that it is made of."
            )
        return self.spec

    @property
    def end(self) -> float:
        """The greatest age observed."""
        return 0.0 if self.events is None else self.events.end

    @property
    def n_free(self) -> int:
        """The number of parameters that were estimated."""
        if self.events is None:
            return 0
        return len(self.spec.ranges) - len(fixed_names(self.limits))

    @cached_property
    def effective_parameters(self) -> float:
        """The degrees of freedom of the fit: `n_free`, or fewer under a penalty."""
        if self.events is None:
            return 0.0
        return (
            self.n_free - self.spec.penalty(self.process, self.events, self.limits)[1]
        )

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.effective_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's information criterion, with the failures as the sample size."""
        size = 1 if self.events is None else max(self.events.n_failures, 1)
        return math.log(size) * self.effective_parameters - 2 * self.log_likelihood

    def ranking_penalty(self) -> float:
        """Return what the log-likelihood must lose to be set against other fits'."""
        spec, process, limits = self.spec, self.process, self.limits
        if self.verdict.status != "unbounded" and not spec.singularity(process, limits):
            return 0.0
        with np.errstate(all="ignore"):
            return spec.ranking_penalty(process, self.history("Rankings"), limits)

    def history(self, purpose: str) -> Events:
        """Return the training data, for an answer that cannot do without it."""
        if self.events is None:
            raise ValueError(
                f"{purpose} need data, but this model was made by from_params. Call "
                "fit first."
            )
        if self.outdated:
            raise ValueError(f"{purpose} must describe the fit. {self.outdated}")
        return self.events

    def read(self, X: Any, end: float | None = None) -> Events:
        """Read data to be scored, as a continuation of the history where it is one."""
        events = scored_events(X, end, self.events, self.spec)
        events = at_resolution(events, self.resolution)
        self.spec.check_data(events)
        return events

    def row_log_likelihood(self, events: Events) -> Array:
        """Return the log-likelihood of each row, given its system's earlier rows."""
        return self._by_row(self.process.row_log_likelihood, events)

    def row_exposure(self, events: Events) -> Array:
        """Return the rescaled time of each row, given its system's earlier rows."""
        return self._by_row(self.process.row_exposure, events)

    def expected_counts(self, X: Any) -> Array:
        """Return the expected failures in each row of `X`, given earlier rows."""
        X, process, history = framed(X), self.process, self.events
        is_unobserved = lacks_outcomes(X)
        rows = self.read(as_failure_free(X, history) if is_unobserved else X)
        if history is not None:
            are_units = history.is_lifetimes and not rows.prior.any()
        else:
            are_units = (
                self.spec.reads_lifetimes if is_unobserved else rows.is_lifetimes
            )
        is_poisson = process.has_closed_mean and not process.needs_history
        if is_unobserved and (are_units or not is_poisson):
            events, anchors = with_unobserved_past(rows, history, are_units)
        else:
            events = rows if is_poisson else with_history(rows, history)
            anchors = np.arange(len(events))
        with np.errstate(all="ignore"):
            if are_units:
                return _failure_probabilities(process, events, anchors)[: len(rows)]
            if len(events) > len(rows):
                anchors[len(rows) :] = events.last_rows[events.system[len(rows) :]]
            return process.row_expected(events, anchors)[: len(rows)]

    def _by_row(self, measure: Callable[[Events], Array], events: Events) -> Array:
        with np.errstate(all="ignore"):
            return measure(self.in_context(events))[: len(events)]

    def in_context(self, events: Events) -> Events:
        """Return `events`, followed by any training rows that the process needs."""
        rows = at_resolution(events, self.resolution)
        return with_history(rows, self.events) if self.process.needs_history else rows

    def sample(self, rng: np.random.Generator, size: Size) -> Events:
        """Simulate new systems, recorded at the resolution of the fit."""
        drawn = self.process.sample(rng, size, self.events)
        return round_failures(drawn, self.resolution)

    def replicator(self, events: Events, holds_count: bool = False) -> Replicator:
        """Return a simulator of new data, observed in the same way as `events`."""
        return Replicator(self.process, events, self.resolution, holds_count)

    def refit(self, events: Events, rng: np.random.Generator | None = None) -> Fit:
        """Fit other data in the same way, with no warnings; a swarm draws from `rng`.

        Known parameters stay as they are.
        """
        if self.events is None:
            return self
        seed = copy.deepcopy(self.random_state) if rng is None else rng
        events = at_resolution(events, self.resolution)
        with quietly():
            return estimate(
                self.parametric,
                events,
                self.solver,
                self.limits,
                seed,
                self.user_objective,
            )


def _failure_probabilities(process: Process, events: Events, anchors: Array) -> Array:
    """Return the probability that a unit fails in each row, if alive at its anchor."""
    # The rows are the intervals asked about, even where their failures were rounded.
    events = at_resolution(events, 0.0)
    exposure, before = process.row_exposure(events).clip(max=1e3), np.empty(len(events))
    before[events.order] = np.cumsum(exposure[events.order]) - exposure[events.order]
    shares = np.exp(before[anchors] - before) * -np.expm1(-exposure)
    return np.where(events.prior > 0, 0.0, shares)


def estimate(
    spec: ParametricSpecification,
    events: Events,
    solver: str | Solver,
    bounds: Any,
    random_state: Seed,
    user_objective: UserObjective | None = None,
) -> Fit:
    """Fit a model to data."""
    is_default = isinstance(solver, str) and solver == "newton"
    solver = as_solver(solver)
    objective, spec = objective_name(solver), spec.adapted_to(events)
    ranges = spec.ranges
    limits = check_bounds(bounds, ranges)
    n_free = len(ranges) - len(fixed_names(limits))
    spec.check_training_data(events, n_free, objective)
    with np.errstate(all="ignore"):
        seed = check_seed(random_state)
        held: dict[str, float]
        can_skip = not limits and (
            is_default or as_own(solver)._accepts_exact_minimum()
        )
        if can_skip and (exact := spec.exact_maximum(events)):
            process, log_likelihood, verdict = exact
            losses, held, n_evaluations = np.array([-log_likelihood]), {}, 1
        else:
            if user_objective is None:
                criterion = spec.criterion(events, objective, limits)
            else:
                check_failures(spec.name, events, n_free, objective)
                criterion = _user_criterion(spec, events, limits, user_objective)
            outcome = search(criterion, limits, solver, seed)
            point, history, verdict, held, n_evaluations = outcome
            process = criterion.process(point)
            losses = criterion.in_user_units(np.array(history))
            log_likelihood = spec.penalty(process, events, limits)[0] - float(
                losses[-1]
            )
        if objective != "likelihood":
            log_likelihood = float(process.row_log_likelihood(events).sum())
        params = public_params(spec, process, held)
    return Fit(
        spec,
        process,
        params,
        events,
        objective,
        limits,
        verdict,
        log_likelihood,
        losses[min(1, len(losses) - 1) :],
        events.resolution,
        solver,
        random_state,
        initial_loss=float(losses[0]),
        n_evaluations=n_evaluations,
        user_objective=user_objective,
    )


def _user_criterion(
    spec: ParametricSpecification,
    events: Events,
    limits: Limits,
    objective: UserObjective,
) -> Criterion:
    """Return a criterion that hands each trial point to the user as an estimator."""
    table = events.to_frame()

    class Trial(Fit):
        def read(self, X: Any, end: float | None = None) -> Events:
            # Reading the table anew would cost more than most objectives.
            return events if X is table and end is None else super().read(X, end)

    def evaluate(process: Process) -> float:
        try:
            params = public_params(spec, process, {})
        except ValueError:
            return math.inf
        fit = Trial(
            spec,
            process,
            params,
            events,
            limits=limits,
            log_likelihood=float(process.row_log_likelihood(events).sum()),
            resolution=events.resolution,
        )
        with quietly():
            value = objective.function(objective.as_model(fit), table)
        if not isinstance(value, Real):
            raise ValueError(
                f"The objective must return one number; got {reprlib.repr(value)}."
            )
        return float(value)

    base = spec.inference_criterion(events, limits)
    if (base.lower == base.upper).any():
        # The likelihood has set a coordinate by a search of its own.
        base = spec.criterion(events, "mae", limits)
    return FunctionCriterion(base, evaluate)


def known_fit(
    spec: ParametricSpecification, params: dict[str, Any], resolution: float = 0.0
) -> Fit:
    """Make the fit that has these parameters and no data."""
    spec = spec.adapted_to_params(params)
    with np.errstate(all="ignore"):
        checked = spec.checked_params(params)
        process = spec.process_from_params(checked)
        values = public_params(spec, process, checked)
    return Fit(spec, process, values, resolution=resolution)


def public_params(
    spec: Specification, process: Process, exact: Mapping[str, Any]
) -> dict[str, float]:
    """Return the parameters of `process`, of which some are known exactly."""
    values = {name: float(x) for name, x in {**process.params(), **exact}.items()}
    if any(map(math.isnan, [*values.values(), *process.state().values()])):
        raise ValueError(
            f"The parameters of this {spec.name}, {values}, are beyond the range of "
            "floating point. Use less extreme values or bounds."
        )
    return values
