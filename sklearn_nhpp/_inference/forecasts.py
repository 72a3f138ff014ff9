"""Forecasts that allow for the uncertainty of the parameters."""

from collections.abc import Callable
from functools import cache, partial, reduce

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.numbers import show
from sklearn_nhpp._distributions.counts import UNDEFINED, CountDistribution
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference import units
from sklearn_nhpp._inference.likelihood import Likelihood
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import AssumptionWarning

_MAX_ROWS, _MANY_FAILURES = 100_000, 256
# The prior mean of `units.early_hazard`; docs/lifetimes.md has its effect.
_EARLY_HAZARD = 0.25
# The least share of new units that must reach the ages which the data covers.
_FEWEST_SURVIVORS = 1e-3
_OBSERVE_NEW = (
    "Add units observed from new, or forecast with replace=False for those in service."
)


def plausible_processes(
    fit: Fit,
    most: int | None = None,
    replace: bool = True,
    strata: Callable[[Process], Array] | None = None,
) -> tuple[Process, Array]:
    """Return up to `most` processes that may have made the data, with their weights.

    With `replace`, they must describe new units too. `strata` is as for
    `Likelihood.posterior`.
    """
    if fit.events is None:
        return fit.process, np.ones(1)
    events = fit.history("Forecasts")
    if not fit.params:
        return fit.process, np.ones(1)
    if own := fit.spec.own_posterior(events, fit.limits):
        return own
    first, entry = units.first_entry(fit), units.entry_decile(fit)
    terms: list[Callable[[Process], Array]] = []
    # Left-truncated data allows any early mortality, under which replacements fail
    # without end. So that has an exponential prior.
    if replace and first:
        terms.append(lambda batch: -units.early_hazard(fit, batch) / _EARLY_HAZARD)
    # That prior has little effect if a few units are far younger than all the rest.
    if entry and (not replace or entry > max(10 * first, fit.end / 4)):
        terms.append(partial(units.log_shape_information, entry, fit.end))
    if not terms:
        return Likelihood(fit).posterior(most, None, strata)
    batch, weights = Likelihood(fit).posterior(
        most, lambda batch: reduce(np.add, (term(batch) for term in terms)), strata
    )
    if replace and first:
        _check_new_units_known(fit, np.sum(weights * units.early_hazard(fit, batch)))
    return batch, weights


def _check_new_units_known(fit: Fit, posterior_mean: float) -> None:
    """Refuse to forecast replacements that nearly all fail before any entry age.

    A few failures often give such a fit by chance. The prior then overrules it, unless
    the `posterior_mean` of the early hazard shows a conflict with the data.
    """
    age = units.first_entry(fit)
    survivors = fit.process.reliability(np.array([age]), np.zeros(1), None).item()
    is_overruled = posterior_mean < 3 * _EARLY_HAZARD and (
        units.early_hazard(fit, fit.process).item() > 1
    )
    # A location could hide the whole early hazard from the prior.
    is_overruled &= fit.spec.reads_lifetimes and "location" not in fit.params
    if survivors < _FEWEST_SURVIVORS and not is_overruled:
        raise ValueError(
            f"No unit was observed before age {show(age)}, and under the fitted "
            f"distribution only a share of {survivors:.2g} of new units lasts that "
            "long. So the data says nothing of the replacements that a forecast "
            f"counts. {_OBSERVE_NEW}"
        )


def _unit_counts(fit: Fit, future: Future) -> units.UnitCounts:
    posterior = plausible_processes(fit, units.n_draws(future), future.replace)
    return units.UnitCounts(*posterior, fit.process, future)


def _warn_of_repaired_units(fit: Fit, future: Future) -> None:
    """Warn where a Poisson model of lifetimes differs from replacing failed units."""
    process, ages = fit.process, fit.end * np.array([0.1, 0.5, 1.0])
    if not (process.has_closed_mean and future.is_lifetimes and future.replace):
        return
    if process.needs_history or np.ptp(process.intensity(ages)) > 0:
        warn(
            f"The data holds lifetimes, but {fit.name} repairs each unit that fails "
            "and lets it go on at its age, so this forecast counts further failures of "
            "old units. For first failures only, pass replace=False to forecast. To "
            "replace failed units by new ones, use a lifetime model such as "
            "WeibullLifetime.",
            AssumptionWarning,
        )


def _warn_of_prior(fit: Fit, future: Future) -> None:
    if units.rests_on_prior(fit, future):
        warn(
            "All units were left-truncated, and the fitted hazard falls so fast that "
            "most new units would fail at ages at which none was observed. The "
            "forecast assumes a far milder early hazard for the replacements, which "
            f"the data cannot confirm. {_OBSERVE_NEW}",
            AssumptionWarning,
        )


