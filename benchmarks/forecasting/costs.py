"""Forecasts of cost or downtime, on the operational records that have either."""

from itertools import product

import numpy as np
import pandas as pd
from forecasting.operations import SHARES, _averaged, splits
from forecasting.records import LEVELS
from joblib import delayed

from sklearn_nhpp import EnsembleProcess
from sklearn_nhpp._data.marks import failure_amounts
from sklearn_nhpp._distributions.counts import n_draws_for
from sklearn_nhpp._inference.forecasts import predictive_counts
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp.decisions._cost import Settings, Severity

#: The package's settings come first. One block measures no drift.
SETTINGS = [Settings(*values) for values in product((6, 12, 1), (0.5, 0.25, np.inf))]


def measures(limits, came):
    """Score as for counts, with no cap, and in units of the log's own amounts."""
    (lower, upper), came = np.log1p(limits.clip(0)).reshape(2, 3, -1), np.log1p(came)
    misses = (lower - came).clip(0) + (came - upper).clip(0)
    scores = (1 - np.array(LEVELS)[:, None]) / 2 * (upper - lower) + misses
    covered = 100 * (misses == 0).mean(axis=1)
    shares = {f"{level:.0%}": x for level, x in zip(LEVELS, covered, strict=True)}
    return shares | {"score": scores.mean()}


def _trials(one, column):
    """Take the steps of `forecast_cost` for each setting, on the same counts."""
    fit = fit_of(EnsembleProcess().fit(one.table(keep=[column])))
    events, rows = fit.events, []
    amounts = failure_amounts(events, "cost", column)
    came = one.later.groupby("system")[column].sum().reindex(events.labels).fillna(0)
    for of, truth in {"total": came.sum(), "system": came.to_numpy().clip(0)}.items():
        future = Future(events, np.array([float(one.horizon)]), of == "system")
        with np.errstate(all="ignore"):
            counts = predictive_counts(fit, future)
            draws = counts.draws(np.random.default_rng(0), n_draws_for(np.size(truth)))
        for settings in SETTINGS[: 1 if future.by_system else None]:
            severity = Severity(events, amounts, settings)
            limits = severity.quantiles(severity.factors(fit, future), draws, SHARES)
            names = {
                "record": one.record,
                "source": one.source,
                "method": str(settings),
            }
            rows.append(names | {"of": of} | measures(limits, truth))
    return rows


def forecasts(options):
    """Costs and downtimes: % of intervals that covered the amount, and the score."""
    asked = product(splits(options), ("cost", "downtime"))
    found = options.parallel(delayed(_trials)(x, c) for x, c in asked if c in x.past)
    rows = pd.DataFrame(sum(found, []))
    totals, results = rows[rows["of"] == "total"], [rows]
    for source, own in totals.groupby("source") if not options.quick else ():
        scores = _averaged(totals[totals["source"] != source], ["method"])["score"]
        chosen = own[own["method"] == scores.idxmin()]
        results.append(chosen.assign(method="chosen without the source"))
    yield _averaged(pd.concat(results)).to_string()
    ours = rows[rows["method"] == str(Settings())]
    yield ours.pivot_table(["score", "95%"], "record", "of").round(3).to_string()
