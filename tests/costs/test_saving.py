"""What a replacement age saves, against scipy's quadrature and closed forms."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import load_valve_seats
from sklearn_nhpp.decisions import replacement_age

COSTS = {"repair_cost": 10, "replacement_cost": 2}


def cost_rate(life, age):
    return (2 + 8 * life.cdf(age)) / integrate.quad(life.sf, 0, age)[0]


@pytest.mark.parametrize(
    ("model", "life"),
    [
        (
            nh.WeibullLifetime.from_params(shape=3, scale=90),
            stats.weibull_min(3, 0, 90),
        ),
        (
            nh.GammaLifetime.from_params(shape=4, scale=5, location=7),
            stats.gamma(4, 7, 5),
        ),
    ],
)
def test_age_replacement(model, life):
    best = replacement_age(model, **COSTS)
    assert best.cost_rate == pytest.approx(cost_rate(life, best.estimate))
    assert best.run_to_failure_cost_rate == pytest.approx(10 / life.mean())
    assert best.saving == pytest.approx(1 - best.cost_rate * life.mean() / 10)
    some = best.cost_curve.iloc[::40]
    assert some.tolist() == pytest.approx([cost_rate(life, age) for age in some.index])
    assert f"That saves {best.saving:.1%} of the cost" in str(best)


def test_the_savings_limits_are_its_extremes_over_the_likelihood_region():
    ages = stats.weibull_min(3, 0, 90).rvs(400, random_state=0)
    model = nh.WeibullLifetime().fit(ages)
    best, savings = replacement_age(model, **COSTS), []
    for shape in np.linspace(2.6, 3.4, 41):
        scales = np.linspace(84, 96, 61)
        heights = stats.weibull_min.logpdf(ages[:, None], shape, 0, scales).sum(axis=0)
        inside = scales[heights > model.log_likelihood_ - 1.92]
        for life in (
            stats.weibull_min(shape, 0, s) for s in (*inside[:1], *inside[-1:])
        ):
            served = (
                np.mean(life.sf(np.linspace(0, best.estimate, 999))) * best.estimate
            )
            cycle = 2 + 8 * life.cdf(best.estimate)
            savings.append(1 - cycle / served * life.mean() / 10)
    found = best.saving_lower, best.saving_upper
    assert found == pytest.approx((min(savings), max(savings)), abs=0.003)


def test_minimal_repair_has_no_finite_cost_of_running_on():
    model = nh.PowerLawProcess.from_params(scale=100, shape=2)
    best = replacement_age(model, repair_cost=1, replacement_cost=9)
    assert best.cost_rate == pytest.approx(18 / 300)
    assert (best.run_to_failure_cost_rate, best.saving) == (np.inf, 1)


@pytest.mark.parametrize(
    "model",
    [
        nh.HomogeneousPoissonProcess.from_params(rate=0.5),
        nh.WeibullLifetime.from_params(shape=1, scale=2),
    ],
)
def test_nothing_is_saved_without_wear(model):
    best = replacement_age(model, **COSTS)
    assert (best.saving, best.cost_rate) == (0, pytest.approx(5))
    assert len(best.plot(Figure().subplots()).ax_.lines) == 2


def test_the_plot_marks_the_minimum():
    best = replacement_age(nh.PowerLawProcess().fit(load_valve_seats()), **COSTS)
    ax = best.plot(Figure().subplots(), color="teal").ax_
    assert ax.lines[-1].get_xydata().tolist() == [[best.estimate, best.cost_rate]]
    assert (
        best.cost_curve.min() == best.cost_rate < ax.get_ylim()[1] < 3 * best.cost_rate
    )
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "Replacement age (days)",
        "Cost per day",
    )
