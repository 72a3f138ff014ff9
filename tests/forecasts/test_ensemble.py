import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from matplotlib.figure import Figure
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_nhpp as nh
from sklearn_nhpp import EnsembleProcess, decisions, event_table, metrics
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.ensemble.estimator import pool_of
from sklearn_nhpp.datasets import load_generator_fans, load_ntds, load_valve_seats
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning, ExplosionWarning
from sklearn_nhpp.model_selection import ForwardSplit
from tests.conformance.test_scikit_learn import CONSTRUCTION_CHECKS

RATES, SHARES = np.array([0.05, 0.2]), np.array([0.7, 0.3])


def constant(rate):
    return nh.HomogeneousPoissonProcess(bounds={"rate": (rate, rate)})


def weights_by_name(model):
    """Return the weights of the members that go by age, as shares of their sum."""
    weights = pd.Series(model.weights_, list(pool_of(fit_of(model)).members))
    weights = weights.drop("CalendarRate", errors="ignore")
    return weights.sort_values(ascending=False) / weights.sum()


@pytest.fixture(scope="module")
def two_rates():
    return EnsembleProcess([constant(r) for r in RATES], [7, 3]).fit(load_ntds())


@pytest.fixture(scope="module")
def ntds():
    return EnsembleProcess().fit(load_ntds())


@pytest.mark.parametrize("level", [0.3, 0.5, 0.95])
def test_the_forecast_is_that_of_a_poisson_mixture(two_rates, level):
    for horizon, row in two_rates.forecast([0, 3, 100, 2000], level).iterrows():
        cdf = stats.poisson.cdf(np.arange(900)[:, None], RATES * horizon) @ SHARES
        expected = np.searchsorted(cdf, [0.5, (1 - level) / 2, (1 + level) / 2])
        assert row.tolist() == expected.tolist()


def test_the_wait_and_the_curves_are_those_of_an_exponential_mixture(two_rates):
    def survival(t):
        return np.exp(-RATES * t) @ SHARES

    waits = [
        optimize.brentq(lambda t, p=p: survival(t) - p, 0, 1e3)
        for p in (0.5, 0.975, 0.025)
    ]
    np.testing.assert_allclose(two_rates.time_to_next_failure(), waits, rtol=1e-5)
    assert two_rates.reliability(9) == pytest.approx(survival(9))
    density = np.exp(-RATES * 9) @ (RATES * SHARES)
    assert two_rates.hazard([9, 1e6]) == pytest.approx([density / survival(9), 0.05])
    assert two_rates.mean_value(9) == pytest.approx(9 * RATES @ SHARES)
    assert two_rates.intensity(9) == pytest.approx(RATES @ SHARES)


def test_a_later_block_is_scored_by_the_mixture_row_by_row(two_rates):
    times = np.array([255.0, 270, 300])
    joint = RATES ** np.arange(4)[:, None] * np.exp(-np.outer([0, 5, 20, 50], RATES))
    expected = np.diff(np.log(joint @ SHARES))
    np.testing.assert_allclose(two_rates.score_samples(times), expected)
    table = event_table(np.append(load_ntds()["stop"], times))
    np.testing.assert_allclose(two_rates.score_samples(table[:-4:-1]), expected[::-1])
    np.testing.assert_allclose(two_rates.score_samples(table)[-3:], expected)


def test_each_sampled_system_follows_one_member(two_rates):
    drawn = two_rates.sample(end=1000, n_systems=600, random_state=0)
    counts = drawn.groupby("system")["event"].sum()
    assert counts.index.tolist() == list(range(600))
    is_fast = counts > 110
    assert stats.binomtest(is_fast.sum(), 600, 0.3).pvalue > 0.01
    assert counts.groupby(is_fast).mean().tolist() == pytest.approx([50, 200], rel=0.03)


@pytest.mark.parametrize("model", [nh.PowerLawProcess(), nh.RenewalProcess()], ids=repr)
def test_one_member_gives_its_own_limits_by_system(model):
    X = load_valve_seats().drop_duplicates(["system", "stop"]).head(30)
    X = event_table(X[["system", "stop", "event"]].rename(columns={"stop": "time"}))
    ours, own = (
        one.fit(X).forecast([100, 400], by_system=True)[["lower", "upper"]]
        for one in (EnsembleProcess([model]), clone(model))
    )
    pd.testing.assert_frame_equal(ours, own)


def test_one_series_does_not_collapse_on_one_model(reference):
    model = EnsembleProcess().fit(reference("tohma_grouped").head(44))
    weights = weights_by_name(model)
    assert 0.5 <= weights["DriftingRate"] < 0.6
    assert weights.iloc[1] < 0.3
    assert "Carried by  DriftingRate (5" in str(model.summary())


