"""Errors from the curvature of the likelihood, or from the systems' own scatter."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from sklearn_nhpp._checks import quietly, warn
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._inference.likelihood import Likelihood
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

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
            criterion = fit.spec.criterion(self._events, "likelihood", fit.limits)
        self.likelihood = Likelihood(fit, criterion)
        self._covariance = np.linalg.inv(self.likelihood.peak.information)
        if robust:
            self._check_systems()
            scores = self._slopes(self._system_log_likelihoods)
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

    def _slopes(self, quantities: Callable[[Array], Array]) -> Array:
        """Return the derivatives of K quantities, with a row for each coordinate."""
        peak = self.likelihood.peak
        if peak.size == 0:
            return quantities(peak.point[None])[:0]
        moves = np.diag(_STEP * peak.errors)
        ahead, behind = peak.clip(peak.point + moves), peak.clip(peak.point - moves)
        widths = (ahead - behind).diagonal()[:, None]
        return (quantities(ahead) - quantities(behind)) / widths

    def covariance(self, quantities: Callable[[Array], Array]) -> Array:
        """Return the covariance matrix of the quantities."""
        slopes = self._slopes(quantities)
        return slopes.T @ self._covariance @ slopes

    def limits(
        self, quantities: Callable[[Array], Array], level: float
    ) -> tuple[Array, Array]:
        """Return each quantity, less and plus the standard errors that `level` asks."""
        centre = quantities(self.likelihood.peak.point[None])[0]
        slopes = self._slopes(quantities)
        # A quantity that stays at the end of its range, as m(0) does, has no error.
        slopes[:, np.isinf(centre)] = 0.0
        covariance = self._jackknife() if self._robust else self._covariance
        errors = np.sqrt((slopes * (covariance @ slopes)).sum(axis=0))
        width = self._critical_value(level)
        return centre - width * errors, centre + width * errors

    def _critical_value(self, level: float) -> float:
        if not self._robust:
            return self.likelihood.critical_value(level)
        spare = self._events.n_systems - self.likelihood.peak.size
        return float(stdtrit(spare, (1 + level) / 2))

    def _jackknife(self) -> Array:
        """Return the sandwich with each system's influence as if it were left out.

        A system pulls the fit toward itself, which hides part of its own score. This
        is Mancl and DeRouen's correction, with leverages from the rescaled times.
        """
        events, process = self._events, self.likelihood.process
        roots = self._slopes(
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
