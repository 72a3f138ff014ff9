"""The curve of a user's own Poisson model, and further starts for its search.

A grid search misses a narrow peak of the rate, and a cycle. A scan statistic of the
residuals gives a peak's place, width and size, and their periodogram a cycle's period.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from sklearn_nhpp._fitting.parameters import POSITIVE, Range
from sklearn_nhpp._models.poisson.curve import (
    Axis,
    Curve,
    LinearAxis,
    LogAxis,
    SinhAxis,
)
from sklearn_nhpp._models.poisson.formulas import Dimension, Formulas
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array, Numeric

_MAX_MISFITS = 3
_MAX_COMBINATIONS = 3_000
_MAX_PEAKS = 3
_MAX_BINS = 2**18
# Zero padding puts a frequency within a sixteenth of a cycle of every peak.
_PADDING = 8


class Misfit(NamedTuple):
    """An interval in which a fit expects far fewer or far more failures than came."""

    start: float
    stop: float
    observed: float
    expected: float


def misfits(record: Record, mean: Callable[[Array], Array]) -> Iterator[Misfit]:
    """Yield the disjoint intervals with the highest scan statistic against `mean`."""
    ages, observed = record.ordered_failures()
    ages = np.concatenate([record.extent[:1], ages, record.extent[1:]])
    observed = np.concatenate([[0.0], observed, observed[-1:]])
    expected = record.windows.integral(mean, ages)
    lengths = np.unique(np.geomspace(1, len(ages) / 2, 25).astype(int))
    firsts = [np.arange(0, len(ages) - size, 1 + size // 8) for size in lengths]
    first = np.concatenate(firsts)
    last = first + np.repeat(lengths, [len(each) for each in firsts])
    seen, due = observed[last] - observed[first], expected[last] - expected[first]
    # The log-likelihood ratio for a separate rate; a surge needs three failures.
    gain = np.where((seen > 2) | (seen < due), xlogy(seen, seen / due) - seen + due, 0)
    gain = np.where(last - first < (2 if record.periods is None else 1), 0, gain)
    gain[~(gain > 0) | (ages[last] <= ages[first])] = 0.0
    for _ in range(_MAX_MISFITS):
        worst = gain.argmax()
        if gain[worst] < 2:
            return
        i, j = first[worst], last[worst]
        yield Misfit(ages[i], ages[j], seen[worst], due[worst])
        gain[(first < j) & (last > i)] = 0.0


def start_values(record: Record, misfit: Misfit) -> dict[Dimension, list[float]]:
    """Return values that would explain `misfit`, for each kind of parameter."""
    start, stop, observed, expected = misfit
    width, middle = stop - start, (start + stop) / 2
    before, after = record.windows.integral(lambda u: u, np.array([start, stop]))
    at_risk = record.windows.weight @ (record.windows.stop - record.windows.start)
    n_systems = max((after - before) / width, 1.0)
    excess = abs(observed - expected) / n_systems
    rate = max(record.n_failures - observed, 1) / max(at_risk - after + before, width)
    ages, widths = [start, middle, stop], [width, width / 2.5, width / 6]
    return {
        Dimension(0): [excess, observed / expected, record.n_failures / n_systems, 1.0],
        Dimension(1): [*ages, *widths, excess / rate],
        Dimension(-1): [rate, excess / width, 1 / middle, 2.5 / width, 6 / width],
        Dimension(2): [(width / 4) ** 2],
        Dimension(-2): [(4 / width) ** 2],
        Dimension(shift=1): [math.log(middle)],
        Dimension(shift=-1): [math.log(rate), -math.log(middle)],
    }


def periodogram_peaks(record: Record, mean: Callable[[Array], Array]) -> Array:
    """Return the periods with the most power in the residual counts of `mean`."""
    first, last = record.extent
    n_bins = min(max(4 * record.n_failures, 256), _MAX_BINS)
    ages, counts = record.times, np.ones(record.n_timed)
    if record.periods is not None:
        # Cycles shorter than two periods of counting would be aliases.
        start, stop, count = record.periods
        n_bins = min(n_bins, max(round((last - first) / np.median(stop - start)), 4))
        ages, counts = np.append(ages, (start + stop) / 2), np.append(counts, count)
    observed, edges = np.histogram(ages, n_bins, (first, last), weights=counts)
    residuals = np.nan_to_num(observed - np.diff(record.windows.integral(mean, edges)))
    power = np.abs(np.fft.rfft(residuals, _PADDING * n_bins))
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    return _PADDING * (last - first) / peaks[np.argsort(-power[peaks])[:_MAX_PEAKS]]


def cycle_values(
    record: Record, period: float
) -> tuple[dict[Dimension, list[float]], dict[Dimension, list[float]]]:
    """Return values by kind: for the parameter that sets `period`, and for others."""
    start, stop, weight = record.windows
    rate, turn = record.n_failures / (weight @ (stop - start)), 2 * math.pi
    own = {
        Dimension(1): [period, period / turn, 2 * period],
        Dimension(-1): [1 / period, turn / period],
    }
    return own, {
        Dimension(0): [0.1, 0.5, -0.5, 0.9, *np.linspace(-turn / 2, turn, 10)],
        Dimension(1): list(period * np.arange(1, 7) / 6),
        Dimension(-1): [rate, rate / 2, rate / 5, -rate / 2],
        Dimension(shift=-1): [math.log(rate)],
    }


def combinations(choices: Sequence[Array]) -> Array:
    """Return rows with one value from each of `choices`: all, or a fixed sample."""
    if math.prod(map(len, choices)) <= _MAX_COMBINATIONS:
        mesh = np.meshgrid(*choices, indexing="ij")
        return np.column_stack([axis.ravel() for axis in mesh])
    rng = np.random.default_rng(0)
    return np.column_stack([rng.choice(each, _MAX_COMBINATIONS) for each in choices])


# Parameters are searched within this factor of 1 on the scaled clock. Further
# out, a formula such as 1 - exp(-b t) has lost too many digits.
_REACH = 1e6
# Ages on the scaled clock that stand for 0 and for "never".
_FIRST, _LAST = 1e-150, 1e30
# A formula can hold a factor of e to this power without overflow.
_LOG_SCALE_REACH = 300.0
# The relative step over which the mean value is checked against the intensity.
_STEP = 3e-4


class FormulaCurve(Curve):
    """A curve whose derivatives and inverse are numerical."""

    has_derivatives = False
    reaches_limits = False
    is_rough = True
    noise = 1e-8

    def __init__(self, unit: float, formulas: Formulas) -> None:
        super().__init__(unit)
        self._formulas = formulas
        self.ranges, self.scale_name = formulas.ranges, formulas.scale_name
        self._multiples = formulas.multiples or {}
        self.scaling_names = tuple(
            name for name, kind in self._multiples.items() if kind != Dimension()
        )
        unit_free = dict.fromkeys(self.ranges, Dimension())
        self._dimensions = formulas.dimensions or unit_free
        # Without known dimensions the formulas must be given the user's own times.
        self._clock = 1.0 if formulas.dimensions else unit
        shapes = [name for name in self.ranges if name != self.scale_name]
        self.shape_names = tuple(
            sorted(shapes, key=lambda name: self._dimensions[name].power_of is not None)
        )
        self._coefficients = {
            name
            for name in shapes
            if self._dimensions[name].power_of and self.ranges[name] == POSITIVE
        }
        self.boundary_reasons = {
            (axis, at_upper): (
                f"The fit is best in the limit of the {extreme} {name}, so it stops at "
                "the edge of the search range. A simpler model may describe these "
                "failures."
            )
            for axis, name in enumerate(self.shape_names)
            for at_upper, extreme in ((False, "least"), (True, "greatest"))
        }

    def _arguments(self, shape: Any) -> dict[str, Numeric]:
        scale = {} if self.scale_name is None else {self.scale_name: 1.0}
        values = {**dict(zip(self.shape_names, shape, strict=False)), **scale}
        for name in self._coefficients & values.keys():
            values[name] = values[name] ** self._exponent(name, values)
        return values

    def _exponent(self, name: str, values: dict[str, Numeric]) -> Numeric:
        """Return about ``max(1, c / 4)`` for the b in ``b * t**c``.

        That root of b is searched, since b itself is extreme where c is large.
        """
        return (1 + (values[str(self._dimensions[name].power_of)] / 4) ** 4) ** 0.25

    def _searched(
        self, name: str, value: Numeric, values: dict[str, Numeric]
    ) -> Numeric:
        if name in self._coefficients:
            return value ** (1 / self._exponent(name, values))
        return value

    def _evaluate(
        self, formula: Callable[..., Numeric], u: Numeric, shape: Any
    ) -> Numeric:
        """Call a formula, and extrapolate it past the age at which it overflows."""
        arguments = self._arguments(shape)

        def at(ages: Numeric) -> Numeric:
            return formula(np.maximum(ages, _FIRST) * self._clock, **arguments)

        values = at(u)
        is_lost = ~np.isfinite(values) & (u > 1)
        if not np.any(is_lost):
            return values
        good, width = np.zeros(np.shape(is_lost)), np.log(u)
        for _ in range(10):
            width = width / 2
            good = good + width * np.isfinite(at(np.exp(good + width)))
        last, earlier = at(np.exp(good)), at(np.exp(good) / 2)
        onward = np.where(last < earlier, 0.0, np.where(last > earlier, np.inf, np.nan))
        is_level = np.abs(last - earlier) <= 1e-6 * np.abs(last)
        return np.where(is_lost, np.where(is_level, last, onward), values)

    def _mean(self, u: Numeric, shape: Any) -> Numeric:
        formulas, arguments = self._formulas, self._arguments(shape)
        mean = formulas.mean_value(np.maximum(u, _FIRST) * self._clock, **arguments)
        if np.isfinite(mean).all():
            return mean
        onward = self._evaluate(formulas.mean_value, u, shape)
        # A mean that overflows has levelled off only if its rate has fallen to 0.
        rise = self._evaluate(formulas.intensity, u, shape) * u * self._clock
        is_rising = ~np.isfinite(mean) & (rise > 1e-6 * np.abs(onward))
        return np.where(is_rising, np.inf, onward)

    def log_rate(self, u: Numeric, *shape: Numeric) -> Numeric:
        rate = self._evaluate(self._formulas.intensity, u, shape)
        return np.log(rate * self._clock) + np.zeros_like(u)

    def log_area(self, start: Numeric, stop: Numeric, *shape: Numeric) -> Numeric:
        earlier, later = self._mean(start, shape), self._mean(stop, shape)
        area = np.where(np.isinf(later), np.inf, later - earlier)
        # Where the difference is mostly rounding, Simpson's rule is the better guess.
        is_lost = np.abs(area) < 1e-9 * np.abs(later)
        if np.any(is_lost):
            start, stop, later, *lost = (
                np.broadcast_to(each, area.shape)[is_lost]
                for each in (start, stop, later, *shape)
            )
            ages = (start, (start + stop) / 2, stop)
            first, middle, last = (np.exp(self.log_rate(u, *lost)) for u in ages)
            simpson = (stop - start) * (first + 4 * middle + last) / 6
            area[is_lost] = np.fmin(simpson, 1e-9 * np.abs(later))
        return np.log(area)

    def total_log_rate(self, record: Record, *shape: Numeric) -> Numeric:
        """Give NaN where the mean value's slope does not match the intensity.

        Rounding error causes that, and a search would exploit it as a high likelihood.
        """
        ages = record.times[:: max(1, len(record.times) // 3)]
        if record.periods is not None:
            middles = (record.periods.start + record.periods.stop) / 2
            ages = np.append(ages, middles[:: max(1, len(middles) // 3)])
        # The second set of steps suits failures that are bunched at a great age.
        steps = _STEP * np.append(ages, np.minimum(ages, np.ptp(ages)))
        ages = np.tile(ages, 2)
        means = self._mean(np.append(ages - steps, ages + steps), shape)
        earlier, later = means[..., : len(ages)], means[..., len(ages) :]
        expected = 2 * steps * np.exp(self.log_rate(ages, *shape))
        is_accurate = np.abs(later - earlier - expected) < 0.01 * expected
        is_accurate &= expected > 1e-10 * np.abs(later)
        total = super().total_log_rate(record, *shape)
        return np.where(is_accurate.any(axis=-1), total, np.nan)

    def log_remaining(self, start: Numeric, *shape: Numeric) -> Numeric:
        total, nearly = self._mean(_LAST, shape), self._mean(_LAST / 1e10, shape)
        is_finite = np.isfinite(total) & (abs(total - nearly) <= 1e-4 * abs(total))
        # A total reached so late comes from the search's bound, and stands for `inf`.
        is_finite &= self._mean(_REACH / 10, shape) > total / 2
        left = np.maximum(total - self._mean(start, shape), 0.0)
        return np.where(is_finite, np.log(left), np.inf)

    def area_end(self, start: Numeric, log_area: Numeric, *shape: Numeric) -> Numeric:
        target = self._mean(start, shape) + np.exp(log_area)
        low = np.full(np.shape(target), math.log(_FIRST))
        width = math.log(_LAST / _FIRST)
        for _ in range(60):
            width /= 2
            low += width * (self._mean(np.exp(low + width), shape) < target)
        return np.where(low > math.log(_LAST) - 1, np.inf, np.exp(low))

    def params(self, log_scale: Numeric, *shape: Numeric) -> dict[str, Numeric]:
        scaled = self._arguments(shape)
        if self.scale_name is not None:
            scaled[self.scale_name] = np.exp(log_scale)
        scaled |= {
            name: self._multiples[name].moved(scaled[name], log_scale, scaled)
            for name in self.scaling_names
        }
        return {
            name: self._dimensions[name].convert(scaled[name], self.unit, scaled)
            for name in self.ranges
        }

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        others = self._arguments(shape)
        scaled = self._dimensions[name].convert(value, 1 / self.unit, others)
        if name == self.scale_name:
            return np.log(scaled)
        return self._searched(name, scaled, others)

    def rebased(self, shape: list[Numeric]) -> tuple[float, list[Numeric]]:
        if not self.scaling_names:
            return 0.0, shape
        values, first = self._arguments(shape), self.scaling_names[0]
        kind = self._multiples[first]
        ends = np.array([values[first], kind.moved(values[first], 1.0, values)])
        here, onward = ends if kind.shift else np.log(np.abs(ends))
        whole = np.nan_to_num(here / (onward - here), posinf=0.0, neginf=0.0)
        excess = float(whole - np.clip(whole, -_LOG_SCALE_REACH, _LOG_SCALE_REACH))
        moved = {
            n: self._multiples[n].moved(x, -excess, values) for n, x in values.items()
        }
        return excess, [self._searched(n, moved[n], moved) for n in self.shape_names]

    def proposals(
        self, record: Record, log_scale: Numeric, shape: list[Numeric]
    ) -> Iterator[tuple[tuple[float, float] | None, Array]]:
        is_known = self._formulas.dimensions is not None
        kinds = [self._dimensions[name] for name in self.shape_names]

        def choices(values: dict[Dimension, list[float]], axis: int) -> Array:
            # A parameter of unknown kind may be of any.
            listed = [
                kind.convert(np.array(each), self._clock, {})
                for kind, each in values.items()
                if kind == kinds[axis] or not is_known
            ]
            low, high, _ = self.ranges[self.shape_names[axis]]
            found = np.concatenate([[shape[axis]], *listed])
            return found[(found >= low) & (found <= high)]

        def mean(u: Array) -> Array:
            return np.exp(log_scale) * self._mean(u, shape)

        is_cyclic = self._formulas.is_cyclic
        for period in periodogram_peaks(record, mean) if is_cyclic else ():
            own, others = cycle_values(record, period)
            for axis in range(len(shape)):
                # The first choice is the present value.
                if len(periods := choices(own, axis)[1:]):
                    lists = [choices(others, i) for i in range(len(shape))]
                    lists[axis] = periods
                    yield None, combinations(lists)
        for misfit in misfits(record, mean):
            values = start_values(record, misfit)
            lists = [choices(values, i) for i in range(len(shape))]
            yield misfit[:2], combinations(lists)
        for axis, kind in enumerate(kinds):
            if kind == Dimension(1) or not is_known:
                age = shape[axis] / self._clock
                ages = record.ages_near(age)
                rows = np.tile(shape, (len(ages), 1))
                rows[:, axis] = ages * self._clock
                yield (0.99 * age, 1.01 * age), rows

    def mismatch(self, params: dict[str, Numeric], t: float, mean: float) -> str | None:
        """Explain why the formula with `params` does not give the `mean` at age `t`."""
        ages = np.array([_FIRST * self.unit, t])
        first, stated = self._formulas.mean_value(ages, **params) + np.zeros(2)
        if not math.isfinite(mean) or math.isclose(stated, mean, rel_tol=1e-4):
            return self._decrease(params, t)
        if math.isclose(stated - first, mean, rel_tol=1e-4):
            return (
                f"mean_value_formula gives m(0) = {first:.4g} and not 0, so m(0) was "
                f"subtracted: at t = {t:g} the model expects {mean:.4g} failures where "
                f"the formula gives {stated:.4g}. Subtract m(0) in the formula, so "
                "that the two agree."
            )
        return (
            "In this unit of time the parameters are too extreme for floating point: "
            f"with params_ the formula gives {stated:.4g} at t = {t:g}, and not "
            f"{mean:.4g}. The model's own methods are right. For usable parameters, "
            "choose a unit near the mean failure time."
        )

    def _decrease(self, params: dict[str, Numeric], t: float) -> str | None:
        """Say where the formula turns down, within a thousand times the age `t`."""
        ages = t * np.geomspace(1e-3, 1e3, 600)
        means = self._formulas.mean_value(ages, **params) + np.zeros(len(ages))
        means = np.where(np.isfinite(means), means, np.nan)
        peaks = np.fmax.accumulate(means)
        has_fallen = peaks - means > 1e-3 * np.fmax(peaks, 1)
        if not has_fallen.any():
            return None
        peak = ages[np.nanargmax(means[: has_fallen.argmax()])]
        return (
            f"mean_value_formula falls after about t = {peak:.3g}, but a mean value "
            "cannot fall, so no answer holds beyond that age."
        )

    def axes(self, record: Record) -> tuple[Axis, ...]:
        reach = _REACH * max(self._clock, 1 / self._clock) ** 2
        return tuple(_axis(self.ranges[name], reach) for name in self.shape_names)


def _axis(allowed: Range, reach: float) -> Axis:
    low, high, _ = allowed
    if math.isfinite(low) and math.isfinite(high):
        margin = (high - low) / _REACH
        return LinearAxis(low + margin, high - margin)
    if math.isfinite(low):
        return LogAxis(low + 1 / reach, low + reach, low)
    return SinhAxis(-reach, min(reach, high - 1 / reach), _REACH / reach)
