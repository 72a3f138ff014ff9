"""The seasonal model, against quadrature and a sampler of the tests' own."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import i0
from scipy.stats import nbinom
from sklearn.linear_model import PoissonRegressor

import sklearn_nhpp as nh
from sklearn_nhpp import SeasonalProcess, decisions, metrics
from sklearn_nhpp._inference.likelihood import Likelihood
from sklearn_nhpp._models.seasonal.process import LinearizedLikelihood, QuasiLikelihood
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning
from tests.conformance.models import SOLVERS, LogLogisticProcess
from tests.seasonal.test_detection import YEAR, dated

TRUTH = {"scale": 60.0, "shape": 1.3, "cos_1": 0.7, "sin_1": -0.4}
STARTS = np.array([0.0, 100, 190, 280, 400, 520])
END = 1200.0


def intensity(age, offset, scale, shape, cos_1, sin_1):
    angle = 2 * np.pi * (age + offset) / YEAR
    baseline = shape / scale * (age / scale) ** (shape - 1)
    return baseline * np.exp(cos_1 * np.cos(angle) + sin_1 * np.sin(angle))


def integral(start, stop, offset, params):
    return quad(intensity, start, stop, (offset, *params), limit=200)[0]


def staggered(seed):
    """Simulate by thinning."""
    rng = np.random.default_rng(seed)
    days, system = rng.uniform(0, END, 1440), rng.integers(6, size=1440)
    days, system = days[days > STARTS[system]], system[days > STARTS[system]]
    rates = intensity(days - STARTS[system], STARTS[system], **TRUTH)
    kept = 0.2 * rng.random(len(days)) < rates
    return dated(days[kept], system[kept], STARTS, END)


@pytest.fixture(scope="module")
def X():
    return staggered(0)


@pytest.fixture(scope="module")
def model(X):
    return SeasonalProcess(nh.PowerLawProcess()).fit(X)


def test_the_fit_is_the_maximum_found_by_quadrature(X, model):
    failed = X[X["event"] == 1][["stop", "calendar_offset"]].to_numpy().T

    def loss(p):
        exposure = sum(integral(0, END - start, start, p) for start in STARTS)
        return exposure - np.log(intensity(*failed, *p)).sum()

    best = minimize(lambda p: loss([60 * p[0], *p[1:]]), [1, 1.3, 0.7, -0.4])
    found = list(model.params_.values())
    np.testing.assert_allclose(found, best.x * [60, 1, 1, 1], rtol=1e-3)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=2e-3)
    assert model.score(X) == pytest.approx(model.log_likelihood_)
    assert (model.status_, model.period_) == ("optimum", YEAR)


def test_fine_counts_give_a_poisson_regression_on_harmonics():
    days, rng = np.arange(1, 1096), np.random.default_rng(0)
    angles = 2 * np.pi * np.outer(days - 0.5, [1, 2]) / 365
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(-1, 4)
    counts = rng.poisson(2 * np.exp(waves @ [0.5, 0.3, -0.2, 0.1]))
    peer = PoissonRegressor(alpha=0, tol=1e-10).fit(waves, counts)
    expected = [np.exp(peer.intercept_), *peer.coef_]
    model = SeasonalProcess(period=365, n_harmonics=2, resolution=1)
    for X, end in (
        (nh.event_table(days, counts=counts), None),
        (days.repeat(counts), 1095),
    ):
        model.fit(X, end=end)
        np.testing.assert_allclose(list(model.params_.values()), expected, atol=2e-4)
        assert model.score(X, end=end) == pytest.approx(model.log_likelihood_)


def test_known_parameters_have_their_closed_forms(tmp_path):
    known = SeasonalProcess.from_params(period=7, rate=2, cos_1=-3, sin_1=-4)
    assert known.mean_value(7000) == pytest.approx(14_000 * i0(5))
    assert known.peak_to_trough_ == pytest.approx(np.exp(10), rel=1e-4)
    assert known.peak_ == pytest.approx(7 * (0.5 + np.arctan(4 / 3) / 2 / np.pi))
    assert known.baseline_.rate_ == 2
    nh.save_model(known, tmp_path / "known.json")
    assert nh.load_model(tmp_path / "known.json").intensity(3) == known.intensity(3)


@pytest.mark.parametrize(
    ("baseline", "params"),
    [
        (nh.PowerLawProcess, {"scale": 3, "shape": 0.4}),
        (nh.LogLinearProcess, {"a": 2, "b": -0.05}),
        (LogLogisticProcess, {"total": 45, "half_life": 30, "shape": 3}),
    ],
)
def test_the_mean_is_the_integral_of_the_intensity(baseline, params):
    season = {"period": 9, "cos_1": 1.2, "sin_1": 0.5}
    known = SeasonalProcess.from_params(baseline=baseline(), **season, **params)
    for start, stop in ((0, 0.5), (0, 70), (33, 35)):
        exact = quad(known.intensity, start, stop, limit=200)[0]
        found = -np.log(known.reliability(stop - start, start))
        assert found == pytest.approx(exact, rel=1e-4)


@pytest.mark.slow
def test_each_system_is_forecast_at_its_place_on_the_calendar(X, model):
    params, table = model.params_.values(), model.forecast(90, by_system=True)
    exact = [integral(END - start, END + 90 - start, start, params) for start in STARTS]
    np.testing.assert_allclose(table["expected"].sort_index(), exact, rtol=1e-4)
    total = model.forecast(90, systems=[1, 4]).iloc[0]
    assert total["expected"] == pytest.approx(exact[1] + exact[4], rel=1e-4)
    # With 200 failures, the limits are a little wider than those of a Poisson count.
    reach = (total["upper"] - total["lower"]) / (2 * 1.96 * total["expected"] ** 0.5)
    assert 0.95 < reach < 1.25
    last = X[X["event"] == 0].sort_values("system")
    exact = [integral(0, END - start, start, params) for start in STARTS]
    np.testing.assert_allclose(model.predict(last), exact, rtol=1e-4)


def test_a_table_built_apart_is_scored_on_the_fitted_calendar(X, model):
    own = X[X["system"] == 3]
    days = (own["stop"] + STARTS[3])[own["event"] == 1].to_numpy()
    apart = dated(days, 0, STARTS[[3]], END)
    assert model.score(apart) == pytest.approx(model.score(own))


@pytest.mark.slow
def test_simulations_keep_the_season_and_the_calendar(X, model):
    fit, rng = model._fit, np.random.default_rng(0)
    drawn = pd.concat(fit.replicator(fit.events)(rng).to_frame() for _ in range(30))
    days = (drawn["stop"] + drawn["calendar_offset"])[drawn["event"] == 1]
    edges, params = np.linspace(0, END, 13), model.params_.values()
    totals = [sum(integral(0, max(t - s, 0), s, params) for s in STARTS) for t in edges]
    expected = 30 * np.diff(totals)
    assert (np.square(np.histogram(days, edges)[0] - expected) / expected).sum() < 33


@pytest.mark.parametrize(
    "solver", [pytest.param(s, marks=pytest.mark.slow) for s in SOLVERS]
)
def test_every_solver_finds_the_season(X, model, solver):
    other = SeasonalProcess(nh.PowerLawProcess(), solver=solver, random_state=0).fit(X)
    assert other.status_ == "optimum"
    if solver == "ls":
        assert metrics.count_rmse(other, X) < metrics.count_rmse(model, X)
    else:
        assert other.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-2)


@pytest.mark.slow
def test_intervals_summary_plot_and_file(X, model, tmp_path):
    profile, wald = (model.confidence_intervals(method=m) for m in ("profile", "wald"))
    np.testing.assert_allclose(profile[2:], wald[2:], atol=0.01)
    assert "2015" in model.summary().facts["Season"]
    display = model.plot("season", Figure().subplots())
    (curve,) = display.curves.values()
    assert curve["estimate"].iloc[1:].mean() == pytest.approx(1)
    assert curve["estimate"].idxmax() == pytest.approx(model.peak_, abs=2)
    fitted = np.interp(display.observed.index, curve.index, curve["estimate"])
    assert np.corrcoef(fitted, display.observed)[0, 1] > 0.8
    assert display.ax_.get_xticklabels()[0].get_text() == "Jan"
    nh.save_model(model, tmp_path / "season.json")
    loaded = nh.load_model(tmp_path / "season.json")
    assert loaded.peak_ == model.peak_
    pd.testing.assert_frame_equal(loaded.forecast(90), model.forecast(90))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The data contradicts")
def test_water_mains_peak_in_winter_and_their_quarters_are_covered(reference):
    log = reference("operations/kitchener_city")
    days, covered = log["time"][log["event"] == 1], []
    edges = 91 / 3 * np.arange(days.max() // 91 * 3 + 1)
    counts = np.histogram(days, edges)[0]
    model = SeasonalProcess(period=YEAR, n_harmonics=2)
    for n in len(counts) - 3 * np.arange(12, 0, -1):
        model.fit(nh.event_table(edges[1 : n + 1], counts=counts[:n]))
        _, lower, upper = model.forecast(91).iloc[0]
        covered.append(lower <= counts[n : n + 3].sum() <= upper)
    assert 10 < model.peak_ < 45
    assert sum(covered) >= 11


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The data contradicts")
def test_limits_allow_for_shocks_that_a_sparse_fleet_shares():
    # Each month's total is negative binomial, with 4 times the Poisson variance.
    rng, widths = np.random.default_rng(0), []
    for _ in range(12):
        months = np.repeat(np.arange(72), rng.poisson(rng.gamma(4, 3, 72)))
        days, system = 30 * (months + rng.random(len(months))), months * 0
        system += rng.integers(400, size=len(days))
        X = nh.event_table(days, system=system, end=dict.fromkeys(range(400), 2160))
        model = SeasonalProcess(period=360).fit(X)
        limits = pd.concat([model.confidence_intervals()[:2], model.forecast(90)])
        widths.append(limits["upper"] - limits["lower"])
    errors = np.sqrt(4 / 864) * np.array([0.001, 2**0.5])
    exact = [*2 * 1.96 * errors, np.ptp(nbinom.interval(0.95, 12, 0.25))]
    np.testing.assert_allclose(np.mean(widths, axis=0), exact, rtol=0.2)
    assert "times the variance" in model.summary().facts["Shocks"]
    with pytest.warns(AssumptionWarning, match="These limits do not"):
        model.confidence_intervals(method="wald")


@pytest.mark.filterwarnings("ignore:The data contradicts")
def test_shocks_that_last_widen_the_limits_of_the_rate():
    def width(levels):
        X = nh.event_table(np.arange(1, 145), counts=np.repeat(levels, 12))
        limits = SeasonalProcess(period=12).fit(X).confidence_intervals()
        return np.ptp(np.log(limits.loc["rate"]))

    # The years' totals are the same, and only their order differs.
    assert width([8] * 3 + [12] * 6 + [8] * 3) > 1.5 * width([8, 12] * 6)


def test_data_that_cannot_show_the_season_is_named(model):
    with pytest.raises(ValueError, match="no known unit"):
        SeasonalProcess().fit([1.0, 2, 5, 9])
    with pytest.raises(ValueError, match="too coarse for a cycle of 12"):
        SeasonalProcess(period=12).fit(
            nh.event_table(range(12, 99, 12), counts=[5] * 8)
        )
    times = np.sort(np.random.default_rng(0).uniform(0, 500, 60))
    with pytest.warns(DataWarning, match="only 1.25 cycles"):
        SeasonalProcess(period=400).fit(times, end=500)
    with pytest.warns(DataWarning, match="resolution=1"):
        SeasonalProcess(period=7).fit(np.unique(np.ceil(times)))
    with pytest.raises(ValueError, match="rises and falls with the calendar"):
        decisions.replacement_age(model, repair_cost=5, replacement_cost=100)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [None, {"shape": (2, 3)}])
@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.BoundaryWarning")
def test_a_large_fleets_linearized_limits_are_the_exact_ones(bounds):
    rng = np.random.default_rng(0)
    starts, system = rng.uniform(0, 900, 100), np.arange(400) % 100
    days = rng.uniform(starts[system], END)
    kept = (np.cos(2 * np.pi * days / YEAR) > -0.5) | (np.arange(400) < 100)
    X = dated(days[kept], system[kept], starts, END)
    fit = SeasonalProcess(nh.PowerLawProcess(), bounds=bounds).fit(X)._fit
    quick = fit.spec.inference_criterion(fit.events, fit.limits)
    assert isinstance(quick, LinearizedLikelihood)
    exact = QuasiLikelihood(quick.curve, quick.record, fit.events, fit.limits)
    with np.errstate(all="ignore"):
        regions = (Likelihood(fit, one).region(0.95) for one in (quick, exact))
        ours, true = (np.array(r.extremes(lambda x: x)[2:]) for r in regions)
    assert (np.abs(ours - true) < 0.005 * (true[1] - true[0])).all()


def test_a_posterior_batch_is_forecast_as_each_member_alone(model):
    fit, offsets = model._fit, np.append(STARTS, END)
    with np.errstate(all="ignore"):
        batch, _ = Likelihood(fit).posterior(64)
        for horizon in (30, 500):
            exact = batch.placed(offsets).failures_within(END - offsets, horizon)
            found = batch._ahead(END - offsets, offsets, horizon)
            # The error is set against the spread of the posterior.
            assert (np.std(found - exact, axis=0) < 0.1 * exact.std(axis=0)).all()
