import numpy as np
import pytest
from scipy import optimize, stats

from sklearn_nhpp import GammaLifetime, RenewalProcess, event_table
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._fitting.space import Space
from sklearn_nhpp.datasets import load_badush
from sklearn_nhpp.solvers._descent import minimize_smooth
from tests.lifetime.brute_force import highest_local_maximum, profile
from tests.lifetime.samples import HARD, REGULAR, censor, complete, draw, fit, table


def least(loss, start):
    options = {"xatol": 1e-5, "fatol": 1e-9}
    return optimize.minimize(loss, start, method="Nelder-Mead", options=options)


def test_published_fits(reference):
    floods = fit(reference("harricana_floods").iloc[:, 0])
    found = [floods.shape_, 1 / floods.scale_, floods.location_]
    assert found == pytest.approx([10.44062, 0.06872, 39.38903], rel=2e-5)
    assert floods.log_likelihood_ == pytest.approx(-361.33889, abs=1e-5)
    bearings = fit(reference("ball_bearings").iloc[:, 0])
    expected = {"shape": 2.858705, "scale": 22.02808, "location": 9.24910}
    assert bearings.params_ == pytest.approx(expected, rel=1e-6)
    assert bearings.log_likelihood_ == pytest.approx(-112.91403, abs=1e-5)
    assert floods.status_ == bearings.status_ == "optimum"
    fans = fit(reference("generator_fans"), location=(0, 0))
    expected = {"shape": 1.094853, "scale": 23399.80, "location": 0}
    assert fans.params_ == pytest.approx(expected, rel=1e-6)
    assert fans.log_likelihood_ == pytest.approx(-135.13265, abs=1e-5)
    assert fit(reference("insulating_fluid_34kv").iloc[:, 0]).status_ == "unbounded"


def test_badush_has_no_maximum():
    assert fit(load_badush()).status_ == "unbounded"


@pytest.mark.parametrize("name", HARD)
def test_hard_samples_get_a_true_status_and_a_usable_distribution(name):
    lifetimes, failed = HARD[name]
    X, smallest = table(lifetimes, failed), lifetimes[failed].min()
    model = fit(X)
    # The textbook formulas lose their digits long before a location 1e7 away.
    low = max(smallest - 1e3, 0.0)
    status, best = highest_local_maximum(lifetimes[failed], lifetimes[~failed], low)
    if status == "unbounded":
        distance = np.array([smallest - model.location_])
        best = profile(lifetimes[failed], lifetimes[~failed], distance)[0]
    assert model.status_ == status
    assert model.log_likelihood_ == pytest.approx(best, abs=1e-6)
    assert model.score(X) == pytest.approx(best, abs=1e-6)
    assert 0 <= model.location_ < smallest
    ages, ties = np.unique(lifetimes[failed], return_counts=True)
    observed = (np.cumsum(ties) - ties / 2) / len(lifetimes)
    error = np.abs(1 - model.reliability(ages) - observed).max()
    assert error < stats.kstwo.isf(0.05, len(lifetimes))


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("solver", ["mle-pso", "pso", "firefly"])
def test_solvers_agree(name, solver):
    X = table(*HARD[name])
    exact, tolerance = fit(X), 1e-5 if solver == "mle-pso" else 1e-3
    for seed in range(2):
        model = fit(X, solver, seed)
        assert model.status_ == exact.status_
        assert abs(model.log_likelihood_ - exact.log_likelihood_) < tolerance


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_a_change_of_unit_changes_only_the_unit(name, unit):
    lifetimes, failed = HARD[name]
    model, scaled = fit(table(lifetimes, failed)), fit(table(lifetimes * unit, failed))
    assert scaled.status_ == model.status_
    found = [scaled.shape_, scaled.scale_ / unit, scaled.location_ / unit]
    np.testing.assert_allclose(found, list(model.params_.values()), rtol=1e-6)
    shifted = scaled.log_likelihood_ + failed.sum() * np.log(unit)
    assert shifted == pytest.approx(model.log_likelihood_, abs=1e-5)


@pytest.mark.slow
def test_random_samples_match_the_brute_force():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(30):
        lifetimes = rng.uniform(0, 2) + rng.gamma(
            rng.uniform(1, 6), 1, rng.integers(4, 30)
        )
        model, (status, best) = (
            fit(lifetimes),
            highest_local_maximum(lifetimes, size=300),
        )
        assert model.status_ == status
        assert status == "unbounded" or abs(model.log_likelihood_ - best) < 1e-6
        seen.add(status)
    assert seen == {"optimum", "boundary", "unbounded"}


def test_a_maximum_is_found_until_it_vanishes():
    def stretched(power):
        return 10 + stats.gamma.ppf((np.arange(12) + 0.5) / 12, 4) ** power

    regular, irregular = 1.0, 3.0
    for _ in range(14):
        middle = (regular + irregular) / 2
        if fit(stretched(middle)).status_ == "unbounded":
            irregular = middle
        else:
            regular = middle
    assert highest_local_maximum(stretched(regular), size=5000)[0] == "optimum"
    assert highest_local_maximum(stretched(irregular), size=5000)[0] == "unbounded"


