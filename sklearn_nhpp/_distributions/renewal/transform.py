"""Laplace transforms of the gap distributions, rescaled to a mean of 1."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import special

from sklearn_nhpp._distributions.lifetime import (
    Distribution,
    GammaDistribution,
    LognormalDistribution,
    WeibullDistribution,
)
from sklearn_nhpp._typing import Array

_NARROW_SPREAD = 0.1
_SERIES_ORDERS = np.arange(2, 23)
_SERIES_RADIUS = 0.25


def _log1p(z: Array) -> Array:
    """Return ``ln(1 + z)``; numpy's loses the real part of a small complex ``z``."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    x, y = z.real, z.imag
    values = np.empty_like(z)
    excess = x * (2 + x) + y * y
    values.real = 0.5 * np.log1p(excess)
    values.imag = np.arctan2(y, 1 + x)
    far = (excess < -0.9) | (excess > 1e300)
    values.real[far] = np.log(np.abs(1 + z[far]) + 1e-300)
    return values


def _runs(log_lengths: Array, width: float) -> Iterator[slice]:
    """Cut sorted values into runs that span at most ``width``."""
    start = 0
    while start < len(log_lengths):
        stop = np.searchsorted(log_lengths, log_lengths[start] + width, side="right")
        yield slice(start, int(stop))
        start = int(stop)


def _decays(nodes: Array, s: Array) -> Array:
    """Return ``exp(-outer(nodes, s))`` for even nodes, from few exponentials."""
    if not np.iscomplexobj(s):
        return np.exp(-np.outer(nodes, s))
    coarse = np.exp(-np.outer(nodes[::32], s))
    fine = np.exp(-np.outer(nodes[:32] - nodes[0], s))
    return (coarse[:, None] * fine).reshape(-1, len(s))[: len(nodes)]


class Transform(ABC):
    """The transform of ``Y - centre``, where ``Y`` follows ``gap`` and has mean 1.

    A narrow one is centred on its mean, or its spread would be lost in rounding.
    """

    def __init__(self, gap: Distribution) -> None:
        self.gap = gap
        self.spread = float(np.sqrt(gap.variance))
        self.centre = 1.0 if self.spread < _NARROW_SPREAD else 0.0

    def log_values(self, lengths: Array, s: Array) -> Array:
        """Return ``ln E exp(-s * length * (Y - centre))``, a row for each length.

        ``s`` is real, or lies in the first quadrant.
        """
        distinct, places = np.unique(lengths.clip(1e-300, 1e308), return_inverse=True)
        return self._log_values(distinct, s)[places]

    @abstractmethod
    def _log_values(self, lengths: Array, s: Array) -> Array:
        """Do the work of `log_values` for increasing lengths."""

    @cached_property
    def _limited_means(self) -> tuple[Array, Array]:
        log_survival = -np.arange(0.25, 80, 0.25)
        caps = self.gap.inverse_log_sf(log_survival)
        slices = np.diff(caps, prepend=0.0) * np.exp(log_survival + 0.25)
        return caps, np.minimum(np.cumsum(slices), 1.0)

    def largest_log(self, modulus: float) -> float:
        """Roughly bound the uncentred log transform where ``abs(s) <= modulus``."""
        return modulus * float(np.interp(np.divide(2, modulus), *self._limited_means))


