"""Preventive maintenance, incomplete histories and rounded times."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from sklearn.model_selection import GroupKFold, cross_val_score

import sklearn_nhpp as nh
from sklearn_nhpp import ImperfectRepairProcess as Model
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.resolution import at_resolution
from sklearn_nhpp._models.catalog import slow_models, suitable_models
from sklearn_nhpp._models.repair.estimator import findings
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning
from sklearn_nhpp.model_selection import ForwardSplit
from sklearn_nhpp.stats import goodness_of_fit
from tests.repair.reference import KINDS, act, row_terms, simulate

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_nhpp.exceptions.BoundaryWarning"
)
X = simulate(np.random.default_rng(0), "kijima1", 3, 0.8, 4, 6, 0.9, 0.1)
PLANNED = Model(maintenance="maintenance").fit(X)


def test_maintenance_is_never_ignored_in_silence():
    with pytest.warns(
        DataWarning, match=r"preventive maintenance \(24 in all\).*do nothing"
    ):
        model = Model().fit(X)
    with pytest.warns(DataWarning, match="maintenance='maintenance'"):
        score = model.score(X)
    quiet = X.drop(columns="maintenance")
    assert score == pytest.approx(row_terms(quiet, "kijima1", **model.params_).sum())
    assert "takes to do nothing" in model.summary().facts["Planned work"]


@pytest.mark.parametrize(
    "answer",
    [
        lambda model: model.forecast(0.1),
        lambda model: model.time_to_next_failure(),
        lambda model: model.mean_value(1),
        lambda model: model.mtbf(1),
        lambda model: model.hazard(1),
        lambda model: model.reliability(2, start=4),
        lambda model: model.sample(random_state=0),
    ],
)
def test_answers_say_that_they_assume_no_maintenance(answer):
    fixed = {name: (value, value) for name, value in PLANNED.params_.items()}
    with pytest.warns(AssumptionWarning, match="no (further )?preventive maintenance"):
        answer(Model(maintenance="maintenance", bounds=fixed).fit(X))


def test_a_column_of_any_name_flags_maintenance_and_is_saved(tmp_path):
    log = X[X["stop"] < 4].rename(columns={"stop": "time", "maintenance": "pm"})
    log = log[["system", "time", "event", "pm"]]
    model = Model(maintenance="pm").fit(log, end=4)
    assert model.params_ == pytest.approx(PLANNED.params_)
    nh.save_model(model, tmp_path / "model.json")
    loaded = nh.load_model(tmp_path / "model.json")
    assert loaded.reliability(0.2, start=4) == model.reliability(0.2, start=4)
    assert model.reliability(0.2, start=4) == pytest.approx(PLANNED.reliability(0.2, 4))


def test_a_failure_free_tail_does_not_inherit_maintenance():
    log = pd.DataFrame({"time": [4.0, 6], "event": [1, 0], "pm": [0, 1]})
    params = {"scale": 10, "shape": 2, "q": 1, "q_maintenance": 0}
    bounds = {name: (value, value) for name, value in params.items()}
    model = Model(kind="kijima2", maintenance="pm", bounds=bounds).fit(log, end=9)
    assert model.reliability(1, start=9) == pytest.approx(np.exp(0.3**2 - 0.4**2))


@pytest.mark.slow
def test_a_backtest_does_not_move_maintenance_to_its_cut():
    fixed = {name: (value, value) for name, value in PLANNED.params_.items()}
    renamed = X.rename(columns={"maintenance": "pm"})
    own, usual = (
        nh.backtest(Model(maintenance=name, bounds=fixed), table, cuts=[0.67])
        for name, table in (("pm", renamed), ("maintenance", X))
    )
    pd.testing.assert_frame_equal(own, usual)


def test_bounds_are_not_taken_for_evidence():
    times = np.sort(np.random.default_rng(1).random(15)) ** (1 / 3)
    free, held = (
        Model(bounds={"q": (0, high)}).fit(times).summary().facts["Repairs"]
        for high in (1, 0.9)
    )
    assert free.startswith("No effect is shown")
    assert held.startswith("Cannot be told")
    rows = [(2, 1.5, 3), (0.3, 0.2, 0.6), (3, 2, 5)]
    names, columns = ["shape", "q", "q_maintenance"], ["estimate", "lower", "upper"]
    bounds = {"q": (0.2, 1), "q_maintenance": (2, np.inf)}
    facts = findings(pd.DataFrame(rows, names, columns), "kijima1", bounds)
    assert facts["Repairs"].endswith("may take it all off.")
    assert facts["Planned work"].startswith("Cannot be told")


def test_the_summary_answers_for_repairs_and_for_maintenance():
    facts = PLANNED.summary().facts
    assert facts["Planned work"].startswith("Shown to do good")
    assert f"leaves {PLANNED.q_:.0%} of the age" in facts["Repairs"]
    assert "no further preventive maintenance" in facts["Forecasts"]


@pytest.mark.parametrize(
    ("shape", "q", "answer"),
    [
        ((2, 1.5, 3), (0.3, 0.1, 0.6), "do good.*does not take it all off"),
        ((2, 1.5, 3), (0.1, 0, 0.6), "do good.*may take it all off"),
        (
            (2, 1.5, 3),
            (0.9996, 0.5, 1),
            r"No effect is shown.*99.96% .*\(50% to 100%\)",
        ),
        ((2, 1.5, 3), (2, 1.2, np.inf), "do harm.*adds to it"),
        ((0.6, 0.4, 0.8), (0.1, 0, 0.5), "do harm.*younger system fails more"),
        ((1.2, 0.9, 1.6), (0.1, 0, 1), "Cannot be told"),
    ],
)
def test_the_answer_follows_from_the_limits(shape, q, answer):
    table = pd.DataFrame([shape, q], ["shape", "q"], ["estimate", "lower", "upper"])
    assert pd.Series(findings(table, "kijima2", {})).str.contains(answer)["Repairs"]


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (Model(), X.drop(index=2), "system 0 is unobserved.*ForwardSplit.*GroupKFold"),
        (Model(), X.iloc[2:], "past of system 0 before age .* is unknown"),
        (Model(), nh.event_table([3, 5, 8, 9], start=1), "before age 1 is unknown"),
        (Model(), nh.event_table([1, 2, 2, 3, 5]).drop(index=2), "lacks a failure"),
        (Model(), nh.event_table([1, 2, 3], counts=[2, 4, 5]), "counts by period"),
        (Model(), nh.event_table(lifetimes=[3, 5, 8, 9]), "WeibullLifetime"),
        (Model(maintenance="pm"), X, "'pm' names no column"),
        (
            Model(maintenance="maintenance"),
            [1, 3, 4, 6],
            "what preventive maintenance does",
        ),
        (Model(maintenance="pm"), X.assign(pm=1), "both as a failure"),
        (Model(maintenance=True), X, "name of the column"),
        (Model(kind="kijima"), X, "Did you mean"),
    ],
)
def test_refusals_name_the_cause(model, data, message):
    with pytest.raises(ValueError, match=message):
        model.fit(data)


def test_a_delayed_entry_will_do_where_no_failure_came_before():
    rows = {"start": [2.0, 5], "stop": [5.0, 9], "since_failure": [2.0, 0]}
    late = nh.event_table([5, 9]).assign(**rows)
    model = Model.from_params(scale=4, shape=2, q=0.5)
    assert model.score(late) == pytest.approx(model.score([5, 9]) + 0.5**2)


def test_folds_are_scored_given_the_training_rows():
    model = Model(maintenance="maintenance")
    for cv, groups in ((ForwardSplit(2), None), (GroupKFold(2), X["system"])):
        scores = cross_val_score(model, X, groups=groups, cv=cv)
        for score, (train, test) in zip(
            scores, cv.split(X, groups=groups), strict=True
        ):
            params = model.fit(X.iloc[train]).params_
            assert score == pytest.approx(row_terms(X, "kijima1", **params)[test].sum())


@pytest.mark.slow
def test_plots_and_tests_of_fit_take_maintenance():
    assert PLANNED.plot("residuals", ax=Figure().subplots()).ax_.lines
    options = {"n_resamples": 19, "random_state": 0, "progress": False}
    assert goodness_of_fit(PLANNED, X, **options).pvalue > 0.05


@pytest.mark.parametrize("kind", KINDS)
def test_a_rounded_likelihood_is_the_chance_of_the_steps(kind):
    step, planned, end, size = 0.25, 1.5, 2.0, 400_000
    rng, params = np.random.default_rng(0), {"shape": 3, "q": 0.5, "q_maintenance": 0.2}
    now, left, is_match = np.zeros(size), np.zeros(size), np.ones(size, bool)
    for stop in (1.0, 1.25, planned, end, None):
        wait = (left**3 + rng.exponential(size=size)) ** (1 / 3) - left
        if stop in (planned, None):
            is_match &= now + wait > (stop or end)
            wait, q = planned - now, 0.2
        else:
            is_match &= np.ceil((now + wait) / step) * step == stop
            q = 0.5
        now, left = now + wait, np.abs(act(kind, left, wait, q))
    rows = nh.event_table([1, 1.25, planned, end], maintenance=[0, 0, 1, 0])
    model = Model.from_params(
        kind=kind, maintenance="maintenance", resolution=step, scale=1, **params
    )
    chance = np.exp(model.score(rows)) * step**3
    assert chance == pytest.approx(is_match.mean(), rel=0.1)


def test_rounded_times_give_the_fit_of_the_exact_ones():
    exact = simulate(np.random.default_rng(0), "kijima1", 3, 0.15, 9, n_systems=4)
    failures = exact[exact["event"] == 1]
    days = np.ceil(failures["stop"] * 4) / 4
    rounded = nh.event_table(days, system=failures["system"], end=9)
    model = Model(resolution=0.25).fit(rounded)
    unrounded = Model().fit(exact).params_
    at_exact = Model.from_params(**unrounded, resolution=0.25).score(rounded)
    assert 0 < model.log_likelihood_ - at_exact < 1
    assert model.score(rounded) == pytest.approx(model.log_likelihood_)
    renewal = nh.RenewalProcess(distribution="weibull", resolution=0.25).fit(rounded)
    as_new = Model(resolution=0.25, bounds={"q": (0, 0)}).fit(rounded)
    assert as_new.log_likelihood_ == pytest.approx(renewal.log_likelihood_)
    edges = np.arange(37) / 4
    counts = [np.histogram(d - 0.1, edges)[0] for _, d in days.groupby(exact["system"])]
    poisson = stats.poisson.logpmf(counts, np.diff((edges / 1.6) ** 2)).sum()
    as_old = Model.from_params(scale=1.6, shape=2, q=1, resolution=0.25)
    assert as_old.score(rounded) + len(days) * np.log(0.25) == pytest.approx(
        poisson, abs=0.3
    )


def test_compare_tries_rounded_records_only_while_that_is_quick():
    days = np.ceil(np.cumsum(np.random.default_rng(0).exponential(0.1, 2_000)))
    for size, step, is_tried in ((100, 1, True), (2_000, 1, False), (2_000, 0, True)):
        events = at_resolution(as_events(days[:size]), step)
        models = suitable_models(events)
        tried = models.keys() - slow_models(models, events)
        assert ("ImperfectRepairProcess" in tried) == is_tried
