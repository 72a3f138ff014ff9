"""Forecasts of operational logs, cut on the calendar.

A log has a row for each failure (event 1) and for the end of each system's observation
(event 0); `time` and `entry` lie on one calendar. It is cut at 40, 60 and 80% of its
length, and the next 10 and 20% are forecast, for the systems observed throughout them.
"""

import json
import subprocess
from copy import copy
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from forecasting.records import (
    LEVELS,
    cut_table,
    interval_score,
    read_machines,
    read_series,
)
from forecasting.simulations import warned
from joblib import delayed
from scipy import stats

from sklearn_nhpp import EnsembleProcess, event_table
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.ensemble import calendar_posterior, weights
from sklearn_nhpp._models.ensemble.calendar_posterior import Level, LevelPrior
from sklearn_nhpp._models.ensemble.calendar_rate import CalendarPosterior
from sklearn_nhpp._models.ensemble.mixing import PooledCounts
from sklearn_nhpp._models.ensemble.pool import Pool
from sklearn_nhpp._observation.future import Future

YEAR = 365.25
#: The lower limits at each level, and then the upper limits.
SHARES = np.append(1 - np.array(LEVELS), 1 + np.array(LEVELS)) / 2


class Split(NamedTuple):
    """One forecast to make: the rows up to `cut`, and those in the next `horizon`."""

    record: str
    source: str
    origin: object
    cut: float
    horizon: float
    entry: pd.Series
    past: pd.DataFrame
    later: pd.DataFrame

    def table(self, keep=None):
        """Return the past as a user would build it: from dates, if the log has them."""

        def when(times):
            if pd.isna(self.origin):
                return times
            return pd.Timestamp(self.origin) + pd.to_timedelta(times, "D")

        ends = pd.DataFrame({"system": self.entry.index, "time": self.cut, "event": 0})
        log = pd.concat([self.past, ends], ignore_index=True)
        log = log[["system", "time", "event", *(keep or [])]]
        log = log.assign(time=when(log["time"]))
        return event_table(log, start=when(self.entry).to_dict(), keep=keep)

    def came(self):
        """Return each system's failures within the horizon."""
        return self.later["system"].value_counts().reindex(self.entry.index).fillna(0)


def split(name, about, log, cut, horizon):
    systems = log.groupby("system").agg(entry=("entry", "min"), end=("time", "max"))
    entry = systems.query("entry < @cut and end >= @cut + @horizon - 1e-9")["entry"]
    failures = log[(log["event"] == 1) & log["system"].isin(entry.index)]
    past = failures[failures["time"] <= cut]
    later = failures[failures["time"].between(cut, cut + horizon, inclusive="right")]
    return Split(
        name, about["group"], about["origin"], cut, horizon, entry, past, later
    )


def logs(folder):
    """Yield each record's name, its row of the index, and its log."""
    index = pd.read_csv(folder / "operations" / "INDEX.csv", index_col="name")
    for name, about in index.iterrows():
        yield name, about, pd.read_csv(folder / "operations" / f"{name}.csv")


def splits(options):
    """Yield the forecasts of the test, six for each record."""
    for name, about, log in logs(options.data):
        if options.quick and name not in ("computer_lab", "github_services"):
            continue
        length, is_whole = log["time"].max(), (log["time"] % 1 == 0).all()
        for shares in list(product((0.4, 0.6, 0.8), (0.1, 0.2)))[: options.quick or 6]:
            cut, horizon = length * np.array(shares)
            if is_whole:
                cut, horizon = round(cut), min(round(horizon), length - round(cut))
            if len((one := split(name, about, log, cut, horizon)).entry):
                yield one


def measures(limits, came):
    """Summarise limits of shape (6, n_counts), in the order of `SHARES`."""
    (lower, upper), came = np.reshape(limits, (2, 3, -1)), np.asarray(came)
    covered = 100 * ((lower <= came) & (came <= upper)).mean(axis=1)
    scores = interval_score(lower, upper, came, np.array(LEVELS)[:, None])
    return {
        **{f"{level:.0%}": x for level, x in zip(LEVELS, covered, strict=True)},
        "below 50%": 100 * (came < lower[0]).mean(),
        "above 50%": 100 * (came > upper[0]).mean(),
        "score": scores.mean(),
    }


def _rows(one, method, total, each=None):
    """Score a total and, in a record of several systems, each system."""
    names = {"record": one.record, "source": one.source, "method": method}
    rows = [names | {"of": "total"} | measures(total, one.came().sum())]
    if each is not None and one.record != "kitchener_city":
        rows.append(names | {"of": "system"} | measures(each, one.came()))
    return rows


def _averaged(rows, by=("of", "method")):
    """Average within each record, and then over records."""
    records = rows.groupby([*by, "record"], sort=False).mean(numeric_only=True)
    table = records.groupby(list(by), sort=False).mean().sort_index(level=0)
    return table.round(dict.fromkeys(table, 1) | {"score": 4})


def _limits(model, one, by_system):
    frames = [model.forecast(one.horizon, x, by_system=by_system) for x in LEVELS]
    if by_system:
        frames = [frame.droplevel("horizon").loc[one.entry.index] for frame in frames]
    return [frame[end] for end in ("lower", "upper") for frame in frames]