class _GammaTransform(Transform):
    gap: GammaDistribution

    def _log_values(self, lengths: Array, s: Array) -> Array:
        z = np.outer(lengths, s * self.gap.scale)
        if not self.centre:
            return -self.gap.shape * _log1p(z)
        v = z / (2 + z)
        square = v * v
        values = v * (z - square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
        large = np.abs(z) > 0.02
        values[large] = z[large] - _log1p(z[large])
        return self.gap.shape * values


class _LogScaleTransform(Transform):
    """The transform of ``Y = exp(offset + width * V)``, by the trapezoidal rule.

    Gaps of similar length share their nodes, so the rule is one matrix product.
    """

    #: How far from the real axis the density of ``V`` is integrated.
    _tilt: float

    def __init__(self, gap: Distribution, offset: float, width: float) -> None:
        super().__init__(gap)
        self._offset, self._width = offset, width

    @abstractmethod
    def _density(self, rows: Array, columns: Array) -> Array:
        """Return the density of ``V`` at ``rows + columns``."""

    @abstractmethod
    def _support(self, modulus: float) -> tuple[float, float]:
        """Return the range of ``V`` that matters up to this ``abs(s) * length``."""

    def _log_values(self, lengths: Array, s: Array) -> Array:
        if self.centre:
            return self._centred(lengths, s)
        low, high = self._support(1.0)
        runs = _runs(np.log(lengths), (high - low) * self._width / 2)
        values = np.vstack([self._on_contour(lengths[run], s) for run in runs])
        if self.spread < 0.5 and np.iscomplexobj(s):
            # Sums with fractional weights need the continuous branch.
            turns = (values.imag + np.outer(lengths, s.imag)) / (2 * np.pi)
            values.imag -= 2 * np.pi * np.round(turns)
        return values

    def _on_contour(self, lengths: Array, s: Array) -> Array:
        """Integrate over ``ln Y``, on a contour rotated so that oscillations decay."""
        oscillates = np.iscomplexobj(s)
        angle = min(np.pi / 4, self._tilt * self._width)
        step = angle / (5.5 if oscillates else 2.5)
        s = s * lengths[-1]
        shifts = np.log(lengths[-1] / lengths)
        low, high = self._support(np.abs(s).max() if oscillates else np.inf)
        first = math.floor((low * self._width - shifts[0]) / step)
        nodes = step * np.arange(first, high * self._width / step + 1)
        if oscillates:
            nodes = nodes - 1j * angle
        weights = self._density(shifts[:, None] / self._width, nodes / self._width)
        exponents = -np.outer(np.exp(nodes + self._offset), s)
        excess = weights @ np.expm1(exponents) * (step / self._width)
        if oscillates:
            return _log1p(excess)
        whole = weights @ np.exp(exponents) * (step / self._width)
        return np.where(whole < 0.5, np.log(whole + 1e-300), np.log1p(excess))

    def _even_rule(self, ratios: Array, frequency: float) -> tuple[Array, Array]:
        """Return shared nodes and rows of weights for ``ratio * (Y - 1)``."""
        step = 2 * np.pi / (frequency + 30 / (self._width * ratios[0]))
        low, high = np.expm1(self._offset + self._width * np.array(self._support(0.0)))
        nodes = step * np.arange(math.floor(low / step), high / step + 1)
        excess = np.maximum(nodes / ratios[:, None], -1 + 1e-9)
        v = (np.log1p(excess) - self._offset) / self._width
        weights = self._density(np.minimum(v, 40.0), np.zeros(1)) / (1 + excess)
        return nodes, weights / weights.sum(axis=1, keepdims=True)

    @cached_property
    def _moment_series(self) -> Array:
        nodes, weights = self._even_rule(np.ones(1), 0.0)
        moments = weights[0] @ (-nodes[:, None] / self.spread) ** _SERIES_ORDERS
        return moments / special.factorial(_SERIES_ORDERS)

    def _centred(self, lengths: Array, s: Array) -> Array:
        """Use the moments for short gaps, and integrate over ``Y`` for the others."""
        modulus = np.abs(s).max()
        reach = lengths * modulus * self.spread
        short = reach < _SERIES_RADIUS
        series = reach[short, None] ** _SERIES_ORDERS * self._moment_series
        parts = [series @ (s / modulus) ** _SERIES_ORDERS[:, None]]
        others = lengths[~short]
        for run in _runs(np.log(others), 0.7):
            scaled = s * others[run][-1]
            # Nothing is left of the transform at frequencies far above 1 / width.
            live = scaled.imag < 60 / self._width
            frequency = scaled.imag[live].max(initial=0.0)
            nodes, weights = self._even_rule(others[run] / others[run][-1], frequency)
            excess = weights @ _decays(nodes, scaled) - 1
            parts.append(np.where(live, excess, -1.0))
        return _log1p(np.vstack(parts))


class _WeibullTransform(_LogScaleTransform):
    _tilt = np.pi / 4

    def _density(self, rows: Array, columns: Array) -> Array:
        power = np.exp(rows) * np.exp(columns)
        return power * np.exp(-power)

    def _support(self, modulus: float) -> tuple[float, float]:
        high = math.log(60 + 7 * self._width)
        if self.centre:
            return -40.0, high
        # Small values count less, in proportion, until s * Y reaches 1.
        low = -(37 + math.log(max(modulus, 1.0))) / (1 + self._width)
        return max(low, -40.0), high


class _LognormalTransform(_LogScaleTransform):
    _tilt = 1.5

    def _density(self, rows: Array, columns: Array) -> Array:
        density = np.exp(-0.5 * (rows + columns.real) ** 2) / math.sqrt(2 * np.pi)
        if not np.iscomplexobj(columns):
            return density
        tilt = columns.imag[0]
        phases = np.exp(tilt**2 / 2 - 1j * tilt * columns.real)
        return density * phases * np.exp(-1j * tilt * rows)

    def _support(self, modulus: float) -> tuple[float, float]:
        return -9.0, 9.0 + self._width


def unit_transform(gap: Distribution) -> Transform:
    """Return the transform of ``Y / mean``."""
    if isinstance(gap, WeibullDistribution):
        width = 1 / float(gap.shape)
        offset = -float(special.gammaln(1 + width))
        unit = WeibullDistribution(float(gap.shape), math.exp(offset))
        return _WeibullTransform(unit, offset, width)
    if isinstance(gap, LognormalDistribution):
        width = float(gap.sigma)
        offset = -(width**2) / 2
        lognormal = LognormalDistribution(width, math.exp(offset))
        return _LognormalTransform(lognormal, offset, width)
    if isinstance(gap, GammaDistribution) and gap.location == 0:
        shape = float(gap.shape)
        return _GammaTransform(GammaDistribution(shape, 1 / shape))
    raise ValueError(
        f"The expected number of failures is not available for {gap} with a trend. "
        "Use a location of 0, or no trend."
    )
