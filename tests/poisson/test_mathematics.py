"""Each Poisson model against its textbook formulas."""

import numpy as np
import pytest
from scipy import optimize, stats

import sklearn_nhpp as nh
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp.datasets import load_ntds
from sklearn_nhpp.exceptions import BoundaryWarning, UnboundedWarning
from tests.numerical import assert_derivatives_match
from tests.poisson.formulas import FORMULAS, log_likelihood

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_nhpp.exceptions.BoundaryWarning"
)
every_model = pytest.mark.parametrize("model", FORMULAS)


def designs(model):
    """One series, a fleet with gaps and delayed entry, and counts."""
    truth = model.from_params(**FORMULAS[model][2])
    series = truth.sample(end=100, random_state=1)
    fleet = truth.sample(end=100, n_systems=3, random_state=2).sample(
        frac=0.7, random_state=3
    )
    edges = np.array([0, 7, 15, 30, 42, 60, 85, 100.0])
    counts = np.histogram(series["stop"][series["event"] == 1], edges)[0]
    return series, fleet, nh.event_table(edges[1:], counts=counts)


def scipy_minimum(loss, params, fixed=()):
    free = [name for name in params if name not in fixed]

    def at(logs):
        moved = {
            name: params[name] * np.exp(x) for name, x in zip(free, logs, strict=True)
        }
        return loss({**params, **moved})

    if not free:
        return at([])
    options = {"xatol": 1e-6, "fatol": 1e-9}
    options["initial_simplex"] = np.vstack(
        [np.zeros(len(free)), 0.3 * np.eye(len(free))]
    )
    with np.errstate(all="ignore"):
        return optimize.minimize(
            at, np.zeros(len(free)), method="Nelder-Mead", options=options
        ).fun


@every_model
def test_predictions_and_scores(model):
    mean, rate, params = FORMULAS[model]
    known = model.from_params(**params)
    t = np.array([0.01, 1, 30, 100, 180])
    np.testing.assert_allclose(known.mean_value(t), mean(t, **params), rtol=1e-8)
    np.testing.assert_allclose(known.intensity(t), rate(t, **params), rtol=1e-11)
    np.testing.assert_allclose(known.hazard(t), rate(t, **params), rtol=1e-11)
    survival = np.exp(mean(t, **params) - mean(t + 2, **params))
    np.testing.assert_allclose(known.reliability(2, start=t), survival, rtol=1e-10)
    assert known.mean_value(0) == 0
    for X in designs(model):
        assert known.score(X) == pytest.approx(log_likelihood(model, X, params))


@every_model
def test_inverse_and_remaining_failures(model):
    mean, _, params = FORMULAS[model]
    process = model.from_params(**params)._process
    start, stop = np.array([0, 0, 20, 90.0]), np.array([0.05, 70, 21, 150])
    with np.errstate(all="ignore"):
        reached = process.age_after(start, mean(stop, **params) - mean(start, **params))
        remaining = process.remaining(np.float64(30))
        far, further = (mean(np.float64(t), **params) for t in (1e6, 1e7))
    np.testing.assert_allclose(reached, stop, rtol=1e-8)
    is_finite = np.isfinite(far) and far == further
    assert remaining == pytest.approx(far - mean(30, **params) if is_finite else np.inf)


@every_model
def test_derivatives_match_numerical_ones(model):
    rng = np.random.default_rng(0)
    for X in designs(model):
        criterion = model()._specify().criterion(as_events(X), "likelihood", {})
        for size in (0.9, 0.004):
            point = size * rng.uniform(0.5, 1, len(criterion.names))
            point[0] += 0.5 * (model is nh.GeneralizedGoelProcess)
            assert_derivatives_match(criterion, point)


@every_model
def test_no_general_optimiser_does_better(model):
    params = FORMULAS[model][2]
    for X in designs(model):
        fit = model().fit(X)
        best = -scipy_minimum(lambda p, X=X: -log_likelihood(model, X, p), params)
        assert fit.log_likelihood_ == pytest.approx(best, abs=1e-5)


@pytest.mark.slow
@every_model
def test_fixed_and_bounded_parameters(model):
    params, X = FORMULAS[model][2], designs(model)[0]
    free = model().fit(X)
    for name, value in params.items():
        best = -scipy_minimum(lambda p: -log_likelihood(model, X, p), params, [name])
        fixed = model(bounds={name: (value, value)}).fit(X)
        assert fixed.params_[name] == value
        assert fixed.log_likelihood_ == pytest.approx(best, abs=1e-5)
        assert fixed.aic_ == pytest.approx(2 * (len(params) - 1) - 2 * best, abs=1e-4)
        outside = (value, None) if free.params_[name] < value else (None, value)
        for solver in ("newton", "pso"):
            with pytest.warns(BoundaryWarning, match=f"{name} is held at its bound"):
                held = model(solver, bounds={name: outside}, random_state=0).fit(X)
            assert held.params_[name] == value
            assert held.score(X) == pytest.approx(best, abs=1e-5)
        inside = model(bounds={name: outside[::-1]}).fit(X)
        assert inside.log_likelihood_ == pytest.approx(free.log_likelihood_, abs=1e-6)
        assert inside.status_ == free.status_


@pytest.mark.parametrize("model", [m for m in FORMULAS if m is not nh.PowerLawProcess])
def test_least_squares_takes_counts_from_prior(model):
    mean, _, params = FORMULAS[model]
    X = designs(model)[0].iloc[5:-1]

    def squares(p):
        return np.sum(
            (X["prior"].to_numpy() + 1 - mean(X["stop"].to_numpy(), **p)) ** 2
        )

    fit = model("ls").fit(X)
    assert fit.loss_curve_[-1] == pytest.approx(
        scipy_minimum(squares, params), rel=1e-5
    )
    assert np.sum((X["prior"] + 1 - fit.predict(X)) ** 2) == pytest.approx(
        fit.loss_curve_[-1]
    )


