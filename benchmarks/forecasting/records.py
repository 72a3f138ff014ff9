"""Backtests on public failure records."""

import importlib.util

import numpy as np
import pandas as pd
from forecasting.peer import surpyval_limits
from joblib import delayed

from sklearn_nhpp import EnsembleProcess, backtest, compare, event_table
from sklearn_nhpp.decisions import remaining_failures

LEVELS = (0.5, 0.8, 0.95)
#: Files of single machines or of a few, each taken alone if it has this many failures.
MACHINES = ["proschan", "amc_ambassador", "reliasoft_growth_22", "crow_three_systems"]
LEAST_FAILURES = 12
FLEETS = ["valve_seats", "cylinders", "braking_grids", "cgd", "offroad_engines"]


def read_series(options):
    paths = sorted((options.data / "series").glob("*.csv"))
    paths = [p for p in paths if not options.quick or p.stem in ("sys3g", "sys17g")]
    return {path.stem: event_table(pd.read_csv(path)) for path in paths}


def interval_score(lower, upper, observed, level):
    lower, upper, observed = (
        np.log1p(np.minimum(x, 1e6)) for x in (lower, upper, observed)
    )
    miss = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return (1 - level) / 2 * (upper - lower) + miss


def cut_table(table, share):
    """Return one system's rows up to a share of its length, or the nearest period."""
    age = share * table["stop"].max()
    if table["count"].any():
        return table.iloc[: (table["stop"] - age).abs().argmin() + 1]
    times = table["stop"][(table["event"] == 1) & (table["stop"] <= age)]
    return event_table(times.to_numpy(), end=age)


def top_model(table):
    return compare(table, cv=False)["estimator"].iloc[0]


def top_model_limits(past, horizons):
    model = top_model(past)
    forecasts = (model.forecast(horizons, level) for level in LEVELS)
    return np.stack([ahead[["lower", "upper"]] for ahead in forecasts], axis=1)


def _backtests(table, others):
    """Backtest the ensemble, and give the other methods the same forecasts to make."""
    ours = backtest(EnsembleProcess(), table, levels=LEVELS)
    results = [ours.assign(method="EnsembleProcess")]
    for method, limits_of in others.items():
        for share, rows in ours.groupby("cut"):
            limits = limits_of(cut_table(table, share), rows["horizon"].unique())
            lower, upper = limits.reshape(-1, 2).T
            seen = rows["observed"]
            results.append(
                rows.assign(
                    method=method,
                    covered=seen.between(lower, upper),
                    score=interval_score(lower, upper, seen, rows["level"]),
                )
            )
    return pd.concat(results)


def _tally(rows, by):
    covered = rows.pivot_table("covered", by, "level", sort=False)
    table = (100 * covered).round().astype(int).rename(columns="{:.0%}".format)
    groups = rows.groupby(by)
    table = table.assign(
        score=groups["score"].mean().round(3), forecasts=groups.size() // len(LEVELS)
    )
    return table.to_string()


def series(options):
    """Single series: % of intervals that covered the count, and the score."""
    others = {"the top model of compare": top_model_limits}
    if importlib.util.find_spec("surpyval") and not options.quick:
        others["surpyval, best AIC"] = lambda *past: surpyval_limits(*past, LEVELS)
    tables = list(read_series(options).values())[: 1 if options.quick else None]
    rows = options.parallel(delayed(_backtests)(table, others) for table in tables)
    yield _tally(pd.concat(rows), "method")


def read_machines(options):
    machines = []
    for name in MACHINES:
        frame = pd.read_csv(options.data / f"{name}.csv")
        machines += [
            event_table(rows)
            for _, rows in frame.groupby("system")
            if rows["event"].sum() >= LEAST_FAILURES
        ]
    return machines


def others(options):
    """Other records: % of intervals that covered the count, and the score."""
    machines, fleets = read_machines(options), []
    for name in FLEETS:
        frame = pd.read_csv(options.data / f"{name}.csv").rename(
            columns={"stop": "time"}
        )
        fleets.append(
            event_table(frame[["system", "time", "event"]], maintenance=frame.get("pm"))
        )
    if options.quick:
        machines, fleets = [], fleets[2:3]
    top = {"the top model of compare": top_model_limits}
    rows = [
        found.assign(records=kind)
        for kind, tables, methods in (
            ("machines", machines, top),
            ("fleets", fleets, {}),
        )
        for found in options.parallel(delayed(_backtests)(t, methods) for t in tables)
    ]
    yield _tally(pd.concat(rows), ["records", "method"])


def _remaining(table, share):
    past = cut_table(table, share)
    later = (table["event"] + table["count"]).sum() - (
        past["event"] + past["count"]
    ).sum()
    models = {
        "EnsembleProcess": EnsembleProcess().fit(past),
        "the top model of compare": top_model(past),
    }
    uppers = {name: remaining_failures(model).upper for name, model in models.items()}
    return [(name, 1, up < np.inf, later > up) for name, up in uppers.items()]


def remaining(options):
    """Upper 95% limits of remaining_failures, and how many the record itself passed."""
    found = options.parallel(
        delayed(_remaining)(table, share)
        for table in read_series(options).values()
        for share in ((0.8,) if options.quick else (0.4, 0.6, 0.8))
    )
    rows = pd.DataFrame(sum(found, []), columns=["method", "cuts", "finite", "passed"])
    yield rows.groupby("method").sum()
