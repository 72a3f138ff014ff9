"""The change-point estimator and its specification."""

from dataclasses import dataclass

import numpy as np

from sklearn_nhpp._checks import check_integer
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.numbers import MAX_COUNT
from sklearn_nhpp._fitting.criterion import Criterion, Verdict
from sklearn_nhpp._fitting.parameters import Limits, fixed_names
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.search import OPTIMUM
from sklearn_nhpp._fitting.specification import Band
from sklearn_nhpp._models.change_point.curves import (
    ChangeCurve,
    RateChange,
    ShapeChange,
    SortedRecord,
)
from sklearn_nhpp._models.change_point.scan import (
    ChangeErrors,
    ChangeLikelihood,
    ChangeSquares,
    Scan,
    posterior_points,
    region_points,
)
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._models.poisson.base import PoissonSpecification
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._models.poisson.power_law import PowerLawProcess
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array, Bounds, Seed
from sklearn_nhpp.solvers._problem import Solver


@dataclass(frozen=True)
class ChangeSpecification(PoissonSpecification):
    """The Poisson processes that follow one curve with a change in it."""

    curve: type[ChangeCurve]
    min_failures: int

    @property
    def variant(self) -> str:
        return "power law" if self.curve.scale_name else "constant rate"

    def check_training_data(self, events: Events, n_free: int, objective: str) -> None:
        super().check_training_data(events, n_free, objective)
        if events.n_failures < 2 * self.min_failures:
            raise ValueError(
                f"{self.name} needs at least {2 * self.min_failures} failures, "
                f"min_failures={self.min_failures} on each side of the change; got "
                f"{events.n_failures}. Add data, or lower min_failures."
            )
        if Scheme(events).is_interval_censored:
            raise ValueError(
                f"{self.name} does not take rounded lifetimes, or those from "
                "inspections. Use resolution=0, or a lifetime model."
            )

    def _reduced(
        self, events: Events, limits: Limits
    ) -> tuple[ChangeCurve, SortedRecord]:
        record = SortedRecord.of(events, binary=True)
        first, last = record.change_range(self.min_failures)
        if first > last:
            raise ValueError(
                f"No age has min_failures={self.min_failures} failures on each side, "
                "as too many share one time or period. Lower min_failures."
            )
        low, high = np.divide(self.allowed("change", events, limits), record.unit)
        if low > last or high < first:
            raise ValueError(
                f"bounds['change'] must reach between {first * record.unit:g} and "
                f"{last * record.unit:g}, to leave min_failures={self.min_failures} "
                "failures on each side. Widen that bound, or lower min_failures."
            )
        return self.curve(record.unit, (max(first, low), min(last, high))), record

    def _scan(self, events: Events, limits: Limits) -> Scan:
        return Scan(ChangeLikelihood(*self._reduced(events, limits), events), limits)

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        if objective == "squares":
            return ChangeSquares(*self._reduced(events, limits), events)
        if objective != "likelihood":
            return ChangeErrors(*self._reduced(events, limits), events, objective)
        # The likelihood jumps at each failure, so the scan sets the change, and the
        # solver fits only the pieces.
        scan = self._scan(events, limits)
        criterion = scan.criterion.between(scan.best[0], scan.best[0])
        criterion.best = scan.best
        if "change" not in fixed_names(limits):
            criterion.verdict = self._at_edge(scan)
        return criterion

    def exact_maximum(self, events: Events) -> tuple[Process, float, Verdict] | None:
        curve, record = self._reduced(events, {})
        if record.periods is not None or not curve.has_exact_pieces(record):
            return None
        scan = Scan(ChangeLikelihood(curve, record, events), {})
        loss = float(scan.criterion.in_user_units(scan.losses.min()))
        return scan.criterion.process(scan.best), -loss, self._at_edge(scan) or OPTIMUM

    def _at_edge(self, scan: Scan) -> Verdict | None:
        """Report a change that `min_failures` constrains, unless a piece diverges."""
        criterion, change, pieces = scan.criterion, scan.best[0], scan.best[1:3]
        ages = np.array([change, *criterion.record.change_range(self.min_failures)])
        # It is constrained wherever no failure lies between it and an end of its range.
        seen, *limits = criterion.record.failures_until(ages)[0]
        is_early, is_late = np.isclose(seen, limits, rtol=0, atol=1e-6)
        is_inner = (pieces > criterion.lower[1] + 1) & (pieces < criterion.upper[1] - 1)
        if not (is_early or is_late) or not is_inner.all():
            return None
        return Verdict("boundary", criterion.curve.boundary_reasons[0, bool(is_late)])

    def own_region(
        self, events: Events, limits: Limits, level: float
    ) -> Process | None:
        if "change" in fixed_names(limits):
            return None
        scan = self._scan(events, limits)
        return scan.criterion.process(region_points(scan, level))

    def own_posterior(
        self, events: Events, limits: Limits
    ) -> tuple[Process, Array] | None:
        if "change" in fixed_names(limits):
            return None
        scan = self._scan(events, limits)
        points, weights = posterior_points(scan)
        return scan.criterion.process(points), weights

    def irregularity(self, process: Process, limits: Limits) -> str | None:
        if "change" in fixed_names(limits):
            return None
        return "the likelihood jumps wherever the change passes a failure."

    def singularity(self, process: Process, limits: Limits) -> str | None:
        if "change" in fixed_names(limits):
            return None
        return (
            "The search for the change gains more likelihood by chance than AIC allows "
            "for. Use stats.change_point_test."
        )

    def facts(
        self, process: Process, events: Events, level: float, band: Band
    ) -> dict[str, str]:
        return {
            "Change": "The best change is found even where there is none. "
            "stats.change_point_test tells whether it is real."
        }


