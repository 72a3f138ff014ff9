"""The forecast of surpyval's Poisson process with the best AIC.

surpyval bounds the expected count and not the count itself. To be fair to it, the
limits here add Poisson scatter to the lognormal distribution behind those bounds.
"""

import warnings

import numpy as np
from scipy import stats

MODELS = [
    "HPP",
    "CrowAMSAA",
    "CoxLewis",
    "GoelOkumoto",
    "MusaOkumoto",
    "YamadaDelayedS",
    "InflectionS",
]
SCORES = stats.norm.ppf((np.arange(200) + 0.5) / 200)
COUNTS = np.unique(np.append(np.arange(2000), np.geomspace(2000, 1e6, 200).round()))


def _best_fit(past):
    from surpyval import recurrent

    if past["count"].any():
        periods = past[["start", "stop"]].to_numpy()
        data = {"x": periods, "c": np.full(len(past), 2), "n": past["count"].to_numpy()}
    else:
        data = {"x": past["stop"].to_numpy(), "c": 1 - past["event"].to_numpy()}
    fits = []
    for name in MODELS:
        try:
            fits.append(getattr(recurrent, name).fit(**data))
        except (ValueError, ArithmeticError):
            continue
    return min((fit for fit in fits if np.isfinite(fit.aic())), key=lambda f: f.aic())


def surpyval_limits(past, horizons, levels):
    """Return limits on the axes (horizon, level, lower or upper)."""
    warnings.simplefilter("ignore")
    fit, end, levels = _best_fit(past), past["stop"].max(), np.array(levels)
    tails = np.column_stack((1 - levels, 1 + levels)) / 2
    limits = []
    for horizon in horizons:
        mean = fit.expected_events(end, end + horizon)
        try:
            upper = fit.expected_events_cb(end, end + horizon)[1]
        except ValueError:
            upper = mean
        spread = np.nan_to_num(np.log(upper / mean) / stats.norm.ppf(0.975), posinf=0)
        means = np.minimum(mean * np.exp(spread * SCORES), 1e9)
        cdf = stats.poisson.cdf(COUNTS[:, None], means).mean(axis=1)
        limits.append(COUNTS[np.searchsorted(cdf, tails).clip(max=len(COUNTS) - 1)])
    return np.array(limits)
