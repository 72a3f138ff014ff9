"""When to replace a system, at the least cost per unit time in the long run."""

import math
from operator import methodcaller
from typing import Any

from sklearn_nhpp._checks import check_real
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp.decisions._result import Decision, decide, written_time

_NEVER = (
    "Replacement never pays under this {}: the system is improving, or does not "
    "wear out enough for these costs. Keep repairing it."
)


def replacement_age(
    model: Any, *, repair_cost: float, replacement_cost: float, level: float = 0.95
) -> Decision:
    """Find the age at which to replace a system.

    For a Poisson process a repair leaves the system as it was, and the age T
    minimises ``(replacement_cost + repair_cost * m(T)) / T`` (Barlow and Hunter's
    periodic replacement). For `RenewalProcess` and `GammaLifetime` a repair makes
    it as good as new, and T is the age since then at which to replace a unit that
    has not failed (age replacement).

    Parameters
    ----------
    model : fitted estimator
        For a gap process with a trend, see :func:`replacement_number`.
    repair_cost : float
        The whole cost of one failure.
    replacement_cost : float
        The cost of one preventive replacement.
    level : float, default=0.95
        The level of the confidence interval.

    Returns
    -------
    Decision

    Examples
    --------
    >>> from sklearn_nhpp import PowerLawProcess
    >>> model = PowerLawProcess.from_params(scale=100, shape=2)
    >>> print(replacement_age(model, repair_cost=1, replacement_cost=9))
    Replace at age 300.
    """
    fit, ratio = fit_of(model), _cost_ratio(repair_cost, replacement_cost)

    def explain(age: float) -> str:
        return (
            f"Replace at age {written_time(age, fit)}."
            if math.isfinite(age)
            else _NEVER.format(fit.name)
        )

    return decide(fit, methodcaller("replacement_age", ratio), level, explain)


def replacement_number(
    model: Any, *, repair_cost: float, replacement_cost: float, level: float = 0.95
) -> Decision:
    """Find the failure at which to replace, and not repair, a gap process.

    The number N minimises ``(replacement_cost + (N - 1) * repair_cost)`` over the
    expected time to the N-th failure (Lam's policy N).

    Parameters
    ----------
    model : fitted estimator
        A gap process. For a Poisson process, see :func:`replacement_age`.
    repair_cost : float
        The cost of one repair.
    replacement_cost : float
        The cost of one replacement.
    level : float, default=0.95
        The level of the confidence interval.

    Returns
    -------
    Decision

    Examples
    --------
    >>> from sklearn_nhpp import GeometricProcess
    >>> model = GeometricProcess.from_params(ratio=1.1, mu=50, sigma2=400)
    >>> print(replacement_number(model, repair_cost=1, replacement_cost=10))
    Replace at failure number 11.
    """
    fit, ratio = fit_of(model), _cost_ratio(repair_cost, replacement_cost)

    def explain(number: float) -> str:
        if math.isfinite(number):
            return f"Replace at failure number {number:.0f}."
        return _NEVER.format(fit.name)

    number = methodcaller("replacement_number", ratio)
    return decide(fit, number, level, explain, whole=True)


def _cost_ratio(repair_cost: Any, replacement_cost: Any) -> float:
    repair = check_real("repair_cost", repair_cost, 0, strict=True)
    return check_real("replacement_cost", replacement_cost, 0, strict=True) / repair
