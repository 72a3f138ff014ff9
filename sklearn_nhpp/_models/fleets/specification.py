"""A proportional intensity model: a baseline, covariates and perhaps a frailty."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import COLUMNS, OPTIONAL_COLUMNS, Events
from sklearn_nhpp._fitting.arguments import check_failures
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.parameters import (
    NON_NEGATIVE,
    REAL,
    Limits,
    Range,
    bounded_names,
    fixed_names,
)
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Curve, ParametricSpecification
from sklearn_nhpp._models.fleets.covariates import (
    SUPERVISED,
    Coding,
    NamedCoding,
    NamedColumn,
    TransformerCoding,
)
from sklearn_nhpp._models.fleets.criteria import (
    FleetErrors,
    FleetLikelihood,
    FleetSquares,
    IntervalLikelihood,
    RestrictedLikelihood,
    absorbs_offsets,
)
from sklearn_nhpp._models.fleets.design import Spells, failure_edges, refuse_dependence
from sklearn_nhpp._models.fleets.process import VARIANCE, Covariates, FleetProcess
from sklearn_nhpp._models.fleets.rates import Rates
from sklearn_nhpp._models.poisson.base import PoissonSpecification
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp.exceptions import DataWarning

_FEW_SYSTEMS = 50
_NONE = Covariates(NamedCoding([]), np.empty(0))


@dataclass(frozen=True)
class FleetSpecification(ParametricSpecification):
    """The processes whose intensity is a baseline's, times a factor for each system."""

    baseline: PoissonSpecification
    #: A tuple of the columns' names, or a transformer that is not fitted.
    wanted: Any
    has_frailty: bool
    #: What training rows or known parameters have shown of those columns. A refit
    #: keeps it, so that its coefficients and curves mean the same.
    learnt: Covariates | None = None
    penalizer: float = 0.0

    @property
    def is_penalized(self) -> bool:
        """Whether there is a ridge penalty, and a coefficient for it to shrink."""
        return bool(self.penalizer and self.covariates.coding.names)

    @property
    def variant(self) -> str:
        return self.baseline.name + " with gamma frailty" * self.has_frailty

    @property
    def kept_columns(self) -> Any:
        if not isinstance(self.wanted, tuple):
            return True
        reserved = (*COLUMNS, *OPTIONAL_COLUMNS)
        return [name for name in self.wanted if name not in reserved] or None

    @property
    def covariates(self) -> Covariates:
        """Those that were learnt, or else none."""
        return self.learnt or _NONE

    @cached_property
    def ranges(self) -> Mapping[str, Range]:  # type: ignore[override]
        return {
            **self.baseline.ranges,
            **dict.fromkeys(self.covariates.coding.parameters, REAL),
            **({VARIANCE: NON_NEGATIVE} if self.has_frailty else {}),
        }

    def adapted_to(self, events: Events) -> FleetSpecification:
        if self.learnt or self.wanted == ():
            return self
        coding: Coding
        if isinstance(self.wanted, tuple):
            coding = NamedCoding.learn(self.wanted, events)
        else:
            coding = TransformerCoding(self.wanted, events)
        coded, has_failure = coding.of_events(events), events.has_failure
        typical = coded.mean(axis=1)
        if has_failure.any() and not self.penalizer:
            # Rows whose fitted rate is 0 would make the mean system's rate 0 too.
            edge, side = failure_edges(coded, has_failure)
            if (is_separated := side != 0).any():
                is_at_risk = (edge[is_separated] == coded[is_separated].T).all(axis=1)
                typical = coded[:, is_at_risk].mean(axis=1)
                typical[is_separated] = edge[is_separated]
        return self._with_covariates(Covariates(coding, typical))

    def adapted_to_params(self, names: Collection[str]) -> FleetSpecification:
        if not isinstance(self.wanted, tuple):
            raise ValueError(
                "Known parameters need covariates given by name, since a transformer "
                "has to be fitted to data."
            )
        coding = NamedCoding([NamedColumn.from_params(n, names) for n in self.wanted])
        return self._with_covariates(Covariates(coding, np.zeros(len(coding.names))))

    def _with_covariates(self, covariates: Covariates) -> FleetSpecification:
        names = Counter([*self.baseline.ranges, VARIANCE, *covariates.coding.names])
        if taken := [name for name, count in names.items() if count > 1]:
            raise ValueError(
                f"Covariate {taken[0]!r} has the name of another of this model's "
                "parameters. Rename the column."
            )
        return replace(self, learnt=covariates)

    def check_data(self, events: Events) -> None:
        self.covariates.coding.of_events(events)

    def check_training_data(self, events: Events, n_free: int, objective: str) -> None:
        if self.has_frailty and events.n_systems == 1:
            raise ValueError(
                "frailty='gamma' measures how systems differ, but column 'system' "
                "names only one. Name each machine there, or use frailty=None."
            )
        are_frail_units = self.has_frailty and events.is_lifetimes
        if are_frail_units and Scheme(events).is_left_truncated:
            raise ValueError(
                "frailty='gamma' does not take lifetimes with delayed entry: the units "
                "that survived until entry are the better ones, and it would take them "
                "to be typical. Use frailty=None."
            )
        coding = self.covariates.coding
        coded = coding.of_events(events)
        if not self.is_penalized:
            refuse_dependence(coding.parameters, coded)
        elif objective != "likelihood":
            raise ValueError(
                f"penalizer= applies to the likelihood, but the solver minimises "
                f"{objective!r}. Use solver='newton', or penalizer=0."
            )
        else:
            # A penalty copes with collinear columns, but cannot standardise a constant.
            for name, values in zip(coding.names, coded, strict=True):
                refuse_dependence([name], values[None])
        # Only the baseline needs different periods, or a failure for each parameter:
        # covariates and frailty also learn from the systems that had none.
        n_others = len(self.ranges) - len(self.baseline.ranges)
        check_failures(self.name, events, max(n_free - n_others, 1), objective)

    def warn_of_offsets(self, events: Events, limits: Limits) -> None:
        """Warn of a covariate far from 0, if the fit depends on where its 0 lies."""
        curve, coding = self.baseline.curve(1.0), self.covariates.coding
        if absorbs_offsets(curve, limits):
            return
        coded = coding.of_events(events)
        low, high = coded.min(axis=1), coded.max(axis=1)
        if not (is_far := np.maximum(low, -high) > high - low).any():
            return
        if bounded := [n for n in curve.scaling_names if n in bounded_names(limits)]:
            cause, remedy = f"its bound on {bounded[0]!r}", "drop that bound"
        else:
            cause = "its formulas and ranges, in which no way to multiply it was found"
            remedy = "give the formulas a factor as a further parameter"
        warn(
            f"Covariate {coding.names[is_far.argmax()]!r} is far from 0, where "
            f"{self.baseline.name} is constrained by {cause}. So its coefficient may "
            f"be far too small. Subtract a typical value from the column, or {remedy}.",
            DataWarning,
        )

    def bias(self, events: Events, objective: str) -> str | None:
        if self.is_penalized:
            return "It would not allow for the penalty's bias. Use method='profile'."
        coding, has_failure = self.covariates.coding, events.has_failure
        _, side = failure_edges(coding.of_events(events), has_failure)
        if not side.any():
            return None
        return (
            f"The coefficient of {coding.names[np.abs(side).argmax()]!r} is infinite, "
            "so it would be the same in every refit. Use method='profile' on a maximum "
            "likelihood fit."
        )

    def caveats(self, process: Process, events: Events) -> Iterator[str]:
        yield from super().caveats(process, events)
        if self.covariates.coding.is_supervised:
            yield SUPERVISED

    def penalty(
        self, process: Process, events: Events, limits: Limits
    ) -> tuple[float, float]:
        if not self.is_penalized:
            return 0.0, 0.0
        coding, rates = self.covariates.coding, cast(FleetProcess, process).rates
        spells = Spells.of(events, coding.of_events(events))
        scales = np.sqrt(spells.variances())
        # The degrees of freedom are the trace of the hat matrix, given an intercept.
        is_free = ~np.isin(coding.names, fixed_names(limits))
        standard = ((spells.coded - rates.centre[:, None]) / scales[:, None])[is_free]
        values = np.vstack([standard, np.ones(len(spells.start))])
        with np.errstate(all="ignore"):
            expected = rates.expected(spells.start, spells.stop, spells.coded)
            information = spells.information(values, expected, np.ravel(rates.variance))
        ridge = np.diag([self.penalizer] * len(standard) + [0.0])
        saved = np.trace(np.linalg.solve(information[0] + ridge, ridge))
        return self.penalizer * np.square(rates.coef * scales).sum() / 2, float(saved)

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        if objective == "squares":
            return FleetSquares(self, events, limits)
        if objective != "likelihood":
            return FleetErrors(self, events, limits, objective)
        if Scheme(events).is_interval_censored:
            return IntervalLikelihood(self, events, limits)
        return FleetLikelihood(self, events, limits)

    def own_curves(self, limits: Limits) -> Mapping[str, Curve]:
        return {"quantile": Curve("p")}

    def is_restricted(self, events: Events) -> bool:
        """Tell whether intervals use the restricted likelihood."""
        return self.has_frailty and not events.is_lifetimes

    def understatement(
        self, process: Process, events: Events, method: str
    ) -> str | None:
        is_small = self.is_restricted(events) and events.n_systems < _FEW_SYSTEMS
        if method == "robust" or not is_small:
            return None
        return (
            f"With frailty and fewer than {_FEW_SYSTEMS} systems, profile limits allow "
            "for the small sample."
        )

    def inference_criterion(self, events: Events, limits: Limits) -> Criterion:
        if self.is_restricted(events):
            return RestrictedLikelihood(self, events, limits)
        return self.criterion(events, "likelihood", limits)

    def checked_params(self, params: dict[str, Any]) -> dict[str, Any]:
        # A level that never fails has the coefficient -inf.
        never = {
            name: -math.inf
            for name in self.covariates.coding.names
            if np.ndim(value := params.get(name, 0.0)) == 0 and value == -math.inf
        }
        return super().checked_params(params | dict.fromkeys(never, 0.0)) | never

    def process_from_params(self, params: dict[str, Any]) -> FleetProcess:
        own = {name: params[name] for name in self.baseline.ranges}
        coef = np.array([params[name] for name in self.covariates.coding.names], float)
        variance = np.float64(params.get(VARIANCE, 0.0))
        baseline = self.baseline.process_from_params(own)
        rates = Rates(baseline, coef, np.zeros(len(coef)), variance)
        return FleetProcess(rates, self.covariates, self.has_frailty)

    def process_from_state(self, state: Mapping[str, float]) -> FleetProcess:
        baseline = self.baseline.process_from_state(state)
        rates = Rates.from_state(baseline, len(self.covariates.coding.names), state)
        return FleetProcess(rates, self.covariates, self.has_frailty)
