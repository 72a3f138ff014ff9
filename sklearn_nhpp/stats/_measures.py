"""What a test of fit measures, in the data and in each resample alike."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc
from scipy.stats import kstwo

from sklearn_nhpp._checks import check_choice
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference.checks import gap_residuals
from sklearn_nhpp._inference.dispersion import merge_cells
from sklearn_nhpp._typing import Array
from sklearn_nhpp.stats._distances import (
    exponential_distance,
    pearson_distance,
    uniform_distance,
)
from sklearn_nhpp.stats._residuals import time_residuals

# The failures that a cell should expect; the first that leaves enough cells is used.
_LEAST_EXPECTED = (5.0, 2.0, 1.0, 0.5, 0.0)


@dataclass(frozen=True)
class TimeMeasure:
    """One distance, of each kind of residuals in `kinds`."""

    distance: str
    kinds: tuple[str, ...]
    #: The failures in the data, from which a resample's may differ.
    n_failures: int

    def __call__(self, process: Process, events: Events) -> Array:
        """Return the distance for each of `kinds`."""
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
        if self.kinds == ("times",):
            size = len(time_residuals(process, events))
            statistic = self(process, events)[0]
        else:
            values, is_censored = gap_residuals(events, process.row_exposure(events))
            if is_censored.any() and events.n_systems > 1:
                raise ValueError(
                    f"method='plain' cannot use the {is_censored.sum()} unfinished "
                    "gaps or lifetimes in X. Use method='bootstrap'."
                )
            failed = ~is_censored
            size = int(failed.sum())
            statistic = exponential_distance("ks", values[failed], is_censored[failed])
        return statistic, float(kstwo.sf(statistic, size))


@dataclass(frozen=True)
class CountMeasure:
    """Pearson's chi-square, over runs of rows that neighbour in age."""

    order: Array
    firsts: Array
    n_free: int
    kinds = ("counts",)

    @classmethod
    def of(cls, fit: Fit, events: Events) -> CountMeasure:
        """Merge rows until each run expects enough failures."""
        n_free = fit.n_free
        order = np.lexsort((events.start, events.stop))
        expected = fit.process.row_exposure(events)[order]
        for least in _LEAST_EXPECTED:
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
        """Return the statistic and its p-value from the chi-square law."""
        statistic = float(self(process, events)[0])
        return statistic, float(chdtrc(len(self.firsts) - self.n_free, statistic))


def check_options(
    events: Events, statistic: Any, residuals: Any, is_plain: bool
) -> None:
    """Check the options against the data."""
    check_choice("statistic", statistic, ("auto", "ad", "cvm", "ks", "chi2"))
    check_choice("residuals", residuals, ("auto", "times", "gaps"))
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
    if events.is_grouped:
        return CountMeasure.of(fit, events)
    if statistic == "auto":
        statistic = "ks" if is_plain else "ad"
    if residuals != "auto":
        return TimeMeasure(statistic, (residuals,), events.n_failures)
    if events.is_lifetimes:
        return TimeMeasure(statistic, ("gaps",), events.n_failures)
    kinds = ("times", "gaps") if fit.process.depends_on_age_alone else ("gaps", "times")
    return TimeMeasure(statistic, kinds[:1] if is_plain else kinds, events.n_failures)