@pytest.mark.slow
@pytest.mark.parametrize("truth", ["PowerLawProcess", "GompertzProcess"])
def test_a_large_fleet_gets_nearly_the_true_models_limits(truth):
    rng = np.random.default_rng(0)
    total, inverse = {
        "PowerLawProcess": (10, lambda share: share ** (1 / 0.6)),
        "GompertzProcess": (10, lambda share: np.log1p(share * np.expm1(2)) / 2),
    }[truth]
    systems = np.repeat(np.arange(500), rng.poisson(total, 500))
    X = event_table(inverse(rng.random(len(systems))), system=systems, end=1)
    ours, true = (
        model.fit(X).forecast(0.25).iloc[0]
        for model in (EnsembleProcess(), getattr(nh, truth)())
    )
    np.testing.assert_allclose(ours, true, atol=0.25 * (true["upper"] - true["lower"]))


def test_curves_that_miss_the_present_rate_lose_their_weight():
    bathtub = [60, 50, 40, 30, 20, 12, 8, 5, 3, 2, 2, 4, 9, 17, 30, 48]
    model = EnsembleProcess().fit(event_table(np.arange(1, 17), counts=bathtub))
    assert weights_by_name(model)["DriftingRate"] > 0.8
    assert model.forecast(1)["expected"].item() > 30


def test_lifetimes_get_lifetime_distributions():
    lifetimes = 50 * np.random.default_rng(0).weibull(4, 400)
    model = EnsembleProcess().fit(event_table(lifetimes=lifetimes))
    assert weights_by_name(model).iloc[0] > 0.9
    assert model.reliability(40) == pytest.approx(np.exp(-(0.8**4)), abs=0.04)
    # With every unit near its start, the count is about binomial.
    fans = EnsembleProcess().fit(load_generator_fans()).forecast(1000).iloc[0]
    assert fans["expected"] == pytest.approx(70 * 1000 * 12 / 344440, abs=1)


@pytest.mark.slow
def test_a_member_that_explodes_does_not_spoil_it():
    times = np.cumsum(0.9 ** np.arange(30) * np.random.default_rng(0).gamma(9, size=30))
    members = [nh.PowerLawProcess(), nh.GeometricProcess()]
    model = EnsembleProcess(members, [0.6, 0.4]).fit(times)
    power_law, geometric = model.estimators_
    with pytest.warns(ExplosionWarning):
        assert geometric.forecast(200)["lower"].item() == np.inf
    columns = ["lower", "upper"]
    assert model.forecast(200)[columns].equals(power_law.forecast(200)[columns])


def test_a_steep_member_cannot_swamp_the_curves():
    members = [nh.PowerLawProcess(), nh.GompertzProcess()]
    model = EnsembleProcess(members, [0.6, 0.4]).fit(np.arange(1, 30) ** 0.5)
    assert model.estimators_[1].mean_value(1e4) == np.inf
    assert model.mean_value(1e4) < 5 * model.estimators_[0].mean_value(1e4)
    for age in (3, 40):
        slope = np.diff(model.mean_value([age - 1e-5, age + 1e-5])).item() / 2e-5
        assert model.intensity(age) == pytest.approx(slope)


def test_a_member_that_cannot_be_fitted_is_left_out():
    X = event_table([1, 2, 3], counts=[4, 2, 3])
    model = EnsembleProcess([nh.RenewalProcess, nh.PowerLawProcess], [9, 1])
    with pytest.warns(DataWarning, match="without some members. RenewalProcess"):
        model.fit(X)
    assert model.weights_.tolist() == [1]
    assert "counts" in model.summary().facts["Left out"]
    with pytest.raises(ValueError, match="No member .* counts"):
        EnsembleProcess([nh.RenewalProcess]).fit(X)


@pytest.mark.parametrize("times", [[], [3.0], [3.0, 3.0], [1.0, 2.0, 9.0]])
def test_the_shortest_records_get_a_forecast(times):
    row = EnsembleProcess().fit(times, end=10).forecast(10).iloc[0]
    assert row["lower"] == 0
    assert len(times) + 2 <= row["upper"] < 200


def test_the_unit_of_time_does_not_matter(ntds):
    hours = EnsembleProcess().fit(load_ntds()["stop"].to_numpy() * 24e3)
    np.testing.assert_allclose(hours.weights_, ntds.weights_, atol=1e-6)
    np.testing.assert_allclose(hours.forecast(24e5), ntds.forecast(100), atol=1)


def test_it_repeats_after_cloning_pickling_and_with_workers(ntds):
    expected = ntds.forecast([50, 500])
    with parallel_config("threading"):
        again = make_pipeline(clone(ntds).set_params(n_jobs=2)).fit(load_ntds())
    assert len(pickled := pickle.dumps(ntds)) < 100_000
    for model in (again[-1], pickle.loads(pickled)):
        assert model.forecast([50, 500]).equals(expected)


