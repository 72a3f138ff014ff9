"""The likelihood around its maximum, and the covariance matrices that it gives."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit

from sklearn_nhpp._checks import quietly, warn
from sklearn_nhpp._distributions.lifetime import LognormalDistribution
from sklearn_nhpp._fitting.criterion import Criterion
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.space import Space
from sklearn_nhpp._inference.posterior import (
    normal_posterior,
    posterior,
    stratified_resample,
    tempered_posterior,
)
from sklearn_nhpp._inference.region import DirectedRegion, Peak, Region
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.solvers._descent import Newton, best_of, descend, minimize_smooth
from sklearn_nhpp.solvers._problem import Minimum

# With this many failures the normal approximation of a regular likelihood is used.
_LARGE_SAMPLE = 5_000
# Beyond this many, importance sampling alone has too low an effective sample size.
_FEW_PARAMETERS = 3


def _own_maximum(fit: Fit, profile: Space) -> Minimum | None:
    """Return the fit's maximum, if finding it afresh would repeat a costly search."""
    is_same_search = fit.solver == "newton" or type(fit.solver) is Newton
    has_peaks = fit.process.is_renewal and fit.history("Intervals").is_gap_unknown.any()
    is_costly = has_peaks or (profile.is_rough and profile.is_scanned)
    if not (is_same_search and is_costly and fit.verdict.status == "optimum"):
        return None
    point = profile.point_of(fit.params)
    loss = float(profile.loss(point[None])[0])
    is_same = abs(profile.criterion.in_user_units(loss) + fit.log_likelihood) < 1e-9
    return Minimum(point, [loss], True) if is_same else None


