"""How many failures are left, and how long to go on testing."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sklearn_nhpp._checks import check_real
from sklearn_nhpp._fitting.policies import MULTIPLES, Target, around_least, bisect
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference.checks import warn_of_findings
from sklearn_nhpp._inference.forecasts import forecast
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._observation.future import Future, select_systems
from sklearn_nhpp._typing import Array
from sklearn_nhpp.decisions._result import Decision, decide, written_time

#: A wait of more than this many lengths of the record is not given as a date.
_FORESEEABLE = 100


def remaining_failures(model: Any, *, level: float = 0.95) -> Decision:
    """Count the failures still to come after observation ends, over all systems.

    Parameters
    ----------
    model : fitted estimator
        Only a model with a finite total, such as `ExponentialProcess`, has an answer.
        An `EnsembleProcess` gives the median over its members, and an infinite upper
        limit unless the data shows that failures will run out.
    level : float, default=0.95
        The level of the prediction interval, which is that of `forecast`.

    Returns
    -------
    Decision

    Examples
    --------
    >>> from sklearn_nhpp import ExponentialProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> round(remaining_failures(ExponentialProcess().fit(load_ntds())).estimate, 2)
    7.99
    """
    fit, level = fit_of(model), check_level(level)
    warn_of_findings(fit)
    estimate = lower = upper = math.inf
    if fit.process.can_run_out:
        systems = select_systems(fit.events, None)
        future = Future(fit.events, np.array([np.inf]), systems=systems)
        row = forecast(fit, future, level).iloc[0]
        estimate, lower, upper = row.tolist()
    if math.isfinite(estimate):
        note = f"{estimate:.4g} more failures are expected."
    elif fit.process.default_point == "median":
        note = (
            "The data cannot bound what is left: it does not show that failures will "
            "run out. Use forecast for the number within a horizon."
        )
    else:
        note = (
            f"Failures never run out under this {fit.name}. Use forecast "
            "for the number within a horizon."
        )
    return _noting_no_bound(Decision(estimate, lower, upper, level, note))


def _noting_no_bound(decision: Decision) -> Decision:
    if not decision.exists or math.isfinite(decision.upper):
        return decision
    note = f"{decision.note} The data cannot bound this from above."
    return replace(decision, note=note)


def time_to_target(
    model: Any,
    *,
    intensity: float | None = None,
    reliability: float | None = None,
    mission: float | None = None,
    mtbf: float | None = None,
    cumulative_mtbf: float | None = None,
    level: float = 0.95,
) -> Decision:
    """Find the further test time after which a target is met, and stays met.

    Time counts from `end_`, so in a fleet it is that of the oldest system. A gap
    process improves only at its failures: its answer is the expected time until the
    start of the first gap that meets the target, where an intensity stands for one
    over the mean gap.

    Parameters
    ----------
    model : fitted estimator
    intensity : float, optional
        The highest acceptable number of failures per unit time.
    reliability : float, optional
        In place of `intensity`, the lowest acceptable probability of no failure in
        one `mission`.
    mission : float, optional
        The length of that mission.
    mtbf : float, optional
        In place of those, the lowest acceptable mean time between failures. It
        stands for an intensity of ``1 / mtbf``.
    cumulative_mtbf : float, optional
        In place of those, the lowest acceptable ``t / mean_value(t)``.
    level : float, default=0.95
        The level of the confidence interval.

    Returns
    -------
    Decision
        The estimate is 0 if the target is already met for good.

    Examples
    --------
    >>> from sklearn_nhpp import ExponentialProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = ExponentialProcess().fit(load_ntds())
    >>> round(time_to_target(model, intensity=0.01).estimate)
    265
    """
    fit = fit_of(model)
    target = _check_target(
        intensity=intensity,
        reliability=reliability,
        mission=mission,
        mtbf=mtbf,
        cumulative_mtbf=cumulative_mtbf,
    )
    scope = "" if mission is None else fit.process.policies().mission_scope

    def explain(wait: float) -> str:
        if wait == 0:
            return f"The target is already met{scope}."
        if 0 < _FORESEEABLE * fit.end < wait < math.inf:
            return (
                f"The target is not met in any foreseeable time{scope}: the estimate, "
                f"{written_time(wait, fit)}, is over {_FORESEEABLE} times the length "
                "of the record."
            )
        if math.isfinite(wait):
            return (
                f"The target is met after a further {written_time(wait, fit)}{scope}."
            )
        if fit.process.default_point == "median":
            return (
                "The data cannot bound the wait: more likely than not, the target is "
                "never met for good."
            )
        return (
            f"The target is never met for good: under this {fit.name} "
            "the system does not improve that far."
        )

    def wait(process: Process) -> Array:
        return process.policies().time_to_target(target, fit.events)

    is_costly = target.is_cumulative and not fit.process.has_closed_mean
    decision = decide(fit, wait, level, explain, is_costly=is_costly)
    if decision.estimate == 0 < decision.upper:
        note = f"The estimate meets the target{scope}, but the data has not shown it."
        decision = replace(decision, note=note)
    return _noting_no_bound(decision)


def release_time(
    model: Any,
    *,
    test_cost: float,
    fix_cost: float,
    field_cost: float,
    life: float = math.inf,
    level: float = 0.95,
) -> Decision:
    """Find the age at which to stop testing, for the least expected cost.

    This is the T, from `end_` on, that minimises ``test_cost * T + fix_cost * m(T) +
    field_cost * (m(T + life) - m(T))``, with m the `mean_value` of one system.

    Parameters
    ----------
    model : fitted estimator
        A Poisson process.
    test_cost : float
        The cost of a unit of test time.
    fix_cost, field_cost : float
        The cost of a failure during the test, and of one after release.
    life : float, default=inf
        How long the release is in use. A model with no finite total needs it.
    level : float, default=0.95
        The level of the confidence interval.

    Returns
    -------
    Decision
        The age T, counted from the start of testing. It is `end_` if further testing
        does not pay.

    Examples
    --------
    >>> from sklearn_nhpp import ExponentialProcess
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> model = ExponentialProcess().fit(load_ntds())
    >>> round(release_time(model, test_cost=1, fix_cost=5, field_cost=105).estimate)
    515
    """
    fit = fit_of(model)
    costs = (
        check_real("test_cost", test_cost, 0, strict=True),
        check_real("fix_cost", fix_cost, 0),
        check_real("field_cost", field_cost, 0),
    )
    life = life if life == math.inf else check_real("life", life, 0, strict=True)
    if not fit.process.depends_on_age_alone:
        raise ValueError(
            f"release_time needs one Poisson process, such as ExponentialProcess; got "
            f"{fit.name}. For a gap, repair or fleet model, use time_to_target."
        )
    with np.errstate(all="ignore"):
        if not np.isfinite(fit.process.failures_within(np.float64(fit.end), life)):
            raise ValueError(
                f"This {fit.name} expects infinitely many failures within life={life}, "
                "whatever the release. Give the time that it is in use as life=."
            )

    def explain(wait: float) -> str:
        if wait == 0:
            return (
                "Release now: further testing costs more than it is expected to save."
            )
        return (
            f"Release at age {written_time(fit.end + wait, fit)}, after a further "
            f"{written_time(wait, fit)} of testing."
        )

    wait = decide(fit, partial(_cheapest_wait, fit.end, costs, life), level, explain)
    ages = {end: fit.end + getattr(wait, end) for end in ("estimate", "lower", "upper")}
    return _noting_no_bound(replace(wait, **ages))


def _cheapest_wait(
    now: float, costs: tuple[float, float, float], life: float, process: Process
) -> Array:
    """Scan for the global minimum, and bisect the derivative there, for a batch."""
    test, fix, field = costs
    waits = np.append(0.0, max(now, process.time_scale) * MULTIPLES)
    # Costs are relative to a release now, so they stay finite when the total does not.
    extra = test * waits + (fix - field) * process.failures_within(now, waits)
    if life < math.inf:
        extra = extra + field * process.failures_within(now + life, waits)

    def is_rising(wait: Array) -> Array:
        slope = test + (fix - field) * process.intensity(now + wait)
        if life < math.inf:
            slope = slope + field * process.intensity(now + wait + life)
        return ~(slope < 0)

    before, after = around_least(np.where(waits > 0, extra, 0.0))
    wait = bisect(is_rising, waits[before], waits[after])
    return np.where(after == 1, 0.0, np.where(after == before + 1, np.inf, wait))


def _check_target(**arguments: Any) -> Target:
    given = {
        name: check_real(
            name, x, 0, 1 if name == "reliability" else math.inf, strict=True
        )
        for name, x in arguments.items()
        if x is not None
    }
    match list(given):
        case ["intensity"]:
            return Target(given["intensity"])
        case ["reliability", "mission"]:
            return Target(-math.log(given["reliability"]), given["mission"])
        case ["mtbf" | "cumulative_mtbf" as name]:
            return Target(1 / given[name], is_cumulative=name != "mtbf")
    raise ValueError(
        "Give one target: intensity=, mtbf=, cumulative_mtbf=, or reliability= with "
        f"mission=; got {' and '.join(given) or 'none'}."
    )
