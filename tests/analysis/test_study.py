import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import stats
from sklearn.exceptions import NotFittedError

import sklearn_nhpp as nh
from sklearn_nhpp import simulation_study
from sklearn_nhpp._analysis.study import error_measures
from sklearn_nhpp.datasets import load_ntds
from sklearn_nhpp.solvers import PSO
from tests.conformance.models import LIFETIME_MODELS, MODELS, truth

CONSTANT = nh.HomogeneousPoissonProcess
STEADY = CONSTANT.from_params(rate=2)
POWER = nh.PowerLawProcess.from_params(scale=10, shape=1.5)
FINITE = nh.ExponentialProcess.from_params(alpha=2, beta=0.1)
SWARM = nh.PowerLawProcess(PSO(n_particles=6, max_iter=5))


def study(*models, **arguments):
    defaults = {"n_repeats": 20, "random_state": 0, "progress": False}
    return simulation_study(*models, **{**defaults, **arguments})


def row(table, quantity):
    return table.set_index("quantity").loc[quantity]


def assert_same(one, other):
    one, other = (
        t.drop(columns="fit_time").reset_index(drop=True) for t in (one, other)
    )
    pd.testing.assert_frame_equal(one, other, check_exact=True)


@pytest.mark.slow
def test_measures_agree_with_the_exact_distribution_of_the_estimate():
    # The estimate n / T of a rate is inverse gamma.
    exact, size = stats.invgamma(20, scale=20 * 2), 1000
    table = study(STEADY, CONSTANT, n_events=20, n_repeats=size, reliability_at=0.5)
    rate = row(table, "rate")
    square = exact.expect(lambda x: (x - 2) ** 2)
    spread = np.sqrt(exact.expect(lambda x: (x - 2) ** 4) - square**2)
    assert rate["bias"] == pytest.approx(exact.mean() - 2, abs=3 * rate["bias_se"])
    assert rate["rmse"] == pytest.approx(np.sqrt(square), abs=3 * rate["rmse_se"])
    assert rate["bias_se"] == pytest.approx(exact.std() / np.sqrt(size), rel=0.1)
    assert rate["rmse_se"] == pytest.approx(
        spread / np.sqrt(4 * square * size), rel=0.3
    )
    assert rate["median_bias"] == pytest.approx(exact.median() - 2, abs=0.055)
    survival = row(table, "reliability(0.5)")
    assert (survival["t"], survival["truth"]) == pytest.approx((0.5, np.exp(-1)))
    bias = exact.expect(lambda x: np.exp(-x / 2)) - np.exp(-1)
    assert survival["bias"] == pytest.approx(bias, abs=3 * survival["bias_se"])
    assert table["rmse"].iloc[-1] == pytest.approx(rate["rmse"])
    assert rate["mean_failures"] == 20 and rate["fit_time"] > 0 and rate["note"] == ""


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_measures_of_known_errors(scale):
    found = error_measures(np.array([-1.0, 1.0, 3.0, 5.0]) * scale)
    expected = [2, np.sqrt(20 / 3) / 2, 3, np.sqrt(128) / 2 / 6, 2, 2]
    assert np.array(list(found.values())) / scale == pytest.approx(expected)


def test_rows_are_tidy_and_parameters_stay_within_their_class():
    rising = nh.GompertzProcess.from_params(a=1, b=0.05)
    table = study(
        rising,
        {"right": nh.GompertzProcess, "same letters": nh.MusaOkumotoProcess},
        n_events=[30, 10],
        reliability_at=[1, 0.5, 1],
        intensity_at=[],
        n_repeats=3,
    )
    curves = ["reliability(0.5)", "reliability(1)"]
    assert table[["estimator", "n_events", "quantity"]].to_numpy().tolist() == [
        [name, size, quantity]
        for name, quantities in [
            ("right", ["a", "b", *curves]),
            ("same letters", curves),
        ]
        for size in (30, 10)
        for quantity in quantities
    ]


def test_default_ages_are_medians_at_the_smallest_size():
    table = study(STEADY, CONSTANT, n_events=[400, 40], n_repeats=2)
    assert table["t"].dropna().unique() == pytest.approx([np.log(2) / 2, 10], rel=0.1)


def test_estimators_see_the_same_data_whatever_else_is_studied():
    settings = {"reliability_at": 5, "intensity_at": 30, "n_repeats": 4}
    models = {"first": SWARM, "other": CONSTANT, "second": SWARM}
    table = study(POWER, models, n_events=[8, 15], **settings)
    alone = study(POWER, {"second": SWARM}, n_events=15, **settings)
    for name in ("first", "second"):
        part = table[(table["estimator"] == name) & (table["n_events"] == 15)]
        assert_same(part.assign(estimator="second"), alone)
    assert alone["n_not_converged"].iloc[0] > 0


def test_only_the_seed_changes_the_result():
    serial = study(POWER, [SWARM, CONSTANT], n_events=10, n_repeats=6)
    with parallel_config(backend="threading"):
        threaded = study(POWER, [SWARM, CONSTANT], n_events=10, n_repeats=6, n_jobs=3)
    assert_same(threaded, serial)
    other = study(POWER, [SWARM, CONSTANT], n_events=10, n_repeats=6, random_state=1)
    assert (other["bias"] != serial["bias"]).all()
    assert other["quantity"].equals(serial["quantity"])