def predictive_counts(fit: Fit, future: Future) -> CountDistribution:
    """Return the posterior predictive distribution of the failures in `future`."""
    if units.is_summed(fit, future):
        counts = _unit_counts(fit, future)
        _warn_of_prior(fit, future)
        return counts
    _warn_of_repaired_units(fit, future)
    processes, weights = plausible_processes(fit, None, future.replace)
    return processes.counts_ahead(weights, future)


def mean_counts(fit: Fit, future: Future) -> Array:
    """Return the mean failures in `future`, under the fitted parameters.

    Where the prior on early hazard rejects those, it is the posterior predictive mean.
    """
    if units.rests_on_prior(fit, future):
        return _unit_counts(fit, future).mean
    if units.is_summed(fit, future):
        return units.mean_counts(fit.process, future)
    return fit.process.expected_ahead(future)


def predictive_survival(
    fit: Fit, future: Future, posterior: tuple[Process, Array] | None = None
) -> Callable[[float], float]:
    """Return the map from a wait to the probability that no system fails within it."""
    _warn_of_repaired_units(fit, future)
    _warn_of_prior(fit, future)
    most = max(256, 8192 // future.n_systems)
    processes, weights = posterior or plausible_processes(
        fit, most, strata=_wait_strata(fit, future)
    )
    log_survival = processes.log_survival_ahead(future)
    return cache(lambda wait: float(np.exp(log_survival(wait)) @ weights))


def _wait_strata(fit: Fit, future: Future) -> Callable[[Process], Array] | None:
    """Return the log survival at a typical wait, where failures are few."""
    events = fit.events
    if events is None or not 0 < events.n_failures < _MANY_FAILURES:
        return None
    wait = (events.stop - events.start).sum() / events.n_failures / future.n_systems
    return lambda batch: batch.log_survival_ahead(future)(wait)


def _tails(level: float) -> Array:
    return np.array([1 - level, 1 + level]) / 2


def forecast(
    fit: Fit,
    future: Future,
    level: float,
    point: str | None = None,
    counts: CountDistribution | None = None,
) -> pd.DataFrame:
    """Return point forecasts and prediction intervals; `counts` saves computing it."""
    index = pd.Index(future.horizons, name="horizon")
    if future.by_system:
        names = ["system", "horizon"]
        index = pd.MultiIndex.from_product([future.labels, index], names=names)
    if len(index) > _MAX_ROWS:
        raise ValueError(
            f"This forecast would have {len(index):,} rows, above the limit of "
            f"{_MAX_ROWS:,}. Ask for fewer horizons, or for the fleet's total."
        )
    with np.errstate(all="ignore"):
        counts = counts or predictive_counts(fit, future)
        if (point or fit.process.default_point) == "median":
            shares = np.append(0.5, _tails(level))
            expected, lower, upper = counts.quantiles(shares).reshape(3, -1)
        else:
            expected = mean_counts(fit, future).ravel()
            lower, upper = counts.quantiles(_tails(level)).reshape(2, -1)
    # Rounding first keeps 3.0000000001 expected failures from asking for 4.
    rounded = np.where(expected < 1e15, expected.clip(max=1e15).round(9), expected)
    lower, upper = (
        np.minimum(lower, np.floor(rounded)),
        np.maximum(upper, np.ceil(rounded)),
    )
    return pd.DataFrame({"expected": expected, "lower": lower, "upper": upper}, index)


def time_to_next_failure(fit: Fit, future: Future, level: float) -> pd.Series:
    """Return the median wait for the next failure, with a prediction interval."""
    with np.errstate(all="ignore"):
        survival = predictive_survival(fit, future)
        waits = [
            waiting_time_quantile(survival, share, fit.end or 1.0)
            for share in (0.5, *_tails(level))
        ]
    return pd.Series(waits, ["median", "lower", "upper"], name="time to next failure")


def waiting_time_quantile(
    survival: Callable[[float], float], level: float, scale: float
) -> float:
    """Return where `survival` falls to ``1 - level``; `inf` if it never does."""

    @cache
    def excess(log_time: float) -> float:
        # The log of the cumulative hazard is nearly linear in the log time.
        hazard = np.clip(-np.log(survival(scale * np.exp(log_time))), 1e-300, 1e3)
        if np.isnan(hazard):
            raise ValueError(UNDEFINED)
        return float(np.log(-np.log1p(-level) / hazard))

    low, high = -1.0, 1.0
    while excess(high) > 0:
        low, high = high, 2 * high
        if high > 256:
            return np.inf
    while excess(low) <= 0:
        low, high = 2 * low, low
        if low < -256:
            return 0.0
    return float(scale * np.exp(brentq(excess, low, high, xtol=1e-6)))
