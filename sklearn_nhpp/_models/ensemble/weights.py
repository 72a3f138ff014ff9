"""An ensemble's default members, and their weights."""

import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from scipy.special import expit, ndtr, softmax

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._models.access import quiet_fit
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.ensemble.calendar_rate import (
    CalendarPosterior,
    CalendarProcess,
    CalendarRate,
    is_calendar,
)
from sklearn_nhpp._models.ensemble.drift import DriftingRate, DriftSpecification
from sklearn_nhpp._models.fleets.estimator import ProportionalIntensityProcess
from sklearn_nhpp._models.gaps.estimators import AlphaSeriesProcess, RenewalProcess
from sklearn_nhpp._models.gaps.families import FAMILIES
from sklearn_nhpp._models.lifetimes.estimator import (
    GammaLifetime,
    limited_population_models,
)
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._models.poisson.log_linear import (
    ExponentialProcess,
    GompertzProcess,
    LogLinearProcess,
    MusaOkumotoProcess,
)
from sklearn_nhpp._models.poisson.power_law import PowerLawProcess
from sklearn_nhpp._models.poisson.s_shaped import (
    DelayedSShapedProcess,
    GeneralizedGoelProcess,
    InflectionSShapedProcess,
)
from sklearn_nhpp._observation.future import Future, is_on_calendar
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

Models = dict[str, FailureModel]

#: A curve is set against the drifting rate over this share of the record, just ahead,
#: and keeps its weight while it lies within so many standard deviations.
_NEAR_FUTURE, _MOST_DEVIATIONS = 0.1, 1.5
#: The least and the most weight of the calendar member.
CALENDAR_WEIGHTS = (0.01, 0.95)
#: Its prior log odds on one system with no dates, which is usually a test record. The
#: members by age were designed for those, so only a gap or a surge overrules them.
_LOG_ODDS_WITHOUT_DATES = -6.0
#: Its prior log odds over a curve of age with the same level and shocks.
_LOG_ODDS_OVER_AGEING = 4.5
#: With fewer cycles than this, a season distorts the fits of the members by age.
_MIN_CYCLES = 12
#: The level of the test for an exponential rise, and how far its evidence may lag.
_RISE_LEVEL, _PLAUSIBLE_SHORTFALL = 0.05, 3.0
# With more rounded times than this, each gap model takes seconds to fit.
_MOST_ROUNDED_GAPS = 2000

_USUAL = (
    DriftingRate,
    HomogeneousPoissonProcess,
    PowerLawProcess,
    ExponentialProcess,
    MusaOkumotoProcess,
    DelayedSShapedProcess,
    GeneralizedGoelProcess,
)


def default_members(events: Events, period: Any = "auto") -> tuple[Models, Models]:
    """Return the usual members, and those that join only if they fit better.

    The second kind would make every forecast wider or slower, and seldom help.
    """
    if not events.n_failures:
        return _by_class(HomogeneousPoissonProcess), {}
    renewals: Models = {
        f"RenewalProcess({name})": RenewalProcess(distribution=name)
        for name in FAMILIES
    }
    if events.is_lifetimes:
        return renewals | limited_population_models(events), _by_class(GammaLifetime)
    usual, reserves = _by_class(*_USUAL), _by_class(GompertzProcess)
    usual["CalendarRate"] = CalendarRate(period)
    if events.n_systems > 1:
        usual |= {
            f"{model.__name__} with frailty": ProportionalIntensityProcess(
                model(), frailty="gamma"
            )
            for model in (HomogeneousPoissonProcess, PowerLawProcess, LogLinearProcess)
        }
        reserves |= _by_class(InflectionSShapedProcess)
        is_slow = events.resolution and events.n_failures > _MOST_ROUNDED_GAPS
        if not (events.is_grouped or is_slow):
            del renewals["RenewalProcess(exponential)"]
            reserves |= renewals | _by_class(AlphaSeriesProcess)
    return usual, reserves


def _by_class(*classes: type[FailureModel]) -> Models:
    return {model.__name__: model() for model in classes}


