"""An imperfect repair process with known parameters, and its curves."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.interpolate import CubicSpline, PPoly
from scipy.special import gamma, gammaln, poch, xlogy

from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._distributions import standard_gamma
from sklearn_nhpp._fitting.policies import NoSuchPolicy, Policies, Target
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._models.gaps.rounded import wanted_parts
from sklearn_nhpp._models.repair.history import KINDS, Effects, History
from sklearn_nhpp._models.repair.state_process import StateProcess
from sklearn_nhpp._typing import Array, Numeric

# Rows times the parts of a step that a fit gets through in a few seconds.
_QUICK_WORK = 20_000
# The curves have about this relative error, up to so many failures.
_ACCURACY, _MOST_FAILURES = 1e-4, 1e8


def is_slow_when_rounded(events: Events) -> bool:
    """Tell whether a fit at the resolution of `events` is too slow to make unasked."""
    if not events.resolution:
        return False
    return len(events) * max(wanted_parts(events), 4) > _QUICK_WORK


def _hazard(age: Numeric, shape: Numeric) -> Array:
    """Return the Weibull hazard; these formulas take times in units of the scale."""
    return shape * np.power(age, shape - 1)


def _exposure(age: Numeric, length: Numeric, shape: Numeric) -> Array:
    """Return ``(age + length)**shape - age**shape``, without cancellation."""
    share = -np.expm1(-shape * np.log1p(np.divide(length, age)))
    return np.where(length > 0, np.exp(shape * np.log(age + length) + np.log(share)), 0)


def _wait(age: Numeric, exposure: Numeric, shape: Numeric) -> Array:
    """Return the time from `age` over which the hazard adds up to `exposure`."""
    cumulative = np.power(age, shape)
    growth = np.log1p(exposure / cumulative) / shape
    return np.power(cumulative + exposure, 1 / shape) * -np.expm1(-growth)


def _mean_wait(age: Numeric, shape: Numeric) -> Array:
    """Return the mean time from `age` to the next failure."""
    cumulative, power = np.broadcast_arrays(np.power(age, shape), 1 / shape)
    young = np.minimum(cumulative, 1e6)
    near = gamma(1 + power) * np.exp(young + standard_gamma.log_sf(power, young))
    far = (1 + (power - 1) / cumulative) / _hazard(age, shape)
    return np.where(cumulative < 1e6, near, far)


def _float_wait(age: float, exposure: float, shape: float) -> float:
    """Return `_wait` of plain floats, far sooner; NaN if it overflows."""
    try:
        if (cumulative := age**shape) > exposure:
            return age * math.expm1(math.log1p(exposure / cumulative) / shape)
        return (cumulative + exposure) ** (1 / shape) - age
    except OverflowError:
        return math.nan


@dataclass(frozen=True)
class VirtualAgeProcess(StateProcess):
    """A Weibull hazard; the state is the virtual age that the last action left."""

    scale: Numeric
    shape: Numeric
    #: The fields of `Effects`.
    kind: str
    q: Numeric
    q_maintenance: Numeric = 1.0
    #: What a zero gap counts as; 0 leaves that to the data being scored.
    zero_gap: float = 0.0

    @property
    def effects(self) -> Effects:
        """What repairs and maintenance leave of the age."""
        return Effects(self.kind, self.q, self.q_maintenance)

    @property
    def explodes(self) -> Any:
        return (self.kind == "kijima2") & (self.q > 1) & (self.shape > 1)

    @property
    def time_scale(self) -> float:
        return float(np.median(self.scale))

    def params(self) -> dict[str, Numeric]:
        params = {"scale": self.scale, "shape": self.shape, "q": self.q}
        if self.column is not None:
            params["q_maintenance"] = self.q_maintenance
        return params

    def state(self) -> dict[str, float]:
        return {**super().state(), "zero_gap": float(self.zero_gap)}

    def log_hazard(self, state: Array, since: Array) -> Array:
        age = (state + since) / self.scale
        return np.log(self.shape / self.scale) + xlogy(self.shape - 1, age)

    def cumulative_hazard(
        self, state: Numeric, since: Numeric, length: Numeric
    ) -> Array:
        scale = self.scale
        return _exposure((state + since) / scale, length / scale, self.shape)

    def wait(self, state: Numeric, since: Numeric, cumulative: Numeric) -> Any:
        wait: Any = _float_wait if isinstance(cumulative, float) else _wait
        return self.scale * wait((state + since) / self.scale, cumulative, self.shape)

    def typical_wait(self, state: Array) -> Array:
        return self.scale * _mean_wait(state / self.scale, self.shape)

    def after_failure(self, state: Numeric, since: Numeric) -> Any:
        return self._after_action(state, since, self.q)

    def after_maintenance(self, state: Numeric, since: Numeric) -> Any:
        return self._after_action(state, since, self.q_maintenance)

    def _after_action(self, state: Numeric, since: Numeric, q: Numeric) -> Numeric:
        return state + q * since if self.kind == "kijima1" else q * (state + since)

    def states_after(self, history: History) -> Array:
        return history.ages_after(self.effects)

    def mean_value(self, t: Array) -> Array:
        return self._curves(t)[0]

    def intensity(self, t: Array) -> Array:
        return self._curves(t)[1] / self.scale

    def _curves(self, t: Array) -> Array:
        self._warn_of_maintenance("This curve is that of a system that gets no")
        unit = _SurrogateProcess(1.0, self.shape, self.kind, self.q)
        values = _unit_curves(unit, np.ravel(t / self.scale))
        self._warn_of_explosion(values[0])
        return values.reshape(2, *np.shape(t))

    def surrogate(self) -> Process:
        return _SurrogateProcess(**vars(self))

    def _spans(self, history: History) -> tuple[Array, Array]:
        """Return each row's virtual age and length, with a length given to ties."""
        zero_gap = self.zero_gap or min(history.zero_gap, self.time_scale)
        return history.spans(self.effects, zero_gap)

    def row_exposure(self, events: Events) -> Array:
        history = self._history(events)
        ages, lengths = self._spans(history)
        return history.in_row_order(self.cumulative_hazard(ages, 0.0, lengths))

    def row_log_likelihood(self, events: Events) -> Array:
        if events.resolution or events.is_grouped:
            return super().row_log_likelihood(events)
        history = self._history(events)
        ages, lengths = self._spans(history)
        rows = np.where(history.failed, self.log_hazard(ages, lengths), 0.0)
        rows -= self.cumulative_hazard(ages, 0.0, lengths)
        return history.in_row_order(np.where(np.isnan(rows), -np.inf, rows))

    def policies(self) -> Policies:
        return _RepairPolicies(self)


