"""The member of an ensemble whose rate drifts, and whose counts are over-dispersed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import check_failures
from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._inference.summary import Summary, describe_data
from sklearn_nhpp._models.access import quiet_fit
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.ensemble.drift_posterior import (
    MAX_PATHS,
    DriftPosterior,
    PiecewisePowerLaw,
)
from sklearn_nhpp._models.ensemble.mixing import mixed_rows
from sklearn_nhpp._models.fleets.estimator import ProportionalIntensityProcess
from sklearn_nhpp._models.fleets.process import VARIANCE, FleetProcess
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.poisson.record import Intervals
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._typing import Array

#: Paths for scoring later rows, and for a fleet, where each costs more.
_SCORING_PATHS, _FLEET_PATHS = 256, 2048


class Multipliers(NamedTuple):
    """Each system's rate over the common one: its mean and its relative variance."""

    mean: Array
    spread: Array


@dataclass(frozen=True)
class DriftPaths(CurveProcess):
    """A batch of posterior draws of the rate, each with its over-dispersion."""

    noise_times: Array
    noise_scores: Array
    multipliers: Multipliers

    def _states(self, future: Future) -> Array:
        return np.array([future.ages, *map(future.select, self.multipliers)])

    def _fleet_means(self, states: Array) -> Callable[[float], Array]:
        ages, mean, spread = states
        size = mean.sum()
        log_variance = np.log1p(mean**2 @ spread / size**2)
        distinct, position = np.unique(ages, return_inverse=True)
        grouped = Intervals(distinct, distinct, np.bincount(position, mean)).thinned()

        def within(wait: float) -> Array:
            variance = log_variance + np.log1p(
                self.noise_times / (size * wait or np.inf)
            )
            noise = np.exp(np.sqrt(variance) * self.noise_scores - variance / 2)
            return self.failures_within(grouped.stop, wait) @ grouped.weight * noise

        return within


@dataclass(frozen=True)
class DriftProcess(CurveProcess):
    """The posterior mean curve; rows at later ages are scored by a mixture of draws."""

    posterior: DriftPosterior

    def row_log_likelihood(self, events: Events) -> Array:
        rows = super().row_log_likelihood(events)
        later = np.flatnonzero(events.stop > self.posterior.unit)
        if len(later):
            ahead, lines = events.take(later), self.posterior.paths(_SCORING_PATHS)[0]
            paths = (
                CurveProcess(
                    PiecewisePowerLaw(lines.unit, lines.knots, heights, trend), 0, ()
                )
                for heights, trend in zip(lines.heights, lines.trend, strict=True)
            )
            each = ((1.0, path.row_log_likelihood(ahead)) for path in paths)
            rows[later] = mixed_rows(each, ahead.stop, ahead.prior)
        return rows


@dataclass(frozen=True, kw_only=True)
class DriftSpecification(Specification):
    """The drifting rate, with its posterior."""

    posterior: DriftPosterior
    multipliers: Multipliers

    def own_posterior(self, events: Events, limits: Limits) -> tuple[Process, Array]:
        return self.paths(MAX_PATHS if events.n_systems == 1 else _FLEET_PATHS)

    def paths(self, count: int) -> tuple[DriftPaths, Array]:
        """Return `count` posterior draws of the rate, with their weights."""
        lines, noise_times, scores = self.posterior.paths(count)
        paths = DriftPaths(lines, 0.0, (), noise_times, scores, self.multipliers)
        return paths, np.full(count, 1 / count)


class PosteriorModel(FailureModel):
    """A member with no search, which the data and its settings alone decide."""

    params_: dict[str, float]

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the model, the data and the posterior means."""
        fit = self._fitted()
        facts = {
            "Model": fit.spec.formula,
            "Data": describe_data(fit.history("Summaries")),
        }
        return Summary(fit.name, facts, pd.Series(fit.params).to_frame("estimate"))

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        self.params_ = dict(fit.params)


class DriftingRate(PosteriorModel):
    """A power law whose level wanders, with counts that scatter more than Poisson's.

    It is a member of the default `EnsembleProcess`, and has no settings. Its `params_`
    are the power law's ``shape``; the ``drift``, which is how far the log rate wanders
    over the length of the record; and the ``noise``, which is the relative scatter of
    the rate in a twenty-fourth of that length. Where a fleet's systems differ, each has
    the multiplier that a power law with gamma frailty gives it.
    """

    def _specify(self) -> Specification:
        formula = "ln intensity = level + (shape - 1) ln t + Brownian motion + noise"
        return Specification(type(self).__name__, formula)

    def _estimate(self, events: Events) -> Fit:
        spec = self._specify()
        check_failures(spec.name, events, 1, "likelihood")
        frailty, size = frailty_fit(events), events.n_systems
        multipliers = Multipliers(np.ones(size), np.zeros(size))
        with np.errstate(all="ignore"):
            if frailty:
                outlook, variance = frailty.outlook(events), frailty.rates.variance
                spread = variance / (1 + variance * outlook.failures)
                multipliers = Multipliers(outlook.multiplier, spread)
            found = DriftPosterior(events, multipliers.mean)
            central = DriftProcess(found.central(), 0.0, (), found)
            process = with_baseline(frailty, central)
            log_likelihood = float(process.row_log_likelihood(events).sum())
        params = {
            **{name: float(value) for name, value in process.params().items()},
            "drift": float(found.weights @ found.drifts),
            "noise": float(found.weights @ found.noises),
        }
        spec = DriftSpecification(
            spec.name, spec.formula, posterior=found, multipliers=multipliers
        )
        return posterior_fit(spec, process, params, events, log_likelihood)


def posterior_fit(
    spec: Specification,
    process: Process,
    params: dict[str, float],
    events: Events,
    log_likelihood: float,
) -> Fit:
    """Return the fit of a `PosteriorModel`."""
    verdict = Verdict("optimum", "The rate is averaged over its posterior.")
    fit = Fit(spec, process, params, events, "posterior", {}, verdict, log_likelihood)
    return replace(fit, resolution=events.resolution)


def with_baseline(frailty: FleetProcess | None, baseline: CurveProcess) -> Process:
    """Return `baseline`, with the frailty of that fit if there is one."""
    if frailty is None:
        return baseline
    return replace(frailty, rates=replace(frailty.rates, baseline=baseline))


def frailty_fit(events: Events) -> FleetProcess | None:
    """Return a power law with gamma frailty, if its variance is above 0."""
    if events.n_systems == 1 or events.is_lifetimes:
        return None
    try:
        fit = quiet_fit(ProportionalIntensityProcess(frailty="gamma"), events)
    except ValueError:
        return None
    return cast("FleetProcess", fit.process) if fit.params[VARIANCE] > 0 else None