def test_infinite_estimates_count_in_full():
    slow = nh.MusaOkumotoProcess.from_params(a=20, b=0.01)
    table = study(slow, nh.MusaOkumotoProcess, n_events=15, n_repeats=40)
    a, b = row(table, "a"), row(table, "b")
    assert 0 < a["n_infinite"] == a["n_boundary"] < 20
    assert a["bias"] == a["rmse"] == np.inf
    assert np.isnan(a["bias_se"]) and np.isfinite(a["median_abs_error"])
    assert f"infinite in {a['n_infinite']} of 40" in a["note"]
    assert np.isfinite(b["rmse_se"]) and b["n_infinite"] == 0


def test_failed_fits_are_counted_and_explained():
    # This is a constant rate that needs a failure.
    steady = nh.ExponentialProcess.from_params(alpha=2, beta=0)
    constant = nh.ExponentialProcess(bounds={"beta": (0, 0)})
    table = study(steady, constant, end=0.25, n_systems=2, n_repeats=300)
    rate = row(table, "alpha")
    low, high = stats.binom.interval(0.999, 300, np.exp(-1))
    assert low <= rate["n_failed"] <= high
    assert "needs at least 1 failure" in rate["note"]
    assert rate["mean_failures"] == pytest.approx(0.5, abs=0.1)
    bias = 2 / -np.expm1(-1) - 2
    assert rate["bias"] == pytest.approx(bias, abs=3 * rate["bias_se"])
    assert table["n_events"].isna().all()


def test_an_estimator_that_always_fails_has_no_measures():
    table = study(STEADY, nh.GeneralizedGoelProcess, n_events=2)
    assert (table["n_failed"] == 20).all()
    assert table[["bias", "rmse", "fit_time"]].isna().all(axis=None)


def test_a_finite_total_needs_an_end_unless_it_is_far_off():
    chance = f"{stats.poisson.cdf(24, 20):.3g}"
    with pytest.raises(ValueError, match=f"20 failures in all.*{chance}.*end="):
        study(FINITE, CONSTANT, n_events=[2, 25])
    table = study(FINITE, CONSTANT, n_events=25, end=1000, n_repeats=200)
    expected = stats.poisson.sf(np.arange(25), 20).sum()
    assert table["mean_failures"].iloc[0] == pytest.approx(expected, abs=0.85)
    assert (study(FINITE, CONSTANT, n_events=3)["mean_failures"] == 3).all()


@pytest.mark.parametrize("model", MODELS)
def test_every_model_can_be_studied(model):
    table = study(truth(model), model, end=100, n_repeats=2)
    names = [*truth(model).params_, *["mttf"] * (model in LIFETIME_MODELS)]
    names += ["peak", "peak_to_trough"] * hasattr(truth(model), "peak_")
    assert table["quantity"].tolist()[:-2] == names
    assert not table["n_failed"].any()
    assert np.isfinite(table["rmse"].iloc[-2:]).all()


def test_a_fitted_model_is_observed_as_long_as_its_data(capsys):
    table = simulation_study(
        CONSTANT().fit(load_ntds()), CONSTANT, n_repeats=50, random_state=0
    )
    assert table["mean_failures"].iloc[0] == pytest.approx(26, abs=2.5)
    assert "50/50" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_events": None}, "Say how much"),
        ({"n_events": []}, "list of different"),
        ({"n_events": [5, 5]}, "list of different"),
        ({"n_events": [5, 2.5]}, "whole number"),
        ({"n_repeats": 1}, "at least 2"),
        ({"n_repeats": 10**6, "n_events": 10**5}, "above the limit"),
        ({"n_repeats": 10**6, "intensity_at": range(100)}, "above the limit"),
        ({"n_events": None, "end": 1e12}, "above the limit"),
        ({"reliability_at": -1}, "reliability_at"),
        ({"estimators": []}, "estimators is empty"),
        ({"estimators": ["ls"]}, "takes models"),
        ({"estimators": CONSTANT("nwton")}, "newton"),
        ({"estimators": CONSTANT(bounds={"a": (0, 1)})}, "name in bounds"),
        ({"estimators": SWARM, "reliability_at": [], "intensity_at": []}, "nothing"),
        ({"random_state": -1}, "random_state"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        study(STEADY, **{"estimators": CONSTANT, "n_events": 5, **arguments})


def test_the_true_model_needs_parameters():
    with pytest.raises(NotFittedError, match="from_params"):
        study(CONSTANT(), CONSTANT, n_events=5)


def test_a_rounded_truth_shows_the_bias_of_taking_its_times_as_exact():
    truth = nh.RenewalProcess.from_params(mu=1, sigma2=0.1, resolution=1)
    models = {"exact": nh.RenewalProcess(), "rounded": nh.RenewalProcess(resolution=1)}
    study = nh.simulation_study(
        truth, models, n_events=300, n_repeats=3, random_state=0, progress=False
    )
    bias = study[study["quantity"] == "sigma2"].set_index("estimator")["bias"].abs()
    assert bias["rounded"] < 0.03 < bias["exact"]


def test_parameters_of_another_curve_are_not_judged_by_their_names():
    def judged(truth, model):
        curves = {"reliability_at": [], "intensity_at": []}
        return list(study(truth, model, end=20, n_repeats=2, **curves)["quantity"])

    finite, fleet = nh.FiniteFaultProcess, nh.ProportionalIntensityProcess
    gamma = finite.from_params(total=50, shape=2, scale=3)
    assert judged(gamma, finite()) == ["total", "shape", "scale"]
    assert judged(gamma, finite("weibull")) == ["total"]
    rising = fleet(nh.GompertzProcess()).fit(np.sqrt(np.arange(1, 400, 10)))
    assert judged(rising, rising) == ["a", "b"]
    with pytest.raises(ValueError, match="shares no parameter"):
        judged(rising, fleet(nh.MusaOkumotoProcess()))