@pytest.mark.parametrize("name", ["shape 0.6", "tied minimum"])
def test_without_a_maximum_the_location_maximises_the_spacings(name):
    lifetimes = HARD[name][0]
    ages, ties = np.unique(lifetimes, return_counts=True)
    weights = (np.append(1, ties) + np.append(ties, 1)) / 2

    def loss(logs):
        shape, scale, distance = np.exp(logs)
        levels = stats.gamma.cdf(ages, shape, ages[0] - distance, scale)
        return -weights @ np.log(np.diff(levels, prepend=0, append=1))

    distance = np.exp(least(loss, [0.1, 0.5, -2]).x[2])
    assert ages[0] - fit(lifetimes).location_ == pytest.approx(distance, rel=2e-3)


def test_rounding_in_the_times_does_not_hide_tied_gaps():
    gaps = HARD["tied minimum"][0] / 10
    series = fit(event_table(np.cumsum(gaps)))
    assert series.params_ == pytest.approx(fit(gaps).params_, rel=1e-3)


@pytest.mark.parametrize(
    ("shift", "bounds"), [(0, {"location": (None, None)}), (1e7, {}), (1e11, {})]
)
@pytest.mark.parametrize("solver", ["newton", "pso"])
def test_left_skew_runs_to_the_normal_distribution(shift, bounds, solver):
    lifetimes = shift + HARD["left-skewed"][0]
    model = fit(lifetimes, solver, **bounds)
    normal = stats.norm(np.mean(lifetimes - shift), np.std(lifetimes - shift))
    assert model.status_ == "boundary"
    expected = normal.logpdf(lifetimes - shift).sum()
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-4)
    assert model.quantile(0.1) - shift == pytest.approx(normal.ppf(0.1), abs=1e-3)


def test_censored_left_skew_runs_to_the_normal_distribution():
    lifetimes, failed = censor(HARD["left-skewed"][0], 28)
    data = stats.CensoredData.right_censored(lifetimes, ~failed)
    normal = stats.norm(*stats.norm.fit(data))
    model = fit(table(lifetimes, failed), location=(None, None))
    assert model.status_ == "boundary"
    assert model.quantile([0.1, 0.9]) == pytest.approx(normal.ppf([0.1, 0.9]), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bounds", "status"),
    [
        ({"shape": (2, 2)}, "optimum"),
        ({"shape": (6, None)}, "boundary"),
        ({"shape": (None, 0.8)}, "unbounded"),
        ({"scale": (4, 4)}, "optimum"),
        ({"scale": (None, 0.5)}, "boundary"),
        ({"scale": (1, 50), "shape": (1.5, 50)}, "optimum"),
        (
            {"shape": (300, 300), "scale": (0.5, 0.5), "location": (-500, None)},
            "optimum",
        ),
        ({"location": (0, 5)}, "boundary"),
        ({"location": (-50, 500)}, "optimum"),
    ],
)
def test_bounds_are_kept_by_every_solver(bounds, status):
    low, high = bounds.get("location", (0, None))
    shapes, scales = (
        bounds.get("shape", (None, None)),
        bounds.get("scale", (None, None)),
    )
    best = highest_local_maximum(
        REGULAR,
        low=low,
        high=high if high and high < REGULAR.min() else None,
        shapes=(shapes[0] or 1e-3, shapes[1] or 1e7),
        scales=(scales[0] or 0, scales[1] or np.inf),
    )[1]
    for solver in ("newton", "mle-pso", "pso", "firefly"):
        model = fit(REGULAR, solver, **bounds)
        assert model.status_ == status
        assert status == "unbounded" or abs(model.log_likelihood_ - best) < 1e-5
        for name, (low, high) in bounds.items():
            assert (low or -np.inf) <= model.params_[name] <= (high or np.inf)


def test_a_bounded_scale_under_censoring():
    lifetimes, failed = HARD["heavy censoring"]
    best = highest_local_maximum(lifetimes[failed], lifetimes[~failed], scales=(0, 0.5))
    model = fit(table(lifetimes, failed), scale=(None, 0.5))
    assert model.scale_ == 0.5
    assert model.log_likelihood_ == pytest.approx(best[1], abs=1e-5)


def test_an_upper_bound_on_the_location_gives_the_plain_maximum():
    lifetimes = HARD["shape 0.6"][0]
    model = fit(lifetimes, location=(0, 5))
    shape, _, scale = stats.gamma.fit(lifetimes, floc=5)
    assert model.status_ == "boundary"
    assert model.params_ == pytest.approx(
        {"shape": shape, "scale": scale, "location": 5}
    )


