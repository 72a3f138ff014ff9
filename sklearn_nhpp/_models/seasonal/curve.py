"""A baseline curve times a periodic factor, and the integral of that product.

The factor is expanded in a Fourier series. Each term has a closed-form integral against
a log-linear rate, so the result is exact for constant and log-linear baselines. Other
baselines are taken as log-linear on cells of age that are 5% wide, each with its exact
area. The cost does not grow with the number of cycles.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sklearn_nhpp._fitting.parameters import REAL
from sklearn_nhpp._models.poisson.curve import Axis, Curve, LinearAxis
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array, Numeric

#: The greatest coefficient; the trough is then near the rounding error of the peak.
MAX_COEFFICIENT = 10.0
# The cells' edges in cycles. The early ones are short against the cycle, so a few do.
_EARLY_EDGES, _CELL_RATIO = np.append(0.0, 0.4 / 1.3 ** np.arange(28, 0, -1)), 1.05
# An infinite interval is cut off after this many cycles, to average the factor over it.
_FAR = 1e6


def harmonics(cycles: Numeric, n_harmonics: int) -> Array:
    """Return cos_1, sin_1, cos_2, ... of shape (2 * n_harmonics, *cycles.shape)."""
    angles = 2 * np.pi * np.multiply.outer(np.arange(1, n_harmonics + 1), cycles % 1)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    return waves.reshape(2 * n_harmonics, *np.shape(cycles))


def rotations(cycles: Numeric, size: int) -> Array:
    """Return ``exp(2 pi i m cycles)`` for m below `size`, on a new last axis."""
    turn = np.exp(2j * np.pi * (np.asarray(cycles) % 1))
    return np.vander(turn.ravel(), size, increasing=True).reshape(*turn.shape, size)


class SeasonalCurve(Curve):
    """The baseline's shape parameters, followed by the harmonics' coefficients."""

    has_derivatives = False
    #: The calendar time at age 0, in cycles: a number, or one for each row.
    phase: Numeric = 0.0
    #: Whether the training systems differ from that phase, for legends.
    is_staggered = False

    def __init__(self, base: Curve, period: float, size: int) -> None:
        super().__init__(base.unit)
        self.baseline = base
        self.period, self.n_harmonics = period, size
        #: The period on the scaled clock, and the baseline's shape parameters.
        self.cycle, self.n_own = period / base.unit, len(base.shape_names)
        names = [f"{wave}_{k + 1}" for k in range(size) for wave in ("cos", "sin")]
        self.ranges = {**base.ranges, **dict.fromkeys(names, REAL)}
        self.shape_names = (*base.shape_names, *names)
        self.scale_name, self.scaling_names = base.scale_name, base.scaling_names
        self.descending, self.noise = base.descending, max(base.noise, 1e-13)
        self.boundary_reasons = base.boundary_reasons
        self.reaches_limits = base.reaches_limits
        self.natural_unit = base.natural_unit  # type: ignore[method-assign]

    def placed(self, offset: Numeric) -> SeasonalCurve:
        """Return the curve of systems whose age is 0 at these calendar times."""
        curve = copy.copy(self)
        curve.phase = offset / self.period
        return curve

    def log_factor(self, cycles: Numeric, shape: Sequence[Numeric]) -> Any:
        """Return the log of the periodic factor, at calendar times in cycles."""
        waves = harmonics(cycles, self.n_harmonics)
        return sum(c * wave for c, wave in zip(shape[self.n_own :], waves, strict=True))

    def spectrum(self, shape: Sequence[Numeric]) -> tuple[Array, Numeric, Numeric]:
        """Return c such that the factor is ``Re(rotations @ c)``, and bounds on it.

        c has shape (n_terms,), or (P, 1, n_terms) for a batch.
        """
        size = 96 * self.n_harmonics
        factor = np.exp(self.log_factor(np.arange(size) / size, shape))
        factor = factor[:, None] if factor.ndim == 2 else factor
        terms = np.fft.rfft(factor) / size
        terms[..., 1:] *= 2
        low, high = 0.9 * factor.min(axis=-1), 1.1 * factor.max(axis=-1)
        needed = np.abs(terms) > np.maximum(1e-11 * low, 1e-15 * high)[..., None]
        n_terms = np.nonzero(needed)[-1].max(initial=0) + 1
        return terms[..., :n_terms], low, high

    def moments(
        self, start: Numeric, stop: Numeric, own: Sequence[Numeric], size: int
    ) -> Array:
        """Average `rotations` of age over each interval, weighted by the baseline.

        `own` is the baseline's shape. The result has a new last axis of length `size`.
        """
        stop = np.minimum(stop, start + _FAR * max(self.cycle, 1.0))
        if not own:
            return self._cell(start, stop, own, size)[1]
        start, stop = np.broadcast_arrays(start, stop)
        is_single, first = start.ndim == 0, 0.4 * self.cycle
        start, stop = np.atleast_1d(start, stop)
        last = stop.max(initial=first, where=np.isfinite(stop))
        count = math.log(last / first, _CELL_RATIO) + 3
        edges = np.append(
            _EARLY_EDGES * self.cycle, first * _CELL_RATIO ** np.arange(count)
        )
        after = np.searchsorted(edges[:-1], start, "right")
        before = np.maximum(np.searchsorted(edges, stop, "right") - 1, after)

        def integral(low: Array, high: Array) -> Array:
            area, mean = self._cell(low, high, own, size)
            return np.where((high > low)[..., None], area[..., None] * mean, 0.0)

        whole = np.cumsum(integral(np.append(0.0, edges[:-1]), edges), axis=-2)
        batch = (np.arange(len(whole))[:, None],) if whole.ndim == 3 else ()
        total = whole[(*batch, before)] - whole[(*batch, after)]
        total += integral(start, np.minimum(edges[after], stop))
        total += integral(np.minimum(edges[before], stop), stop)
        area = total[..., :1].real
        # An interval whose area is 0 or has overflowed gets the factor's mean.
        is_usable = np.isfinite(1 / area + area)
        mean = np.where(is_usable, total / area, np.arange(size) == 0)
        return mean[0] if is_single and not batch else mean

    def _cell(
        self, start: Numeric, stop: Numeric, own: Sequence[Numeric], size: int
    ) -> tuple[Array, Array]:
        """Return the baseline's area and its `moments`, if it is log-linear there."""
        middle, cycles = (start + stop) / 2, np.asarray((stop - start) / self.cycle)
        left = self.baseline.log_area(start, middle, *own)
        right = self.baseline.log_area(middle, stop, *own)
        rise = np.nan_to_num(2 * (right - left)).clip(-500, 500)[..., None] + 1e-200
        angle = 2 * np.pi * cycles[..., None] * np.arange(size)
        half = rotations(cycles / 2, size)
        # This is expm1(rise + i angle), without a complex function of the whole batch.
        change = (np.expm1(rise) * half + 2j * half.imag) * half
        mean = change / (rise + 1j * angle) * (rise / np.expm1(rise))
        return np.exp(left) + np.exp(right), mean * rotations(start / self.cycle, size)

    def _log_mean_factor(
        self, start: Numeric, stop: Numeric, shape: Sequence[Numeric]
    ) -> Array:
        terms, low, high = self.spectrum(shape)
        size = terms.shape[-1]
        moments = self.moments(start, stop, shape[: self.n_own], size)
        mean = np.einsum("...m,...m", moments * rotations(self.phase, size), terms)
        return np.log(np.fmin(np.fmax(mean.real, low), high))

    def log_rate(self, u: Numeric, *shape: Any) -> Numeric:
        season = self.log_factor(u / self.cycle + self.phase, shape)
        return self.baseline.log_rate(u, *shape[: self.n_own]) + season

    def log_area(self, start: Numeric, stop: Numeric, *shape: Any) -> Numeric:
        area = self.baseline.log_area(start, stop, *shape[: self.n_own])
        return area + self._log_mean_factor(start, stop, shape)

    def log_remaining(self, start: Numeric, *shape: Any) -> Numeric:
        area = self.baseline.log_remaining(start, *shape[: self.n_own])
        return area + self._log_mean_factor(start, np.inf, shape)

    def area_end(self, start: Numeric, log_area: Numeric, *shape: Any) -> Numeric:
        # Safeguarded Newton's method on the log of the baseline's own area.
        _, least, most = self.spectrum(shape)
        low, high = log_area - np.log(most), log_area - np.log(least)
        guess = (low + high) / 2
        for step in range(80):
            end = self.baseline.area_end(start, guess, *shape[: self.n_own])
            log_mean = self._log_mean_factor(start, end, shape)
            excess = guess + log_mean - log_area
            is_done = ~(np.abs(excess) > 1e-11) | (high - low < 1e-12)
            if is_done.all():
                break
            low = np.where(excess < 0, guess, low)
            high = np.where(excess < 0, high, guess)
            log_factor = self.log_factor(end / self.cycle + self.phase, shape)
            moved = guess - excess / np.exp(log_factor - log_mean)
            is_safe = (moved > low) & (moved < high) & (step % 4 < 3)
            guess = np.where(is_done, guess, np.where(is_safe, moved, (low + high) / 2))
        return end

    def params(self, log_scale: Numeric, *shape: Any) -> dict[str, Numeric]:
        own = self.baseline.params(log_scale, *shape[: self.n_own])
        return own | dict(list(zip(self.shape_names, shape, strict=True))[self.n_own :])

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        if name not in self.baseline.ranges:
            return value
        return self.baseline.internal(name, value, shape[: self.n_own])

    def axes(self, record: Record) -> tuple[Axis, ...]:
        axis = LinearAxis(-MAX_COEFFICIENT, MAX_COEFFICIENT)
        return (*self.baseline.axes(record), *[axis] * (2 * self.n_harmonics))

    def rebased(self, shape: list[Numeric]) -> tuple[float, list[Numeric]]:
        log_scale, own = self.baseline.rebased(shape[: self.n_own])
        return log_scale, [*own, *shape[self.n_own :]]
