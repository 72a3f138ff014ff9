"""A season in calendar bins: a test for one, and an estimate of its shape.

The test allows for a trend, shocks and serial correlation. The fleet's log rate is
regressed on a line and on harmonics, by generalised least squares. The errors are
Poisson noise, plus independent shocks, plus an autoregression. The harmonics' F test is
made under each covariance of a grid, and the p-value is the largest among those whose
restricted likelihood is near the best.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.special import fdtrc

from sklearn_nhpp._checks import check_real, is_quiet, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._data.resolution import common_step
from sklearn_nhpp._models.access import quiet_fit
from sklearn_nhpp._models.fleets.design import Spells
from sklearn_nhpp._models.poisson.power_law import PowerLawProcess
from sklearn_nhpp._models.seasonal.curve import harmonics
from sklearn_nhpp._observation.future import is_on_calendar
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

_BINS_PER_CYCLE = 12
_MIN_CYCLES, _MAX_CYCLES = 1.98, 20_000
_MIN_FAILURES = 10
_PLAUSIBLE_DEVIANCE = 4.0
#: The level of the test of each cycle that ``period="auto"`` considers.
_SEASON_ALPHA = 0.02
# The grid of autoregressions: the order, its repeated root over a twelfth of a cycle,
# its spectral density at the cycle's frequency over that of the independent noise, and
# the shocks' variance over the Poisson variance of a mean bin.
_COVARIANCES = [
    (order, root, density, shocks)
    for order, root in ((1, 0.5), (1, 0.9), (2, 0.3), (2, 0.7), (4, 0.3))
    for density in (0.2, 1.0, 3.0, 10.0, 30.0, 100.0)
    for shocks in (0.0, 5.0)
]


class SeasonalityResult(NamedTuple):
    """The result of `seasonality_test`."""

    statistic: float
    pvalue: float


def check_period(period: Any, events: Events | None) -> float:
    """Return the length of the cycle in the table's unit; None stands for a year."""
    if period is not None:
        return check_real("period, if not None,", period, 0, strict=True)
    if events is None or events.calendar.year is None:
        raise ValueError(
            "period=None means a year, but these times have no known unit. Give the "
            "length of the cycle in their unit, such as period=365.25 for days."
        )
    return events.calendar.year


def seasonality(events: Events, period: float) -> SeasonalityResult:
    """Test for a cycle of this length; raise ValueError if the record cannot tell."""
    counts, exposure, per_cycle = cycle_bins(events, period)
    n_harmonics = 2 if per_cycle > 5 else 1
    cycles = np.arange(len(counts)) / per_cycle
    design = np.vstack([cycles**0, cycles / cycles[-1], harmonics(cycles, n_harmonics)])
    is_observed = exposure > 0
    freedom = is_observed.sum() - len(design)
    if freedom < 4 or np.linalg.matrix_rank(design[:, is_observed]) < len(design):
        raise ValueError(
            f"The record is too short, or misses too much of the cycle of {period:g}, "
            "to tell a season from chance."
        )

    # The working response of a Poisson regression, about the moving average.
    level = moving_rate(counts, exposure, per_cycle)
    expected = level * exposure
    response = np.log(level) + counts / np.where(is_observed, expected, 1) - 1
    columns = np.vstack([design, response]).T
    # The autoregression starts at 0, so it gets two unobserved cycles to forget that.
    padded = np.pad(columns, [(2 * per_cycle, 0), (0, 0)])
    typical = expected[is_observed].mean()
    ratios, deviances = np.empty((2, len(_COVARIANCES)))
    for i, (order, decay, density, shocks) in enumerate(_COVARIANCES):
        decay **= _BINS_PER_CYCLE / per_cycle
        gain = abs(1 - decay * np.exp(2j * np.pi / per_cycle)) ** (2 * order)
        precision = expected / (1 + shocks * expected / typical)
        gram, log_det = _whitened_gram(
            padded,
            np.append(np.zeros(2 * per_cycle), precision),
            np.poly([decay] * order),
            density * gain * (1 + shocks) / typical,
        )
        root = np.linalg.cholesky(gram + np.diag(1e-12 * gram.diagonal() + 1e-300))
        # The 1 keeps counts with no scatter at all from making any wave significant.
        residual = root[-1, -1] ** 2 + 1
        ratios[i] = np.square(root[-1, 2:-1]).mean() / (residual / freedom)
        log_det += 2 * np.log(root.diagonal()[:-1]).sum()
        deviances[i] = log_det + freedom * np.log(residual)
    ratio = float(ratios[deviances < deviances.min() + _PLAUSIBLE_DEVIANCE].min())
    return SeasonalityResult(ratio, float(fdtrc(2 * n_harmonics, freedom, ratio)))


