"""The member of an ensemble whose rate drifts with age, by Laplace's approximation.

The log rate is a level, plus a slope times the log age, plus Brownian motion. Each
bin's count has a further multiplier of its own, which stands for over-dispersion.
Given the sizes of the drift and of that noise this is a Gaussian process, whose
posterior is nearly normal. The two sizes are averaged over a grid. After the record,
the rate may also take steps, however steady it has been.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise, starmap
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import softmax, xlogy

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import check_failures
from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.parameters import Limits, Range
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._inference.posterior import resample
from sklearn_nhpp._inference.summary import Summary, describe_data
from sklearn_nhpp._models.access import quiet_fit
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.ensemble.mixing import mixed_rows
from sklearn_nhpp._models.fleets.estimator import ProportionalIntensityProcess
from sklearn_nhpp._models.fleets.process import VARIANCE, FleetProcess
from sklearn_nhpp._models.poisson.curve import Axis, Curve
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._models.poisson.record import Intervals, Record
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array, Numeric

N_BINS = 24


class Bins:
    """The failures and the exposure in each bin of age, scaled so that the last is 1.

    A period of a count is never split: it goes whole to the bin of its middle. Bins
    with no exposure are left out. `multipliers` (n_systems,) weight the exposure.
    """

    def __init__(self, events: Events, multipliers: Array) -> None:
        self.unit = unit = events.end
        # Counts keep their rows, and other rows are joined into spells.
        first, last = [slice(None)] * 2 if events.is_grouped else Scheme(events).spells
        start, stop = events.start[first], events.stop[last]
        self.origin = float(start.min()) / unit
        edges = np.linspace(start.min(), unit, N_BINS + 1)
        if step := events.resolution:
            edges[1:-1] = (step * np.round(edges[1:-1] / step)).clip(edges[0], unit)
        # A failure on an edge belongs to the bin before, whatever the rounding.
        inner = edges[1:-1] * (1 + 1e-12)
        if events.is_grouped:
            self._bin: Array | None = np.searchsorted(inner, (start + stop) / 2)
            counts = np.bincount(self._bin, events.count + events.event, N_BINS)
        else:
            self._bin = None
            counts = np.bincount(
                np.searchsorted(inner, events.failure_times), minlength=N_BINS
            )
        weights = multipliers[events.system[first]]
        self._rows = Intervals(start / unit, stop / unit, weights)
        self._edges = edges / unit
        exposure = self._integrals(lambda u: u)
        self._kept = np.flatnonzero(exposure > 1e-9 * exposure.max())
        self.exposure = exposure[self._kept]
        self.counts = counts[self._kept].astype(float)
        depths = self._integrals(lambda u: u - xlogy(u, u))
        #: The mean of the log age over each bin's exposure.
        self.log_ages = -depths[self._kept] / self.exposure

    def log_exposure(self, slope: float) -> Array:
        """Return the log of each bin's failures, if the rate is 1 at its `log_ages`.

        Within a bin, the rate goes as the age to the power `slope`.
        """
        areas = self._integrals(lambda u: u ** (1 + slope) / (1 + slope))
        return np.log(areas[self._kept]) - slope * self.log_ages

    def _integrals(self, primitive: Callable[[Array], Array]) -> Array:
        """Integrate a positive function over the exposure in each bin."""
        if self._bin is None:
            return np.diff(self._rows.integral(primitive, self._edges))
        start, stop, weight = self._rows
        rises = primitive(stop) - primitive(start)
        return np.bincount(self._bin, rises * weight, N_BINS)


#: Bounds on the slopes of the end pieces, which keep the integral from 0 finite.
MIN_SLOPE, MAX_SLOPE = -0.9, 8.0


class FixedCurve(Curve):
    """A curve that is never searched for, and so has no shape parameters."""

    ranges: Mapping[str, Range] = {}
    shape_names = ()
    scale_name = None

    @abstractmethod
    def area_to(self, u: Numeric) -> Array:
        """Return a primitive of the rate."""

    def log_area(self, start: Numeric, stop: Numeric, *shape: Any, **_: Any) -> Numeric:
        return np.log(np.fmax(self.area_to(stop) - self.area_to(start), 0.0))

    def log_remaining(self, start: Numeric, *shape: Any, **_: Any) -> Numeric:
        return self.log_area(start, np.float64(np.inf))

    def params(self, log_scale: Numeric, *shape: Any, **_: Any) -> dict[str, Numeric]:
        return {}

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        return value

    def axes(self, record: Record) -> tuple[Axis, ...]:
        return ()


class PiecewisePowerLaw(FixedCurve):
    """A power law between each two knots, and one of slope `trend` beyond them.

    `knots` (n_knots,) are log ages, and `heights` the log rate at each. For a batch,
    `heights` is (P, n_knots) and `trend` (P, 1).
    """

    def __init__(self, unit: float, knots: Array, heights: Array, trend: Array) -> None:
        super().__init__(unit)
        self.knots, self.heights, self.trend = knots, heights, trend
        widths = np.diff(knots)
        inner = np.diff(heights) / widths
        first, last = trend.clip(MIN_SLOPE, MAX_SLOPE), trend.clip(max=MAX_SLOPE)
        # Piece k is measured from knot k - 1, and piece 0 back from knot 0.
        self._anchors = np.append(knots[0], knots)
        self._heights = np.concatenate((heights[..., :1], heights), axis=-1)
        self._powers = 1 + np.concatenate((first, inner, last), axis=-1)
        self._scales = np.exp(self._heights + self._anchors)
        head = self._scales[..., :1] / self._powers[..., :1]
        areas = self._scales[..., 1:-1] * _exp_integral(1 + inner, widths)
        self._areas = np.concatenate((0 * head, head, areas), axis=-1).cumsum(axis=-1)

    def _locate(self, u: Numeric) -> tuple[Array, Array]:
        """Return the piece that holds each time, and the log time from its knot."""
        log_u = np.log(np.atleast_1d(u) if self.heights.ndim > 1 else u)
        piece = np.searchsorted(self.knots, log_u)
        return piece, log_u - self._anchors[piece]

    def area_to(self, u: Numeric) -> Array:
        piece, past = self._locate(u)
        power, scale = _pick(self._powers, piece), _pick(self._scales, piece)
        share = np.where(
            piece == 0, np.exp(power * past) / power, _exp_integral(power, past)
        )
        return _pick(self._areas, piece) + scale * share

    def log_rate(self, u: Numeric, *shape: Any, **_: Any) -> Numeric:
        piece, past = self._locate(u)
        slope = _pick(self._powers, piece) - 1
        return _pick(self._heights, piece) + np.where(slope == 0, 0.0, slope * past)

    def area_end(
        self, start: Numeric, log_area: Numeric, *shape: Any, **_: Any
    ) -> Numeric:
        area = self.area_to(start) + np.exp(log_area)
        piece = np.searchsorted(self._areas[1:], area)
        power = self._powers[piece]
        share = (area - self._areas[piece]) / self._scales[piece]
        grown = np.where(
            piece == 0, np.log(power * share), np.log1p(np.maximum(power * share, -1))
        )
        return np.exp(self._anchors[piece] + np.where(power == 0, share, grown / power))

    def params(self, log_scale: Numeric, *shape: Any, **_: Any) -> dict[str, Numeric]:
        return {"shape": 1 + self.trend[..., 0]}


def _exp_integral(power: Array, past: Array) -> Array:
    """Return the integral of ``exp(power * x)`` up to `past`, which may be `inf`."""
    return np.where(power == 0, past, np.expm1(power * past) / power)


def _pick(by_piece: Array, piece: Array) -> Array:
    if by_piece.ndim > 1 and piece.ndim > 1:
        return np.take_along_axis(by_piece, piece, axis=-1)
    return by_piece[..., piece]


#: Lognormal priors, as a median and the standard deviation of the log. The drift is
#: the standard deviation of the log rate's change over the length of the record. The
#: noise is the coefficient of variation of one bin's multiplier.
DRIFT_PRIOR = (0.7, 0.6)
NOISE_PRIOR = (0.3, 1.0)
#: The prior's standard deviations. The slope's is centred on a constant rate.
_SLOPE_SPREAD, _LEVEL_SPREAD = 1.0, 5.0
#: Steps to expect in one length of the record, and their standard deviation in the log.
_STEP_RATE, _STEP_SPREAD = 0.5, np.log(3)

_GRID = np.stack(np.meshgrid(np.linspace(-3, 3, 9), np.linspace(-3, 3, 7))).reshape(
    2, -1
)
#: Knots after the record, as ln(1 + time ahead / its length). The drift runs on this
#: log scale too, so that its variance does not dominate a distant forecast.
_AHEAD = np.geomspace(0.02, 12, 24)
MAX_PATHS = 8192
_MAX_STEPS, _TOLERANCE = 50, 3e-3


class DriftPosterior:
    """The log rate at each knot, and the slope, for each pair of sizes on the grid."""

    def __init__(self, events: Events, multipliers: Array) -> None:
        bins = Bins(events, multipliers)
        self.unit, length = bins.unit, 1 - bins.origin
        self.drifts = DRIFT_PRIOR[0] * np.exp(DRIFT_PRIOR[1] * _GRID[0])
        self.noises = NOISE_PRIOR[0] * np.exp(NOISE_PRIOR[1] * _GRID[1])
        #: Over an exposure w, the noise has the variance ``noise_times / w``.
        self.noise_times = self.noises**2 * bins.exposure.sum() / N_BINS * bins.unit
        future = np.log1p(length * np.expm1(_AHEAD))
        # Periods that overlap may put two bins at one age.
        self._knots, at = np.unique(
            np.append(bins.log_ages, future), return_inverse=True
        )
        self._seen = at[: len(bins.counts)]
        # The prior's loadings on the log rate at each knot, and last on the slope.
        share = (np.exp(self._knots) - bins.origin) / length
        self._clock = np.append(np.where(share > 1, 1 + np.log(share), share), 0.0)
        level = np.append(np.full(len(share), _LEVEL_SPREAD), 0.0)
        slope = _SLOPE_SPREAD * np.append(self._knots - bins.log_ages.mean(), 1.0)
        self._trend = np.column_stack((level, slope))
        self._find_modes(bins)

    def _prior(self, drifts: Array, columns: Array | slice) -> Array:
        """Return some columns of the prior covariance, for each of `drifts`."""
        walk = np.minimum.outer(self._clock, self._clock[columns])
        return self._trend @ self._trend[columns].T + np.multiply.outer(drifts**2, walk)

    def _find_modes(self, bins: Bins) -> None:
        """Run Newton's method on the bins' log rates, for the whole grid at once."""
        counts, identity = bins.counts, np.eye(len(bins.counts))
        noise = np.log1p(self.noise_times[:, None] / bins.unit / bins.exposure)
        across = self._prior(self.drifts, self._seen)
        covariance = across[:, self._seen] + noise[:, None] * identity
        level = np.log(counts.sum() / bins.exposure.sum())
        centre, slope = level - noise / 2, 0.0
        log_rates = np.log((counts + 0.5) / bins.exposure) + np.zeros_like(noise)
        for _ in range(_MAX_STEPS):
            # The slope also says how the rate varies within a bin, above all the first.
            offset = bins.log_exposure(slope)
            expected = np.exp(log_rates + offset).clip(min=1e-12)
            total = covariance + identity / expected[:, None]
            working = log_rates - centre + counts / expected - 1
            dual = np.linalg.solve(total, working[..., None])
            step = centre + (covariance @ dual)[..., 0] - log_rates
            log_rates += step.clip(-2, 2)
            means = (across @ dual)[..., 0]
            fit = log_rates @ counts - np.exp(log_rates + offset).sum(axis=1)
            penalty = ((log_rates - centre) * dual[..., 0]).sum(axis=1)
            log_det = np.linalg.slogdet(total)[1] + np.log(expected).sum(axis=1)
            weights = softmax(fit - (penalty + log_det + (_GRID**2).sum(axis=0)) / 2)
            move = np.clip(weights @ means[:, -1], MIN_SLOPE, MAX_SLOPE) - slope
            slope += move
            if max(np.abs(step).max(), abs(move)) < _TOLERANCE:
                break
        means[:, :-1] += level
        self.weights, self._means, self._errors = weights, means, noise + 1 / expected
        shrinkage = np.einsum("gii->gi", np.linalg.inv(total)) / expected
        #: The effective number of parameters, those of the noise included.
        self.n_effective = float(weights @ (1 - shrinkage).sum(axis=1))
        smooth = (weights @ means)[self._seen]
        #: What the noise adds to the log-likelihood of the `central` curve.
        self.noise_gain = float(
            weights @ fit - counts @ smooth + np.exp(smooth + offset).sum()
        )

    def central(self) -> PiecewisePowerLaw:
        """Return the curve through the mean log rates."""
        return self._curve(self.weights @ self._means)

    def paths(self, count: int) -> tuple[PiecewisePowerLaw, Array, Array]:
        """Return equally likely curves, each with a noise time and a normal score."""
        chosen = resample(self.weights, count)
        size, drawn = len(self._clock), self._means[chosen]
        scores = _normal_scores()[:count]
        points, firsts = np.unique(chosen, return_index=True)
        prior = self._prior(self.drifts[points], slice(None))
        across = prior[:, self._seen]
        errors = self._errors[points, None] * np.eye(len(self._seen))
        gain = np.linalg.solve(across[:, :, self._seen] + errors, across)
        left = prior - across.transpose(0, 2, 1) @ gain + 1e-9 * np.eye(size)
        runs = starmap(slice, pairwise([*firsts, count]))
        for run, factor in zip(runs, np.linalg.cholesky(left), strict=True):
            drawn[run] += scores[run, :size] @ factor.T
        drawn[:, -1 - len(_AHEAD) : -1] += _steps()[:count]
        return self._curve(drawn), self.noise_times[chosen], scores[:, -1]

    def _curve(self, values: Array) -> PiecewisePowerLaw:
        return PiecewisePowerLaw(
            self.unit, self._knots, values[..., :-1], values[..., -1:]
        )


@cache
def _steps() -> Array:
    """Return the sum of each path's steps up to each knot after the record."""
    rng, spans = np.random.RandomState(1), np.diff(_AHEAD, prepend=0)
    counts = rng.poisson(_STEP_RATE * spans, (MAX_PATHS // 2, len(spans)))
    half = (np.sqrt(counts) * rng.normal(0, _STEP_SPREAD, counts.shape)).cumsum(axis=1)
    return np.stack((half, -half), axis=1).reshape(MAX_PATHS, -1)


@cache
def _normal_scores() -> Array:
    """Return fixed normal draws in antithetic pairs, so that forecasts repeat."""
    # The legacy generator's stream is the same in every release of numpy.
    size = N_BINS + len(_AHEAD) + 2
    half = np.random.RandomState(0).standard_normal((MAX_PATHS // 2, 1, size))
    return (half * [[1], [-1]]).reshape(MAX_PATHS, size)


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
        params = {
            **{name: float(value) for name, value in process.params().items()},
            "drift": float(found.weights @ found.drifts),
            "noise": float(found.weights @ found.noises),
        }
        spec = DriftSpecification(
            spec.name, spec.formula, posterior=found, multipliers=multipliers
        )
        return posterior_fit(spec, process, params, events)


def posterior_fit(
    spec: Specification, process: Process, params: dict[str, float], events: Events
) -> Fit:
    """Return the fit of a `PosteriorModel`."""
    with np.errstate(all="ignore"):
        log_likelihood = float(process.row_log_likelihood(events).sum())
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