def test_a_unit_removed_at_the_bound_on_the_location_changes_nothing():
    model = fit(table([1, 1.01, 100, 0.5], [1, 1, 1, 0]), location=(0, 0.5))
    shape, _, scale = stats.gamma.fit([1, 1.01, 100], floc=0.5)
    assert model.status_ == "boundary"
    assert model.params_ == pytest.approx(
        {"shape": shape, "scale": scale, "location": 0.5}, rel=1e-4
    )


def test_a_shape_of_at_least_one_gives_the_shifted_exponential():
    lifetimes = HARD["shape 0.6"][0]
    model, (location, scale) = (
        fit(lifetimes, shape=(1, None)),
        stats.expon.fit(lifetimes),
    )
    assert model.status_ == "boundary"
    assert model.params_ == pytest.approx(
        {"shape": 1, "scale": scale, "location": location}
    )


def test_rows_that_resume_a_gap_are_left_truncated():
    X = event_table(gaps=REGULAR[:20], end=REGULAR[:20].sum() + 25)
    early, late = X.iloc[[4]].copy(), X.iloc[[4]].copy()
    early["stop"], early["event"] = early["start"] + 13, 0
    late["start"] += 13
    split = X.drop(index=4)
    split.loc[100], split.loc[101] = early.iloc[0], late.iloc[0]
    assert fit(split).params_ == pytest.approx(fit(X).params_, rel=1e-5)
    split.loc[101, "start"] += 2
    renewal = RenewalProcess().fit(split)
    model = fit(split, location=(0, 0))
    assert model.log_likelihood_ == pytest.approx(renewal.log_likelihood_, abs=1e-7)


@pytest.mark.parametrize("is_censored", [False, True])
def test_the_sketch_of_a_large_sample_loses_nothing(is_censored):
    lifetimes = 10 + draw(2.5, 2, 3000)
    lifetimes, failed = censor(
        lifetimes, 10 + draw(3, 3, 3001)[1:] if is_censored else 99
    )
    model = fit(table(lifetimes, failed))

    def loss(params):
        dist = {"a": params[0], "scale": params[1], "loc": params[2]}
        total = stats.gamma.logpdf(lifetimes[failed], **dist).sum()
        return -total - stats.gamma.logsf(lifetimes[~failed], **dist).sum()

    params = list(model.params_.values())
    assert -loss(params) == pytest.approx(model.log_likelihood_, abs=1e-8)
    assert loss(params) - least(loss, params).fun < 1e-6


@pytest.mark.filterwarnings("ignore:.* lifetimes tie at the smallest")
@pytest.mark.parametrize(
    "data",
    [
        complete(REGULAR),
        *(HARD[n] for n in ("shape 0.6", "tied minimum", "heavy censoring")),
    ],
)
def test_the_corrected_likelihood_and_its_optimum(data):
    lifetimes, failed = data
    ages, ties = np.unique(lifetimes[failed], return_counts=True)

    def loss(params):
        location = np.clip(params[2], 0, np.nextafter(ages[0], 0))
        dist = {"a": params[0], "scale": params[1], "loc": location}
        room = ages[0] - location
        factor = room / (room + (ages[1] - ages[0]) / ties[0])
        total = ties[0] * np.log(factor) + ties @ stats.gamma.logpdf(ages, **dist)
        return -total - stats.gamma.logsf(lifetimes[~failed], **dist).sum()

    criterion = (
        GammaLifetime()._specify().inference_criterion(as_events(table(*data)), {})
    )
    with np.errstate(all="ignore"):
        space = Space(criterion, {}, True)
        found = minimize_smooth(space)
        best = criterion.process(space.expand(found.point[None])[0])
        params = list(best.params().values())
        ends = criterion.process(np.array([criterion.lower, criterion.upper]))
    assert found.converged
    assert criterion.in_user_units(found.loss) == pytest.approx(loss(params), abs=1e-6)
    assert loss(params) - least(loss, np.multiply(params, [1, 1, 0.99])).fun < 1e-6
    assert ends.params()["location"].ravel() == pytest.approx([0, ages[0]])


def test_the_corrected_likelihood_of_two_distinct_values_is_bounded():
    events = as_events([2.0] * 5 + [3.0] * 5, lifetimes=True)
    with pytest.warns(UserWarning, match="5 lifetimes tie at the smallest"):
        criterion = GammaLifetime()._specify().inference_criterion(events, {})
    with np.errstate(all="ignore"):
        found = minimize_smooth(Space(criterion, {}, False))
    assert found.converged
    assert criterion.process(found.point).distribution.variance > 0.05


def test_sampling_then_fitting_recovers_the_parameters():
    truth = GammaLifetime.from_params(shape=3, scale=2, location=5)
    model = fit(truth.sample(end=500, n_systems=500, random_state=0))
    assert model.params_ == pytest.approx(truth.params_, rel=0.05)
