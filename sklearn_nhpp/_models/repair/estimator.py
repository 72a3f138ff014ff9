"""The imperfect repair estimator: the data it takes, and its verdict on repairs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import chdtri

from sklearn_nhpp._checks import check_choice, warn
from sklearn_nhpp._data.events import COLUMNS, Events
from sklearn_nhpp._data.frames import framed, is_table
from sklearn_nhpp._data.table import event_table
from sklearn_nhpp._fitting.arguments import check_failures
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.parameters import (
    NON_NEGATIVE,
    POSITIVE,
    Limits,
    Range,
    fixed_names,
)
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference.summary import Summary
from sklearn_nhpp._models.gaps.estimators import TimedGaps
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._models.repair.criteria import (
    RepairErrors,
    RepairLikelihood,
    RoundedLikelihood,
    effect_range,
)
from sklearn_nhpp._models.repair.history import KINDS, History, maintenance_rows
from sklearn_nhpp._models.repair.process import VirtualAgeProcess
from sklearn_nhpp._typing import Bounds, Seed
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning
from sklearn_nhpp.solvers._problem import Solver


@dataclass(frozen=True)
class RepairSpecification(TimedGaps):
    """Kijima's model of one kind, with or without an effect of maintenance."""

    kind: str
    column: str | None

    @property
    def variant(self) -> str:
        return KINDS[self.kind] + " with preventive maintenance" * (
            self.column is not None
        )

    @property
    def kept_columns(self) -> list[str] | None:
        return None if self.column in (None, "maintenance") else [str(self.column)]

    @property
    def ranges(self) -> Mapping[str, Range]:
        ranges = {"scale": POSITIVE, "shape": POSITIVE, "q": NON_NEGATIVE}
        if self.column is not None:
            ranges["q_maintenance"] = NON_NEGATIVE
        return ranges

    def read(self, X: Any, end: float | None) -> Events:
        X = framed(X)
        if not (isinstance(X, pd.DataFrame) and self.column in X):
            return super().read(X, end)
        if not is_table(X):
            # In a raw log, a row without a failure would end its system's observation.
            X = event_table(X, end=end, maintenance=self.column, keep=self.kept_columns)
            return super().read(X, None)
        if "maintenance" not in X:
            # Only that column is understood where a backtest or a score cuts a row.
            flags = maintenance_rows(super().read(X, None), self.column)
            X = X.assign(maintenance=flags.astype(int))
        return super().read(X, end)

    def allowed(self, name: str, events: Events, limits: Limits) -> tuple[float, float]:
        if name in ("scale", "shape"):
            return super().allowed(name, events, limits)
        return effect_range(name, limits)

    def check_data(self, events: Events) -> None:
        super().check_data(events)
        maintenance_rows(events, self.column)
        if ignored := self.ignored_maintenance(events):
            warn(ignored, DataWarning)

    def check_training_data(self, events: Events, n_free: int, objective: str) -> None:
        super().check_data(events)
        if events.is_grouped:
            raise ValueError(
                f"{self.name} cannot be fitted to lifetimes that are known only "
                "between inspections, and they show no repair. Use WeibullLifetime."
            )
        check_failures(self.name, events, n_free, objective)
        History.of(events, self.column)

    def criterion(self, events: Events, objective: str, limits: Limits) -> Criterion:
        self._check_effects(events, limits)
        for doubt in filter(None, (*self.doubts(events), self.bias(events, objective))):
            warn(doubt, DataWarning)
        if objective == "likelihood":
            likelihood = RoundedLikelihood if events.resolution else RepairLikelihood
            return likelihood(events, self.kind, self.column, limits)
        return RepairErrors(events, self.kind, self.column, limits, objective)

    def _check_effects(self, events: Events, limits: Limits) -> None:
        history, fixed = History.of(events, self.column), fixed_names(limits)
        if "q" not in fixed and not history.is_followed(history.failed):
            raise ValueError(
                f"{self.name} cannot tell what a repair does, as no system was "
                "observed after one. For lifetimes use WeibullLifetime, or fix q with "
                "`bounds`."
            )
        if self.column is None or "q_maintenance" in fixed:
            return
        if not history.is_followed(history.maintained):
            raise ValueError(
                f"{self.name} cannot tell what preventive maintenance does, as no "
                f"system was observed after a row flagged in column {self.column!r}. "
                "Mark it with event_table(..., maintenance=flags), pass "
                "maintenance=None to the model, or fix q_maintenance with `bounds`."
            )

    def ignored_maintenance(self, events: Events) -> str | None:
        """Say that the data marks maintenance which the model ignores, if so."""
        ignored = events.maintenance & ~maintenance_rows(events, self.column)
        if not ignored.any():
            return None
        return (
            f"The data marks preventive maintenance ({ignored.sum():,} in all), which "
            f"this model takes to do nothing, as it has maintenance={self.column!r}. "
            "Pass maintenance='maintenance' to give it an effect of its own."
        )

    def _ties(self, events: Events) -> str | None:
        history = History.of(events, self.column)
        if (count := history.is_tied.sum()) == 0 or events.resolution:
            return None
        return (
            f"{count:,} of the gaps {'is' if count == 1 else 'are'} 0, from ties. Each "
            f"counts as up to {history.zero_gap:g}, half the smallest positive gap, "
            "and a small q depends on that choice. If the times were rounded, pass "
            "resolution=."
        )

    def process_from_params(self, params: dict[str, Any]) -> VirtualAgeProcess:
        values = {name: np.float64(value) for name, value in params.items()}
        return VirtualAgeProcess(kind=self.kind, column=self.column, **values)

    def state_from_data(self, events: Events) -> dict[str, float]:
        return {"zero_gap": History.of(events, self.column).zero_gap}

    def bias(self, events: Events, objective: str) -> str | None:
        if objective == "likelihood":
            return None
        history = History.of(events, self.column)
        is_cut = history.maintained.copy()
        is_cut[history.last] = ~history.failed[history.last]
        if is_cut.sum() <= max(1, events.n_failures / 100):
            return None
        return (
            f"The {objective!r} objective leaves out the {is_cut.sum():,} intervals "
            "that did not end in a failure, so the fitted gaps are too short. The "
            "likelihood (solver='newton') uses them."
        )

    def caveats(self, process: Process, events: Events) -> Iterator[str]:
        yield from self.doubts(events)
        with np.errstate(all="ignore"):
            log_likelihood = process.row_log_likelihood(events).sum()
        yield from filter(None, [lack_of_ageing(log_likelihood, events)])

    def doubts(self, events: Events) -> Iterator[str]:
        yield from super().doubts(events)
        yield from filter(None, (self.ignored_maintenance(events), self._ties(events)))