class _SurrogateProcess(VirtualAgeProcess):
    """Curves that are exact at q = 1, and for short and for very long times.

    The system ages in real time until its hazard is that of the process in the long
    run. From there its typical virtual age has the slope q in Kijima I, and is constant
    in Kijima II.
    """

    def _transition(self) -> tuple[Numeric, Numeric]:
        """Return the age at which the virtual age slows, and its later slope."""
        q, shape = self.q, self.shape
        if self.kind == "kijima1":
            slope, log_gap = q, gammaln(1 + 1 / shape)
        else:
            # The cumulative hazard at a failure is nearly gamma in the steady state.
            slope, kept = np.where(q < 1, 0.0, 1.0), np.minimum(q, 1 - 1e-9)
            cumulative = kept**shape
            moment = poch((1 + cumulative) / (1 - cumulative), 1 / shape)
            log_gap = np.log((1 - kept) * moment) - np.log1p(cumulative) / shape
        exponent = np.where(np.abs(shape - 1) < 1e-6, np.inf, shape - 1)
        return np.exp(-(log_gap + np.log(shape)) / exponent), slope

    def mean_value(self, t: Array) -> Array:
        t, (transition, slope) = t / self.scale, self._transition()
        slope = np.maximum(slope, 1e-200)
        added = slope * np.maximum(t - transition, 0.0)
        later = _exposure(transition, added, self.shape) / slope
        return np.minimum(t, transition) ** self.shape + later

    def intensity(self, t: Array) -> Array:
        t, (transition, slope) = t / self.scale, self._transition()
        age = np.minimum(t, transition) + slope * np.maximum(t - transition, 0.0)
        return _hazard(age, self.shape) / self.scale