class Likelihood:
    """The likelihood of a model's training data, around its maximum.

    The maximum is found afresh, so the answer is the same whichever solver made
    the fit, and for a model loaded from a file. With `adjust`, an estimated dispersion
    widens the limits by Student's t.
    """

    def __init__(
        self, fit: Fit, criterion: Criterion | None = None, adjust: bool = True
    ) -> None:
        self._adjust = adjust
        events = fit.history("Intervals")
        criterion = criterion or fit.parametric.inference_criterion(events, fit.limits)
        self._fit, self._events, self.criterion = fit, events, criterion
        self.space = Space(criterion, fit.limits, profile=False)
        profile = Space(criterion, fit.limits, profile=True)
        found = _own_maximum(fit, profile) or minimize_smooth(profile)
        if criterion.is_rough and criterion.is_scanned and len(found.point):
            # On a user's formula the fit's solver may have found a higher maximum.
            own = descend(profile, profile.point_of(fit.params))
            found = best_of([found, own], profile)
        best = profile.expand(found.point[None])
        if criterion.diverges(best[0]):
            raise ValueError(
                f"The likelihood of this {fit.name} grows without bound, "
                "as the failures leave no scatter to measure, so it gives no "
                "intervals. Add data, or use a model with fewer parameters."
            )
        self.peak = Peak(self.space, self.space.locate(best)[0])
        self._is_large = (
            min(events.n_failures, criterion.n_terms, criterion.n_units) > _LARGE_SAMPLE
        )

    def process(self, points: Array) -> Process:
        """Return the process at one searched point, or a batch of them."""
        full = self.space.expand(np.atleast_2d(points))
        return self.criterion.process(full if points.ndim == 2 else full[0])

    def _residual_df(self) -> float:
        """Return the degrees of freedom of the estimated dispersion; `inf` if known."""
        searched = {self.criterion.names[axis] for axis in self.space.searched}
        if not self._adjust or self.criterion.scatter_name not in searched:
            return math.inf
        # A skewed distribution needs one fewer than a normal one for nominal coverage.
        df = self._events.n_failures - len(searched)
        gaps = getattr(self._fit.process, "distribution", None)
        return max(df + isinstance(gaps, LognormalDistribution), 1)

    def critical_value(self, level: float) -> float:
        """Return a two-sided interval's half-width, in standard errors."""
        df, tail = self._residual_df(), (1 + level) / 2
        if math.isinf(df):
            return float(ndtri(tail))
        return float(stdtrit(df, tail) * math.sqrt(self._events.n_failures / df))

    def region(self, level: float) -> Region:
        """Return the region whose extremes are profile limits at `level`."""
        width, n = self.critical_value(level), self._events.n_failures
        # An estimated dispersion inflates the likelihood ratio in small samples.
        # This calibration is exact for the regression of lognormal gaps.
        is_known = math.isinf(self._residual_df())
        drop = width**2 / 2 if is_known else n * math.log1p(width**2 / n) / 2
        # Bonferroni's correction for taking the best of many local maxima.
        drop += math.log(self.criterion.n_chance_peaks)
        if not self.criterion.is_scanned:
            return DirectedRegion(self.peak, drop)
        return Region(self.peak, drop, is_ellipsoid=self._is_large)

    def posterior(
        self,
        most: int | None = None,
        log_factor: Callable[[Process], Array] | None = None,
        strata: Callable[[Process], Array] | None = None,
    ) -> tuple[Process, Array]:
        """Return a batch of up to `most` processes, and their posterior weights.

        `log_factor` gives a batch a further term of the log prior. `strata` gives it
        a quantity on which to stratify the `most` that are kept.
        """

        def log_prior(points: Array) -> Array:
            own = self.criterion.log_prior(self.space.expand(points))
            return own + log_factor(self.process(points)) if log_factor else own

        # A further prior may matter however many the failures are.
        is_normal = self._is_large and log_factor is None
        if is_normal and self.peak.size and self._fit.verdict.status == "optimum":
            count = min(most or math.inf, self.criterion.most_draws)
            points, weights = normal_posterior(self.peak, count)
        else:
            bounds = [
                [self._may_be_true(axis, at_upper) for axis in self.space.searched]
                for at_upper in (False, True)
            ]
            has_many = (
                self.peak.size > _FEW_PARAMETERS and not self.criterion.is_scanned
            )
            peak = self.peak
            if self._events.is_lifetimes and self._fit.process.is_renewal:
                # The sketch of lifetimes errs far less than the sampling does.
                peak = Peak(self.space.sketch(), peak.point)
            points, weights = (tempered_posterior if has_many else posterior)(
                peak, np.array(bounds, dtype=bool), log_prior
            )
        if most is not None and most < len(points):
            if strata is not None:
                order = np.argsort(strata(self.process(points)))
                points, weights = points[order], weights[order]
            points = points[stratified_resample(weights, most)]
            weights = np.full(most, 1 / most)
        return self.process(points), weights

    def _may_be_true(self, axis: int, at_upper: bool) -> bool:
        """Tell whether a bound is the user's, or a plausible boundary solution."""
        reason, _, is_plausible = self.criterion.bound(axis, at_upper)
        return axis in self.space.bounds or (reason is not None and is_plausible)

    def steps_from_open_bounds(self, point: Array) -> Array | None:
        """Return `point` and two points further in, if it is at the search's edge.

        Such a bound is a finite substitute for the open end of a parameter's range.
        Each step multiplies the distance from that end by about e.
        """
        criterion = self.criterion
        full = self.space.expand(point[None])
        moved, steps = full.repeat(3, axis=0), np.arange(3.0)
        for axis in self.space.searched:
            for at_upper, bounds in enumerate((criterion.lower, criterion.upper)):
                bound = bounds[axis]
                if not criterion.bound(axis, bool(at_upper)).is_open:
                    continue
                inward = steps if abs(bound) > 0.6 else abs(bound) * np.expm1(steps)
                if abs(full[0, axis] - bound) <= inward[1] / 100:
                    moved[:, axis] += -inward if at_upper else inward
        return None if (moved == full).all() else self.space.locate(moved)


_STEP = 1e-3
_FEW_SYSTEMS = 30
_SLIGHT_LEVERAGE = 0.002


