"""The MTBF of a growth test, and of a test with no failures."""

import numpy as np
import pytest
from scipy import stats

import sklearn_nhpp as nh
from sklearn_nhpp.decisions import time_to_target
from sklearn_nhpp.exceptions import BoundaryWarning

TIMES = np.array([2.0, 7, 15, 31, 44, 70, 101, 140, 190, 260])


def crow(model, level=0.9):
    return model.confidence_band(model.end_, "mtbf", level, "crow").iloc[0]


def test_the_published_growth_example(reference):
    model = nh.PowerLawProcess().fit(reference("reliasoft_growth_22"))
    assert crow(model).tolist() == pytest.approx([45.883, 30.7445, 84.7972], rel=2e-5)
    wait = time_to_target(model, cumulative_mtbf=35).estimate
    assert model.end_ + wait == pytest.approx(1087.19, abs=0.01)
    facts = model.summary(0.9).facts
    assert facts["MTBF"] == "45.883 at age 620 (90%: 30.745 to 84.797, Crow's bounds)"
    assert "lambda 0.42394" in facts["Growth"]
    assert "growth rate 0.3858" in facts["Growth"]


@pytest.mark.parametrize(
    ("end", "factors"), [(300, [0.475789, 2.574786]), (None, [0.588284, 2.769710])]
)
def test_crows_factors_for_ten_failures(end, factors):
    estimate, *bounds = crow(nh.PowerLawProcess().fit(TIMES, end=end))
    assert np.divide(bounds, estimate) == pytest.approx(factors, rel=2e-6)


@pytest.mark.parametrize("end", [None, 1.0])
def test_crows_bounds_meet_the_profile_in_a_long_record(end):
    times = np.sort(np.random.default_rng(0).random(20_000)) ** 2
    model = nh.PowerLawProcess().fit(times, end=end)
    profile = model.confidence_band(model.end_, "mtbf", 0.9).iloc[0]
    np.testing.assert_allclose(crow(model), profile, rtol=3e-4)


@pytest.mark.parametrize("end", [300, 260], ids=["time-ended", "failure-ended"])
def test_systems_side_by_side_each_have_a_share_of_the_failures(end):
    pair = nh.event_table(TIMES, system=[0, 1] * 5, end=end)
    np.testing.assert_allclose(
        crow(nh.PowerLawProcess().fit(pair)),
        2 * crow(nh.PowerLawProcess().fit(TIMES, end=end)),
    )


@pytest.mark.parametrize(
    ("settings", "table", "reason"),
    [
        ({}, {"start": 1}, "from age 0"),
        ({}, {"system": [0, 1] * 5, "end": {0: 200, 1: 300}}, "to one age"),
        ({}, {"counts": [2] * 10}, "exact failure times"),
        ({"resolution": 1}, {}, "exact failure times"),
        ({"bounds": {"shape": (0.1, 3)}}, {}, "no `bounds`"),
        ({"solver": "ls"}, {}, "maximum likelihood"),
    ],
)
def test_crows_bounds_are_refused_where_they_do_not_hold(settings, table, reason):
    model = nh.PowerLawProcess(**settings).fit(nh.event_table(TIMES, **table))
    with pytest.raises(ValueError, match=reason):
        crow(model)
    assert "Crow" not in model.summary().facts["MTBF"]


def test_crows_bounds_serve_one_model_one_curve_and_one_age():
    model = nh.PowerLawProcess().fit(TIMES)
    with pytest.raises(ValueError, match="t = end_ = 260"):
        model.confidence_band([100, 260], "mtbf", method="crow")
    with pytest.raises(ValueError, match="the MTBF alone"):
        model.confidence_band(260, "cumulative_mtbf", method="crow")
    with pytest.raises(ValueError, match="not of LogLinearProcess"):
        crow(nh.LogLinearProcess().fit(TIMES))


def quiet_fit(X=(), end=1000, **settings):
    with pytest.warns(BoundaryWarning):
        return nh.HomogeneousPoissonProcess(**settings).fit(X or [], end=end)