def test_power_law_least_squares_is_duanes_regression():
    X = load_ntds()
    line = stats.linregress(np.log(X["stop"]), np.log(X["prior"] + 1))
    fit = nh.PowerLawProcess("ls").fit(X)
    assert fit.shape_ == pytest.approx(line.slope, rel=1e-12)
    assert np.log(fit.mean_value(1)) == pytest.approx(line.intercept, rel=1e-12)


@every_model
def test_splitting_a_failure_free_interval_changes_no_fit(model):
    X = designs(model)[0]
    cut = X["start"] + 0.3 * (X["stop"] - X["start"])
    split = X.loc[X.index.repeat(2)].reset_index(drop=True)
    split.loc[::2, "stop"] = split.loc[1::2, "start"] = cut.to_numpy()
    split.loc[::2, "event"] = 0
    split = split.sample(frac=1, random_state=0)
    for solver in ("newton", "ls"):
        whole, parts = model(solver).fit(X), model(solver).fit(split)
        assert parts.params_ == pytest.approx(whole.params_, rel=1e-6)
        assert parts.log_likelihood_ == pytest.approx(whole.log_likelihood_)


@every_model
def test_samples_rescale_to_a_unit_poisson_process(model):
    mean, _, params = FORMULAS[model]
    known = model.from_params(**params)
    X = known.sample(end=100, n_systems=400, random_state=0)
    total = mean(100, **params)
    counts = X.groupby("system")["event"].sum()
    assert abs(counts.mean() - total) < 4 * np.sqrt(total / 400)
    assert counts.var() == pytest.approx(total, rel=0.3)
    shares = mean(X["stop"][X["event"] == 1], **params) / total
    assert stats.kstest(shares, "uniform").pvalue > 1e-3
    fifth = known.sample(n_events=5, n_systems=2000, random_state=0)["stop"][4::5]
    assert stats.kstest(mean(fifth, **params), stats.gamma(5).cdf).pvalue > 1e-3


def test_a_finite_process_is_not_forced_to_reach_n_events():
    known = nh.ExponentialProcess.from_params(alpha=0.5, beta=0.8)
    with pytest.raises(ValueError, match=r"expects 0\.625 failures in all"):
        known.sample(n_events=20, random_state=0)
    assert known.sample(n_events=20, end=50, random_state=0)["stop"].max() == 50


def test_an_underflowing_parameter_spoils_no_prediction():
    times = np.sort(1e9 * np.random.default_rng(0).weibull(60, 200))
    fit = nh.GeneralizedGoelProcess().fit(times, end=1.1e9)
    shape, _, scale = stats.weibull_min.fit(times / 1e9, floc=0)
    assert fit.b_ == 0
    assert fit.mean_value(1e9) == pytest.approx(
        200 * stats.weibull_min.cdf(1, shape, scale=scale), rel=1e-3
    )


@pytest.mark.parametrize(
    ("model", "X"),
    [
        (nh.GompertzProcess, [5.0, 5.0, 5.0]),
        (nh.PowerLawProcess, [5.0, 5.0, 5.0]),
        (nh.GeneralizedGoelProcess, nh.event_table([5.0, 5.0, 5.0], end=9)),
        (nh.ExponentialProcess, nh.event_table([1, 2, 3], counts=[8, 0, 0])),
        (nh.PowerLawProcess, nh.event_table([11, 12, 13, 15], start=10, end=90)),
    ],
)
def test_a_likelihood_with_no_maximum_says_so(model, X):
    with pytest.warns(UnboundedWarning, match="no optimum"):
        assert model().fit(X).status_ == "unbounded"


@pytest.mark.parametrize("model", [nh.GeneralizedGoelProcess, nh.MusaOkumotoProcess])
def test_a_long_record_is_fitted_on_all_its_rows(model):
    params = {**FORMULAS[model][2], "a": 15_000.0}
    X = model.from_params(**params).sample(end=100, random_state=0)
    fit = model().fit(X)
    best = -scipy_minimum(lambda p: -log_likelihood(model, X, p), fit.params_)
    assert fit.log_likelihood_ == pytest.approx(best, abs=1e-6)


def test_a_narrow_basin_left_by_a_fixed_parameter_is_found():
    model = nh.GeneralizedGoelProcess
    X = nh.event_table([80, 88, 93, 97, 99, 101, 104, 108, 113, 122], end=130)
    start = {"a": 10.0, "b": 1e-22, "c": 10.9}
    best = -scipy_minimum(lambda p: -log_likelihood(model, X, p), start, ["b"])
    fit = model(bounds={"b": (1e-22, 1e-22)}).fit(X)
    assert fit.log_likelihood_ == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("end", [60, 1e3, 1e16, 1e30])
def test_a_rate_that_has_decayed_is_the_same_after_any_failure_free_tail(end):
    # The times are then a sample of an exponential distribution, here with a mean of 2.
    model = nh.ExponentialProcess().fit([0.5, 1, 2, 4.5], end=end)
    assert model.params_ == pytest.approx({"alpha": 2, "beta": 0.5}, rel=1e-9)


@pytest.mark.parametrize("end", [90, 1e6, 1e9])
def test_least_squares_ignores_a_failure_free_tail_of_any_length(end):
    times = np.sort(np.random.default_rng(0).beta(4, 6, 90))
    plain, tailed = (nh.LogLinearProcess("ls").fit(times, end=e) for e in (None, end))
    assert tailed.loss_curve_[-1] == pytest.approx(plain.loss_curve_[-1], rel=1e-5)
