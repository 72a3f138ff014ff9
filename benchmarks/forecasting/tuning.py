"""Choose the ensemble's settings on some projects, and score them on another.

The settings are not public, so this reaches into the package to vary them. It leaves
out the rule by which a curve that strays from the drifting rate loses weight.
"""

from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
from forecasting.records import LEVELS, cut_table, interval_score, read_series
from joblib import delayed
from scipy.special import softmax

import sklearn_nhpp as nh
from sklearn_nhpp._inference.forecasts import predictive_counts
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.ensemble.drift import DRIFT_PRIOR, DriftingRate
from sklearn_nhpp._observation.future import Future

COUNTS = np.unique(np.append(np.arange(60), np.geomspace(60, 1e6, 300).round()))
CURVES = [
    nh.HomogeneousPoissonProcess,
    nh.PowerLawProcess,
    nh.ExponentialProcess,
    nh.MusaOkumotoProcess,
    nh.DelayedSShapedProcess,
    nh.GeneralizedGoelProcess,
    nh.GompertzProcess,
    nh.InflectionSShapedProcess,
]
#: The settings that are tried; the middle one of each is the package's. They are how
#: many of the curves are members, the median of the drift's prior, the drifting
#: rate's share of the weight, and a multiple of the evidence.
N_CURVES, DRIFTS = (4, 6, 8), (0.35, 0.7, 1.4)
SHARES, TEMPERS = (0.25, 0.5, 0.75), (0, 1, 4)


def _cdf(model, horizons):
    with np.errstate(all="ignore"):
        fit = fit_of(model)
        predictive = predictive_counts(fit, Future(fit.events, horizons))
        low, high = predictive.quantiles(np.array([1e-4, 1 - 1e-4]))
        cdf = np.tile(high.max() < COUNTS, (len(horizons), 1)).astype(float)
        is_open = (low.min() <= COUNTS) & (high.max() >= COUNTS)
        counts = COUNTS[is_open, None, None] + np.zeros(len(horizons))
        cdf[:, is_open] = predictive.cdf(counts)[:, 0].T
    return cdf


def _trials(name, table):
    """Score each setting on each forecast of one record."""
    questions = nh.backtest(nh.HomogeneousPoissonProcess(), table, levels=0.5)
    levels, rows = np.array(LEVELS), []
    for cut, asked in questions.groupby("cut"):
        past, horizons = cut_table(table, cut), asked["horizon"].to_numpy()
        fits = [curve().fit(past) for curve in CURVES]
        curves = np.array([_cdf(fit, horizons) for fit in fits])
        n_failures = (past["event"] + past["count"]).sum()
        evidence = -np.array([fit.aic_ for fit in fits]) / 2 / (1 + np.sqrt(n_failures))
        drifts = {}
        for drift in DRIFTS:
            prior = (drift, DRIFT_PRIOR[1])
            with patch(f"{DriftingRate.__module__}.DRIFT_PRIOR", prior):
                drifts[drift] = _cdf(DriftingRate().fit(past), horizons)
        seen = asked[["observed"]].to_numpy()
        for setting in product(N_CURVES, DRIFTS, SHARES, TEMPERS):
            size, drift, share, temper = setting
            pool = np.tensordot(softmax(temper * evidence[:size]), curves[:size], 1)
            cdf = (share * drifts[drift] + (1 - share) * pool)[:, None, :-1]
            lower, upper = (
                COUNTS[(cdf < tail[:, None] / 2).sum(axis=-1)]
                for tail in (1 - levels, 1 + levels)
            )
            covered = 100 * ((lower <= seen) & (seen <= upper))
            scores = interval_score(lower, upper, seen, levels).mean(axis=1)
            rows += [
                (name.removesuffix("g"), str(setting), *shares, score)
                for shares, score in zip(covered, scores, strict=True)
            ]
    return pd.DataFrame(
        rows, columns=["project", "setting", "50%", "80%", "95%", "score"]
    )


def projects_left_out(options):
    """Settings chosen on the other projects: % of intervals that covered, and score."""
    tables = read_series(options).items()
    trials = pd.concat(options.parallel(delayed(_trials)(*item) for item in tables))
    held_out = []
    for project, own in trials.groupby("project"):
        scores = trials[trials["project"] != project].groupby("setting")["score"].mean()
        held_out.append(own[own["setting"] == scores.idxmin()])
    measures = trials.columns[2:]
    each = trials.groupby("setting")[measures].mean().sort_values("score")
    rows = {
        "chosen without the project": pd.concat(held_out)[measures].mean(),
        f"the best of {len(each)} settings": each.iloc[0],
        "the median setting": each.iloc[len(each) // 2],
        "the worst setting": each.iloc[-1],
    }
    yield pd.DataFrame(rows).T.round(dict.fromkeys(measures, 0) | {"score": 3})
