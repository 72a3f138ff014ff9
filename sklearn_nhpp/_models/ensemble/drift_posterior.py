"""What a record says about a rate that drifts, by Laplace's approximation.

The log rate is a level, plus a slope times the log age, plus Brownian motion. Each
bin's count has a further multiplier of its own, which stands for over-dispersion.
Given the sizes of the drift and of that noise this is a Gaussian process, whose
posterior is nearly normal. The two sizes are averaged over a grid.
"""

from functools import cache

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

_GRID = np.stack(np.meshgrid(np.linspace(-3, 3, 9), np.linspace(-3, 3, 7))).reshape(
    2, -1
)
#: Knots after the record, as ln(1 + time ahead / its length). The drift runs on this
#: clock too, so that it does not swamp a forecast that looks far ahead.
_AHEAD = np.geomspace(0.02, 12, 24)
_N_PATHS = 2048
_MAX_STEPS, _MAX_ROUNDS = 100, 8


class DriftPosterior:
    """The log rate at each knot, and the slope, for each pair of sizes on the grid."""

    def __init__(self, events: Events) -> None:
        self._bins = bins = Bins(events)
        self.drifts = DRIFT_PRIOR[0] * np.exp(DRIFT_PRIOR[1] * _GRID[0])
        self.noises = NOISE_PRIOR[0] * np.exp(NOISE_PRIOR[1] * _GRID[1])
        #: Over a watched time w, the noise has the variance ``noise_times / w``.
        self.noise_times = self.noises**2 * bins.exposure.sum() / N_BINS * bins.unit
        self._noise = np.log1p(self.noise_times[:, None] / bins.unit / bins.exposure)
        length = 1 - bins.origin
        future = np.log1p(length * np.expm1(_AHEAD))
        # Periods that overlap may put two bins at one age.
        self._knots, at = np.unique(
            np.append(bins.log_ages, future), return_inverse=True
        )
        self._seen = at[: len(bins.counts)]
        self._prior = self._prior_covariance(length)
        self._level = np.log(bins.counts.sum() / bins.exposure.sum())
        self._log_rates = np.tile(
            np.log((bins.counts + 0.5) / bins.exposure), (len(self.drifts), 1)
        )
        # The slope also says how the rate varies within a bin, most of all the first.
        slope = 0.0
        for _ in range(_MAX_ROUNDS):
            self._find_modes(slope)
            used, slope = slope, self.weights @ self._means[:, -1]
            slope = float(np.clip(slope, FLATTEST, STEEPEST))
            if abs(slope - used) < 0.01:
                break

    def _prior_covariance(self, length: float) -> Array:
        """Return the covariance of the log rate at the knots, and last the slope."""
        share = (np.exp(self._knots) - self._bins.origin) / length
        clock = np.append(np.where(share > 1, 1 + np.log(share), share), 0.0)
        level = np.append(np.full(len(share), _LEVEL_SPREAD), 0.0)
        slope = _SLOPE_SPREAD * np.append(self._knots - self._bins.log_ages.mean(), 1.0)
        walk = self.drifts[:, None, None] ** 2 * np.minimum.outer(clock, clock)
        return np.outer(level, level) + np.outer(slope, slope) + walk

    def _find_modes(self, slope: float) -> None:
        """Run Newton's method on the bins' log rates, for the whole grid at once."""
        counts, offset = self._bins.counts, self._bins.log_exposure(slope)
        identity, across = np.eye(len(counts)), self._prior[:, :, self._seen]
        covariance = across[:, self._seen] + self._noise[:, None] * identity
        centre = self._level - self._noise / 2
        for _ in range(_MAX_STEPS):
            expected = np.exp(self._log_rates + offset).clip(min=1e-12)
            working = self._log_rates - centre + counts / expected - 1
            total = covariance + identity / expected[:, None]
            pull = np.linalg.solve(total, working[..., None])
            step = centre + (covariance @ pull)[..., 0] - self._log_rates
            self._log_rates += step.clip(-2, 2)
            if np.abs(step).max() < 1e-6:
                break
        self._precision = np.linalg.inv(total)
        self._means = (across @ pull)[..., 0]
        self._means[:, :-1] += self._level
        fit = counts @ self._log_rates.T - expected.sum(axis=1)
        roughness = ((self._log_rates - centre) * pull[..., 0]).sum(axis=1)
        volume = np.linalg.slogdet(total)[1] + np.log(expected).sum(axis=1)
        self.weights = softmax(fit - (roughness + volume + (_GRID**2).sum(axis=0)) / 2)
        shrinkage = np.einsum("gii->gi", self._precision) / expected
        #: The effective number of parameters, those of the noise included.
        self.n_effective = float(self.weights @ (1 - shrinkage).sum(axis=1))
        smooth = (self.weights @ self._means)[self._seen]
        #: What the noise adds to the log-likelihood of the `central` curve.
        self.noise_gain = float(
            self.weights @ fit - counts @ smooth + np.exp(smooth + offset).sum()
        )

    def central(self) -> BrokenLine:
        """Return the curve through the mean log rates."""
        return self._curve(self.weights @ self._means)

    def paths(self) -> tuple[BrokenLine, Array, Array]:
        """Return equally likely curves, each with a noise time and a normal score."""
        chosen = resample(self.weights, _N_PATHS)
        size = self._means.shape[1]
        scores = _normal_scores()
        drawn = self._means[chosen]
        for point in np.unique(chosen):
            across = self._prior[point][:, self._seen]
            left = self._prior[point] - across @ self._precision[point] @ across.T
            factor = np.linalg.cholesky(left + 1e-9 * np.eye(size))
            drawn[chosen == point] += scores[chosen == point, :size] @ factor.T
        return self._curve(drawn), self.noise_times[chosen], scores[:, -1]

    def _curve(self, values: Array) -> BrokenLine:
        unit = self._bins.unit
        return BrokenLine(unit, self._knots, values[..., :-1], values[..., -1:])


@cache
def _normal_scores() -> Array:
    """Return fixed normal draws in mirrored pairs, so that forecasts repeat."""
    # The legacy generator's stream is the same in every release of numpy.
    size = N_BINS + len(_AHEAD) + 2
    half = np.random.RandomState(0).standard_normal((_N_PATHS // 2, 1, size))
    return (half * [[1], [-1]]).reshape(_N_PATHS, size)
