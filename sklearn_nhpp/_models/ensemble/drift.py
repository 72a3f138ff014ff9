"""The member of an ensemble whose rate drifts, and whose counts are over-dispersed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import check_failures
from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.ensemble.broken_line import BrokenLine
from sklearn_nhpp._models.ensemble.drift_posterior import DriftPosterior
from sklearn_nhpp._models.ensemble.mixing import mixed_rows
from sklearn_nhpp._models.ensemble.specification import Unsearched
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._typing import Array

#: One path in this many is used to score later rows.
_SCORING_STRIDE = 33


@dataclass(frozen=True)
class DriftPaths(CurveProcess):
    """A batch of rates that may have made the data, each with its over-dispersion."""

    noise_times: Array
    noise_scores: Array

    def _fleet_means(self, ages: Array) -> Callable[[float], Array]:
        smooth = super()._fleet_means(ages)

        def with_noise(wait: float) -> Array:
            variance = np.log1p(self.noise_times / (len(ages) * wait or np.inf))
            noise = np.sqrt(variance) * self.noise_scores - variance / 2
            return smooth(wait) * np.exp(noise)

        return with_noise


@dataclass(frozen=True)
class DriftProcess(CurveProcess):
    """The central curve of a drifting rate, which is sure only of the ages it saw."""

    posterior: DriftPosterior

    def row_log_likelihood(self, events: Events) -> Array:
        rows = super().row_log_likelihood(events)
        later = np.flatnonzero(events.stop > self.posterior.unit)
        if len(later):
            ahead, lines = events.take(later), self.posterior.paths()[0]
            paths = [
                CurveProcess(BrokenLine(lines.unit, lines.knots, heights, trend), 0, ())
                for heights, trend in zip(
                    lines.heights[::_SCORING_STRIDE],
                    lines.trend[::_SCORING_STRIDE],
                    strict=True,
                )
            ]
            each = ((1.0, path.row_log_likelihood(ahead)) for path in paths)
            rows[later] = mixed_rows(each, ahead)
        return rows


@dataclass(frozen=True)
class DriftSpecification(Unsearched):
    """The drifting rate, whose posterior is found in its own way."""

    posterior: DriftPosterior | None = None

    def own_posterior(self, events: Events, limits: Limits) -> tuple[Process, Array]:
        lines, noise_times, scores = (self.posterior or DriftPosterior(events)).paths()
        weights = np.full(len(scores), 1 / len(scores))
        return DriftPaths(lines, 0.0, (), noise_times, scores), weights


class DriftingRate(FailureModel):
    """A power law whose level wanders, with counts that scatter more than Poisson's.

    It is a member of the default `EnsembleProcess`, and has no settings. Its `params_`
    are the power law's ``shape``; the ``drift``, which is how far the log rate wanders
    over the length of the record; and the ``noise``, which is the relative scatter of
    the rate in a twenty-fourth of that length.
    """

    def _specify(self) -> DriftSpecification:
        formula = "ln intensity = level + (shape - 1) ln t + Brownian motion + noise"
        return DriftSpecification(type(self).__name__, formula)

    def _estimate(self, events: Events) -> Fit:
        spec = self._specify()
        check_failures(spec.name, events, 1, "likelihood")
        with np.errstate(all="ignore"):
            found = DriftPosterior(events)
            process = DriftProcess(found.central(), 0.0, (), found)
            log_likelihood = float(process.row_log_likelihood(events).sum())
        params = {
            "shape": float(process.params()["shape"]),
            "drift": float(found.weights @ found.drifts),
            "noise": float(found.weights @ found.noises),
        }
        spec = replace(spec, posterior=found)
        verdict = Verdict("optimum", "The rate is averaged over its posterior.")
        return Fit(
            spec,
            process,
            params,
            events,
            "posterior",
            {},
            verdict,
            log_likelihood,
            resolution=events.resolution,
        )

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        self.params_ = dict(fit.params)