def moving_rate(counts: Array, exposure: Array, per_cycle: int) -> Array:
    """Return the rate over the whole cycle around each bin, kept above 0."""
    window, size = np.ones(per_cycle), len(counts)
    level = np.convolve(counts, window, "valid") + 1
    level /= np.convolve(exposure, window, "valid") + exposure.sum() / counts.sum()
    return level[(np.arange(size) - per_cycle // 2).clip(0, size - per_cycle)]


def _whitened_gram(
    columns: Array, precision: Array, lags: Array, variance: float
) -> tuple[Array, float]:
    """Return ``columns.T @ inv(V) @ columns`` and ln det V, by Woodbury's identity.

    V is the covariance of an autoregression with the polynomial `lags` and innovations
    of this `variance`, plus independent noise of this `precision` (0 for a missing
    bin). `columns` has shape (n_bins, n_columns).
    """
    bands = np.zeros((len(lags), len(precision)))
    for k, band in enumerate(bands):
        sums = np.cumsum(lags[k:] * lags[: len(lags) - k])
        band[:] = sums[-1]
        band[len(band) - len(lags) : len(band) - k] = sums[::-1]
    bands[0] += variance * precision
    root = cholesky_banded(bands, lower=True, check_finite=False)
    weighted = columns * precision[:, None]
    solved = cho_solve_banded((root, True), weighted, check_finite=False)
    log_det = 2 * np.log(root[0]).sum() - np.log(precision[precision > 0]).sum()
    return weighted.T @ (columns - variance * solved), float(log_det)


def cycle_bins(
    events: Events, period: float, most: int = _BINS_PER_CYCLE
) -> tuple[Array, Array, int]:
    """Return the failures and exposure in calendar bins, and the bins per cycle."""
    if events.n_failures < _MIN_FAILURES:
        raise ValueError(
            f"A test for a season needs at least {_MIN_FAILURES} failures; got "
            f"{events.n_failures}."
        )
    timeline = Timeline.of(events)
    begin, end = timeline.first, timeline.last
    n_cycles = (end - begin) / period
    if not _MIN_CYCLES <= n_cycles <= _MAX_CYCLES:
        raise ValueError(
            f"The record covers {n_cycles:.3g} cycles of {period:g}, but a test for a "
            f"season needs 2 to {_MAX_CYCLES:,}. Is the period in the table's unit?"
        )

    # Rounded times are spread over their step, which the bins would otherwise alias.
    step = events.resolution or common_step(
        np.diff(np.sort(timeline.stop[events.event])), 1e-12 * abs(end)
    )
    failures = timeline
    if step:
        start = np.where(events.count > 0, timeline.start, timeline.stop - step)
        start, count = start.clip(begin), events.count + events.event
        untimed = np.zeros(len(events), dtype=bool)
        failures = replace(timeline, start=start, event=untimed, count=count)
    if 2 * failures.count.sum() > events.n_failures:
        step = np.median((failures.stop - failures.start)[failures.count > 0])
    per_cycle = int(min(1.03 * period / step if step else np.inf, most))
    if per_cycle < 3:
        raise ValueError(
            f"The failures are recorded in steps of {step:g}, which is too coarse to "
            f"show a cycle of {period:g}. It takes at least 3 steps to a cycle."
        )
    n_bins = int(np.ceil(n_cycles * per_cycle - 1e-6))
    edges = begin + np.arange(n_bins + 1) * (period / per_cycle)
    exposure = timeline.totals(edges)[1]
    if np.ptp(events.calendar_offset):
        exposure = _age_weighted_exposure(events, edges) * (exposure > 0)
    return failures.totals(edges)[0] * (exposure > 0), exposure, per_cycle


def _age_weighted_exposure(events: Events, edges: Array) -> Array:
    """Return the time at risk in each bin, weighted by a fitted power law in age.

    Unweighted, systems that join each spring and fail young would make a season.
    """
    shape = np.clip(quiet_fit(PowerLawProcess(), events).params["shape"], 0.2, 5)
    spells, totals = Spells.of(events, np.empty((0, len(events)))), np.zeros(len(edges))
    columns = np.array(
        [spells.start, spells.stop, events.calendar_offset[spells.system]]
    )
    n_batches = 1 + len(spells.start) * len(edges) // 2**18
    for start, stop, offset in np.array_split(columns, n_batches, axis=1):
        ages = (edges[:, None] - offset).clip(start, stop)
        totals += ((ages / events.end) ** shape).sum(axis=1)
    return np.diff(totals)


#: A season's shape is an exponentially weighted mean over about this many cycles, or
#: over this share of the record if that is longer.
_MEMORY = (6.0, 0.25)


class Season(NamedTuple):
    """A periodic step function with a mean of 1; its first step begins at `origin`."""

    period: float
    origin: float
    factors: Array

    @classmethod
    def estimate(cls, events: Events, period: float, n_steps: int) -> Season:
        """Take ratios to the moving average, and shrink each harmonic of their log."""
        counts, exposure, n_steps = cycle_bins(events, period, n_steps)
        size, factors = len(counts), np.ones(n_steps)
        phase, window = np.arange(size) % n_steps, np.ones(n_steps)
        first = (np.arange(size) - n_steps // 2).clip(0, size - n_steps)
        memory = max(_MEMORY[0] * n_steps, _MEMORY[1] * size)
        weights = np.exp(-np.arange(size)[::-1] / memory)
        for _ in range(4):
            adjusted = np.convolve(exposure * factors[phase], window, "valid")
            level = np.convolve(counts, window, "valid") / adjusted.clip(min=1e-300)
            expected = level[first] * exposure
            totals = np.bincount(phase, weights * expected) + 0.5
            factors = (np.bincount(phase, weights * counts) + 0.5) / totals
            factors /= factors.mean()
        residuals = weights * (counts - expected * factors[phase])
        squares = np.bincount(phase, residuals**2) * size / (size - n_steps)
        noise = (squares / (totals * factors) ** 2).sum()
        waves = np.fft.rfft(np.log(factors))
        waves *= (1 - noise / np.abs(waves).clip(min=1e-12) ** 2).clip(min=0)
        factors = np.exp(np.fft.irfft(waves, n_steps))
        return cls(period, Timeline.of(events).first, factors / factors.mean())

    @classmethod
    def product(cls, seasons: Sequence[Season]) -> Season:
        """Combine no season, one, or a year and a week, which recur in 28 years."""
        if len(seasons) < 2:
            return seasons[0] if seasons else cls(1.0, 0.0, np.ones(1))
        year, week = seasons
        days = week.origin + week.period / 7 * (np.arange(28 * 1461 // 4) + 0.5)
        return cls(28 * year.period, week.origin, year.at(days) * week.at(days))

    @property
    def peak(self) -> float:
        """The calendar time of the middle of the highest step, in the first cycle."""
        step = self.period / len(self.factors)
        return float(self.origin + step * (self.factors.argmax() + 0.5))

    def at(self, t: Array) -> Array:
        """Return the factor at each calendar time; steps are closed on the right."""
        steps = np.nan_to_num((t - self.origin) / self.period % 1) * len(self.factors)
        return self.factors[np.ceil(steps - 1e-9).astype(int) - 1]

    def integral(self, t: Array) -> Array:
        """Return the operational time: a primitive of the factor."""
        return self._warp(t, *self._knots())

    def inverse(self, operational: Array) -> Array:
        """Undo `integral`."""
        return self._warp(operational, *self._knots()[::-1])

    def _knots(self) -> tuple[Array, Array]:
        totals = np.append(0.0, self.factors.cumsum())
        return np.linspace(0, 1, len(totals)), totals / totals[-1]

    def _warp(self, t: Array, given: Array, wanted: Array) -> Array:
        if len(self.factors) == 1:
            return t
        phase = np.nan_to_num((t - self.origin) / self.period % 1)
        return t + self.period * (np.interp(phase, given, wanted) - phase)


def find_seasons(events: Events, period: Any) -> tuple[list[Season], str]:
    """Return the cycle that was asked for, or those that pass the test for a season."""
    year, week = events.calendar.year, events.calendar.week
    cycles = {period: 12} if isinstance(period, float) else {}
    if period == "auto" and year and week and is_on_calendar(events):
        cycles = {year: 12, week: 7}
    seasons, note = [], "none was found" if cycles else "none was sought"
    if period == "auto" and not cycles:
        note += ", as the table has no dates; to allow for one, give period="
    for length, n_steps in cycles.items():
        try:
            if period != "auto" or seasonality(events, length).pvalue < _SEASON_ALPHA:
                steps = 7 if length == week else n_steps
                seasons.append(Season.estimate(events, length, steps))
        except ValueError as reason:
            if period != "auto":
                note = str(reason)
            elif length == year:
                note += "; a yearly one needs 2 years, 10 failures and 3 periods a year"
    return [s for s in seasons if period != "auto" or np.ptp(s.factors) > 0], note


def warn_of_undated_season(events: Events) -> None:
    """Warn if a table with a calendar but no unit has a cycle of 365.25, as of days."""
    if events.calendar.year or not events.calendar_offset.any() or is_quiet():
        return
    with suppress(ValueError):  # too short to tell
        if seasonality(events, 365.25).pvalue < _SEASON_ALPHA / 10:
            warn(
                "The table has no dates, as after a merge, but its failures follow a "
                "cycle of 365 units, which forecasts leave out. If those are days, "
                "pass period=365.25, or restore the table's attrs.",
                DataWarning,
            )