def _ensemble(one):
    model = EnsembleProcess().fit(one.table())
    total, each = (_limits(model, one, by_system) for by_system in (False, True))
    return _rows(one, "EnsembleProcess", total, each)


def _negative_binomial(mean, variance):
    variance = np.maximum(variance, 1.001 * mean)
    return stats.nbinom.ppf(
        SHARES[:, None], mean**2 / (variance - mean), mean / variance
    )


def _recent_rate(one, n_periods=6):
    """Forecast by the last quarter of the past, with its scatter between periods."""
    edges = one.cut - (one.cut - one.entry.min()) / 4 * np.linspace(1, 0, n_periods + 1)
    exposure = np.diff(edges.clip(one.entry.to_numpy()[:, None]), axis=1)
    recent = one.past[one.past["time"] > edges[0]]
    counts = np.zeros_like(exposure)
    cells = one.entry.index.get_indexer(recent["system"])
    np.add.at(counts, (cells, np.searchsorted(edges[1:-1], recent["time"])), 1)

    def limits(counts, exposure, ahead):
        rate = (counts.sum(axis=1) + 0.5) / exposure.sum(axis=1)
        fitted = (rate[:, None] * exposure).clip(1e-9)
        dispersion = ((counts - fitted) ** 2 / fitted).sum(axis=1) / (n_periods - 1)
        inflation = dispersion.clip(1) * (1 + ahead / exposure.sum(axis=1))
        return _negative_binomial(rate * ahead, rate * ahead * inflation)

    whole = counts.sum(axis=0)[None], exposure.sum(axis=0)[None]
    total = limits(*whole, one.horizon * len(one.entry))
    each = limits(counts, exposure, one.horizon)
    return _rows(one, "negative binomial, recent rate", total, each)


def _auto_ets(options, asked):
    """Forecast totals from 48 periods' counts, or months' from two years on."""
    if not options.peers:
        return []
    questions = []
    for one in asked:
        length = one.cut - one.entry.min()
        is_monthly = pd.notna(one.origin) and length >= 2 * YEAR
        width = YEAR / 12 if is_monthly else length / 48
        edges = one.cut - width * np.arange(int(length / width + 1e-9), -1, -1)
        exposure = np.diff(edges.clip(one.entry.to_numpy()[:, None]), axis=1).sum(
            axis=0
        )
        counts = np.histogram(one.past["time"], edges + 1e-9)[0]
        questions.append(
            {
                # Counts are scaled to the fleet's present size.
                "counts": (counts * width * len(one.entry) / exposure).tolist(),
                "steps": one.horizon / width,
                "season_length": 12 if is_monthly else 1,
                "shares": SHARES.tolist(),
            }
        )
    command = [options.peers, Path(__file__).with_name("ets.py")]
    answers = subprocess.check_output(command, input=json.dumps(questions), text=True)
    pairs = zip(asked, json.loads(answers), strict=True)
    return [row for one, limits in pairs for row in _rows(one, "AutoETS", limits)]


def compared(options):
    """Operational records: % of intervals that covered the count, and the score."""
    asked = list(splits(options))
    found = options.parallel(delayed(_ensemble)(one) for one in asked)
    rows = sum([*found, *map(_recent_rate, asked)], _auto_ets(options, asked))
    rows = pd.DataFrame(rows)
    yield _averaged(rows).to_string()
    ours = rows[rows["method"] == "EnsembleProcess"]
    yield ours.pivot_table("score", "record", "of", sort=False).round(3).to_string()


def seasonal(options):
    """The next 91 days of Kitchener's mains, from each of the last 20 quarters."""
    name, about, log = next(x for x in logs(options.data) if x[0] == "kitchener_city")
    cuts = log["time"].max() - 91 * np.arange(1, 3 if options.quick else 21)
    asked = [split(name, about, log, cut, 91) for cut in cuts]
    rows = sum(options.parallel(delayed(_ensemble)(one) for one in asked), [])
    for one in asked:
        starts = one.cut - np.round(YEAR * np.arange(1, 9))
        counts = np.diff(
            np.searchsorted(one.past["time"], [starts, starts + 91], "right").T
        )
        limits = _negative_binomial(counts.mean(), counts.var(ddof=1) * 9 / 8)
        rows += _rows(one, "negative binomial, same quarter of 8 years", limits)
    yield _averaged(pd.DataFrame(rows + _auto_ets(options, asked))).to_string()


def _rise_warnings(table, horizons):
    model = EnsembleProcess().fit(table)
    return [warned(model, horizon)[1] for horizon in horizons]


def rises(options):
    """The forecasts of real records that warn of an exponential rise."""
    asked = {"operational logs": [(x.table(), [x.horizon]) for x in splits(options)]}
    tests = {
        "series": read_series(options).values(),
        "machines": read_machines(options),
    }
    for kind, tables in tests.items():
        asked[kind] = [
            (cut_table(table, cut), table["stop"].max() * np.array([0.1, 1 - cut]))
            for table in list(tables)[: options.quick or None]
            for cut in (0.4, 0.6, 0.8)
        ]
    for kind, each in asked.items():
        found = sum(options.parallel(delayed(_rise_warnings)(*x) for x in each), [])
        yield f"{kind}: {sum(found)} of {len(found)}"


