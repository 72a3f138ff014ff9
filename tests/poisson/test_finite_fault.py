"""The eleven finite-fault curves, against scipy.stats and Rsrat's published values."""

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.model_selection import GridSearchCV

import sklearn_nhpp as nh
from sklearn_nhpp import FiniteFaultProcess
from sklearn_nhpp.datasets import load_badush, load_ntds
from sklearn_nhpp.decisions import remaining_failures
from sklearn_nhpp.exceptions import BoundaryWarning
from sklearn_nhpp.model_selection import ForwardSplit

any_status = pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning")

SHAPED = {
    "gamma": stats.gamma,
    "pareto": stats.lomax,
    "weibull": stats.weibull_min,
    "lognormal": stats.lognorm,
    "loglogistic": stats.burr12,
    "frechet": stats.invweibull,
}
TRUNCATED = {
    "normal": stats.norm,
    "logistic": stats.logistic,
    "gumbel": stats.gumbel_r,
    "gompertz": stats.gumbel_l,
}
NAMES = ["exponential", *SHAPED, *TRUNCATED]
every_curve = pytest.mark.parametrize("name", NAMES)


def scipy_form(name, *values):
    """Return the scipy distribution and its arguments, for parameters but the total."""
    if name == "loglogistic":
        # This form keeps its digits in the upper tail, and `fisk` does not.
        return SHAPED[name], (values[0], 1, 0, values[1])
    if name in SHAPED:
        return SHAPED[name], (values[0], 0, values[1])
    return (
        (TRUNCATED[name], values) if name in TRUNCATED else (stats.expon, (0, *values))
    )


def shares(name, values, edges):
    """Return the share of all faults between each two `edges`."""
    family, args = scipy_form(name, *values)
    below, above = family.cdf(edges, *args), family.sf(edges, *args)
    between = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
    return between / family.sf(0, *args)


def log_density(name, values, t):
    family, args = scipy_form(name, *values)
    return family.logpdf(t, *args) - family.logsf(0, *args)


def log_likelihood(name, X, values, total=None):
    """Compute it for one system; the default total is the best one."""
    t, count = X["stop"].to_numpy(), X["count"].to_numpy()
    seen = shares(name, values, np.array([0, t[-1]])).item()
    total = total or (count.sum() + X["event"].sum()) / seen
    if count.any():
        return stats.poisson.logpmf(
            count, total * shares(name, values, np.r_[0, t])
        ).sum()
    rates = np.log(total) + log_density(name, values, t[X["event"] == 1])
    return rates.sum() - total * seen


def example(name, kind=0):
    first, second = [(1.7, 40.0), (0.6, 900.0), (12.0, 3.0)][kind]
    if name in TRUNCATED:
        params = {
            "location": [30.0, -50.0, 400.0][kind],
            "scale": [20.0, 60.0, 30.0][kind],
        }
    elif name == "lognormal":
        params = {"sigma": 1 / first, "median": second}
    else:
        params = {"shape": first, "scale": second}
    return {"scale": second} if name == "exponential" else params


@pytest.fixture
def record(reference):
    def read(name):
        if name == "ntds":
            return load_ntds()
        frame = reference(name)
        if "count" in frame:
            return nh.event_table(frame["time"], counts=frame["count"])
        return nh.event_table(frame)

    return read


@every_curve
@pytest.mark.parametrize("kind", range(3))
def test_the_curves_are_scipys(name, kind):
    params = example(name, kind)
    model = FiniteFaultProcess.from_params(distribution=name, total=50, **params)
    values, edges = params.values(), np.r_[0, np.geomspace(0.5, 2000, 25)]
    with np.errstate(all="ignore"):
        between = 50 * shares(name, values, edges)
        rate = 50 * np.exp(log_density(name, values, edges[1:]))
    tight = {"rtol": 1e-9, "atol": 1e-200}
    np.testing.assert_allclose(model.mean_value(edges[1:]), between.cumsum(), **tight)
    np.testing.assert_allclose(model.intensity(edges[1:]), rate, **tight)
    process = model._process
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            process.failures_between(edges), between, 1e-8, 1e-200
        )
        counts = np.array([1e-9, 0.1, 7, 25, 49.9])
        ages = process.age_after(np.float64(0), np.append(counts, [0, 50.1]))
    np.testing.assert_allclose(model.mean_value(ages[:5]), counts, rtol=1e-6)
    assert ages[5:].tolist() == [0, np.inf]
    assert process.params() == pytest.approx({"total": 50, **params})
    assert model.mean_value(1e300) == pytest.approx(50)