_MODELS: dict[type, tuple[str, type[ChangeCurve]]] = {
    HomogeneousPoissonProcess: (
        "the rate is `before` up to the age `change`, and `after` beyond it",
        RateChange,
    ),
    PowerLawProcess: (
        "m(t) = (t / scale)^before up to the age `change`, and m(change) "
        "(t / change)^after beyond it",
        ShapeChange,
    ),
}


class ChangePointProcess(ParametricModel):
    """A Poisson process whose rate, or whose power law's shape, changes once.

    The likelihood is tried on both sides of every failure, so the highest maximum is
    found whichever solver then fits the two pieces. There is a best change even where
    nothing changed: :func:`sklearn_nhpp.stats.change_point_test` tells if it is real.

    Parameters
    ----------
    baseline : HomogeneousPoissonProcess or PowerLawProcess, optional
        The kind of model on each side of the change; by default a constant rate. A
        power law keeps its mean value continuous and changes its shape.
    solver : str or solver object, default="newton"
        ``"ls"``, ``"newton"``, ``"pso"``, ``"firefly"``, ``"mle-pso"``, or an
        object from :mod:`sklearn_nhpp.solvers`.
    min_failures : int, default=5
        The fewest failures on each side of the change. The likelihood grows without
        bound as a piece shrinks onto one failure.
    bounds : dict, optional
        Maps a parameter's name to ``(low, high)``. Either end may be None, and
        equal ends fix the parameter, as for a change whose age is known.
    random_state : int, Generator or RandomState, optional
        The source of randomness for the swarm solvers.
    resolution : float or "auto", default=0
        The step to which the times were rounded, such as 1 for whole days.

    Attributes
    ----------
    change_ : float
        The age of the change; in a fleet, the same age for every system.
    before_, after_ : float
        The rate on each side of it or, for a power law, the shape.
    scale_ : float
        For a power law, its scale before the change. See `fit` for the other results.

    Examples
    --------
    >>> times = [1, 3, 4, 6, 7, 9, 10, 20, 32, 41, 50, 63, 70]
    >>> model = ChangePointProcess().fit(times)
    >>> model.change_, round(model.before_, 3), round(model.after_, 3)
    (10.0, 0.7, 0.1)
    """

    change_: float
    before_: float
    after_: float
    scale_: float

    def __init__(
        self,
        baseline: HomogeneousPoissonProcess | PowerLawProcess | None = None,
        solver: str | Solver = "newton",
        *,
        min_failures: int = 5,
        bounds: Bounds | None = None,
        random_state: Seed = None,
        resolution: float | str = 0,
    ) -> None:
        super().__init__(
            solver, bounds=bounds, random_state=random_state, resolution=resolution
        )
        self.baseline = baseline
        self.min_failures = min_failures

    def _specify(self) -> ChangeSpecification:
        given = self.baseline
        baseline = HomogeneousPoissonProcess() if given is None else given
        if type(baseline) not in _MODELS:
            raise ValueError(
                "baseline must be None, HomogeneousPoissonProcess() or "
                f"PowerLawProcess(); got {given!r}."
            )
        if baseline.bounds or baseline.resolution or baseline.solver != "newton":
            raise ValueError(
                "baseline only names the kind of model, so its own bounds, resolution "
                f"and solver would be ignored. Give them to {type(self).__name__}."
            )
        formula, curve = _MODELS[type(baseline)]
        least = check_integer("min_failures", self.min_failures, 1, MAX_COUNT)
        return ChangeSpecification(
            type(self).__name__, formula, curve, ChangeSquares, least
        )
