"""Each system's intensity, and the predictive distribution of its future failures."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sklearn_nhpp._data.calendar import Calendar
from sklearn_nhpp._data.events import COLUMNS, OPTIONAL_COLUMNS, Events
from sklearn_nhpp._data.numbers import as_pandas
from sklearn_nhpp._distributions.counts import PoissonMixture
from sklearn_nhpp._models.fleets import frailty
from sklearn_nhpp._models.fleets.covariates import TIMES, Coding, covariate_rows
from sklearn_nhpp._models.fleets.design import Spells
from sklearn_nhpp._models.fleets.frailty import MultiplierDraws
from sklearn_nhpp._models.poisson.process import CurveProcess
from sklearn_nhpp._observation.future import Future, select_systems
from sklearn_nhpp._typing import Array, Numeric

# Replaces an infinite coefficient in a product, where inf * 0 must be 0.
_HUGE = 1e200


@dataclass(frozen=True, eq=False)
class Rates:
    """A baseline, coefficients and a frailty variance, or a batch of P of them.

    `coef` has shape (n_coefficients,) or (P, n_coefficients). `coded` arguments have
    shape (n_coefficients, n), and give results of shape (n,) or (P, n).
    """

    #: The process of a system whose covariates are at `centre`.
    baseline: CurveProcess
    coef: Array
    centre: Array
    variance: Numeric = 0.0
    #: Under separation, the direction in which `coef` goes to infinity.
    direction: Array | None = None

    @classmethod
    def from_state(
        cls, baseline: CurveProcess, size: int, state: Mapping[str, float]
    ) -> Rates:
        """Rebuild from `state`, for `size` coefficients."""
        coef, centre, direction = (
            np.array([state[f"{part}_{j}"] for j in range(size)], dtype=float)
            for part in ("coef", "centre", "direction")
        )
        variance = np.float64(state["variance"])
        if not variance >= 0:
            raise ValueError(f"state.variance must be at least 0; got {variance}.")
        separating = direction if direction.any() else None
        return cls(baseline, coef, centre, variance, separating)

    def state(self) -> dict[str, float]:
        """Return the numbers from which `from_state` rebuilds this."""
        direction = 0 * self.centre if self.direction is None else self.direction
        parts = {"coef": self.coef, "centre": self.centre, "direction": direction}
        numbered = {
            f"{part}_{j}": value
            for part, values in parts.items()
            for j, value in enumerate(values.tolist())
        }
        return {**self.baseline.state(), **numbered, "variance": float(self.variance)}

    @property
    def limiting_coef(self) -> Array:
        """The coefficients as they are reported."""
        if self.direction is None:
            return self.coef
        return np.where(self.direction == 0, self.coef, self.direction * np.inf)

    def log_ratio(self, coded: Array) -> Array:
        """Return each column's log rate over the baseline's, for each of a batch."""
        centred = coded - self.centre[:, None]
        # For a single covariate, `dot` is several times as fast as `@`.
        logs = np.dot(self.coef.clip(-_HUGE, _HUGE), centred)
        if np.isinf(self.coef).any():
            logs = np.where(np.abs(logs) > _HUGE**0.5, logs * np.inf, logs)
        if self.direction is None:
            return logs
        along = self.direction @ centred
        return np.where(np.abs(along) > 1e-7, along * np.inf, logs)

    def of_each(self, coded: Array) -> CurveProcess:
        """Return a process with a scale for each column of `coded`."""
        log_scale = self.baseline.log_scale + self.log_ratio(coded)
        return replace(self.baseline, log_scale=log_scale)

    def of_one(self, covariates: Array) -> CurveProcess:
        """Return the process of a system with these coded covariates."""
        each = self.of_each(covariates[:, None])
        if self.coef.ndim == 2:
            return each
        return replace(each, log_scale=np.ravel(each.log_scale)[0])

    def expected(self, start: Array, stop: Array, coded: Array) -> Array:
        """Return the failures expected in each interval, before frailty."""
        return np.exp(self.of_each(coded).log_increment(start, stop))

    def first(self) -> Rates:
        """Return the first member of a batch."""
        columns = self.variance, self.baseline.log_scale, *self.baseline.shape
        variance, log_scale, *shape = (np.ravel(column)[0] for column in columns)
        baseline = replace(self.baseline, log_scale=log_scale, shape=shape)
        return Rates(baseline, self.coef[0], self.centre, variance)

    def fleet_mean(self, spells: Spells, ages: Array) -> Array:
        """Return the mean failures of the systems at risk since the first of `ages`."""
        ratio = np.exp(self.log_ratio(spells.coded))
        ends = np.concatenate([spells.start, spells.stop, ages])
        edges, position = np.unique(ends, return_inverse=True)
        bounds, wanted = np.split(position, [2 * len(spells.start)])
        order = np.argsort(bounds, kind="stable")
        passed = np.searchsorted(bounds[order], np.arange(len(edges) - 1), "right")

        def totals(steps: Array) -> Array:
            return np.insert(np.cumsum(steps, axis=-1), 0, 0.0, axis=-1)

        def at_risk(weights: Array) -> Array:
            changes = np.concatenate([weights, -weights], axis=-1)
            return totals(changes[..., order])[..., passed]

        count = at_risk(np.ones(len(spells.start)))
        usual = ratio.mean(axis=-1, keepdims=True)
        mean = np.where(count > 0, at_risk(ratio).clip(min=0) / count, usual)
        found = totals(mean * self.baseline.failures_between(edges))[..., wanted]
        return found - found[..., :1]


# A large fleet's total comes from a weighted sample of about this many spells.
_MOST_SPELLS = 1000
_BATCH_SPELLS = 128
_MOST_FUTURE_ROWS, _DENSE_ROWS = 2_000_000, 10


class Outlook:
    """Systems at the end of their records, under one set of rates or a batch.

    `spells` is their past. `path` is their future; by default the latest covariates
    hold for ever.
    """

    def __init__(
        self, rates: Rates, spells: Spells, path: Spells | None = None
    ) -> None:
        self.rates, self.spells = rates, spells
        self.failures = spells.by_system(spells.failures)
        self.ages = ages = spells.stop[spells.last]
        self._latest = spells.coded[:, spells.last]
        systems = np.arange(len(ages))
        for_ever = Spells(ages, ages + np.inf, systems, 0 * systems, self._latest)
        self.path = path or for_ever

    def of_systems(self, systems: Array) -> Outlook:
        """Return the outlook of some of the systems."""
        past, path = self.spells.of_systems(systems), self.path.of_systems(systems)
        return Outlook(self.rates, past, path)

    @cached_property
    def exposure(self) -> Array:
        """The failures expected of each system so far, before frailty."""
        spells = self.spells
        expected = self.rates.expected(spells.start, spells.stop, spells.coded)
        return spells.by_system(expected)

    @cached_property
    def multiplier(self) -> Array:
        """The mean of each system's multiplier, given its record."""
        if not np.any(self.rates.variance):
            return np.ones(len(self.ages))
        variance = self.rates.variance
        return np.asarray(frailty.multiplier(self.failures, self.exposure, variance))

    @cached_property
    def _squared_cv(self) -> Array:
        """The squared coefficient of variation of each multiplier."""
        return self.rates.variance / (1 + self.rates.variance * self.failures)

    def intensity(self) -> Array:
        """Return each system's own intensity at the end of its record."""
        return self.multiplier * self.rates.of_each(self._latest).intensity(self.ages)

    def expected(self, horizon: float) -> Array:
        """Return the failures expected of each system within `horizon`."""
        path, process = self.path, self.rates.of_each(self.path.coded)
        left = horizon - (path.start - self.ages[path.system])
        length = np.minimum(left, path.stop - path.start).clip(0.0)
        ahead = process.failures_within(path.start, length)
        ahead = np.where((length > 0) & (process.log_scale > -np.inf), ahead, 0.0)
        return path.by_system(ahead) * self.multiplier

    def multiplier_limits(self, weights: Array, shares: Array) -> Array:
        """Return quantiles of the multipliers, of shape (n_systems, n_shares)."""
        rows, scores, weights = frailty.paired_scores(weights)
        limits = []
        for part, noise in self._parts(rows, scores, weights, is_cautious=False):
            draws = _by_draw(part.multiplier, rows) * noise
            for values in draws.T:
                order = np.argsort(values)
                passed = np.cumsum(weights[order]) - weights[order] / 2
                limits.append(np.interp(shares, passed, values[order]))
        return np.array(limits)

    def counts_by_system(self, weights: Array, horizons: Array) -> PoissonMixture:
        """Return the distribution of each system's failures within each horizon."""
        rows, scores, weights = frailty.paired_scores(weights)

        def means() -> Iterator[Array]:
            for part, noise in self._parts(rows, scores, weights, is_cautious=True):
                each = np.array([_by_draw(part.expected(h), rows) for h in horizons])
                yield from _scaled(each, noise).transpose(2, 0, 1)

        return PoissonMixture.of(means(), weights, np.arange(len(self.ages)))

    def _batches(self) -> Iterator[Outlook]:
        """Yield a few systems at a time, which bounds the memory that a batch takes."""
        first = self.spells.first + self.path.first
        cuts = np.flatnonzero(np.diff(first // _BATCH_SPELLS)) + 1
        return map(self.of_systems, np.split(np.arange(len(first)), cuts))

    def _parts(
        self, rows: Array, scores: Array, weights: Array, is_cautious: bool
    ) -> Iterator[tuple[Outlook, Array]]:
        """Yield each of `_batches`, with draws of multiplier over its mean."""
        draws = MultiplierDraws(_by_draw(self.rates.variance, rows), scores, weights)
        for part in self._batches():
            # A variance that is fixed, or absent, gets no allowance for outliers.
            if np.ptp(draws.variance):
                exposure = _by_draw(part.exposure, rows)
                yield part, draws.widened(part.failures, exposure, is_cautious)
            else:
                yield part, draws.over_mean(part.failures)

    def total_counts(self, weights: Array, horizons: Array) -> PoissonMixture:
        """Return the distribution of the whole fleet's failures within each horizon."""
        rows, scores, weights = frailty.paired_scores(weights)
        means = []
        for horizon in horizons:
            sample, represented = self._sample(horizon)
            spread = sample._squared_cv
            parts = sample._batches() if len(weights) > 1 else [sample]
            each = np.hstack([np.atleast_2d(part.expected(horizon)) for part in parts])
            total = each @ represented
            # A sum of gammas is matched in three moments by a shifted gamma.
            share = np.nan_to_num(each / total[:, None])
            second = (share**2 * spread) @ represented
            third = (share**3 * spread**2) @ represented
            varying = np.where(third > 0, second**2 / third, 0.0)[rows]
            spread = np.where(third > 0, (third / second) ** 2 / second, 0.0)[rows]
            noise = 1 + varying * (frailty.gamma_quantiles(spread, scores) - 1)
            means.append(_scaled(total[rows], noise.clip(0.0)))
        return PoissonMixture.of([means], weights, np.zeros(1, dtype=int))

    def log_survival(self) -> Callable[[float], Array]:
        """Return the map from a wait to ln P(no system fails), for a batch."""
        sample, represented = self._sample(1e-3 * self.rates.baseline.time_scale)

        def at(wait: float) -> Array:
            each = frailty.cumulative_hazard(sample.expected(wait), sample._squared_cv)
            return -np.atleast_1d(each @ represented)

        return at

    def _sample(self, horizon: float) -> tuple[Outlook, Array]:
        """Return a weighted sample of the systems, small enough for a batch.

        Systems are picked in proportion to the failures that one member of the batch
        expects of them, so for that member the total is exact.
        """
        spells, size = self.spells, len(self.ages)
        n_spells = max(len(spells.start), len(self.path.start))
        count = max(_MOST_SPELLS * size // n_spells, 200)
        if size <= count or self.rates.coef.ndim == 1:
            return self, np.ones(size)
        central = Outlook(self.rates.first(), spells, self.path)
        expected = central.expected(horizon)
        if not (np.isfinite(expected).all() and expected.any()):
            expected = np.ones(size)
        order = np.lexsort((self.ages, expected))
        passed = np.cumsum(expected[order])
        step = passed[-1] / count
        picks = order[np.searchsorted(passed, (np.arange(count) + 0.5) * step)]
        systems, times = np.unique(picks, return_counts=True)
        sample = self.of_systems(systems)
        return sample, times * step / expected[systems]


def follows_time(coding: Coding, history: Events | None) -> bool:
    """Tell whether the coding reads the rows' times, and they stand for the present.

    In a sparse log of exact times they do not: `start` is the last failure's age.
    """
    if history is None or not any(name in coding.sources for name in TIMES):
        return False
    return not history.event.any() or len(history) >= _DENSE_ROWS * history.n_systems


def future_path(coding: Coding, future: Future) -> Spells | None:
    """Return the covariates of the systems at risk from now on; None if they stay.

    A coding that reads the rows' times gets further rows of the training rows' length.
    """
    history, ages = future.history, future.ages
    reads_times = follows_time(coding, history)
    if future.covariates is None and not reads_times:
        return None
    reach = future.horizons.max()
    # Complex numbers are ordered by system first, and then by age.
    cuts = np.arange(len(ages)) + 1j * ages
    if history is not None and reads_times:
        step = usual_length(history)
        if not len(ages) * reach / step < _MOST_FUTURE_ROWS:
            raise ValueError(
                "The covariates depend on the time, so each future period is a row, "
                f"and there would be over {_MOST_FUTURE_ROWS:,}. Look less far ahead."
            )
        cuts = (cuts[:, None] + 1j * step * np.arange(1 + reach // step)).ravel()
    given, changes = _given_rows(coding, future, reach)
    cuts = np.union1d(cuts, changes)
    system, start = cuts.real.astype(int), cuts.imag
    rows = pd.DataFrame(index=range(len(cuts)))
    if history is not None:
        rows = history.take(future.last_rows[system]).to_frame()
    if reads_times:
        whole_steps = np.floor((start - ages[system]) / step + 1e-9)
        rows["start"] = ages[system] + step * whole_steps
        rows["stop"] = rows["start"] + step
    source = np.searchsorted(changes, cuts, "right") - 1
    is_given = np.isin(system, changes.real)
    for name, values in given.items():
        new = values.iloc[source[is_given]].set_axis(rows.index[is_given])
        rows[name] = new if is_given.all() else pd.concat([new, rows[name][~is_given]])
    stop = np.where(np.diff(system, append=-1) == 0, np.roll(start, -1), np.inf)
    return Spells(start, stop, system, 0 * system, coding.of_frame(rows))


def usual_length(events: Events) -> float:
    """Return the mean length of the rows that are near the median, as months are."""
    lengths = np.sort((events.stop - events.start)[events.stop > events.start])
    return float(lengths[np.abs(lengths / lengths[len(lengths) // 2] - 1) < 0.2].mean())


def _given_rows(
    coding: Coding, future: Future, reach: float
) -> tuple[pd.DataFrame, Array]:
    """Return the values in `covariates=` and ``system + 1j * start``, sorted."""
    if future.covariates is None:
        return pd.DataFrame(), np.empty(0, dtype=complex)
    frame, ages = as_pandas(future.covariates), future.ages
    frame = frame if isinstance(frame, pd.DataFrame) else covariate_rows(frame, 1)
    known = [name for name in coding.inputs if name not in TIMES]
    names = [name for name in frame if name in known]
    unknown = [
        name for name in frame if name not in (*known, *COLUMNS, *OPTIONAL_COLUMNS)
    ]
    if not names or (unknown and set(known) - set(names)):
        raise ValueError(
            f"covariates= must give future values of some of {known}, but it "
            f"has {unknown or list(frame)}."
        )
    if "system" in frame:
        select_systems(future.history, pd.unique(frame["system"]))
        system = future.labels.get_indexer(frame["system"])
        row, system = np.flatnonzero(system >= 0), system[system >= 0]
    else:
        system, row = np.divmod(np.arange(len(ages) * len(frame)), len(frame))
    start, stop = ages[system], ages[system] + reach
    for name, ends in zip(TIMES, (start, stop), strict=True):
        if name in frame and frame[name].dtype.kind in "iuf":
            ends[:] = frame[name].to_numpy(float)[row]
        elif name in frame:
            calendar = future.history.calendar if future.history else Calendar()
            times = calendar.times_of(frame[name], f"Column {name!r} of covariates=")
            ends[:] = times[row] - future.calendar_offset[system]
    listed, now = np.unique(system), ages[system]
    start, stop = start.clip(now, now + reach), stop.clip(now, now + reach)
    order = np.lexsort((start, system))
    order = order[~(stop <= start)[order]]
    row, system, start, stop = row[order], system[order], start[order], stop[order]
    is_first = np.diff(system, prepend=-1) != 0
    due = np.where(is_first, ages[system], np.roll(stop, 1))
    faults = np.abs(np.bincount(system, stop - start, len(ages)) - reach)
    faults += np.bincount(system, np.abs(start - due), len(ages))
    if len(bad := listed[~(faults <= 1e-9 * (ages + reach))[listed]]):
        raise ValueError(
            "The rows of covariates= must cover the forecast once, with no gap: for "
            f"system {future.labels.tolist()[bad[0]]!r}, the ages {ages[bad[0]]:g} to "
            f"{ages[bad[0]] + reach:g}. Give start and stop as such ages, or as dates."
        )
    return frame[names].iloc[row], system + 1j * due


def _by_draw(values: Numeric, rows: Array) -> Array:
    """Return a row for each draw, from one for each member or one for all."""
    return np.atleast_2d(values).take(rows, axis=0, mode="clip")


def _scaled(means: Array, noise: Array) -> Array:
    return np.where(np.isinf(means), np.inf, means * noise)
