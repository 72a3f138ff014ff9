"""Neither the unit of time nor the last digits of the data move a fit's status."""

from functools import cache

import numpy as np
import pytest

import sklearn_nhpp as nh
from sklearn_nhpp._data.convert import as_events
from tests.conformance.models import every_family

pytestmark = pytest.mark.filterwarnings("ignore")


def _gaps(gaps, tail=0.0):
    times = np.cumsum(gaps, dtype=float)
    return {"times": times, "end": times[-1] + tail}


def _counts(size, filled, rng):
    counts = np.zeros(size, dtype=int)
    counts[filled] = rng.integers(2, 30, len(filled))
    return {"times": np.arange(1.0, size + 1), "counts": counts}


def samples(rng):
    """Return the arguments of `event_table` for ordinary and degenerate records."""
    n, tail = int(rng.integers(4, 12)), rng.choice([0.0, 1.0, 7.0])
    ones, whole = np.ones(n), rng.integers(1, 6, n)
    half = np.sort(rng.choice(np.arange(1.0, 50), n, replace=False))
    filled = int(rng.integers(n - 1))
    return {
        "ordinary": _gaps(rng.gamma(rng.uniform(0.5, 3), size=4 * n), tail),
        "whole gaps": _gaps(whole, tail),
        "ties": _gaps(np.append(1, whole // 3), tail),
        "one instant": _gaps(np.append(5, 0 * ones), tail),
        "two instants": _gaps(np.r_[5, 0 * ones, 3, 0], tail),
        "equal gaps": _gaps(ones, tail),
        "doubling gaps": _gaps(2.0 ** np.arange(n), tail),
        "growing gaps": _gaps(np.arange(1, n), tail),
        "a huge last gap": _gaps(np.append(ones, 10.0 ** rng.integers(2, 7)), tail),
        "a huge first gap": _gaps(np.append(10.0 ** rng.integers(2, 7), ones), tail),
        "a long failure-free tail": _gaps(whole, 10.0 ** rng.integers(2, 7)),
        "one failure": _gaps(whole[:1], tail),
        "two failures": _gaps(whole[:2], tail),
        "three failures": _gaps(whole[:3], tail),
        "bunched": _gaps(np.append(50, whole / 1000), 10 * tail),
        "mean at half": {"times": np.r_[half, 100 - half[::-1]], "end": 100.0},
        "evenly spread": {"times": np.arange(n) + 0.5, "end": float(n)},
        "delayed entry": {**_gaps(np.append(101, whole), tail), "start": 100.0},
        "late and even": {**_gaps(np.append(21, ones), 1), "start": 20.0},
        "one period": _counts(n, [rng.choice([0, filled, n - 1])], rng),
        "two periods": _counts(n, [filled, filled + 1], rng),
        "first two periods": _counts(n, [0, 1], rng),
        "last two periods": _counts(n, [n - 2, n - 1], rng),
        "both ends": _counts(n, [0, n - 1], rng),
        "level counts": {"times": np.arange(1.0, n + 1), "counts": np.full(n, 3)},
        "halving counts": {"times": np.arange(1.0, 5), "counts": [24, 12, 6, 3]},
        "rising counts": {"times": np.arange(1.0, 5), "counts": [1, 3, 5, 7]},
        "equal lifetimes": {"lifetimes": 3 * ones},
        "one long life": {"lifetimes": np.append(ones, 100)},
        "censored lifetimes": {"lifetimes": whole * 1.0, "event": np.arange(n) < 3},
        "twin systems": {
            "times": np.tile(np.cumsum(whole[:3]), 2) * 1.0,
            "system": np.repeat([0, 1], 3),
            "end": whole[:3].sum() + tail,
        },
    }


def disturbed(sample, unit, ulps, rng):
    """Make the table in another unit, with each time moved by up to `ulps`."""
    moved = dict(sample)
    for name in {"times", "lifetimes", "start", "end"} & sample.keys():
        moved[name] = sample[name] * unit
    name = "times" if "times" in sample else "lifetimes"
    values = moved[name]
    values = values + np.spacing(values) * rng.integers(-ulps, ulps + 1, len(values))
    if "end" in moved:
        values = np.where(moved[name] == moved["end"], moved["end"], values)
    moved[name] = np.sort(values) if sample.keys() <= {"times", "end"} else values
    return as_events(nh.event_table(**moved))


def status(estimator, X):
    try:
        return estimator.fit(X).status_
    except ValueError:
        return "refused"


@cache
def versions(seed):
    """Return each sample as it is, and in another unit with a nudge."""
    rng = np.random.default_rng(seed)
    return {
        name: [disturbed(sample, 1.0, 0, rng), disturbed(sample, 1 / 24, 3, rng)]
        for name, sample in samples(rng).items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["newton", "ls"])
@every_family
def test_the_status_survives_a_unit_and_a_nudge(model, solver):
    # Each model and solver takes its own third of the samples, to stay quick.
    turn = sum(map(ord, model.__name__ + solver)) % 3
    for name, tables in list(versions(0).items())[turn::3]:
        statuses = {status(model(solver=solver), X) for X in tables}
        assert len(statuses) == 1, (name, statuses)


@pytest.mark.parametrize(
    ("model", "solver", "name", "expected"),
    [
        (nh.InflectionSShapedProcess, "newton", "first two periods", "unbounded"),
        (nh.InflectionSShapedProcess, "newton", "two periods", "unbounded"),
        (nh.InflectionSShapedProcess, "ls", "last two periods", "unbounded"),
        (nh.InflectionSShapedProcess, "ls", "one long life", "unbounded"),
        (nh.InflectionSShapedProcess, "ls", "halving counts", "boundary"),
        (nh.ExponentialProcess, "ls", "one instant", "unbounded"),
        (nh.ExponentialProcess, "newton", "mean at half", "boundary"),
        (nh.GompertzProcess, "newton", "mean at half", "boundary"),
        (nh.GompertzProcess, "ls", "level counts", "boundary"),
        (nh.ChangePointProcess, "newton", "level counts", "boundary"),
    ],
)
def test_degenerate_samples_get_the_true_status(model, solver, name, expected):
    assert [status(model(solver=solver), X) for X in versions(0)[name]] == [
        expected
    ] * 2


@pytest.mark.parametrize("unit", [1, 1 / 24])
def test_a_far_or_narrow_maximum_is_still_an_optimum(unit):
    bunched = disturbed(_gaps([1e6] + [1] * 9, 7), unit, 0, np.random.default_rng(0))
    assert status(nh.InflectionSShapedProcess(), bunched) == "optimum"
    overdue = disturbed(_gaps([1] * 9, 7), unit, 0, np.random.default_rng(0))
    assert status(nh.RenewalProcess(), overdue) == "optimum"