@pytest.mark.parametrize(("shape", "rate"), [(0.5, np.inf), (1, 2.5), (2, 0)])
@pytest.mark.parametrize("name", ["gamma", "weibull", "loglogistic"])
def test_the_intensity_at_age_zero(name, shape, rate):
    model = FiniteFaultProcess.from_params(
        distribution=name, total=10, shape=shape, scale=4
    )
    assert model.intensity(0) == pytest.approx(rate)


@any_status
@pytest.mark.parametrize(
    ("data", "name", "published"),
    [
        ("musa_sys1_daily_grouped", "gamma", -182.2326),
        ("musa_sys1_daily_grouped", "normal", -173.955),
        ("musa_sys1_daily_grouped", "lognormal", -184.3571),
        ("musa_sys1_daily_grouped", "logistic", -172.6565),
        ("musa_sys1_daily_grouped", "loglogistic", -181.6148),
        ("musa_sys1_daily_grouped", "gumbel", -177.5718),
        ("musa_sys1_daily_grouped", "frechet", -186.8055),
        ("musa_sys1_daily_grouped", "gompertz", -166.5841),
        ("musa_sys1_daily_grouped", "weibull", -180.7614),
        ("tohma_grouped", "gamma", -319.5695),
        ("tohma_grouped", "exponential", -359.8777),
        ("tohma_grouped", "weibull", -316.2599),
    ],
)
def test_rsrats_log_likelihoods_are_reached(data, name, published, record):
    X = record(data)
    fit = FiniteFaultProcess(name).fit(X)
    assert fit.log_likelihood_ > published - 1e-4
    if fit.status_ == "optimum":
        total, *values = fit.params_.values()
        assert fit.log_likelihood_ == pytest.approx(
            log_likelihood(name, X, values, total)
        )


@pytest.mark.slow
@any_status
@every_curve
@pytest.mark.parametrize(
    "data", ["ntds", "musa_sys1", "tohma_grouped", "musa_sys1_daily_grouped"]
)
def test_no_scipy_start_does_better(name, data, record):
    X = record(data)
    end, fit = X["stop"].max(), FiniteFaultProcess(name).fit(X)

    @np.errstate(all="ignore")
    def loss(z):
        scale = end * np.exp(z[-1])
        first = (
            [] if len(z) == 1 else [end * z[0] if name in TRUNCATED else np.exp(z[0])]
        )
        value = -log_likelihood(name, X, [*first, scale])
        return value if np.isfinite(value) else 1e9

    starts = np.array([[0.3, -1.5], [-0.5, 0.0], [1.0, 1.0]])
    options = {"xatol": 1e-4, "fatol": 1e-7, "maxfev": 400}
    best = min(
        optimize.minimize(loss, start, method="Nelder-Mead", options=options).fun
        for start in (starts[:, 1:] if name == "exponential" else starts)
    )
    assert fit.status_ in ("optimum", "boundary")
    # scipy can only approach a boundary solution.
    assert (
        -1e-6 < fit.log_likelihood_ + best < (1e-5 if fit.status_ == "optimum" else 0.3)
    )


