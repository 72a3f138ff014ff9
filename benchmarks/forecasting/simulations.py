"""Forecasts of simulated records. No sampler here is the package's.

Every record is observed for up to 100 days, and drawn for 100 days more.
"""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import delayed
from scipy.signal import lfilter

from sklearn_nhpp import (
    EnsembleProcess,
    ExponentialProcess,
    HomogeneousPoissonProcess,
    PowerLawProcess,
    RenewalProcess,
    event_table,
)
from sklearn_nhpp._checks import collected_warnings
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.ensemble.calendar_rate import CalendarRate

END = 100.0
HORIZONS = [25.0, 100.0]
ENDS = ["lower", "upper"]


class Record(NamedTuple):
    """Each system's failures, past and future, and its age now."""

    times: list
    ends: list
    period: float = 0.0
    #: Whether the table says that all systems are at their ends on one date.
    is_dated: bool = False

    def table(self):
        """Return the past as an event table."""
        past = [t[t <= end] for t, end in zip(self.times, self.ends, strict=True)]
        if self.period:
            edges = np.arange(0, END + 1, self.period)
            return event_table(edges[1:], counts=np.histogram(past[0], edges)[0])
        systems = np.repeat(np.arange(len(past)), [len(times) for times in past])
        ends = dict(enumerate(self.ends))
        table = event_table(np.concatenate(past), system=systems, end=ends)
        if self.is_dated:
            table["calendar_offset"] = END - table["system"].map(ends)
        return table

    def future(self):
        """Return the failures that came, on the axes (system, horizon)."""
        return np.array(
            [
                [np.sum((times > end) & (times <= end + h)) for h in HORIZONS]
                for times, end in zip(self.times, self.ends, strict=True)
            ]
        )


def power_law(rng, shape=1.0, size=40):
    count = rng.poisson(size * 2**shape)
    return np.sort(2 * END * rng.random(count) ** (1 / shape))


def exponential_curve(rng, growth, size):
    """Draw from a rate that changes by the factor exp(growth) over `END`."""
    total = np.expm1(2 * growth)
    shares = rng.random(rng.poisson(size * total / np.expm1(growth)))
    return np.sort(END * np.log1p(shares * total) / growth)


def bursts(rng, size=20):
    """Draw `size` bursts in `END`, each of 3 failures on average within about a day."""
    starts = power_law(rng, size=size)
    sizes = rng.geometric(1 / 3, len(starts))
    return np.sort(np.repeat(starts, sizes) + rng.exponential(0.3, sizes.sum()))


def kijima(rng, shape=2.5, scale=10.0, q=0.3):
    """Draw Kijima's first model, in which a repair undoes 1 - q of the last gap."""
    times = [0.0]
    while times[-1] < 2 * END:
        age = q * times[-1]
        reached = scale * ((age / scale) ** shape + rng.exponential()) ** (1 / shape)
        times.append(times[-1] + reached - age)
    return np.array(times[1:])


def step(rng, at):
    """Draw from a rate that triples at a share `at` of `END`."""
    more = power_law(rng, size=80)
    return np.sort(np.append(power_law(rng), more[more > at * END]))


def whole_days(rng):
    return np.ceil(power_law(rng, size=END))


def single(draw, **settings):
    return lambda rng: Record([draw(rng, **settings)], [END])


def overdispersed(rng):
    """Draw counts by 4 days, with a mean of 4 and a variance of 12."""
    counts = rng.negative_binomial(2, 1 / 3, 50)
    return Record([np.repeat(4.0 * np.arange(50) + 2, counts)], [END], period=4.0)


def fleet(draw, n_systems, /, **settings):
    """Make a fleet of mixed ages."""
    return lambda rng: Record(
        [draw(rng, **settings) for _ in range(n_systems)],
        rng.uniform(0.2 * END, END, n_systems),
    )


def unlike(rng, draw=power_law, size=8):
    """Draw a system whose rate has a gamma multiplier, with a variance of 1."""
    return draw(rng, size=size * rng.gamma(1.0))