def evidence(fit: Fit, events: Events) -> float:
    """Return the log-likelihood, less a penalty for each parameter.

    The penalty is Akaike's, or Schwarz's where that is higher. The size of the sample
    is then the number of systems, as only they repeat each other.
    """
    penalty = max(1.0, math.log(min(events.n_systems, max(events.n_failures, 1))) / 2)
    log_likelihood, spec = fit.log_likelihood, fit.spec
    if isinstance(spec, DriftSpecification):
        n_params = spec.posterior.n_effective + spec.multipliers.spread.any()
        return log_likelihood + spec.posterior.noise_gain - penalty * n_params
    return log_likelihood - fit.ranking_penalty() - penalty * fit.n_free


def exponential_rise(fits: Mapping[str, Fit]) -> Fit | None:
    """Return the fit of a rate that rises exponentially, if the record supports one.

    The rise must be significant, and fit about as well as any of the default members.
    """
    constant = fits.get(HomogeneousPoissonProcess.__name__)
    if constant is None or not any(map(_is_drifting, fits.values())):
        return None
    events = constant.history("Forecasts")
    try:
        rise = fits.get(GompertzProcess.__name__) or quiet_fit(
            GompertzProcess(), events
        )
    except ValueError:
        return None
    root = math.sqrt(2 * max(rise.log_likelihood - constant.log_likelihood, 0))
    best = max(evidence(fit, events) for fit in fits.values() if not is_calendar(fit))
    is_plausible = evidence(rise, events) > best - _PLAUSIBLE_SHORTFALL
    return rise if is_plausible and ndtr(-root) < _RISE_LEVEL else None


def learnt_weights(fits: Mapping[str, Fit], events: Events) -> dict[str, float]:
    """Return the weights, which add up to 1, of the fits that are worth keeping.

    The calendar member gets the posterior probability that the fleet's counts by period
    follow it and not the best Poisson model, within `CALENDAR_WEIGHTS`.
    """
    dated = {name: fit for name, fit in fits.items() if is_calendar(fit)}
    by_age = {name: fit for name, fit in fits.items() if name not in dated}
    if not (dated and by_age):
        return _weights_by_age(by_age, events) if by_age else _even(1.0, dated)
    posterior = cast("CalendarProcess", next(iter(dated.values())).process).posterior
    weights = _weights_by_age(by_age, events)
    gaps = {n: fit for n, fit in by_age.items() if not fit.process.has_closed_mean}
    curves = [fit for n, fit in by_age.items() if not (n in gaps or _is_drifting(fit))]
    regular = [name for name, fit in gaps.items() if _is_regular(fit, posterior)]
    log_odds = over_ageing = 0.0
    is_undated_series = events.n_systems == 1 and not is_on_calendar(events)
    with np.errstate(all="ignore"):
        if is_undated_series:
            log_odds = _LOG_ODDS_WITHOUT_DATES + posterior.evidence_of_outliers()
            if log_odds < -3 and not posterior.seasons:
                return weights
        if curves and (posterior.seasons or not is_undated_series):
            best = max(curves, key=lambda fit: evidence(fit, events))
            log_odds, over_ageing = posterior.evidence_against(best)
    # Regular gaps make waves in a new fleet's counts, which are no shocks.
    share = expit(log_odds) * (1 - sum(weights[name] for name in regular))
    # The level has only a slight trend, so clear ageing is left to the other members.
    most = max(expit(over_ageing + _LOG_ODDS_OVER_AGEING), 0.3)
    if any(one.period * _MIN_CYCLES > posterior.length for one in posterior.seasons):
        if most < 0.5:
            warn(
                "The record shows both a season and a clear trend with age. Forecasts "
                "follow the season from the present rate, so far ahead their median "
                "will lag the trend. SeasonalProcess fits the two together.",
                DataWarning,
            )
        most = 1.0
    # No other member was fitted with a season, or allows for systems not in the table.
    share = (
        1.0 if posterior.unlisted else min(1.0 if posterior.seasons else share, most)
    )
    share = float(np.clip(share, *CALENDAR_WEIGHTS))
    return _even(share, dated) | {n: (1 - share) * w for n, w in weights.items()}


def _even(total: float, fits: Mapping[str, Fit]) -> dict[str, float]:
    return dict.fromkeys(fits, total / len(fits))


def _is_regular(fit: Fit, posterior: CalendarPosterior) -> bool:
    """Tell whether a gap model has fewer short gaps than an exponential would."""
    wait = 0.2 / posterior.level.unit * np.array([1.0, 5.0])
    with np.errstate(all="ignore"):
        short, mean = np.log(fit.process.reliability(wait, np.zeros(2), None))
    return bool(short > 0.15 * mean)