@pytest.mark.parametrize(
    ("name", "data", "limit", "params"),
    [
        ("exponential", "badush", nh.HomogeneousPoissonProcess, ["total", "scale"]),
        ("gamma", "halfbeak", nh.PowerLawProcess, ["total", "scale"]),
        ("weibull", "halfbeak", nh.PowerLawProcess, ["total", "scale"]),
        ("loglogistic", "halfbeak", nh.PowerLawProcess, ["total", "scale"]),
        ("lognormal", "halfbeak", nh.PowerLawProcess, ["total", "sigma", "median"]),
        ("frechet", "halfbeak", nh.PowerLawProcess, ["total", "scale"]),
        (
            "pareto",
            "halfbeak",
            nh.HomogeneousPoissonProcess,
            ["total", "shape", "scale"],
        ),
        ("pareto", "ntds", nh.ExponentialProcess, ["shape", "scale"]),
        ("normal", "musa_sys1", nh.ExponentialProcess, ["location", "scale"]),
        ("logistic", "musa_sys1", nh.ExponentialProcess, ["location"]),
        ("gumbel", "musa_sys1", nh.ExponentialProcess, ["location"]),
        ("gompertz", "musa_sys1", nh.ExponentialProcess, ["location", "scale"]),
        ("logistic", "halfbeak", nh.LogLinearProcess, ["total", "location"]),
    ],
)
def test_a_boundary_solution_is_the_simpler_model(name, data, limit, params, record):
    X = load_badush() if data == "badush" else record(data)
    with pytest.warns(BoundaryWarning, match="the limit"):
        fit = FiniteFaultProcess(name).fit(X)
    simpler, later = limit().fit(X), 2 * fit.end_
    assert fit.log_likelihood_ == pytest.approx(simpler.log_likelihood_, abs=1e-7)
    assert fit.mean_value(later) == pytest.approx(simpler.mean_value(later), rel=1e-4)
    assert [name for name, x in fit.params_.items() if np.isinf(x)] == params
    assert remaining_failures(fit).exists == ("total" not in params)


@pytest.mark.parametrize("name", [n for n in NAMES if n != "pareto"])
def test_the_limits_of_the_total_are_those_of_the_profile(name):
    X = load_ntds()
    fit = FiniteFaultProcess(name).fit(X)
    lower = fit.confidence_intervals().loc["total", "lower"]
    start = np.array(list(fit.params_.values())[1:])
    with np.errstate(all="ignore"):
        best = optimize.minimize(
            lambda z: -log_likelihood(name, X, start * z, lower),
            np.ones(len(start)),
            method="Nelder-Mead",
        )
    drop = fit.log_likelihood_ + best.fun
    assert drop == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=0.01)


@any_status
@every_curve
def test_any_parameter_can_be_fixed_and_a_fit_saved(name, record, tmp_path):
    X = record("tohma_grouped")
    for fixed, value in FiniteFaultProcess(name).fit(X).params_.items():
        held = 1.05 * value if np.isfinite(value) else 30.0
        fit = FiniteFaultProcess(name, bounds={fixed: (held, held)}).fit(X)
        total, *values = fit.params_.values()
        assert fit.params_[fixed] == held
        if np.isfinite([total, *values]).all():
            check = log_likelihood(name, X, values, total)
            assert fit.log_likelihood_ == pytest.approx(check)
    for model in (fit, FiniteFaultProcess(name).fit(load_badush())):
        nh.save_model(model, tmp_path / "model.json")
        loaded = nh.load_model(tmp_path / "model.json")
        assert loaded.params_ == model.params_
        assert loaded.mean_value(200) == model.mean_value(200)


@pytest.mark.slow
@any_status
def test_the_distribution_is_searchable(record):
    X = record("tohma_grouped")
    search = GridSearchCV(
        FiniteFaultProcess(),
        {"distribution": NAMES},
        cv=ForwardSplit(2),
        error_score="raise",
    )
    assert np.isfinite(search.fit(X).cv_results_["mean_test_score"]).all()


def test_a_refit_forgets_the_other_distributions_parameters():
    model = FiniteFaultProcess("lognormal").fit(load_ntds())
    model.set_params(distribution="normal").fit(load_ntds())
    assert not hasattr(model, "sigma_")
    with pytest.raises(ValueError, match="Did you mean 'weibull'"):
        FiniteFaultProcess("Weibul").fit(load_ntds())