class _RepairPolicies(Policies):
    process: VirtualAgeProcess

    is_costly, accuracy = True, _ACCURACY

    def time_to_target(self, target: Target, history: Events | None) -> Array:
        if target.mission is not None:
            raise NoSuchPolicy(
                "gives a mission a chance that jumps at every repair, so no time meets "
                "a target for good. Use reliability(mission, start=end_), or a target "
                "for the intensity."
            )
        return super().time_to_target(target, history)

    def replacement_age(self, cost_ratio: float) -> Array:
        self.process._warn_of_maintenance("This age is that for a system that gets no")
        if np.all(self.process.shape <= 1):
            return np.full(np.shape(self.process.shape) or 1, np.inf)
        # The search looks at ages far beyond any explosion.
        with quietly():
            return super().replacement_age(cost_ratio)

    def replacement_number(self, cost_ratio: float) -> Array:
        raise NoSuchPolicy("is replaced at an age. Use replacement_age.")


def _unit_curves(surrogate: _SurrogateProcess, t: Array) -> Array:
    """Return the mean value and the intensity, of shape (2, len(t)), at a scale of 1.

    Beyond `_MOST_FAILURES` they go on in proportion to the curves of the process's
    `surrogate`. They are `inf` after an explosion.
    """
    kind, shape, q = surrogate.kind, float(surrogate.shape), float(surrogate.q)
    early = np.array([t**shape, _hazard(t, shape)])
    if q == 1 or shape == 1 or not t.any():
        return early
    ages = np.exp(np.arange(0.0, 299.75, 0.25) / max(shape, 1.0))
    last = ages[surrogate.mean_value(ages) < _MOST_FAILURES][-1]
    # Rounding the end up lets later calls use the same solution.
    end = min(4.0 ** np.ceil(math.log(max(t.max(), 1.0), 4)), last)

    def evaluate(per_log_time: PPoly | None) -> Array:
        """Evaluate a solution, and continue it on both sides."""
        if per_log_time is None:
            return np.full((2, len(t)), np.nan)
        first = math.exp(per_log_time.x[0])
        inside = t.clip(first, end)
        mean = first**shape + per_log_time.antiderivative()(np.log(inside))
        intensity = np.maximum(per_log_time(np.log(inside)), 0.0) / inside
        both = np.array([np.maximum(t, inside), inside])
        mean *= np.divide(*surrogate.mean_value(both))
        intensity *= np.divide(*surrogate.intensity(both))
        return np.where(t < first, early, [mean, intensity])

    # At q = 0 the kinds are one process, and the second method suits regular gaps.
    if kind == "kijima1" and (q > 0 or shape < 2):
        values = evaluate(_solve_kijima1(shape, q, end))
    elif q < 1:
        # The cumulative hazard settles around `mean`, with an exponential tail.
        mean = 1 / max(1 - q**shape, 0.1 / _MOST_FAILURES)
        values = evaluate(_solve_kijima2(shape, q, end, 2 * mean + 25))
    else:
        # Ages are unbounded, so accept the answer where two ceilings agree.
        ceiling = 30 / (1 - q**-shape) * (1.0 if shape > 1 else 1e3)
        lower = evaluate(_solve_kijima2(shape, q, end, ceiling))
        values = evaluate(_solve_kijima2(shape, q, end, 30 * ceiling))
        is_sure = np.isclose(lower, values, rtol=_ACCURACY, atol=0).all(axis=0)
        doubtful = t >= t[~is_sure | (t > end)].min(initial=np.inf)
        values[:, doubtful] = np.inf if shape > 1 else np.nan
    if np.isnan(values).any():
        raise ValueError(
            f"The expected number of failures of {KINDS[kind]} with shape {shape:g} "
            f"and q = {q:g} cannot be computed accurately up to {t.max():g} times the "
            "scale. Ask about earlier times, or estimate it with sample."
        )
    return values


_ORDER = 8
_TOLERANCE = 1e-5
_MAX_TRIES = 1_500
#: The failure probability at which the solution starts, from the hazard.
_FIRST_PROBABILITY = 1e-7
# Radau points, the last at the panel's end, keep an equation of this kind stable.
_RADAU_POINTS = (legendre.legroots([0] * (_ORDER - 1) + [-1, 1]).real + 1) / 2
_POWERS = np.arange(_ORDER - 1, -1, -1)
_NODES, _WEIGHTS = legendre.leggauss(8)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


