"""The change-point estimator."""

from sklearn_nhpp._checks import check_integer
from sklearn_nhpp._data.numbers import MAX_COUNT
from sklearn_nhpp._models.change_point.criteria import ChangeSquares
from sklearn_nhpp._models.change_point.curves import (
    ChangeCurve,
    RateChange,
    ShapeChange,
)
from sklearn_nhpp._models.change_point.specification import ChangeSpecification
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._models.poisson.power_law import PowerLawProcess
from sklearn_nhpp._typing import Bounds, Seed
from sklearn_nhpp.solvers._problem import Solver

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
