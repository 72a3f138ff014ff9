"""Time-rescaled residuals, and the goodness-of-fit statistics computed from them.

By the time-rescaling theorem, a correct model turns failures into a Poisson process
of rate 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc
from scipy.stats import kstwo, rankdata

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.nonparametric import kaplan_meier, risk_set_sizes
from sklearn_nhpp._data.sums import running_totals
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference.checks import gap_residuals, merge_cells, with_exact_times
from sklearn_nhpp._models.access import final_model, fit_of
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._observation.simulation import Replicator
from sklearn_nhpp._typing import Array


def rescaled_gaps(model: Any, X: Any) -> tuple[Array, Array]:
    """Return residuals that are unit exponential under `model`, and which are censored.

    `model` is fitted, and may be a pipeline or a search; `X` is read as `score`
    reads it. The residuals are in order of system and then of age. At a
    `resolution`, each failure is placed at random in its step, with a fixed seed.
    """
    model, X = final_model(model, X)
    fit = fit_of(model)
    with np.errstate(all="ignore"):
        events = with_exact_times(fit.process, fit.read(X))
    refuse_counts(events, "A residual of each gap", "a chi-square test of the counts")
    return gap_residuals(events, replace(fit, resolution=0.0).row_exposure(events))


def time_residuals(process: Process, events: Events) -> Array:
    """Return the share of all rescaled time that had passed at each failure.

    These are ordered uniforms under the model: m(t) / m(T) for Poisson systems
    observed over (0, T]. A failure at the very end, whose share is 1, is left out.
    """
    if process.depends_on_age_alone:
        ages, at_risk, at_failure = _risk_sets(events.start, events.stop, events.event)
        widths = process.failures_between(ages)
    else:
        # The intensity depends on each system's past, so each has its own clock.
        exposure = process.row_exposure(events)[events.order]
        start, stop = running_totals(exposure, events.system[events.order])
        ages, at_risk, at_failure = _risk_sets(start, stop, events.event[events.order])
        widths = np.diff(ages)
    passed = np.append(0.0, np.cumsum(np.where(at_risk > 0, at_risk * widths, 0.0)))
    at_failure = np.sort(at_failure)
    if len(at_failure) and at_failure[-1] == len(ages) - 1:
        at_failure = at_failure[:-1]
    return passed[at_failure] / passed[-1]


def _risk_sets(start: Array, stop: Array, failed: Array) -> tuple[Array, Array, Array]:
    """Return the distinct ages, the number at risk after each, and failures' places."""
    ages, position = np.unique(np.append(start, stop), return_inverse=True)
    opened, closed = position[: len(start)], position[len(start) :]
    change = np.bincount(opened, minlength=len(ages)) - np.bincount(closed)
    return ages, np.cumsum(change)[:-1], closed[failed]


def exponential_distance(name: str, values: Array, is_censored: Array) -> float:
    """Measure how far `values` are from unit exponential: "ks", "cvm" or "ad".

    The Kaplan-Meier estimate replaces the empirical distribution, up to the
    largest value. With no censoring these are the textbook statistics.
    """
    if name == "ad":
        # One tie would make the statistic infinite, whatever the other values.
        values = np.maximum(values, values.min(where=values > 0, initial=1.0) / 2)
    order = np.lexsort((is_censored, values))
    values, failed = values[order], ~is_censored[order]
    size = len(values)
    surviving = kaplan_meier(risk_set_sizes(values[failed], values[~failed]))
    # The estimate is `level` from each edge to the next.
    level = np.append(0.0, 1 - surviving)
    edges = np.concatenate(
        ([0.0], values[failed], [np.inf if failed[-1] else values[-1]])
    )
    uniform = -np.expm1(-edges)
    below, above = uniform[:-1] - level, uniform[1:] - level
    if name == "ks":
        return float(max(-below.min(), above.max()))
    if name == "cvm":
        return float(size * np.sum(above**3 - below**3) / 3)
    low_tail = np.dot(level[1:] ** 2, np.diff(np.log(uniform[1:])))
    high_tail = np.dot((1 - level[level < 1]) ** 2, np.diff(edges)[level < 1])
    return float(size * (low_tail + high_tail - uniform[-1]))


