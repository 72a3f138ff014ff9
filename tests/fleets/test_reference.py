"""Values from scipy that agree with surpyval and with R's survival."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy.optimize import minimize
from scipy.stats import weibull_min

from sklearn_nhpp import (
    HomogeneousPoissonProcess,
    ProportionalIntensityProcess,
    event_table,
)
from sklearn_nhpp.datasets import load_cgd, load_valve_seats
from sklearn_nhpp.exceptions import BoundaryWarning

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.DataWarning")
FOUR = ["treat", "age", "autosomal", "steroids"]


def close(value):
    return pytest.approx(value, rel=1e-4)


def check(model, X, coef, variance, shape, scale, log_likelihood):
    assert model.coef_.tolist() == close(coef)
    assert model.frailty_variance_ == close(variance)
    assert (model.shape_, model.scale_) == close((shape, scale))
    assert (model.baseline_.shape_, model.baseline_.scale_) == close((shape, scale))
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-5)
    assert model.score(X) == pytest.approx(log_likelihood, abs=1e-5)


@pytest.mark.parametrize(
    ("covariates", "frailty", "expected"),
    [
        (["treat"], None, ([-1.062529], 0, 1.258848, 323.3566, -535.977444)),
        (["treat"], "gamma", ([-1.038940], 0.871042, 1.221336, 332.7405, -529.855834)),
        (
            FOUR,
            "gamma",
            (
                [-1.006174, -0.037657, 0.327419, 1.044989],
                *(0.675022, 1.225895, 253.4975, -526.662715),
            ),
        ),
        (
            ["treat", "prior"],
            None,
            ([-0.895535, 0.303094], 0, 1.127218, 393.4862, -530.695093),
        ),
    ],
)
def test_cgd(covariates, frailty, expected):
    X = load_cgd()
    model = ProportionalIntensityProcess(None, covariates, frailty).fit(X)
    check(model, X, *expected)
    assert (model.status_, model.covariate_names_) == ("optimum", covariates)


def test_cgd_at_a_constant_rate():
    model = ProportionalIntensityProcess(HomogeneousPoissonProcess(), ["treat"])
    assert model.fit(load_cgd()).coef_.item() == close(-1.052514)
    assert model.log_likelihood_ == pytest.approx(-537.962068, abs=1e-5)


@pytest.mark.parametrize(
    ("baseline", "frailty", "robust", "error"),
    [
        (HomogeneousPoissonProcess(), None, False, 0.260494),
        (HomogeneousPoissonProcess(), None, True, 0.317149),
        (None, None, False, 0.260544),
        (None, None, True, 0.314005),
        (None, "gamma", False, 0.310710),
    ],
)
def test_cgd_standard_errors(baseline, frailty, robust, error):
    model = ProportionalIntensityProcess(baseline, ["treat"], frailty).fit(load_cgd())
    assert np.sqrt(model.covariance(robust).loc["treat", "treat"]) == close(error)


def test_the_loader_holds_the_reference_rows(reference):
    expected = event_table(reference("cgd"), keep=True)
    X = load_cgd()
    assert_frame_equal(X.drop(columns="center"), expected.drop(columns="center"))
    assert (
        X["center"].factorize()[0].tolist()
        == expected["center"].factorize()[0].tolist()
    )


def test_braking_grids_differ_by_batch_alone(reference):
    X = reference("braking_grids")
    with pytest.warns(BoundaryWarning, match="frailty_variance = 0"):
        model = ProportionalIntensityProcess(None, ["batch2"], "gamma").fit(X)
    check(model, X, [0.399584], 0, 1.105056, 464.0465, -345.368791)
    assert (model.status_, model.frailty_variance_) == ("boundary", 0.0)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("proschan", (0.050631, 1.206989, 152.8520, -1173.336119)),
        ("valve_seats", (0.435506, 1.412472, 549.8797, -345.194164)),
        ("cylinders", (0.779285, 3.945249, 1424.712, -1460.470220)),
    ],
)
def test_frailty_alone(reference, name, expected):
    X = load_valve_seats() if name == "valve_seats" else reference(name)
    check(ProportionalIntensityProcess(frailty="gamma").fit(X), X, [], *expected)


def test_pumps_have_their_own_rates(reference):
    pumps = reference("pumps")
    model = ProportionalIntensityProcess(HomogeneousPoissonProcess(), frailty="gamma")
    model.fit(pumps)
    assert (model.rate_, model.frailty_variance_) == close((0.653136, 1.216148))
    assert model.log_likelihood_ == pytest.approx(-32.263067, abs=1e-5)
    own, rates = model.system_effects().sort_index(), [0.060916, 1.944148]
    assert own["intensity"].iloc[[0, -1]].tolist() == close(rates)
    assert (own["multiplier"] * model.rate_).iloc[[0, -1]].tolist() == close(rates)
    ahead = model.forecast(1, by_system=True)["expected"]
    assert ahead.iloc[[0, -1]].tolist() == close(rates)


def test_regression_on_inspected_cracks(reference):
    table = reference("cracks")
    units = table.loc[table.index.repeat(table["quantity"])].reset_index(drop=True)
    X = event_table(lifetimes=units["lower"], upper=units["upper"])
    alone = ProportionalIntensityProcess().fit(X)
    assert [*alone.params_.values()] == pytest.approx([2182.004, 1.484768])
    # A made-up covariate, against scipy's maximum of the same likelihood.
    z = np.arange(167) % 3 + np.arange(167) / 167
    model = ProportionalIntensityProcess(None, ["z"]).fit(X.assign(z=z[X["system"]]))

    def loss(p):
        life = weibull_min(p[1], scale=1000 * p[0] * np.exp(-p[2] * z / p[1]))
        ends = life.sf([units["lower"], units["upper"].fillna(np.inf)])
        return -np.log(ends[0] - ends[1]).sum()

    best = minimize(loss, [2, 1.5, 0], method="Nelder-Mead", tol=1e-6)
    assert [*model.params_.values()] == pytest.approx(best.x * [1000, 1, 1], rel=1e-4)
    b10 = 1000 * best.x[0] * (-np.log(0.9) / np.exp(best.x[2])) ** (1 / best.x[1])
    assert model.quantile(0.1, covariates={"z": 1}) == pytest.approx(b10, rel=1e-4)
