"""Quasi-Poisson regression of a fleet's failure rate: for a trend, or for a change.

Failures are counted against the pooled exposure of the systems at risk. Unlike
Laplace's test, this stays valid where observation tends to end soon after a failure.
The dispersion is estimated from batches of adjacent periods, so it allows for bursts,
shared shocks and serial correlation that is shorter than a batch.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, stdtr, stdtrit

from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._typing import Array

_PERIODS, _STRATIFIED_PERIODS = 240, 40
_BATCHES, _FAILURES_PER_BATCH = 20, 3
# Overdispersion that is missed costs more than some that is imagined.
_OVERDISPERSION_LEVEL = 0.2
_HARMONICS, _LEAST_CYCLES, _FAILURES_FOR_SEASON = 2, 1.9, 30
#: A log rate ratio beyond these is taken as infinite.
_EFFECTS = (-25.0, 25.0)
_MAX_ITER = 60


class Effect(NamedTuple):
    """A rate ratio with profile limits, and the test that it is 1."""

    ratio: float
    lower: float
    upper: float
    #: The signed root of the quasi-likelihood ratio statistic.
    statistic: float
    pvalue: float
    #: The factor by which the variance exceeds that of a Poisson process.
    dispersion: float
    #: Whether the regression had terms for a season.
    is_seasonal: bool


@dataclass(frozen=True)
class _Cells:
    """Poisson counts with a log link, and a free intercept for each stratum.

    The arrays have a row for each cell. Column 0 of `design` is the effect of interest.
    """

    failures: Array
    exposure: Array
    design: Array
    stratum: Array
    batch: Array

    def fit(
        self, effect: float | None = None, start: Array | None = None
    ) -> tuple[Array, Array, float]:
        """Return the coefficients, means and log-likelihood; `effect` fixes the first.

        This is Newton's method with step halving, with the intercepts profiled out.
        """
        free = slice(effect is not None, None)
        beta = np.zeros(self.design.shape[1]) if start is None else start.copy()
        beta[0] = effect or 0.0
        mean, height = self._evaluate(beta)
        for _ in range(_MAX_ITER if len(beta[free]) else 0):
            centred = self.centred(mean)[:, free]
            score, step = centred.T @ (self.failures - mean), np.zeros(len(beta))
            step[free] = np.linalg.lstsq(centred.T * mean @ centred, score, 1e-13)[0]
            if step[free] @ score < 1e-10:
                break
            while not (trial := self._evaluate(beta + step))[1] >= height - 1e-9:
                step /= 2
            beta, (mean, height) = beta + step, trial
        return beta, mean, height

    def centred(self, mean: Array) -> Array:
        """Return the design less its weighted mean in each stratum."""
        total = np.bincount(self.stratum, mean).clip(1e-300)
        centres = [np.bincount(self.stratum, mean * x) / total for x in self.design.T]
        return self.design - np.transpose(centres)[self.stratum]

    def contrast(self, mean: Array) -> Array:
        """Return the part of column 0 that the other terms do not explain."""
        centred, root = self.centred(mean), np.sqrt(mean)[:, None]
        own, others = centred[:, 0], centred[:, 1:]
        return own - others @ np.linalg.lstsq(others * root, own * root[:, 0], 1e-7)[0]

    def dispersion(self, mean: Array) -> tuple[float, float]:
        """Return the dispersion and its degrees of freedom; 1 and `inf` if Poisson.

        Each batch's part of the score is standardised, and its leverage allowed for.
        """
        contrast, centred = self.contrast(mean), self.centred(mean)
        weighted, size = mean * contrast, self.batch.max() + 1
        variance = np.bincount(self.batch, weighted * contrast)
        score = np.bincount(self.batch, contrast * (self.failures - mean))
        slopes = np.array([np.bincount(self.batch, weighted * x) for x in centred.T])
        inverse = np.linalg.pinv(centred.T * mean @ centred, 1e-13)
        totals = np.bincount(self.stratum, mean).clip(1e-300)
        cell = self.stratum * size + self.batch
        parts = np.bincount(cell, weighted, len(totals) * size).reshape(-1, size)
        fitted = (slopes * (inverse @ slopes)).sum(axis=0) + (1 / totals) @ parts**2
        used = variance > 1e-9 * variance.max()
        freedom = float((1 - fitted[used] / variance[used]).sum())
        pearson = float((score[used] ** 2 / variance[used]).sum())
        if freedom < 0.9 or chdtrc(freedom, pearson) > _OVERDISPERSION_LEVEL:
            return 1.0, math.inf
        # A few large bursts are measured better by the cells than by their batches.
        clustering = float(np.square(self.failures - mean).sum() / mean.sum())
        is_finer = len(mean) > 2 * size
        return max(pearson / freedom, clustering * is_finer), freedom

    def _evaluate(self, beta: Array) -> tuple[Array, float]:
        linear = self.design @ beta
        weight = self.exposure * np.exp((linear - linear.max()).clip(-600))
        totals = np.bincount(self.stratum, self.failures)
        mean = weight * (totals / np.bincount(self.stratum, weight))[self.stratum]
        return mean, float(self.failures @ np.log(mean.clip(1e-300)))


def trend_effect(
    timeline: Timeline, cycle: float | None = None, level: float = 0.95
) -> Effect:
    """Estimate the rate at the record's end over that at its start, log-linear between.

    `cycle` is the length of a season to allow for, if the record is long enough.
    """
    # A failure that ends the whole record is there by construction.
    is_last = timeline.event & (timeline.stop == timeline.last)
    if is_last.any() and not (~timeline.event & (timeline.stop == timeline.last)).any():
        is_last[is_last.argmax() + 1 :] = False
        timeline = replace(timeline, event=timeline.event & ~is_last)
    return _pooled_effect([timeline], cycle, True, level)


def change_effect(
    timeline: Timeline,
    is_after: Array,
    cycle: float | None = None,
    with_trend: bool = False,
    level: float = 0.95,
) -> Effect:
    """Estimate the rate in the rows marked `is_after` over that in the others.

    Where systems changed at different times, each is compared with its own past, since
    those that change first may be those that fail most.
    """
    before, after = timeline.take(~is_after), timeline.take(is_after)
    if not ((before.stop > before.start).any() and (after.stop > after.start).any()):
        raise ValueError("The record has no time before the change, or none after it.")
    if before.last <= after.first + 1e-9 * (timeline.last - timeline.first):
        return _pooled_effect([before, after], cycle, with_trend, level, timeline)
    edges = timeline.edges(_STRATIFIED_PERIODS)
    has_failed = np.bincount(timeline.system, timeline.event + timeline.count) > 0
    rows = np.flatnonzero(has_failed[timeline.system])
    row, period, failures, exposure = timeline.take(rows).cells(edges)
    keys = (timeline.system[rows][row] * 2 + is_after[rows][row]) * len(edges) + period
    keys, cell = np.unique(keys, return_inverse=True)
    group, period = np.divmod(keys, len(edges))
    terms = _time_terms(edges, cycle, with_trend, failures.sum())
    design = np.column_stack([group % 2, terms[period]])
    counts = np.bincount(cell, failures), np.bincount(cell, exposure)
    cells, _ = _observed_cells(*counts, design, group // 2, period)
    return _effect(cells, level, terms.shape[1] > with_trend)


def _pooled_effect(
    parts: list[Timeline],
    cycle: float | None,
    with_trend: bool,
    level: float,
    whole: Timeline | None = None,
) -> Effect:
    """Regress the pooled rate: on time for one part, or on the part for two."""
    edges = (whole or parts[0]).edges(_PERIODS)
    failures, exposure = np.hstack([part.totals(edges) for part in parts])
    terms = _time_terms(edges, cycle, with_trend, failures.sum())
    part, period = np.divmod(np.arange(len(failures)), len(terms))
    design = terms if whole is None else np.column_stack([part, terms[period]])
    cells, used = _observed_cells(failures, exposure, design, 0 * period, period)

    def by_system(values: Array) -> Array:
        rates = np.zeros(len(used))
        rates[used] = values / cells.exposure
        size = max(part.system.max() for part in parts) + 1
        sums = map(
            Timeline.integrate, parts, [edges] * 2, rates.reshape(len(parts), -1)
        )
        return np.sum([np.pad(total, (0, size - len(total))) for total in sums], axis=0)

    # Unlike systems that come and go move the pooled rate, which adds to the variance.
    mean, rows = cells.fit()[1], whole or parts[0]
    contrast, expected = cells.contrast(mean), by_system(mean)
    observed = np.bincount(rows.system, rows.event + rows.count)
    frailty = (np.square(observed - expected) - expected).sum() / (expected @ expected)
    leverage = np.square(by_system(mean * contrast)).sum()
    turnover = max(frailty, 0.0) * leverage / max(mean @ contrast**2, 1e-300)
    return _effect(cells, level, terms.shape[1] > with_trend, turnover)


def _time_terms(
    edges: Array, cycle: float | None, with_trend: bool, n_failures: float
) -> Array:
    """Return a trend and harmonics at each period's middle: (n_periods, n_terms)."""
    middles, length = (edges[1:] + edges[:-1]) / 2 - edges[0], edges[-1] - edges[0]
    terms = [middles / length] if with_trend else []
    if cycle and length >= _LEAST_CYCLES * cycle and n_failures >= _FAILURES_FOR_SEASON:
        for harmonic in range(1, _HARMONICS + 1):
            if cycle / harmonic >= 3.5 * np.median(np.diff(edges)):
                angle = 2 * np.pi * harmonic * middles / cycle
                terms += [np.cos(angle), np.sin(angle)]
    return np.reshape(terms, (len(terms), len(middles))).T


