"""The quick checks behind AssumptionWarning, and the test of dispersion."""

import warnings

import numpy as np
import pytest
from scipy.stats import chi2

import sklearn_nhpp as nh
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._inference.checks import dispersion
from sklearn_nhpp.decisions import remaining_failures, time_to_target
from sklearn_nhpp.exceptions import AssumptionWarning
from sklearn_nhpp.stats import dispersion_test

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_nhpp.exceptions.BoundaryWarning"
)
SCATTERED = nh.event_table(range(1, 11), counts=[9, 2, 21, 4, 12, 1, 25, 8, 3, 15])


def draws(method, *arguments):
    return getattr(np.random.default_rng(0), method)(*arguments)


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.forecast(1),
        lambda model: model.time_to_next_failure(),
        lambda model: model.confidence_intervals(),
        lambda model: model.confidence_band(3),
        lambda model: model.covariance(),
        lambda model: remaining_failures(model),
        lambda model: time_to_target(model, intensity=1),
    ],
)
def test_every_answer_with_limits_warns_and_names_the_better_tool(ask):
    with pytest.warns(AssumptionWarning, match="times the variance.*EnsembleProcess"):
        ask(nh.PowerLawProcess().fit(SCATTERED))


@pytest.mark.parametrize(
    ("model", "X", "finding"),
    [
        (
            nh.HomogeneousPoissonProcess(),
            np.sort(draws("random", 100)) ** 0.4,
            "faster",
        ),
        (nh.RenewalProcess(), np.sort(draws("random", 200)) ** 3, "more slowly"),
        (nh.PowerLawProcess(), np.cumsum(draws("gamma", 5, 1, 60)), "more regular"),
        (
            nh.PowerLawProcess("ls"),
            np.cumsum(draws("gamma", 0.3, 1, 99)),
            "less regular",
        ),
        (
            nh.PowerLawProcess(),
            np.cumsum(draws("gamma", 0.5, 1, 30_000)),
            "less regular",
        ),
        (
            nh.RenewalProcess(distribution="exponential"),
            nh.event_table(lifetimes=draws("weibull", 3, 50)),
            "do not follow its distribution",
        ),
    ],
)
def test_the_summary_says_what_is_wrong(model, X, finding):
    assert finding in model.fit(X).summary().facts["Checks"]


@pytest.mark.slow
@pytest.mark.parametrize("resolution", [0, 1])
def test_a_true_model_seldom_warns(resolution):
    rng, model = np.random.default_rng(0), nh.PowerLawProcess(resolution=resolution)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AssumptionWarning)
        for _ in range(200):
            times = 60 * np.sort(rng.random(60)) ** (1 / 1.5)
            model.fit(np.ceil(times) if resolution else times, end=60).covariance()
    # At a rate of 2 in 100, more than 10 of 200 has a chance of 0.003.
    assert len(caught) <= 10


def test_a_short_record_is_not_called_sound():
    checks = nh.PowerLawProcess().fit([1, 3, 4.5, 9]).summary().facts["Checks"]
    assert checks == "too few failures to check"


def test_the_dispersion_of_large_counts_is_pearsons():
    counts = draws("poisson", 5000, 12) + 90 * (-1) ** np.arange(12)
    events = as_events(nh.event_table(range(1, 13), counts=counts))
    ratio, pvalue, _ = dispersion(events, np.ones(12), n_fitted=1)
    assert ratio == pytest.approx(counts.var(ddof=1) / counts.mean())
    assert pvalue == pytest.approx(chi2.sf(11 * ratio, 11), rel=0.01)


def test_a_trend_alone_is_no_dispersion():
    means = np.diff(2000 * np.linspace(0, 1, 31) ** 2.5)
    X = nh.event_table(range(1, 31), counts=draws("poisson", means))
    assert dispersion_test(X).statistic == pytest.approx(1, abs=0.8)
    assert dispersion_test(SCATTERED).pvalue < 1e-6


def test_regular_failures_scatter_less():
    times = np.cumsum(draws("gamma", 10, 1, 100))
    assert dispersion_test(times, alternative="less").pvalue < 1e-3
    assert dispersion_test(times).pvalue > 0.99


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([1, 2.5, 4], "about 10 failures"),
        (nh.event_table(lifetimes=range(1, 30)), "has lifetimes"),
        (nh.event_table([], end=10), "with 0 failures"),
    ],
)
def test_dispersion_refuses_what_it_cannot_test(X, message):
    with pytest.raises(ValueError, match=message):
        dispersion_test(X)


def test_systems_listed_by_their_failures_are_no_sign_of_scatter():
    failed = draws("integers", 0, 400, 150)
    X = nh.event_table(
        draws("random", 300)[150:], system=failed, end=dict.fromkeys(range(400), 1)
    )
    assert dispersion_test(X).pvalue > 0.001


def test_a_long_record_in_whole_days_is_not_cut_within_a_day():
    days = np.ceil(np.sort(draws("random", 25_000)) * 250)
    model = nh.HomogeneousPoissonProcess(resolution=1).fit(days, end=250)
    assert model.summary().facts["Checks"] == "no plain misfit found"


def test_a_few_even_counts_are_no_strong_evidence():
    # Six failures fall 2, 2, 2 into three equal cells with a chance of 90 / 729.
    found = dispersion_test([1, 2, 4, 5, 7, 8], end=9, alternative="less")
    assert found.pvalue >= 90 / 729