def test_a_search_finds_the_better_weights():
    model = EnsembleProcess([constant(1.0), constant(5.0)])
    search = GridSearchCV(model, {"weights": [[1, 9], [9, 1]]}, cv=ForwardSplit())
    assert search.fit(np.arange(1.0, 40) + 0.1).best_params_ == {"weights": [9, 1]}


def test_what_is_left_is_not_bounded_where_failures_may_go_on(ntds):
    answer = decisions.remaining_failures(ntds)
    assert answer.lower <= 8 < answer.upper == np.inf
    assert "cannot bound" in str(answer)
    finite = nh.ExponentialProcess(bounds={"alpha": (0.2, 0.2), "beta": (0.005, 0.005)})
    model = EnsembleProcess([finite, nh.RenewalProcess()], [0.9, 0.1]).fit(load_ntds())
    answer = decisions.remaining_failures(model, level=0.5)
    expected = stats.poisson.ppf(np.array([0.5, 0.25, 0.75]) / 0.9, 40 * np.exp(-1.25))
    assert [answer.estimate, answer.lower, answer.upper] == expected.tolist()


@pytest.mark.slow
def test_the_time_to_a_target_is_pooled(ntds):
    members = [
        nh.ExponentialProcess(bounds={"alpha": (1, 1), "beta": (beta, beta)})
        for beta in (0.01, 0.005)
    ]
    model = EnsembleProcess([*members, constant(1)], [3, 6, 1]).fit(load_ntds())
    answer = decisions.time_to_target(model, intensity=0.01)
    expected = [np.log(100) / 0.005 - 250, np.log(100) / 0.01 - 250, np.inf]
    assert [answer.estimate, answer.lower, answer.upper] == pytest.approx(expected)
    assert "cannot bound" in str(answer)
    assert 0 < decisions.time_to_target(ntds, reliability=0.9, mission=10).lower < 500


@pytest.mark.parametrize(
    "kind", ["cumulative", "intensity", "reliability", "hazard", "residuals"]
)
def test_plots(ntds, kind):
    line = ntds.plot(kind, Figure().subplots()).lines_["EnsembleProcess"]
    assert np.isfinite(line.get_ydata()[1:]).all()


def test_error_measures_are_those_of_the_median_member(two_rates):
    X, slower = load_ntds(), two_rates.estimators_[0]
    assert metrics.count_rmse(two_rates, X) == metrics.count_rmse(slower, X)


