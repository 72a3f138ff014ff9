import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from sklearn_nhpp import GammaLifetime, WeibullLifetime, event_table
from sklearn_nhpp.datasets import load_generator_fans
from sklearn_nhpp.plots import ProbabilityDisplay
from tests.lifetime.samples import REGULAR


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_points_halve_the_steps_of_kaplan_and_meier(ax):
    X = load_generator_fans()
    display = WeibullLifetime().fit(X).plot("probability", ax, band=False)
    data = stats.CensoredData.right_censored(X["stop"], X["event"] == 0)
    estimate = stats.ecdf(data).cdf
    ages = display.observed.index.drop_duplicates(keep=False).to_numpy()
    middle = (estimate.evaluate(ages) + estimate.evaluate(ages - 0.1)) / 2
    assert len(display.observed) == 12
    assert display.observed[ages].to_numpy() == pytest.approx(middle)
    low, high = ax.get_ylim()
    assert low < display.observed.min() < display.observed.max() < high
    assert "10%" in [label.get_text() for label in ax.get_yticklabels()]
    ax.figure.savefig(io.BytesIO())


def test_a_weibull_is_a_line_whose_slope_is_the_shape(ax):
    model = WeibullLifetime.from_params(shape=2.5, scale=100)
    line = model.plot("probability", ax, horizon=200).lines_["WeibullLifetime"]
    x, y = ax.transScale.transform(line.get_xydata()).T
    assert np.diff(y) / np.diff(x * np.log(10)) == pytest.approx(2.5)


def test_the_band_is_that_of_the_reliability(ax):
    model = GammaLifetime().fit(REGULAR)
    curve = model.plot("probability", ax).curves["GammaLifetime"].iloc[[60, 120]]
    band = model.confidence_band(curve.index, "reliability")
    expected = 1 - band[["estimate", "upper", "lower"]].to_numpy()
    assert curve.to_numpy() == pytest.approx(expected, rel=0.02)


def test_the_model_supplies_what_failed_before_a_delayed_entry(ax):
    dist = stats.weibull_min(2, scale=100)
    shares = 0.4 + 0.6 * (np.arange(50) + 0.5) / 50
    X = event_table(lifetimes=dist.ppf(shares), entry=np.full(50, dist.ppf(0.4)))
    model = WeibullLifetime.from_params(shape=2, scale=100)
    display = model.plot("probability", ax, X=X)
    assert display.observed.to_numpy() == pytest.approx(shares)


def test_data_alone_gets_its_rank_regression(ax):
    lifetimes = stats.weibull_min.ppf((np.arange(9) + 0.5) / 9, 3, scale=10)
    display = ProbabilityDisplay.from_data(lifetimes[::-1], ax=ax)
    assert list(display.curves) == ["Least squares, shape 3"]