#: Settings that were chosen on these records; the package has the first value of each.
#: The level's are varied for the totals, and the shares' for the forecasts by system.
LEVEL_SETTINGS = {
    "drift_median": [0.3, 0.15, 0.6],
    "trend_mean": [-0.2, 0.0],
    "forgetting": [0.95, 1.0],
}
SHARE_SETTINGS = {"SHARE_FORGETTING": [0.7, 0.85, 1.0]}
#: The package's rule for the member's weight; a lower ceiling; no allowance for ageing.
WEIGHT_RULES = [
    {"CALENDAR_WEIGHTS": weights.CALENDAR_WEIGHTS},
    {"CALENDAR_WEIGHTS": (0.01, 0.7)},
    {"_LOG_ODDS_OVER_AGEING": np.inf},
]


class _Remembered:
    """A distribution whose cdf is computed only once at each count."""

    def __init__(self, counts, shape):
        self._at = cache(lambda n: counts.cdf(np.full((1, *shape), n))[0])

    def cdf(self, counts):
        table = np.array([self._at(n) for n in np.unique(counts)])
        position = np.unique(counts, return_inverse=True)[1].reshape(counts.shape)
        return np.take_along_axis(table, position, axis=0)


def _calendar_counts(fit, future, settings):
    """Forecast by the calendar member, with its level or its shares estimated again."""
    if future.by_system:
        state = fit.process.posterior.state()._replace(share_settings=None)
        with patch.multiple(calendar_posterior, **settings):
            found = CalendarPosterior(fit.events, "auto", state)
    else:
        found = copy(fit.process.posterior)
        found.level = Level(*found._periods, LevelPrior(**settings))
        vars(found).pop("future", None)
    return replace(fit.process, posterior=found).counts_ahead(np.ones(1), future)


@np.errstate(all="ignore")
def _trials(one, is_quick):
    """Score each setting on one forecast.

    The members by age are fitted and asked once. The calendar member's weight under
    each rule is that which it gets with the package's other settings.
    """
    fit = fit_of(EnsembleProcess().fit(one.table()))
    members, events = dict(fit.process.members), fit.events
    fits, shares = {name: member.fit for name, member in members.items()}, []
    for rule in WEIGHT_RULES:
        with patch.multiple(weights, **rule):
            shares.append(weights.learnt_weights(fits, events).get("CalendarRate", 0))
    calendar, rows, first = fits.get("CalendarRate"), [], 0
    if calendar:
        # The pool's parts are in order of weight, so this member's comes first.
        members["CalendarRate"], first = members["CalendarRate"]._replace(weight=1), 1
    systems = events.labels.get_indexer(one.entry.index)
    for by_system, grid in ((False, LEVEL_SETTINGS), (True, SHARE_SETTINGS)):
        horizons = np.array([float(one.horizon)])
        future = Future(events, horizons, by_system, systems, are_named=True)
        whole = Pool(members, {}).counts_ahead(np.ones(1), future)
        parts, ratios = whole.parts[first:], whole.weights[first:]
        by_age = PooledCounts(
            parts, ratios / ratios.sum(), whole.may_explode[first:], whole.shape
        )
        by_age = by_age if by_system else _Remembered(by_age, whole.shape)
        for values in list(product(*grid.values()))[: 2 if is_quick else None]:
            settings = dict(zip(grid, values, strict=True))
            own = _calendar_counts(calendar, future, settings) if calendar else by_age
            limits = {
                share: PooledCounts(
                    [own, by_age], np.array([share, 1 - share]), False, whole.shape
                ).quantiles(SHARES)[..., 0]
                for share in set(shares)
            }
            for rule, share in enumerate(shares):
                each = limits[share]
                method = str((*values, rule))
                if by_system:
                    rows += _rows(one, method, each[:, 0], each)[1:]
                else:
                    rows += _rows(one, method, each)
    return rows


def sources_left_out(options):
    """The calendar member's settings, chosen without the source that they forecast."""
    asked = splits(options)
    found = options.parallel(delayed(_trials)(one, options.quick) for one in asked)
    results = []
    for _, trials in pd.DataFrame(sum(found, [])).groupby("of"):
        for source, own in trials.groupby("source"):
            scores = _averaged(trials[trials["source"] != source], ["method"])["score"]
            chosen = own[own["method"] == scores.idxmin()]
            results.append(chosen.assign(method="chosen without the source"))
        ranked = _averaged(trials, ["method"])["score"].sort_values().index
        named = {
            "the package's": trials["method"].iloc[0],
            f"the best of {len(ranked)}": ranked[0],
            "the median": ranked[len(ranked) // 2],
            "the worst": ranked[-1],
        }
        results += [
            trials[trials["method"] == setting].assign(method=name)
            for name, setting in named.items()
        ]
    yield _averaged(pd.concat(results)).to_string()