def test_what_needs_parameters_is_refused(ntds):
    for name in ("params_", "aic_", "confidence_intervals"):
        with pytest.raises(AttributeError, match="pools several models"):
            getattr(ntds, name)
    with pytest.raises(ValueError, match="estimators_"):
        nh.stats.goodness_of_fit(ntds, load_ntds(), resolution=0, progress=False)
    with pytest.raises(ValueError, match="estimators_"):
        decisions.replacement_age(ntds, repair_cost=1, replacement_cost=5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimators": []}, "empty"),
        ({"estimators": ["power"]}, "takes models"),
        ({"estimators": [EnsembleProcess()]}, "member of another"),
        ({"estimators": [nh.PowerLawProcess("nope")]}, "solver"),
        ({"weights": [1]}, "needs estimators"),
        ({"estimators": [constant(1)], "weights": [1, 2]}, "one number for each"),
        ({"estimators": [constant(1)], "weights": [-1]}, "at least 0"),
        ({"estimators": [constant(1)], "weights": [0]}, "all 0"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        EnsembleProcess(**settings).fit(load_ntds())


def test_each_of_unlike_systems_is_forecast_from_its_own_record():
    rng, rates = np.random.default_rng(0), np.array([2, 10, 40, 160])
    systems = np.repeat(np.arange(4), rng.poisson(rates))
    X = event_table(rng.random(len(systems)), system=systems, end=1)
    model = EnsembleProcess().fit(X)
    weights = weights_by_name(model)
    assert weights.filter(regex="frailty|Drift").sum() > 0.99
    assert weights["DriftingRate"] > 0.2
    for one in (model, model.estimators_[0]):
        ahead = one.forecast(0.25, by_system=True)
        assert (ahead["lower"] <= rates / 4).all()
        assert (rates / 4 <= ahead["upper"]).all()
        assert ahead["upper"].iloc[0] < rates.mean() / 4 < ahead["lower"].iloc[-1]


def test_members_whose_failures_run_out_leave_their_systems_to_the_others(ntds):
    drawn = ntds.sample(n_events=40, n_systems=30, random_state=0)
    assert drawn.groupby("system")["event"].sum().tolist() == [40] * 30
    with pytest.raises(ValueError, match="never reached"):
        EnsembleProcess([nh.ExponentialProcess]).fit(load_ntds()).sample(n_events=99)


def test_limits_never_fall_as_the_horizon_grows(ntds):
    ahead = ntds.forecast([0, 1e-9, 10, 1e3, 1e6, 1e30, 1e300]).to_numpy()
    assert (ahead[1:] >= ahead[:-1]).all()


def test_a_heavy_member_that_gives_no_forecast_is_reported():
    settings = {"power": 1}

    class Own(nh.PoissonProcess):
        @staticmethod
        def mean_value_formula(t, rate):
            return rate * t ** settings["power"]

        @staticmethod
        def intensity_formula(t, rate):
            return rate + 0 * t

    model = EnsembleProcess([Own, constant(0.1)], [1, 1]).fit(load_ntds())
    settings.clear()
    with pytest.warns(DataWarning, match="50% of the ensemble's weight.*Own"):
        assert model.forecast(5000)["expected"].item() == 500


@pytest.mark.filterwarnings("error")
def test_whole_days_are_found_and_no_member_warns():
    rng = np.random.default_rng(0)
    days = np.repeat(np.arange(1, 61), rng.negative_binomial(0.3, 0.1, 60))
    model = EnsembleProcess().fit(days, end=60)
    assert {one.resolution_ for one in (model, *model.estimators_)} == {1}
    with pytest.warns(AssumptionWarning):
        poisson = model.estimators_[1].forecast(20).iloc[0]
    ours = model.forecast(20).iloc[0]
    # The counts have ten times the variance of a Poisson process.
    assert ours["upper"] - ours["lower"] > 3 * (poisson["upper"] - poisson["lower"])


def test_the_construction_checks_of_scikit_learn():
    for check in CONSTRUCTION_CHECKS:
        check("EnsembleProcess", EnsembleProcess())


def test_bursts_do_not_hide_that_systems_differ():
    rng = np.random.default_rng(0)
    systems = np.repeat(np.arange(4), [3, 5, 8, 30])
    times = np.repeat(rng.random(len(systems)), 3) + rng.exponential(1e-4, 138)
    X = event_table(times, system=np.repeat(systems, 3), end=1.01)
    weights = weights_by_name(EnsembleProcess().fit(X))
    assert weights.filter(regex="frailty|Drift").sum() == pytest.approx(0.5, abs=0.01)
    assert weights.filter(regex="Renewal|Alpha").sum() == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow
def test_a_failure_free_interval_in_a_sparse_fleet_is_not_taken_for_the_end():
    # Seven early failures suit curves that stop for good, but 38 more came.
    table = nh.backtest(EnsembleProcess(), load_valve_seats(), cuts=0.4, levels=0.95)
    assert table["observed"].tolist() == [6, 38]
    assert table["covered"].all()


@pytest.mark.parametrize(("shape", "keeps_a_share"), [(1, True), (3, False)])
def test_the_drifting_rate_keeps_a_share_unless_the_gaps_rule_it_out(
    shape, keeps_a_share
):
    rng = np.random.default_rng(0)
    times = rng.weibull(shape, (60, 12)).cumsum(axis=1)
    systems = np.nonzero(times < 2)[0]
    model = EnsembleProcess().fit(event_table(times[times < 2], system=systems, end=2))
    weights = weights_by_name(model)
    curves = weights.drop(weights.filter(regex="Renewal|Alpha").index).sum()
    assert (curves > 0.5) == keeps_a_share
    assert weights["DriftingRate"] == pytest.approx(
        curves / np.sqrt(len(systems)), abs=1e-3
    )
    assert model.weights_.sum() == pytest.approx(1)


def test_a_forecast_warns_of_an_exponential_rise_that_would_outrun_it():
    # The quantiles of a rate that rises 20-fold in 100 days.
    times = 100 / 3 * np.log1p((np.arange(40) + 0.5) / 40 * np.expm1(3))
    model = EnsembleProcess().fit(times, end=100)
    _, lower, upper = model.forecast(5).iloc[0]
    assert lower < 40 * np.exp(3) * np.expm1(0.15) / np.expm1(3) < upper
    with pytest.warns(AssumptionWarning, match="exponentially.* within 300,"):
        median = model.forecast([5, 300])["expected"][300]
    assert median < 40 * np.exp(3) * np.expm1(9) / np.expm1(3) / 10
    # Neither a steady record nor the user's own choice of members draws the warning.
    steady = EnsembleProcess().fit(np.arange(1, 100, 2.5), end=100)
    assert steady.forecast(300)["expected"].item() == pytest.approx(120, rel=0.3)
    own = EnsembleProcess([nh.HomogeneousPoissonProcess()]).fit(times, end=100)
    assert own.forecast(300)["expected"].item() == pytest.approx(120, rel=0.05)
