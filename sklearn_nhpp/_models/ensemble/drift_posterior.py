"""What a record says about a rate that drifts, by Laplace's approximation.

The log rate is a level, plus a slope times the log age, plus Brownian motion. Each
bin's count has a further multiplier of its own, which stands for over-dispersion.
Given the sizes of the drift and of that noise this is a Gaussian process, whose
posterior is nearly normal. The two sizes are averaged over a grid. After the record,
the rate may also take steps, however steady it has been.
"""

from functools import cache
from itertools import pairwise, starmap

import numpy as np
from scipy.special import softmax

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._inference.posterior import resample
from sklearn_nhpp._models.ensemble.bins import N_BINS, Bins
from sklearn_nhpp._models.ensemble.broken_line import FLATTEST, STEEPEST, BrokenLine
from sklearn_nhpp._typing import Array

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
#: clock too, so that it does not swamp a forecast that looks far ahead.
_AHEAD = np.geomspace(0.02, 12, 24)
MOST_PATHS = 8192
_MAX_STEPS, _TOLERANCE = 50, 3e-3


class DriftPosterior:
    """The log rate at each knot, and the slope, for each pair of sizes on the grid."""

    def __init__(self, events: Events, multipliers: Array) -> None:
        bins = Bins(events, multipliers)
        self.unit, length = bins.unit, 1 - bins.origin
        self.drifts = DRIFT_PRIOR[0] * np.exp(DRIFT_PRIOR[1] * _GRID[0])
        self.noises = NOISE_PRIOR[0] * np.exp(NOISE_PRIOR[1] * _GRID[1])
        #: Over a watched time w, the noise has the variance ``noise_times / w``.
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
            pull = np.linalg.solve(total, working[..., None])
            step = centre + (covariance @ pull)[..., 0] - log_rates
            log_rates += step.clip(-2, 2)
            means = (across @ pull)[..., 0]
            fit = log_rates @ counts - np.exp(log_rates + offset).sum(axis=1)
            roughness = ((log_rates - centre) * pull[..., 0]).sum(axis=1)
            volume = np.linalg.slogdet(total)[1] + np.log(expected).sum(axis=1)
            weights = softmax(fit - (roughness + volume + (_GRID**2).sum(axis=0)) / 2)
            move = np.clip(weights @ means[:, -1], FLATTEST, STEEPEST) - slope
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

    def central(self) -> BrokenLine:
        """Return the curve through the mean log rates."""
        return self._curve(self.weights @ self._means)

    def paths(self, count: int) -> tuple[BrokenLine, Array, Array]:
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

    def _curve(self, values: Array) -> BrokenLine:
        return BrokenLine(self.unit, self._knots, values[..., :-1], values[..., -1:])


@cache
def _steps() -> Array:
    """Return the sum of each path's steps up to each knot after the record."""
    rng, spans = np.random.RandomState(1), np.diff(_AHEAD, prepend=0)
    counts = rng.poisson(_STEP_RATE * spans, (MOST_PATHS // 2, len(spans)))
    half = (np.sqrt(counts) * rng.normal(0, _STEP_SPREAD, counts.shape)).cumsum(axis=1)
    return np.stack((half, -half), axis=1).reshape(MOST_PATHS, -1)


@cache
def _normal_scores() -> Array:
    """Return fixed normal draws in mirrored pairs, so that forecasts repeat."""
    # The legacy generator's stream is the same in every release of numpy.
    size = N_BINS + len(_AHEAD) + 2
    half = np.random.RandomState(0).standard_normal((MOST_PATHS // 2, 1, size))
    return (half * [[1], [-1]]).reshape(MOST_PATHS, size)
