"""Simulated fleets, each system with its own multiplier and its own covariates."""

import math
from dataclasses import replace

import numpy as np

from sklearn_nhpp._data.assemble import assemble, removal_times
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import check_simulated_rows
from sklearn_nhpp._models.fleets.design import Spells, sums_before
from sklearn_nhpp._models.fleets.rates import Rates
from sklearn_nhpp._typing import Array

_TINY = np.finfo(float).tiny


def sample(
    rng: np.random.Generator, rates: Rates, coded: Array, end: float, n_events: float
) -> Events:
    """Watch a new system for each column of `coded`, to `end` or to `n_events`."""
    size = coded.shape[1]
    none = np.zeros(size, dtype=int)
    spells = Spells(np.zeros(size), np.full(size, end), np.arange(size), none, coded)
    drawn, _ = _simulate(rng, rates, spells, np.full(size, n_events, dtype=float), none)
    if math.isinf(drawn.end):
        raise ValueError(
            f"A simulated system never reached n_events={n_events}, as its failures "
            "ran out. Give end= as well, or lower n_events."
        )
    return drawn


def replicate(
    rng: np.random.Generator, rates: Rates, events: Events, coded: Array
) -> tuple[Events, Array]:
    """Simulate new systems that are watched as `events` were, with their covariates.

    Return the rows and their coded covariates.
    """
    system, prior = events.system, events.prior[events.first_rows]
    if events.is_grouped:
        own = _multipliers(rng, rates, events.n_systems)[system]
        count = rng.poisson(own * rates.expected(events.start, events.stop, coded))
        order, before = events.order, prior[system]
        before[order] += sums_before(count[order], system[order])
        quiet = np.zeros(len(events), dtype=bool)
        return Events(events.start, events.stop, quiet, count, before, system), coded
    spells, is_open = Spells.of(events, coded), events.event[events.last_rows]
    most = np.where(is_open, spells.by_system(spells.failures), np.inf)
    stop, ends = spells.stop.copy(), spells.stop[spells.last]
    stop[spells.last[is_open]] = np.inf
    if events.is_lifetimes:
        most[:], stop[spells.last] = 1, removal_times(rng, events)[events.last_rows]
    drawn, source = _simulate(rng, rates, replace(spells, stop=stop), most, prior)
    # A process that ran dry is given up no sooner than the real one was.
    given_up = np.maximum(drawn.start, ends[spells.system[source]])
    drawn.stop = np.where(np.isinf(drawn.stop), given_up, drawn.stop)
    return drawn, spells.coded[:, source]


def _multipliers(rng: np.random.Generator, rates: Rates, size: int) -> Array:
    variance = float(rates.variance)
    if variance < 1e-30:
        return np.ones(size)
    return np.maximum(rng.gamma(1 / variance, variance, size), 1e-100)


def _simulate(
    rng: np.random.Generator, rates: Rates, spells: Spells, most: Array, prior: Array
) -> tuple[Events, Array]:
    """Watch each system to its last spell's end, or until `most` failures.

    Return the rows, and the spell that each lies in.
    """
    system, process = spells.system, rates.of_each(spells.coded)
    within = np.exp(process.log_increment(spells.start, spells.stop))
    within = np.where(np.isinf(spells.stop), process.remaining(spells.start), within)
    within[np.isneginf(process.log_scale)] = 0.0
    own = _multipliers(rng, rates, spells.n_systems)
    counts, reached = _arrivals(rng, own * spells.by_system(within), most)

    owner = np.repeat(np.arange(len(own)), counts)
    reached = np.maximum(reached / own[owner], _TINY)
    before = sums_before(within, system)
    # Complex numbers are ordered by their real part first.
    place = np.searchsorted(system + 1j * before, owner + 1j * reached) - 1
    start, stop = spells.start[place], spells.stop[place]
    times = rates.of_each(spells.coded[:, place]).age_after(
        start, reached - before[place]
    )

    in_spell = np.bincount(place, minlength=len(system))
    earlier = sums_before(in_spell, system)
    kept = np.flatnonzero(earlier < most[system])
    closing = np.where(earlier + in_spell == most[system], np.nan, spells.stop)[kept]
    drawn = assemble(
        np.clip(times, _TINY, stop),
        in_spell[kept],
        spells.start[kept],
        closing,
        system[kept],
        (prior[system] + earlier)[kept],
    )
    return drawn, np.repeat(kept, in_spell[kept] + ~np.isnan(closing))


def _arrivals(
    rng: np.random.Generator, budget: Array, most: Array
) -> tuple[Array, Array]:
    """Return the number and times of each unit-rate process's first arrivals."""
    check_simulated_rows(np.minimum(budget + 1, most).sum())
    # Beyond this a record is sure to fill, and numpy draws no Poisson number.
    budget = np.minimum(budget, 1e15)
    total = rng.poisson(budget)
    kept = np.minimum(total, most).astype(int)
    spacings = rng.standard_exponential(kept.sum())
    owner = np.repeat(np.arange(len(kept)), kept)
    whole = np.bincount(owner, spacings, len(kept)) + rng.gamma(total + 1 - kept)
    return kept, (sums_before(spacings, owner) + spacings) * (budget / whole)[owner]
