"""The estimator that pools the forecasts of several models."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_real, in_words, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import at_resolution
from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._inference.summary import Summary, describe_data
from sklearn_nhpp._models.access import (
    check_settings,
    fitted_copy,
    quiet_fit,
    specification_of,
)
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.candidates import named_models
from sklearn_nhpp._models.ensemble.calendar_rate import (
    CalendarProcess,
    check_period,
    is_calendar,
)
from sklearn_nhpp._models.ensemble.drift import DriftSpecification
from sklearn_nhpp._models.ensemble.pool import USE_A_MEMBER, Member, Pool
from sklearn_nhpp._models.ensemble.weights import (
    Models,
    default_members,
    evidence,
    learnt_weights,
)
from sklearn_nhpp._models.seasonal.detection import warn_of_undated_season
from sklearn_nhpp._observation.future import is_on_calendar
from sklearn_nhpp._parallel import check_n_jobs, parallel_map
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: The members that are named as carrying the forecasts hold this much of the weight.
_CARRIED = 0.75


def summarize_pool(fit: Fit, pool: Pool) -> Summary:
    """List the members by weight, and say which were left out."""
    rows = [
        (round(weight, 4), own.log_likelihood, own.verdict.status)
        for _, own, weight in pool.members.values()
    ]
    names = pd.Index(list(pool.members), name="member", tupleize_cols=False)
    table = pd.DataFrame(rows, names, ["weight", "log_likelihood", "status"])
    table = table.sort_values("weight", ascending=False, kind="stable")
    weights = table["weight"]
    leading = weights[weights.cumsum() - weights < _CARRIED]
    facts = {
        "Model": fit.spec.formula,
        "Data": describe_data(fit.history("Summaries")),
        "Carried by": ", ".join(f"{name} ({w:.0%})" for name, w in leading.items()),
    }
    for _, own, _ in pool.members.values():
        if isinstance(own.spec, DriftSpecification):
            facts["Drift"] = (
                f"over the length of the record, {own.name} lets the rate wander from "
                f"its trend by a factor of about {math.exp(own.params['drift']):.1f}"
            )
    if pool.calendar:
        facts |= pool.calendar.describe()
    if pool.left_out:
        facts["Left out"] = " ".join(f"{n}: {why}" for n, why in pool.left_out.items())
    return Summary(fit.name, facts, table)


_OF_SINGLE_MODELS = frozenset(
    [
        "aic_",
        "bic_",
        "confidence_band",
        "confidence_intervals",
        "covariance",
        "log_likelihood_",
        "loss_curve_",
        "n_iter_",
        "params_",
        "status_",
    ]
)


@dataclass(frozen=True)
class PoolSpecification(Specification):
    """An ensemble, which reads the columns that its members read."""

    columns: Any = None

    @property
    def kept_columns(self) -> Any:
        return self.columns


class _LifetimePoolSpecification(PoolSpecification):
    reads_lifetimes = True


class EnsembleProcess(FailureModel):
    """Forecasts that allow for not knowing which model is right.

    Several models are fitted, and their predictive distributions are averaged. Most
    default members go by a system's age. One follows the calendar, with a level, shocks
    and a season that the fleet shares, and each system's share from its recent past.
    The same data always gives the same forecast. It warns where the failures speed up
    so fast that an exponential rise may pass its upper limits.

    In `forecast`, ``expected`` is by default the median of the pooled distribution. The
    curves are weighted means of the members' curves, and each system of a `sample`
    follows one member. Both go by age, and warn where that misses the calendar's level
    or season. The ensemble has no parameters, AIC or confidence intervals.

    Parameters
    ----------
    estimators : list or dict, optional
        Models or their classes, or a dict or pairs of names and models. A copy of
        each is fitted. The default suits the data: times, counts, a fleet or lifetimes.
    weights : list or dict of float, optional
        A fixed weight for each of `estimators`. By default the weights follow how
        well each member fits: loosely for one system, and closely for a large fleet.
    period : "auto", float or None, default="auto"
        The length of the season in the table's unit, for the default members. It takes
        two cycles of data. ``"auto"`` tests dated data for a year and for a week, and
        None allows no season. `summary` says what was found.
    resolution : "auto" or float, default="auto"
        The step to which times were rounded, for every member. ``"auto"`` finds a
        step that is coarse enough to matter, and 0 takes the times as exact.
    n_jobs : int, optional
        The number of joblib workers that fit the members. It changes no result.

    Attributes
    ----------
    estimators_ : list
        The fitted members. One that could not be fitted is left out, and `summary`
        says why.
    weights_ : ndarray
        Their weights, which add up to 1.
    end_, resolution_ : float
        The greatest age observed, and the step to which times were taken as rounded.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> EnsembleProcess().fit(load_ntds()).forecast(100, level=0.8)
             expected  lower  upper
    horizon
    100.0         7.0    1.0   19.0
    """

    estimators_: list[FailureModel]
    weights_: Array

    _search_settings = ("n_jobs",)

    def __init__(
        self,
        estimators: Any = None,
        weights: Any = None,
        *,
        period: float | str | None = "auto",
        resolution: float | str = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.estimators = estimators
        self.weights = weights
        self.period = period
        self.resolution = resolution
        self.n_jobs = n_jobs

    def _specify(self) -> PoolSpecification:
        check_n_jobs(self.n_jobs)
        models = self._given_models()
        self._given_weights(models)
        if isinstance(check_period(self.period), float) and models:
            raise ValueError(
                "period sets the season of the default members, so it cannot go with "
                "estimators. Leave it out, and list a SeasonalProcess among them."
            )
        specs = [specification_of(model) for model in models.values()]
        readers = {spec.reads_lifetimes for spec in specs}
        kind = _LifetimePoolSpecification if readers == {True} else PoolSpecification
        kept = [spec.kept_columns or () for spec in specs]
        columns = True in kept or list(dict.fromkeys(chain(*kept))) or None
        return kind(type(self).__name__, "a pool of predictive distributions", columns)

    def _given_models(self) -> Models:
        if self.estimators is None:
            return {}
        given = self.estimators
        if isinstance(given, list) and all(map(_is_pair, given)):
            # scikit-learn's ensembles take (name, estimator) pairs.
            given = dict(given) if len(dict(given)) == len(given) else given
        named = named_models("estimators", given)
        models = {str(name): model for name, model in named.items()}
        for model in models.values():
            if isinstance(model, EnsembleProcess):
                raise ValueError(
                    "An ensemble cannot be a member of another. To add to the default "
                    "members, pass a fitted ensemble's `estimators_` with your own."
                )
            check_settings(model)
        return models

    def _given_weights(self, models: Models) -> dict[str, float] | None:
        weights = self.weights
        if weights is None:
            return None
        if not models:
            raise ValueError(
                "weights needs estimators too, since the default members depend on "
                "the data."
            )
        if isinstance(weights, Mapping | pd.Series):
            by_name = {str(name): weight for name, weight in weights.items()}
            is_whole = by_name.keys() == models.keys()
            weights = [by_name[name] for name in models] if is_whole else []
        if np.ndim(weights) != 1 or len(weights) != len(models):
            raise ValueError(
                f"weights must have one number for each of {list(models)}; got "
                f"{reprlib.repr(self.weights)}."
            )
        values = [check_real("Each of weights", weight, 0) for weight in weights]
        if not any(values):
            raise ValueError("weights are all 0. Give some member a weight above 0.")
        return {
            name: value / max(values)
            for name, value in zip(models, values, strict=True)
        }

    def _estimate(self, events: Events) -> Fit:
        # Overlapping rows are a fault of the data, not of each member in turn.
        _ = events.order
        given, period = self._given_models(), check_period(self.period)
        usual, reserves = (given, {}) if given else default_members(events, period)
        models = usual | reserves
        task = partial(_fit_or_reason, events=events)
        outcomes = list(parallel_map(task, models.values(), self.n_jobs))
        found = dict(zip(models, outcomes, strict=True))
        left_out = {name: why for name, why in found.items() if isinstance(why, str)}
        fits = {name: fit for name, fit in found.items() if isinstance(fit, Fit)}
        scores = {n: evidence(f, events) for n, f in fits.items() if not is_calendar(f)}
        bar = max((scores[name] for name in scores if name in usual), default=-math.inf)
        fits = {n: fit for n, fit in fits.items() if n in usual or scores[n] > bar}
        fixed = self._given_weights(given)
        if not any(fixed is None or fixed[name] for name in fits):
            reasons = " ".join(list(dict.fromkeys(left_out.values()))[:2])
            raise ValueError(f"No member of the ensemble could be fitted. {reasons}")
        if given and left_out:
            reasons = " ".join(f"{name}: {why}" for name, why in left_out.items())
            warn(f"The ensemble goes on without some members. {reasons}", DataWarning)
        weights = fixed or learnt_weights(fits, events)
        fits = {name: fit for name, fit in fits.items() if name in weights}
        total = sum(weights[name] for name in fits)
        members = {}
        for name, fit in fits.items():
            # Workers send back a copy of the data with each fit.
            own = replace(fit, events=at_resolution(events, fit.resolution))
            members[name] = Member(
                fitted_copy(models[name], own), own, weights[name] / total
            )
        pool = Pool(members, left_out)
        if isinstance(period, float) and not (pool.calendar and pool.calendar.seasons):
            why = left_out.get(
                "CalendarRate", "It needs a repairable system's failures."
            )
            if isinstance(dated := found.get("CalendarRate"), Fit):
                why = cast("CalendarProcess", dated.process).posterior.season_note
            warn(f"The ensemble goes on without period={period:g}. {why}", DataWarning)
        elif not (given or is_on_calendar(events)):
            pool.left_out.pop("CalendarRate", None)
        if pool.calendar:
            pool.calendar.warn_if_silent()
        if self.period == "auto" and not (given or events.is_lifetimes):
            warn_of_undated_season(events)
        return pooled_fit(self, events, pool)

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        members = pool_of(fit).members.values()
        self.estimators_ = [fitted_copy(one.model, one.fit) for one in members]
        self.weights_ = np.array([one.weight for one in members])

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the data, and say which members carry the forecasts.

        Parameters
        ----------
        level : float, default=0.95
            Not used, as there are no parameters to bound.

        Returns
        -------
        Summary
            Prints as text, and shows as tables in a notebook. Its `parameters`
            attribute lists the members by name, the greatest ``weight`` first.
        """
        check_level(level)
        fit = self._fitted()
        return summarize_pool(fit, pool_of(fit))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            message = f"{type(self).__name__!r} object has no attribute {name!r}"
            if name in _OF_SINGLE_MODELS:
                message += f", since it pools several models. {USE_A_MEMBER}"
            raise AttributeError(message)


def pool_of(fit: Fit) -> Pool:
    """Return the members of an ensemble's fit."""
    assert isinstance(fit.process, Pool)
    return fit.process


def pooled_fit(model: EnsembleProcess, events: Events, pool: Pool) -> Fit:
    """Return the fit of an ensemble whose members have been fitted and weighted."""
    verdict = Verdict("optimum", "The members' forecasts are pooled.")
    spec, step = specification_of(model), events.resolution
    return Fit(spec, pool, {}, events, "pooling", {}, verdict, resolution=step)


def _is_pair(item: Any) -> bool:
    return (
        isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], str)
    )


def _fit_or_reason(model: FailureModel, events: Events) -> Fit | str:
    try:
        is_seeded = model.get_params(deep=False).get("random_state") is not None
        fit = quiet_fit(model, events, None if is_seeded else np.random.default_rng(0))
    except Exception as error:  # A user's own formulas may raise anything.
        return in_words(error)
    if not math.isfinite(fit.log_likelihood):
        return f"Its log-likelihood is {fit.log_likelihood}."
    return fit
