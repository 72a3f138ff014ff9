"""When to replace a system, at the least cost per unit time in the long run."""

import math
from dataclasses import astuple, dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_real, quietly
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._typing import Array
from sklearn_nhpp.decisions._result import Decision, decide, unit_of_fit, written_time

#: The points of a cost curve, which has the best age at a third of its length.
_N_AGES = 240
_NEVER = (
    "Replacement never pays under this {}: the system is improving, or does not "
    "wear out enough for these costs. Keep repairing it."
)


@dataclass(frozen=True)
class ReplacementAge(Decision):
    """A `Decision` on the replacement age, with what it costs and saves."""

    cost_rate: float
    run_to_failure_cost_rate: float
    saving: float
    saving_lower: float = field(compare=False)
    saving_upper: float = field(compare=False)
    cost_curve: pd.Series = field(repr=False, compare=False)

    def __str__(self) -> str:
        if not 0 < self.saving < 1:
            return super().__str__()
        limits = f" ({self.saving_lower:.1%} to {self.saving_upper:.1%})"
        limits *= self.saving_lower < self.saving_upper
        return (
            f"{super().__str__()} That saves {self.saving:.1%}{limits} of the cost of "
            "running to failure."
        )

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw `cost_curve`, with the keywords of a display's `plot`."""
        # The plots import the tools, so this import has to wait.
        from sklearn_nhpp.plots._reliability import CostCurveDisplay

        unit = self.cost_curve.attrs.get("unit", "")
        return CostCurveDisplay(self, unit).plot(ax, **style)


def replacement_age(
    model: Any, *, repair_cost: float, replacement_cost: float, level: float = 0.95
) -> ReplacementAge:
    """Find the age at which to replace a system.

    For a Poisson process a repair leaves the system as it was, and the age T
    minimises ``(replacement_cost + repair_cost * m(T)) / T`` (Barlow and Hunter's
    periodic replacement). For `RenewalProcess` and lifetime models a repair makes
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
        It also has `cost_rate`, the long-run cost per unit time at that age, and
        `run_to_failure_cost_rate`, that of never replacing. `saving` is the share of
        the latter that is saved, with the limits `saving_lower` and `saving_upper`.
        Where the cost of never replacing grows without bound, as under a power law, it
        is 1 and has no limits. `cost_curve` is the cost rate by age, and `plot(ax)`
        draws it.

    Examples
    --------
    >>> from sklearn_nhpp import PowerLawProcess
    >>> model = PowerLawProcess.from_params(scale=100, shape=2)
    >>> print(replacement_age(model, repair_cost=1, replacement_cost=9))
    Replace at age 300.
    """
    fit, ratio = fit_of(model), _cost_ratio(repair_cost, replacement_cost)

    def explain(age: float) -> str:
        if math.isfinite(age):
            return f"Replace at age {written_time(age, fit)}."
        if fit.events is not None and not fit.events.n_failures:
            return "With no failures, the data cannot show that replacement pays."
        return _NEVER.format(fit.name)

    best = decide(
        fit, lambda one: one.policies().replacement_age(ratio), level, explain
    )
    last = (
        3 * best.estimate if best.exists else 2 * max(fit.end, fit.process.time_scale)
    )
    ages = np.linspace(0, last, _N_AGES + 1)[1:]
    with np.errstate(all="ignore"), quietly():
        policies = fit.process.policies()
        rates = policies.replacement_cost_rate(np.append(ages, np.inf), ratio)
        rates = repair_cost * np.ravel(rates)
        never, savings = float(rates[-1]), [0.0] * 3
        least = float(rates[_N_AGES // 3 - 1]) if best.exists else never
        if best.exists and never < math.inf:
            # The limits are for this age, whichever age is truly the best.
            share = decide(fit, partial(_cost_share, best.estimate, ratio), level, str)
            savings = [1 - x for x in (share.estimate, share.upper, share.lower)]
        elif best.exists:
            savings = [1.0, math.nan, math.nan]
    curve = pd.Series(rates[:-1], pd.Index(ages, name="age"), name="cost rate")
    curve.attrs["unit"] = unit_of_fit(fit)
    return ReplacementAge(*astuple(best), least, never, *savings, curve)  # type: ignore[call-arg]


def _cost_share(age: float, ratio: float, process: Process) -> Array:
    rates = process.policies().replacement_cost_rate(np.array([age, np.inf]), ratio)
    return rates[..., :1] / rates[..., 1:]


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

    def number(process: Process) -> Array:
        return process.policies().replacement_number(ratio)

    return decide(fit, number, level, explain, whole=True)


def _cost_ratio(repair_cost: Any, replacement_cost: Any) -> float:
    repair = check_real("repair_cost", repair_cost, 0, strict=True)
    return check_real("replacement_cost", replacement_cost, 0, strict=True) / repair