def lack_of_ageing(log_likelihood: float, events: Events) -> str | None:
    """Say that the effects mean nothing, if a constant rate fits about as well."""
    mean_gap = np.sum(events.stop - events.start) / events.n_failures
    constant = -events.n_failures * (np.log(mean_gap) + 1)
    if events.resolution:
        ageless = VirtualAgeProcess(mean_gap, 1.0, "kijima1", 1.0)
        with np.errstate(all="ignore"):
            constant = ageless.row_log_likelihood(events).sum()
    if abs(2 * (log_likelihood - constant)) > chdtri(1, 0.05):
        return None
    return (
        "The data does not show that the systems age: a shape of 1 fits about as well, "
        "and then every q fits alike. So the fitted q says nothing about the repairs."
    )


_AGES = {
    "kijima1": "the age gained since the last repair or preventive maintenance",
    "kijima2": "the whole virtual age",
}
_ACTIONS = {"q": ("Repairs", "A repair"), "q_maintenance": ("Planned work", "It")}


def findings(
    parameters: pd.DataFrame, kind: str, limits: Limits | None
) -> dict[str, str]:
    """Say from the intervals whether repairs and maintenance do any good.

    `limits` are the bounds of the fit, or None for known parameters.
    """
    facts = {}
    for name in parameters.index.intersection(list(_ACTIONS)):
        heading, subject = _ACTIONS[name]
        effect = parameters.loc[name]
        size = f"{subject} leaves {_percent(effect['estimate'])} of {_AGES[kind]}"
        if limits is None or name in fixed_names(limits):
            facts[heading] = f"Assumed, not estimated. {size}."
        elif "lower" not in parameters:
            facts[heading] = f"{size}. Without an interval this is no evidence."
        else:
            size += f" ({_percent(effect['lower'])} to {_percent(effect['upper'])})"
            facts[heading] = _verdict(
                effect, parameters.loc["shape"], size, *effect_range(name, limits)
            )
    if "q_maintenance" in parameters.index:
        facts["Forecasts"] = (
            "start from each system's virtual age and assume no further preventive "
            "maintenance. The curves are those of a new system that never gets any."
        )
    return facts


def _verdict(
    effect: pd.Series, shape: pd.Series, size: str, low: float, high: float
) -> str:
    if shape["lower"] <= 1 <= shape["upper"]:
        return (
            "Cannot be told. The data does not show that the systems age (the shape "
            "may be 1), and without ageing every effect fits alike."
        )
    if effect["lower"] <= 1 <= effect["upper"]:
        return f"No effect is shown. {size}, so it may take nothing off."
    wears_out, renews = shape["lower"] > 1, effect["upper"] < 1
    at_low, at_high = np.isclose(effect[["lower", "upper"]], [low, high], 1e-4, 0)
    if at_high if renews else at_low:
        return (
            f"Cannot be told. {size}, but it is `bounds` that keeps the interval from "
            "100%, and not the data."
        )
    answer = "Shown to do good." if wears_out == renews else "Shown to do harm."
    if not wears_out:
        return (
            f"{answer} {size}, and with a shape below 1 a younger system fails more "
            "often."
        )
    if not renews:
        return f"{answer} {size}, and so adds to it."
    rest = "may take it all off" if at_low else "does not take it all off"
    return f"{answer} {size}, so it {rest}."