@lru_cache(maxsize=16)
def _solve_kijima1(shape: float, q: float, end: float) -> PPoly | None:
    """Return the failures per unit of log time, up to `end`; None if out of reach.

    A repair at age s leaves the virtual age q s. Conditioning on the last failure gives
    the generalised renewal equation ``P(failed by t) = integral of intensity(s)
    S(t | s) ds``, with S the probability of no failure from s to t. It is solved by
    collocation, on adaptive panels of log time.
    """
    edges, pieces = [math.log(_FIRST_PROBABILITY) / shape], np.empty((_ORDER, 0))
    width, latest, total = 2 / shape, shape * _FIRST_PROBABILITY, _FIRST_PROBABILITY
    for _ in range(_MAX_TRIES):
        piece = _panel(shape, q, np.array(edges), pieces, width)
        added = width * float(piece @ (1 / (_POWERS + 1)))
        # The panels are not made to join, so the jump between two is their error.
        error = abs(piece[-1] - latest) / (_TOLERANCE * max(latest, total / 10))
        if error <= 1 or width < 0.02 / max(shape, 1) / math.sqrt(1 + total):
            pieces = np.column_stack([pieces, piece / width**_POWERS])
            edges.append(edges[-1] + width)
            latest, total = piece.sum(), total + added
            if edges[-1] >= math.log(end):
                return PPoly(pieces, edges)
        # A discrete set of widths makes the panels the same for nearly equal
        # parameters.
        steps = np.clip(np.floor(-4 * np.log2(2 * error) / _ORDER), -4, 2)
        width = min(width * 2 ** (steps / 4), 3 / min(shape, 1))
    return None


def _panel(shape: float, q: float, edges: Array, pieces: Array, width: float) -> Array:
    """Return the polynomial on the next panel, in a variable from 0 to 1."""
    now = (edges[-1] + width * _RADAU_POINTS)[:, None]
    t = np.exp(now)
    # The integral runs back in log time, cut at the edges and as S falls away.
    cuts = np.minimum(_breakpoints(shape, q, t), now - edges[0])
    first = np.searchsorted(edges, (now - 2 * cuts[:, -1:]).min(), side="right")
    cuts = np.sort(np.hstack([0 * now, now - edges[max(first - 1, 0) :], cuts]), axis=1)
    steps = np.diff(cuts, axis=1)[..., None]
    back = (cuts[:, :-1, None] + steps * _NODES).reshape(_ORDER, -1)
    survival = np.exp(-_exposure(q * t * np.exp(-back), -t * np.expm1(-back), shape))
    weights = survival * (steps * _WEIGHTS).reshape(_ORDER, -1)
    share = _RADAU_POINTS[:, None] - back / width
    cumulative = t[:, 0] ** shape
    unexplained = -np.expm1(-cumulative) - _FIRST_PROBABILITY * (
        1 - _FIRST_PROBABILITY / 2
    ) * np.exp(_FIRST_PROBABILITY - cumulative)
    if pieces.size:
        earlier = PPoly.construct_fast(pieces, edges)(now - back)
        unexplained -= (weights * earlier).sum(axis=1, where=share < 0)
    terms, matrix = np.where(share < 0, 0.0, weights), np.empty((_ORDER, _ORDER))
    for column in range(_ORDER - 1, -1, -1):
        matrix[:, column] = terms.sum(axis=1)
        terms *= share
    return np.linalg.solve(matrix, unexplained)


def _breakpoints(shape: float, q: float, t: Array) -> Array:
    """Return distances back in log time, between which S is smooth."""
    least, step = -14 * shape / (1 + shape), 1.1 * min(shape, 1.0)
    levels = np.exp(np.arange(least, math.log(40) + step, step))
    levels = levels * np.minimum(_exposure(q * t, t, shape), 1.0)
    return -np.log1p(-np.minimum(_wait(q * t, levels, shape) / t, 1.0))


