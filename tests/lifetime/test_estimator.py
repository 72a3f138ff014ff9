import numpy as np
import pytest
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from sklearn_nhpp import GammaLifetime, event_table
from sklearn_nhpp.exceptions import DataWarning
from tests.lifetime.samples import REGULAR, fit, table


def known(shape=3, scale=5, location=10):
    return GammaLifetime.from_params(shape=shape, scale=scale, location=location)


def test_predictions_match_scipy():
    model, dist, ages = known(), stats.gamma(3, 10, 5), np.array([5.0, 12, 40])
    assert model.mttf_ == 25
    assert type(model.quantile(0.1)) is float
    levels = np.array([[0, 0.1], [0.9, 1]])
    np.testing.assert_allclose(model.quantile(levels), dist.ppf(levels))
    np.testing.assert_allclose(model.hazard(ages), dist.pdf(ages) / dist.sf(ages))
    np.testing.assert_allclose(
        model.reliability(ages, 15), dist.sf(ages + 15) / dist.sf(15)
    )
    expected = [dist.logpdf(12), dist.logsf(40), 0]
    np.testing.assert_allclose(
        model.score_samples(table([12, 40, 5], [1, 0, 0])), expected
    )


@pytest.mark.parametrize("location", [10, -5])
def test_mean_value_adds_up_the_chances_of_each_replacement(location):
    ages, k = np.array([0, 20, 300, 5000.0]), np.arange(1, 1000)[:, None]
    sums = stats.gamma(6 * k, location * k, 5)
    model = known(6, 5, location)
    np.testing.assert_allclose(model.mean_value(ages), sums.cdf(ages).sum(axis=0))
    np.testing.assert_allclose(model.intensity(ages), sums.pdf(ages).sum(axis=0))


@pytest.mark.parametrize("method", ["mean_value", "intensity"])
def test_many_negative_lifetimes_give_no_count(method):
    with pytest.raises(ValueError, match="32.3% of lifetimes negative"):
        getattr(known(location=-10), method)(20)


@pytest.mark.parametrize("shape", [0.15, 1, 3, 200])
def test_the_penalty_is_finite_graded_and_below_ordinary_scores(shape):
    model, dist = known(shape), stats.gamma(shape, 10, 5)
    below = np.array([10, 9.9, 5, 0.1])
    scores = model.score_samples(below)
    expected = (
        dist.logpdf(dist.isf(1e-6)) - ((dist.mean() - below) / dist.std()) ** 2 / 2
    )
    np.testing.assert_allclose(scores, expected)
    assert (np.diff(scores) < 0).all()
    assert scores[0] < model.score_samples(dist.ppf([0.01, 0.5, 0.9999])).min()


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.BoundaryWarning")
def test_a_search_ranks_candidates_despite_a_lifetime_below_the_location():
    lifetimes = np.append(100 + REGULAR, 104)
    grid = {"bounds": [{"location": (0, 0), "shape": (1, 1)}, None]}
    search = GridSearchCV(GammaLifetime(), grid, cv=3).fit(lifetimes)
    assert fit(lifetimes[:48]).location_ > 104
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert search.best_params_ == {"bounds": None}


def test_the_state_rebuilds_the_process():
    model = fit(REGULAR)
    assert model._fit.spec.process_from_state(model._process.state()) == model._process
    assert model.mttf_ == pytest.approx(REGULAR.mean())


def test_a_series_is_fitted_by_its_gaps():
    lifetimes = REGULAR.copy()
    assert fit(event_table(gaps=lifetimes)).params_ == pytest.approx(
        fit(lifetimes).params_
    )
    np.testing.assert_array_equal(lifetimes, REGULAR)


def test_a_zero_gap_counts_as_half_the_smallest():
    model = GammaLifetime(bounds={"location": (0, 0)})
    with pytest.warns(DataWarning, match="counts as 1"):
        model.fit(event_table(gaps=[4, 0, 2, 7, 3]))
    assert model.shape_ == pytest.approx(stats.gamma.fit([4, 1, 2, 7, 3], floc=0)[0])


def test_one_failure_fits_one_parameter():
    assert fit([5], shape=(2, 2), location=(0, 0)).scale_ == pytest.approx(2.5)
    assert fit([5], shape=(2, 2), scale=(1, 1)).location_ == pytest.approx(4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit([5, 5, 5]), "Every failure is at 5"),
        (lambda: fit([0.3, 0.1 + 0.2, 0.3]), "Every failure is at 0.3"),
        (lambda: fit(table([5, 5, 5, 9], [1, 1, 1, 0]), "ls"), "Every failure is at 5"),
        (lambda: fit([1, 2]), "at least 3 failures"),
        (lambda: fit([3, 4, 9], location=(3, None)), "below the smallest lifetime, 3"),
        (lambda: fit(event_table([1, 2, 3], counts=[2, 2, 2])), "counts by period"),
        (lambda: known().quantile(10), "got 10. Divide"),
        (lambda: known().quantile(-0.1), "-0.1"),
        (lambda: known(location=-15), "mean lifetime"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_quantile_needs_a_fit():
    with pytest.raises(NotFittedError):
        GammaLifetime().quantile(0.5)