def _weights_by_age(fits: Mapping[str, Fit], events: Events) -> dict[str, float]:
    """Weight the members that know only a system's age and its own past.

    A gap model may fit best for its clustering alone, yet it has no frailty. So
    where the best Poisson model has frailty, the Poisson models keep at least half.

    The evidence covers only the ages observed, and penalises a flexibility that
    extrapolation needs. So with n failures the drifting rate keeps 1 / sqrt(n) of the
    Poisson models' weight, up to half.
    """
    weights = _tempered_weights(fits, events)
    poisson = {name: fit for name, fit in fits.items() if fit.process.has_closed_mean}
    best = max(poisson.values(), key=lambda fit: evidence(fit, events), default=None)
    if best is not None and best.process.needs_history:
        weights = _at_least(0.5, _tempered_weights(poisson, events), weights)
    if drifts := {name: fit for name, fit in poisson.items() if _is_drifting(fit)}:
        least = min(0.5, 1 / math.sqrt(events.n_failures))
        curves = {name: weights[name] for name in poisson}
        weights |= _at_least(least, _tempered_weights(drifts, events), curves)
    return weights


def _is_drifting(fit: Fit) -> bool:
    return isinstance(fit.spec, DriftSpecification)


def _at_least(
    share: float, group: dict[str, float], weights: dict[str, float]
) -> dict[str, float]:
    """Raise a group to `share` of the `weights`, divided by its own weights."""
    total = sum(weights.values())
    present = sum(weights[name] for name in group) / total
    if present >= share:
        return weights
    others = {name: w * (1 - share) / (1 - present) for name, w in weights.items()}
    return others | {name: share * total * weight for name, weight in group.items()}


def _tempered_weights(fits: Mapping[str, Fit], events: Events) -> dict[str, float]:
    """Weight the fits by their evidence, tempered as far as the systems are few.

    The best fit to one system's past is often not the best guide to its future, so
    its evidence is divided by about the square root of its failures. Nor can one past
    show that a curve will hold, so the drifting rate then keeps half of the weight,
    and takes more from any curve that is far from the present rate.
    """
    n_systems = events.n_systems
    temper = n_systems / (n_systems + math.sqrt(events.n_failures))
    scores = temper * np.array([evidence(fit, events) for fit in fits.values()])
    drifts = np.array([_is_drifting(fit) for fit in fits.values()])
    # A fit whose likelihood cannot be ranked scores as the worst that can.
    scores = scores.clip(min=min(scores[np.isfinite(scores)], default=0.0))
    weights = softmax(scores)
    if drifts.any() and not drifts.all():
        lead = (1 - 1 / n_systems) * (scores[drifts].max() - scores[~drifts].max())
        weights[drifts] = expit(lead) * softmax(scores[drifts])
        weights[~drifts] = expit(-lead) * softmax(scores[~drifts])
        if n_systems == 1:
            lost = weights * (1 - _shares_kept(list(fits.values()), drifts, events))
            weights -= lost
            weights[drifts] += lost.sum() / drifts.sum()
    # A weight of 0 would keep a member from standing in where the others fail.
    return dict(zip(fits, weights.clip(min=1e-300).tolist(), strict=True))


def _shares_kept(fits: list[Fit], drifts: Array, events: Events) -> Array:
    """Return 1 for each fit, or less where it strays far from the drifting rate."""
    spec = cast("DriftSpecification", fits[drifts.argmax()].spec)
    horizon = np.array([_NEAR_FUTURE * (events.end - events.start.min())])
    deviations = np.zeros(len(fits))
    with np.errstate(all="ignore"):
        means = -spec.paths(1024)[0].log_survival_ahead(Future(events))(horizon[0])
        low, middle, high = np.quantile(np.log(means), ndtr([-1, 0, 1]))
        for at, fit in enumerate(fits):
            if fit.process.has_closed_mean and not drifts[at]:
                expected = fit.process.expected_ahead(Future(events, horizon)).item()
                deviations[at] = (np.log(expected) - middle) / (high - low) * 2
    return np.exp(-np.fmax(deviations**2 - _MOST_DEVIATIONS**2, 0) / 2)