_DEGREE = 6
_MAX_PANELS = 110
#: The age, and the failure probability, that count as 0.
_NEGLIGIBLE = 1e-6
_CHEBYSHEV_POINTS = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV_POINTS, _DEGREE))
_SLOPES = chebyshev.chebval(_CHEBYSHEV_POINTS[:-1], chebyshev.chebder(_TO_SERIES)).T


@lru_cache(maxsize=16)
def _solve_kijima2(
    shape: float, q: float, end: float, ceiling_hazard: float
) -> PPoly | None:
    """Return the failures per unit of log time, up to `end`; None if out of reach.

    The intensity u at a time t after virtual age v obeys the backward equation ``du/dt
    = du/dv + hazard(v) (u(q v) - u(v))``, and starts as the hazard. With u a piecewise
    polynomial in log age this is a linear system, solved by scaling and squaring its
    matrix exponential. A system stops ageing where its cumulative hazard reaches
    `ceiling_hazard`.
    """
    edges = _edges(shape, math.log(ceiling_hazard) / shape)
    if len(edges) > _MAX_PANELS:
        return None
    ages, generator = _generator(shape, q, edges)
    # Each doubling of the time is sampled at this many even steps.
    count = 2 ** math.ceil(math.log2(max(16 * shape, 16)))
    step = 2.0 ** math.floor(math.log2(0.01 / np.abs(generator).sum(axis=1).max()))
    # The exponential is kept less the identity, or slow changes would round away.
    change = term = generator * step
    for order in range(2, 7):
        term = term @ generator * (step / order)
        change = change + term
    # Row k holds the weights that give u at age 0, after k steps.
    weights, rates = np.eye(1, len(ages)), _hazard(ages, shape)
    times, values = [], []
    while step * count / 2 < end:
        later = weights + weights @ change
        weights = np.vstack([weights, later])
        if len(later) == count:
            times.append(ages[0] + step * np.arange(count, 2 * count))
            values.append(later @ rates)
            weights, step = weights[::2], 2 * step
        change = 2 * change + change @ change
        # Numbers near underflow are very slow to multiply.
        change[np.abs(change) < 1e-100] = 0.0
    t, intensity = np.concatenate(times), np.concatenate(values)
    used = (t**shape >= _NEGLIGIBLE) & (t > 2 * ages[0])
    return CubicSpline(np.log(t[used]), (t * intensity)[used])


def _edges(shape: float, top: float) -> Array:
    """Return the panels' edges in log age, up to `top`."""
    bottom = math.log(_NEGLIGIBLE / 3) / min(shape, 1.0)
    edges, width = [top], min(1.5 / shape, 2.0)
    while edges[-1] > bottom and len(edges) <= _MAX_PANELS:
        # Panels may widen at ages that a system nearly always passes without failing.
        if edges[-1] * shape < math.log(1e-3 if shape < 1 else _NEGLIGIBLE):
            width = min(1.25 * width, 3.0)
        edges.append(edges[-1] - width)
    return np.array(edges[::-1])


def _generator(shape: float, q: float, edges: Array) -> tuple[Array, Array]:
    """Return the collocation ages of u, and the matrix that gives du/dt there."""
    widths = np.diff(edges)
    nodes = edges[:-1, None] + widths[:, None] * (_CHEBYSHEV_POINTS[:-1] + 1) / 2
    logs = np.append(nodes, edges[-1])
    ages, rows = np.exp(logs), np.arange(len(logs))
    repaired = np.clip(logs + np.log(q), edges[0], edges[-1])
    panel = np.clip(np.searchsorted(edges, repaired) - 1, 0, len(widths) - 1)
    place = 2 * (repaired - edges[panel]) / widths[panel] - 1
    generator, local = -np.eye(len(logs)), np.arange(_DEGREE + 1)
    generator[rows[:, None], _DEGREE * panel[:, None] + local] += (
        chebyshev.chebvander(place, _DEGREE) @ _TO_SERIES
    )
    generator *= _hazard(ages, shape)[:, None]
    own = rows[:-1] // _DEGREE
    slopes = np.tile(_SLOPES, (len(widths), 1)) * (2 / widths[own] / ages[:-1])[:, None]
    generator[rows[:-1, None], _DEGREE * own[:, None] + local] += slopes
    return ages, generator