class Linearization:
    """The delta method around a regular maximum.

    With `robust` the covariance is Huber's sandwich, with a score for each system.
    It stays right where a system's failures are not independent.
    """

    def __init__(self, fit: Fit, robust: bool) -> None:
        self._events, self._robust = fit.history("Standard errors"), robust
        with quietly():
            criterion = fit.parametric.criterion(self._events, "likelihood", fit.limits)
        self.likelihood = Likelihood(fit, criterion)
        self._covariance = np.linalg.inv(self.likelihood.peak.information)
        if robust:
            self._check_systems()
            scores = self._jacobian(self._system_log_likelihoods)
            self._influence = self._covariance @ scores
            self._covariance = self._influence @ self._influence.T

    def _check_systems(self) -> None:
        n_systems, size = self._events.n_systems, self.likelihood.peak.size
        if n_systems <= max(size, 1):
            raise ValueError(
                "Robust errors come from the differences between systems, so they "
                f"need more systems than parameters; got {n_systems} and {size}."
            )
        if n_systems < _FEW_SYSTEMS:
            warn(
                f"Robust errors are often too small with fewer than {_FEW_SYSTEMS} "
                f"systems, and there are {n_systems}.",
                DataWarning,
            )

    def _system_log_likelihoods(self, points: Array) -> Array:
        events, process = self._events, self.likelihood.process
        return np.array(
            [
                np.bincount(events.system, process(point).row_log_likelihood(events))
                for point in points
            ]
        )

    def _jacobian(self, quantities: Callable[[Array], Array]) -> Array:
        """Return the derivatives of K quantities, of shape (size, K)."""
        peak = self.likelihood.peak
        return peak.jacobian(quantities, peak.point, _STEP)

    def covariance(self, quantities: Callable[[Array], Array]) -> Array:
        """Return the covariance matrix of the quantities."""
        slopes = self._jacobian(quantities)
        return slopes.T @ self._covariance @ slopes

    def limits(
        self, quantities: Callable[[Array], Array], level: float
    ) -> tuple[Array, Array]:
        """Return the lower and upper Wald limits, each of shape (K,)."""
        centre = quantities(self.likelihood.peak.point[None])[0]
        slopes = self._jacobian(quantities)
        # A quantity that stays at the end of its range, as m(0) does, has no error.
        slopes[:, np.isinf(centre)] = 0.0
        covariance, df = self._covariance, self._events.n_systems - len(slopes)
        width = self.likelihood.critical_value(level)
        if self._robust:
            covariance = self._bias_corrected_sandwich()
            width = float(stdtrit(df, (1 + level) / 2))
        errors = np.sqrt((slopes * (covariance @ slopes)).sum(axis=0))
        return centre - width * errors, centre + width * errors

    def _bias_corrected_sandwich(self) -> Array:
        """Return the sandwich with each system's influence as if it were left out.

        A system's influence on the fit biases its own score toward zero. This
        is Mancl and DeRouen's correction, with leverages from the rescaled times.
        """
        events, process = self._events, self.likelihood.process
        roots = self._jacobian(
            lambda points: np.sqrt([process(p).row_exposure(events) for p in points])
        )
        roots = np.nan_to_num(roots, posinf=0.0, neginf=0.0)
        inverse = np.linalg.pinv(roots @ roots.T, 1e-10, hermitian=True)
        leverage = np.bincount(events.system, (roots * (inverse @ roots)).sum(axis=0))
        influence, whole = self._influence.copy(), np.eye(len(roots))
        rows = np.split(events.order, np.cumsum(np.bincount(events.system))[:-1])
        for system in np.flatnonzero(leverage > _SLIGHT_LEVERAGE):
            own = roots[:, rows[system]]
            share = inverse @ own @ own.T
            if leverage[system] > 0.999 and np.linalg.eigvals(share).real.max() > 0.999:
                raise ValueError(
                    "Robust errors come from the differences between systems, but a "
                    f"parameter rests on system {events.labels.tolist()[system]!r} "
                    "alone. Join its level to another, or use method='profile'."
                )
            influence[:, system] = np.linalg.solve(whole - share, influence[:, system])
        return influence @ influence.T