def _percent(share: float) -> str:
    """Write a share so that it never rounds to 0% or 100%."""
    digits = next(
        (d for d in range(2, 12) if share == 1 or float(f"{share:.{d}g}") != 1), 12
    )
    return f"{float(f'{100 * share:.{digits}g}'):.12g}%"


_REPAIRS = {
    "kijima1": "a repair keeps the share q of the age gained since the last action",
    "kijima2": "a repair multiplies v by q",
}


class ImperfectRepairProcess(ParametricModel):
    """Kijima's virtual age models of repairs and preventive maintenance.

    A system fails with the Weibull hazard of its virtual age, which grows with time
    and is cut back by each repair. q = 0 is a Weibull renewal process ("as good as
    new"), and q = 1 the power law ("as bad as old"). The likelihood often has several
    maxima in q, and the fit is the highest. Each system must be known from new.

    Curves, samples and forecasts assume no further preventive maintenance.

    Parameters
    ----------
    solver : str or solver object, default="newton"
        ``"ls"``, ``"newton"``, ``"pso"``, ``"firefly"``, ``"mle-pso"``, or an
        object from :mod:`sklearn_nhpp.solvers`.
    kind : {"kijima1", "kijima2"}, default="kijima1"
        In Kijima I a repair keeps the share q of the age gained since the last repair
        or preventive maintenance. In Kijima II it keeps the share q of the whole
        virtual age.
    maintenance : str, optional
        The column that flags preventive maintenance, which then acts like a repair with
        an effect of its own. :func:`event_table` calls it ``"maintenance"``.
    bounds : dict, optional
        Maps a parameter's name to ``(low, high)``. Either end may be None, and equal
        ends fix the parameter. Without bounds of its own an effect lies in [0, 1];
        ``{"q": (0, None)}`` lets repairs do harm.
    random_state : int, Generator or RandomState, optional
        The source of randomness for the swarm solvers.
    resolution : float or "auto", default=0
        The step to which the times were rounded, such as 1 for whole days.

    Attributes
    ----------
    scale_, shape_ : float
        The Weibull distribution of the time to the first failure. With a shape of 1
        nothing ages, and q has no meaning.
    q_ : float
        The share of the age that a repair leaves.
    q_maintenance_ : float
        The same for preventive maintenance, with `maintenance`. See `fit` for the other
        results.

    Examples
    --------
    >>> truth = ImperfectRepairProcess.from_params(scale=100, shape=3, q=0.3)
    >>> X = truth.sample(end=600, n_systems=40, random_state=0)
    >>> model = ImperfectRepairProcess().fit(X)
    >>> round(model.q_, 1), round(model.shape_)
    (0.3, 3)
    """

    scale_: float
    shape_: float
    q_: float
    q_maintenance_: float

    def __init__(
        self,
        solver: str | Solver = "newton",
        *,
        kind: str = "kijima1",
        maintenance: str | None = None,
        bounds: Bounds | None = None,
        random_state: Seed = None,
        resolution: float | str = 0,
    ) -> None:
        super().__init__(
            solver, bounds=bounds, random_state=random_state, resolution=resolution
        )
        self.kind = kind
        self.maintenance = maintenance

    def _specify(self) -> RepairSpecification:
        kind, column = check_choice("kind", self.kind, KINDS), self.maintenance
        if column is not None and (
            not isinstance(column, str) or column in (*COLUMNS, "since_failure")
        ):
            raise ValueError(
                "maintenance must be None or the name of the column that flags "
                "preventive maintenance, which event_table calls 'maintenance'; got "
                f"{column!r}."
            )
        formula = f"H(v) = (v / scale)^shape at virtual age v; {_REPAIRS[kind]}"
        return RepairSpecification(type(self).__name__, formula, kind, column)

    def _fit_events(self, events: Events) -> None:
        super()._fit_events(events)
        fit = self._fit
        is_free = not {"shape", "q"} & set(fixed_names(fit.limits))
        is_judged = is_free and fit.objective == "likelihood"
        if is_judged and (doubt := lack_of_ageing(fit.log_likelihood, events)):
            warn(f"{fit.name}: {doubt}", AssumptionWarning)

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the fit, and say whether repairs and maintenance do any good.

        Parameters
        ----------
        level : float, default=0.95
            The level of the profile intervals on which the answers rest.

        Returns
        -------
        Summary
            Its `facts` hold the answers under ``"Repairs"`` and ``"Planned work"``.
        """
        summary, fit = super().summary(level), self._fit
        limits = None if fit.events is None else fit.limits
        spec = cast("RepairSpecification", fit.spec)
        answers = findings(summary.parameters, spec.kind, limits)
        if fit.events is not None and (ignored := spec.ignored_maintenance(fit.events)):
            answers["Planned work"] = (
                f"{answers.get('Planned work', '')} {ignored}".strip()
            )
        return replace(summary, facts=summary.facts | answers)