def uniform_distance(name: str, values: Array) -> float:
    """Measure how far `values` are from uniform on (0, 1)."""
    if len(values) == 0:
        return 0.0
    survival = 1 - values
    survival = np.maximum(survival, survival.min(where=survival > 0, initial=1.0) / 2)
    return exponential_distance(
        name, -np.log(survival), np.zeros(len(survival), dtype=bool)
    )


def pearson_distance(observed: Array, expected: Array) -> float:
    """Return Pearson's chi-square."""
    terms = (observed - expected) ** 2 / expected
    return float(
        np.where(observed == expected, 0.0, np.nan_to_num(terms, nan=math.inf)).sum()
    )


# The failures that a cell should expect; the first that leaves enough cells is used.
_MIN_EXPECTED = (5.0, 2.0, 1.0, 0.5, 0.0)


@dataclass(frozen=True)
class TimeMeasure:
    """One distance, of each kind of residuals in `kinds`."""

    distance: str
    kinds: tuple[str, ...]
    #: The failures in the data, from which a resample's may differ.
    n_failures: int

    def __call__(self, process: Process, events: Events) -> Array:
        """Return the distance for each of `kinds`."""
        events = with_exact_times(process, events)
        values = [
            uniform_distance(self.distance, time_residuals(process, events))
            if kind == "times"
            else exponential_distance(
                self.distance, *gap_residuals(events, process.row_exposure(events))
            )
            for kind in self.kinds
        ]
        # Unlike the other two, Kolmogorov's distance shrinks as a record grows.
        growth = events.n_failures / self.n_failures if self.distance == "ks" else 1
        # Only rescaled times that overflow give NaN: such data is impossible.
        return np.where(np.isnan(values), np.inf, values) * np.sqrt(growth)

    def plain_test(self, process: Process, events: Events) -> tuple[float, float]:
        """Return the Kolmogorov-Smirnov statistic and its textbook p-value."""
        events = with_exact_times(process, events)
        if self.kinds == ("times",):
            size = len(time_residuals(process, events))
            statistic = self(process, events)[0]
        else:
            values, is_censored = gap_residuals(events, process.row_exposure(events))
            if is_censored.any() and events.n_systems > 1:
                raise ValueError(
                    f"method='plain' cannot use the {is_censored.sum()} censored "
                    "gaps or lifetimes in X. Use method='bootstrap'."
                )
            failed = ~is_censored
            size = int(failed.sum())
            statistic = exponential_distance("ks", values[failed], is_censored[failed])
        return statistic, float(kstwo.sf(statistic, size))


@dataclass(frozen=True)
class CountMeasure:
    """Pearson's chi-square, over cells of rows that are adjacent in age."""

    order: Array
    firsts: Array
    n_free: int
    kinds = ("counts",)

    @classmethod
    def of(cls, fit: Fit, events: Events) -> CountMeasure:
        """Merge rows until each cell expects enough failures."""
        n_free = fit.n_free
        order = np.lexsort((events.start, events.stop))
        expected = fit.process.row_exposure(events)[order]
        for least in _MIN_EXPECTED:
            firsts = merge_cells(expected, least)
            if len(firsts) > max(n_free, 1):
                break
        if len(firsts) <= n_free:
            raise ValueError(
                f"X has {len(firsts)} period(s), which leaves nothing to test once "
                f"{n_free} parameter(s) are fitted. Use shorter periods, or a model "
                "with fewer parameters."
            )
        return cls(order, firsts, n_free)

    def __call__(self, process: Process, events: Events) -> Array:
        """Return the statistic, as an array of one."""
        observed, expected = (
            np.add.reduceat(rows[self.order], self.firsts)
            for rows in (events.count + events.event, process.row_exposure(events))
        )
        return np.array([pearson_distance(observed, expected)])

    def plain_test(self, process: Process, events: Events) -> tuple[float, float]:
        """Return the statistic and its p-value from the chi-square distribution."""
        statistic = float(self(process, events)[0])
        return statistic, float(chdtrc(len(self.firsts) - self.n_free, statistic))