def _observed_cells(
    failures: Array, exposure: Array, design: Array, stratum: Array, period: Array
) -> tuple[_Cells, Array]:
    """Return the cells that have exposure, and a mask of which those are."""
    used = exposure > 0
    if not failures[used].sum() > 0:
        raise ValueError("No failure lies inside the record, before its last moment.")
    size = min(_BATCHES, max(int(failures.sum() // _FAILURES_PER_BATCH), 1))
    _, rank = np.unique(period[used], return_inverse=True)
    _, stratum = np.unique(stratum[used], return_inverse=True)
    batch = rank * size // (rank.max() + 1)
    return _Cells(failures[used], exposure[used], design[used], stratum, batch), used


def _effect(
    cells: _Cells, level: float, is_seasonal: bool, turnover: float = 0.0
) -> Effect:
    """Invert the quasi-likelihood ratio test of the first coefficient."""
    _, null_mean, null_height = cells.fit(0.0)
    information = null_mean @ cells.contrast(null_mean) ** 2
    if information < 1e-9 * null_mean.sum():
        raise ValueError(
            "The record has too few periods to tell this effect from the other terms."
        )
    beta, mean, height = cells.fit()
    dispersion, freedom = cells.dispersion(mean)
    dispersion += turnover
    estimate = float(np.clip(beta[0], *_EFFECTS))
    drop = dispersion * stdtrit(min(freedom, 1e9), (1 + level) / 2) ** 2 / 2

    reach = math.sqrt(2 * drop / information)

    @cache
    def excess(effect: float) -> float:
        # The root of the deviance is nearly linear in the effect.
        return math.sqrt(max(height - cells.fit(effect, beta)[2], 0.0) / drop) - 1

    def limit(step: float) -> float:
        while excess(end := float(np.clip(estimate + step, *_EFFECTS))) < 0:
            if end in _EFFECTS and end * step > 0:
                return math.inf if step > 0 else 0.0
            step *= 2
        if excess(estimate) >= 0:  # the whole interval lies beyond the range
            return math.exp(estimate)
        return math.exp(brentq(excess, estimate, end, xtol=1e-4))

    lower, upper = limit(-1.5 * reach), limit(1.5 * reach)
    ratio = math.exp(estimate)
    # With no failure on one side, the likelihood only levels off.
    if abs(estimate) > _EFFECTS[1] / 2:
        ratio = 0.0 if lower == 0 else math.inf if math.isinf(upper) else ratio
    root = math.sqrt(2 * max(height - null_height, 0.0) / dispersion)
    pvalue = float(2 * stdtr(min(freedom, 1e9), -root))
    statistic = math.copysign(root, estimate)
    return Effect(ratio, lower, upper, statistic, pvalue, dispersion, is_seasonal)