def shared(shape=1.0, shock=0.4, walk=0.5, gap=False):
    """Make a dated fleet of 30 unlike systems that share a level and shocks."""

    def draw(rng):
        days, ages = np.arange(2 * END), rng.uniform(0.2 * END, END, 30)
        level = walk * rng.normal(0, END**-0.5, len(days)).cumsum()
        level += rng.normal(0, shock, len(days) // 2).repeat(2)
        level[gap & (np.abs(days - 0.6 * END) < 0.06 * END)] = -np.inf
        rates, times = np.exp(level - level.max()), []
        for age in ages:
            size = 20 * rng.gamma(2, 0.5) * np.exp(level.max())
            drawn = power_law(rng, shape, size)
            day = (drawn + END - age).astype(int).clip(max=len(days) - 1)
            times.append(drawn[rng.random(len(drawn)) < rates[day]])
        return Record(times, ages, is_dated=True)

    return draw


class Case(NamedTuple):
    """How to draw a record, the model that is true of it, and its share of the runs."""

    draw: Callable
    truth: Any = None
    share: float = 1.0


CASES = {
    **{
        f"power law, shape {b}": Case(single(power_law, shape=b), PowerLawProcess())
        for b in (0.6, 1.5, 2.5)
    },
    "over-dispersed counts": Case(overdispersed),
    "failures in bursts": Case(single(bursts)),
    "Kijima I repair": Case(single(kijima)),
    "30 unlike systems": Case(fleet(unlike, 30)),
    "one a day, in whole days": Case(single(whole_days), share=1 / 3),
    "rate rising exponentially": Case(
        single(exponential_curve, growth=2.0, size=40), share=1 / 3
    ),
    "a constant rate": Case(single(power_law), share=1 / 3),
    "rate rising steeply": Case(
        single(exponential_curve, growth=4.0, size=40), share=1 / 3
    ),
    "rate tripled at 80% of the record": Case(single(step, at=0.8), share=1 / 3),
    "rate triples as the record ends": Case(single(step, at=1.0), share=1 / 3),
    "6 unlike systems with bursts": Case(
        fleet(unlike, 6, draw=bursts, size=15), share=1 / 3
    ),
    "dated systems, shared shocks and drift": Case(shared(), share=1 / 3),
    "dated systems, and a gap in logging": Case(shared(gap=True), share=1 / 3),
    "dated systems, shocks and wear-out": Case(shared(2.0, walk=0), share=1 / 3),
    "100 alike systems, power law": Case(
        fleet(power_law, 100, shape=1.5, size=5), PowerLawProcess(), 1 / 10
    ),
    "100 alike systems, one failure each": Case(
        fleet(power_law, 100, size=5 / 3), HomogeneousPoissonProcess(), 1 / 10
    ),
    "100 alike systems, Goel-Okumoto": Case(
        fleet(exponential_curve, 100, growth=-1.5, size=5), ExponentialProcess(), 1 / 10
    ),
    "100 alike systems, Weibull renewal": Case(
        fleet(kijima, 100, scale=25.0, q=0.0),
        RenewalProcess(distribution="weibull"),
        1 / 10,
    ),
}


def _covered(forecast, came):
    lower, upper = (forecast[end].to_numpy().reshape(came.shape) for end in ENDS)
    return 100 * ((lower <= came) & (came <= upper))


def _width(forecast):
    return np.diff(forecast[ENDS]).ravel()


def warned(model, horizon):
    """Return a forecast, and whether it warns that the rate may rise exponentially."""
    with collected_warnings() as raised:
        forecast = model.forecast(horizon)
    return forecast, any("exponentially" in message for message, _ in raised)


def _run(case, seed):
    """Return one run's measures, each with a value for each horizon."""
    record = case.draw(np.random.default_rng(seed))
    table, came = record.table(), record.future()
    model = EnsembleProcess().fit(table)
    frames, is_warned = zip(*(warned(model, h) for h in HORIZONS), strict=True)
    forecast, is_warned = pd.concat(frames), np.array(is_warned)
    covered = _covered(forecast, came.sum(axis=0))
    found = {
        "% covered": covered,
        "% warned of a rise": 100 * is_warned,
        "% missed with no warning": (100 - covered) * ~is_warned,
    }
    if case.truth is not None:
        found["width"] = _width(forecast)
        found["true width"] = _width(case.truth.fit(table).forecast(HORIZONS))
    elif len(came) > 1:
        each = _covered(model.forecast(HORIZONS, by_system=True).sort_index(), came)
        pairs = zip(record.times, record.ends, strict=True)
        worst = np.argmax([np.sum(times <= end) for times, end in pairs])
        found["% covered, each system"] = each.mean(axis=0)
        found["% covered, the worst system"] = each[worst]
    return found


def simulated(options):
    """95% intervals in simulation, 25 and 100 days ahead."""
    names = [name for name in CASES if re.search(options.only, name)]
    for name in names[:7:6] if options.quick else names:
        case = CASES[name]
        size = 1 if options.quick else math.ceil(options.runs * case.share)
        runs = options.parallel(delayed(_run)(case, seed) for seed in range(size))
        each = {key: np.array([run[key] for run in runs]) for key in runs[0]}
        cells = [
            f"{key} {each[key].mean(axis=0).round(1)}" for key in each if "%" in key
        ]
        if case.truth is not None:
            ours, true = (
                np.median(each[key], axis=0) for key in ("width", "true width")
            )
            cells.append(f"median width over the true model's {(ours / true).round(2)}")
        yield f"{name}, {size} runs: {'; '.join(cells)}"


def _daily_log_rates(rng, kind, n_days):
    """Draw a log rate for each day, with no season in it."""
    noise = rng.standard_normal(n_days)
    if kind == "a trend":
        return np.linspace(0, rng.normal(0, 1.5), n_days)
    if kind == "a random walk":
        return noise.cumsum() / np.sqrt(n_days)
    if kind == "shocks of a month":
        return lfilter([0.15], [1, -0.97], noise)
    if kind == "a gap and a surge":
        gap, surge = np.abs(np.arange(n_days) - rng.integers(n_days, size=(2, 1))) < 30
        return np.where(gap, -np.inf, 1.5 * surge)
    return 0.8 * noise * (kind == "daily shocks")


def _claims_season(kind, seed):
    rng = np.random.default_rng(seed)
    rates = np.exp(_daily_log_rates(rng, kind, rng.integers(200, 3000)))
    counts = rng.poisson(rates / rates.sum() * 10 ** rng.uniform(1.5, 3.5))
    days = np.repeat(np.arange(1, len(counts) + 1), counts)
    origin = pd.Timestamp("2015-01-01")
    dates = origin + pd.to_timedelta(np.append(days, len(counts)), "D")
    table = event_table(dates[:-1], start=origin, end=dates[-1])
    return bool(fit_of(CalendarRate().fit(table)).process.posterior.seasons)


def seasonless(options):
    """How often a season is claimed in dated records that have none."""
    size = 2 if options.quick else options.runs
    kinds = ["a constant rate", "a trend", "a random walk", "daily shocks"]
    for at, kind in enumerate([*kinds, "shocks of a month", "a gap and a surge"]):
        seeds = ([at, run] for run in range(size))
        claims = options.parallel(delayed(_claims_season)(kind, x) for x in seeds)
        yield f"{kind}: {sum(claims)} of {size}"