@pytest.mark.parametrize("solver", ["newton", "pso", "firefly", "mle-pso"])
def test_no_failures_give_the_chi_square_bound(solver):
    model = quiet_fit(solver=solver, random_state=0)
    assert (model.rate_, model.log_likelihood_, model.status_) == (0, 0, "boundary")
    bound = stats.chi2.ppf(0.95, 2) / 2000
    rate = model.confidence_intervals(0.9).loc["rate"].tolist()
    assert rate == pytest.approx([0, 0, bound])
    mtbf = model.confidence_band(1000, "mtbf", 0.9).iloc[0].tolist()
    assert mtbf == pytest.approx([np.inf, 1 / bound, np.inf])
    assert f"at least {1 / bound:.5g}" in model.summary().facts["MTBF"]


@pytest.mark.parametrize(
    "table",
    [
        {"times": [400, 600], "system": ["a", "b"], "event": [0, 0]},
        {"times": [400, 1000], "counts": [0, 0]},
        {"lifetimes": [400, 600], "event": [0, 0]},
    ],
)
def test_failure_free_time_adds_up_in_any_form(table):
    with pytest.warns(BoundaryWarning, match="no failures"):
        model = nh.HomogeneousPoissonProcess().fit(nh.event_table(**table))
    upper = model.confidence_intervals().loc["rate", "upper"]
    assert upper == pytest.approx(stats.chi2.ppf(0.975, 2) / 2000)


@pytest.mark.parametrize(
    ("end", "step", "freedom"), [(300, 0, 22), (260, 0, 20), (260, 1, 22)]
)
def test_a_demonstration_with_failures_gives_the_chi_square_bound(end, step, freedom):
    model = nh.HomogeneousPoissonProcess(resolution=step).fit(TIMES, end=end)
    least = 2 * end / stats.chi2.ppf(0.9, freedom)
    assert f"at least {least:.5g}, with 90%" in model.summary(0.9).facts["MTBF"]


def test_least_squares_with_no_failures_names_the_solver_that_serves():
    with pytest.raises(ValueError, match="solver='newton'"):
        nh.HomogeneousPoissonProcess("ls").fit([], end=1000)


def test_no_failures_are_no_promise_of_none_to_come():
    model = quiet_fit()
    for horizon in (1000, 10_000):
        upper = stats.nbinom.ppf(0.975, 1, 1000 / (1000 + horizon))
        assert model.forecast(horizon).iloc[0].tolist() == pytest.approx(
            [0, 0, upper], rel=0.03
        )
    assert model.time_to_next_failure().tolist() == pytest.approx(
        [1000, 1000 / 39, 39_000], rel=0.01
    )
    band = model.confidence_band([0, 100], "reliability")
    np.testing.assert_allclose(band, [[1, 1, 1], [1, 0.025**0.1, 1]])
    for method in ("wald", "bootstrap"):
        with pytest.raises(ValueError, match="would be wrong"):
            model.confidence_intervals(method=method)


def test_a_rate_of_zero_works_like_any_other(tmp_path):
    model = quiet_fit()
    nh.save_model(model, tmp_path / "quiet.json")
    loaded = nh.load_model(tmp_path / "quiet.json")
    assert loaded.confidence_intervals().equals(model.confidence_intervals())
    known = nh.HomogeneousPoissonProcess.from_params(**model.params_)
    assert (known.mtbf(5), known.score([1.0])) == (np.inf, -np.inf)
    assert known.sample(end=9, random_state=0)["event"].tolist() == [0]
    with pytest.raises(ValueError, match="expects 0 failures"):
        known.sample(n_events=1)


def test_bounds_hold_with_no_failures():
    model = quiet_fit(bounds={"rate": (0.001, 0.002)})
    limits = model.confidence_intervals().loc["rate"].tolist()
    assert limits == pytest.approx([0.001, 0.001, 0.002])


@pytest.mark.parametrize("kind", ["cumulative", "intensity", "reliability"])
def test_no_failures_can_be_plotted(kind):
    figure = pytest.importorskip("matplotlib.figure")
    ax = figure.Figure().subplots()
    quiet_fit().plot(kind, ax)
    assert ax.lines
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()


def test_inspected_lifetimes_get_no_bound_from_exposure_that_they_did_not_have():
    X = nh.event_table(lifetimes=[0] * 16 + [100] * 4, upper=[100] * 16 + [np.inf] * 4)
    text = str(nh.HomogeneousPoissonProcess().fit(X).summary())
    # One in five survives to 100. All 20 times 100 would give "at least 82.3".
    assert f"{100 / np.log(5):.5g} (95%: 36.96" in text and "at least" not in text