def check_options(
    events: Events, statistic: Any, residuals: Any, is_plain: bool
) -> None:
    """Check the options against the data."""
    check_choice("statistic", statistic, ("auto", "ad", "cvm", "ks", "chi2"))
    check_choice("residuals", residuals, ("auto", "times", "gaps"))
    if Scheme(events).is_inspected:
        events = Scheme(events).timed(0.5)
    if statistic not in ("auto", "chi2"):
        refuse_counts(events, f"statistic={statistic!r}", "statistic='chi2'")
    if residuals != "auto":
        refuse_counts(events, f"residuals={residuals!r}", "residuals='auto'")
    if events.is_grouped:
        return
    if statistic == "chi2":
        raise ValueError(
            "statistic='chi2' needs counts by period, but X has none. Use 'ad', "
            "'cvm' or 'ks'."
        )
    if events.n_failures < 2:
        raise ValueError(
            f"goodness_of_fit needs at least 2 failures; got {events.n_failures}. "
            "Add data."
        )
    if is_plain and statistic not in ("auto", "ks"):
        raise ValueError(
            f"method='plain' has no p-value for statistic={statistic!r}. Use "
            "statistic='ks', or method='bootstrap'."
        )


def choose_measure(
    fit: Fit, events: Events, statistic: str, residuals: str, is_plain: bool
) -> TimeMeasure | CountMeasure:
    """Return the measure that options which passed `check_options` stand for."""
    if Scheme(events).is_counted:
        return CountMeasure.of(fit, events)
    if statistic == "auto":
        statistic = "ks" if is_plain else "ad"
    if residuals != "auto":
        return TimeMeasure(statistic, (residuals,), events.n_failures)
    if events.is_lifetimes:
        return TimeMeasure(statistic, ("gaps",), events.n_failures)
    kinds = ("times", "gaps") if fit.process.depends_on_age_alone else ("gaps", "times")
    return TimeMeasure(statistic, kinds[:1] if is_plain else kinds, events.n_failures)


_MAX_DRAWS = 200


@dataclass(frozen=True)
class Resampler:
    """The parametric bootstrap: simulate as `events` was observed, and refit."""

    fit: Fit
    events: Events
    measure: TimeMeasure | CountMeasure
    #: A model far from the data may make resamples of an absurd size.
    most_rows: int

    @cached_property
    def _simulate(self) -> Replicator:
        return self.fit.replicator(self.events)

    def __call__(self, rng: np.random.Generator) -> Array:
        """Measure one resample, drawing again if it could not have been tested."""
        for _ in range(_MAX_DRAWS):
            with np.errstate(all="ignore"):
                drawn = self._simulate(rng)
                if len(drawn) > self.most_rows:
                    raise ValueError(
                        f"The model makes {len(drawn):,} rows where X has "
                        f"{len(self.events):,}, above the limit of {self.most_rows:,} "
                        "for each resample. Check the unit of its parameters, or lower "
                        "n_resamples."
                    )
                if drawn.n_failures < 2 and not Scheme(self.events).is_counted:
                    reason = "It had fewer than 2 failures."
                    continue
                try:
                    return self.measure(self.fit.refit(drawn, rng).process, drawn)
                except ValueError as error:
                    reason = str(error)
        raise ValueError(
            f"{_MAX_DRAWS} data sets in a row simulated from this "
            f"{self.fit.name} could not be tested, so it can hardly have "
            f"produced X. Check its parameters and bounds. The last: {reason}"
        )


def bootstrap_pvalue(observed: Array, null: Array) -> tuple[float, int]:
    """Return the p-value, and the column in which `observed` is most extreme.

    `observed` has shape (K,) and `null` (n_resamples, K). This is Westfall and Young's
    min-p adjustment for having looked at K statistics.
    """
    rows = np.vstack((observed, null))
    # A resample that ties with the data, up to rounding, counts as equally extreme.
    rows[0] *= 1 - 1e-9
    ranks = rankdata(-rows, method="max", axis=0)
    # Of equal ranks in two columns, the one further above its median is worse.
    with np.errstate(all="ignore"):
        tie_break = np.nan_to_num(0.5 / (1 + rows / np.median(rows, axis=0)))
    places = ranks + tie_break
    worst = places.min(axis=1)
    return float(np.mean(worst <= worst[0])), int(places[0].argmin())
