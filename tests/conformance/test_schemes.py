"""Models that are the same process agree, however the data was observed."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t as student

import sklearn_nhpp as nh
from sklearn_nhpp import metrics, stats
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp.exceptions import AssumptionWarning

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning")
UNIT = 1 / 24


def lifetimes(rng, entry=0.0, length=np.inf, step=0):
    """Weibull lifetimes that outlive `entry`, and are followed for `length`."""
    entry = entry + np.zeros(80)
    life = 100 * ((entry / 100) ** 2 + rng.exponential(size=80)) ** 0.5
    life = np.maximum(np.round(life / step) * step, entry + 1) if step else life
    stop = np.minimum(life, entry + length)
    return nh.event_table(lifetimes=stop, event=life == stop, entry=entry)


def inspected(rng):
    """Lifetimes that are inspected every 25 up to 125."""
    rows = []
    for unit, life in enumerate(100 * rng.weibull(2, 80)):
        lower = min(life // 25 * 25, 125)
        rows += [(unit, 0, lower, 0)] * bool(lower)
        rows += [(unit, lower, lower + 25, 1)] * bool(life < 125)
    X = pd.DataFrame(rows, columns=["system", "start", "stop", "count"])
    X = X.assign(event=0, prior=0).astype({"start": float, "stop": float})
    return X.assign(since_failure=X["start"])


def fleet(rng, start=0.0, end=100.0, step=0):
    """Five systems with the mean value (t / 20)^1.6."""
    times = 20 * np.cumsum(rng.exponential(size=(5, 40)), axis=1) ** (1 / 1.6)
    times = np.ceil(times / step) * step if step else times
    system, kept = np.indices(times.shape)[0], (times > start) & (times <= 100)
    return nh.event_table(times[kept], system=system[kept], start=start, end=end)


def with_gap(rng):
    X = fleet(rng)
    return X[~X["prior"].isin([3, 4])].reset_index(drop=True)


def counts(rng):
    ends = np.tile(np.arange(10.0, 101, 10), 3)
    means = (ends / 20) ** 1.6 - ((ends - 10) / 20) ** 1.6
    return nh.event_table(ends, counts=rng.poisson(means), system=np.arange(30) // 10)


#: Each scheme's data and resolution.
SCHEMES = {
    "complete": (lifetimes, 0),
    "censored": (partial(lifetimes, length=110), 0),
    "truncated": (partial(lifetimes, entry=np.linspace(5, 100, 80), length=60), 0),
    "rounded lifetimes": (partial(lifetimes, length=125, step=10), 10),
    "rounded, truncated": (partial(lifetimes, entry=40, length=85, step=10), 10),
    "inspected": (inspected, 0),
    "time-truncated": (fleet, 0),
    "failure-truncated": (partial(fleet, end="failure"), 0),
    "left-truncated": (partial(fleet, start=30.0), 0),
    "with a gap": (with_gap, 0),
    "rounded": (partial(fleet, step=1), 1),
    "counted": (counts, 0),
}
LIFETIMES, SERIES = list(SCHEMES)[:6], list(SCHEMES)[6:]
WHOLE = ["time-truncated", "failure-truncated"]

WEIBULL_GAPS = partial(nh.RenewalProcess, distribution="weibull")
LOGNORMAL_GAPS = partial(nh.RenewalProcess, distribution="lognormal")
EXPONENTIAL_GAPS = partial(nh.RenewalProcess, distribution="exponential")


def kijima(q, kind="kijima1"):
    return partial(nh.ImperfectRepairProcess, kind=kind, bounds={"q": (q, q)})


#: Two models that are one process, and the schemes that both accept.
TWINS = {
    "weibull": (nh.PowerLawProcess, nh.WeibullLifetime, LIFETIMES),
    "regression": (nh.PowerLawProcess, nh.ProportionalIntensityProcess, list(SCHEMES)),
    "exponential": (
        nh.HomogeneousPoissonProcess,
        EXPONENTIAL_GAPS,
        LIFETIMES + SERIES[:5],
    ),
    "kijima1 at 1": (nh.PowerLawProcess, kijima(1), WHOLE + LIFETIMES[:5]),
    "kijima2 at 1": (nh.PowerLawProcess, kijima(1, "kijima2"), WHOLE),
    "kijima1 at 0": (nh.WeibullLifetime, kijima(0), [*WHOLE, "rounded", "truncated"]),
    "kijima2 at 0": (nh.WeibullLifetime, kijima(0, "kijima2"), WHOLE),
    "weibull gaps": (nh.WeibullLifetime, WEIBULL_GAPS, LIFETIMES + SERIES[:5]),
    "lognormal gaps": (nh.LognormalLifetime, LOGNORMAL_GAPS, LIFETIMES + SERIES[:5]),
}
every_pair = pytest.mark.parametrize(
    ("twins", "scheme"), [(name, s) for name, row in TWINS.items() for s in row[2]]
)


@cache
def table(scheme):
    return SCHEMES[scheme][0](np.random.default_rng(0))


@cache
def fitted(model, scheme):
    return model(resolution=SCHEMES[scheme][1]).fit(table(scheme))


def pair(twins, scheme):
    return [fitted(model, scheme) for model in TWINS[twins][:2]]


def hazard_limits(model, **options):
    """Return limits for the first failure's hazard, which every model shares."""
    return model.confidence_band([30.0, 90.0], "hazard", **options).to_numpy()


def forecast(model):
    return model.forecast(20).to_numpy()[0]


@every_pair
def test_the_likelihoods_agree_row_by_row(twins, scheme):
    one, other = pair(twins, scheme)
    assert other.log_likelihood_ == pytest.approx(one.log_likelihood_, abs=1e-6)
    rows = one.score_samples(table(scheme))
    assert rows.sum() == pytest.approx(one.log_likelihood_, abs=1e-8)
    np.testing.assert_allclose(other.score_samples(table(scheme)), rows, atol=2e-3)


@pytest.mark.slow
@every_pair
def test_the_profile_limits_agree(twins, scheme):
    # Lifetime and gap models widen theirs a little, for the estimated scatter.
    one, other = map(hazard_limits, pair(twins, scheme))
    np.testing.assert_allclose(
        np.log(other / one), 0, atol=0.04 * np.ptp(np.log(one), 1).max()
    )


def test_complete_lognormal_lifetimes_get_students_limits():
    logs = np.log(table("complete")["stop"][:6])
    model = nh.LognormalLifetime().fit(np.exp(logs).to_numpy())
    exact = student.interval(0.95, 5, logs.mean(), logs.std() / 6**0.5)
    limits = model.confidence_intervals().loc["median", ["lower", "upper"]]
    np.testing.assert_allclose(np.log(limits), exact, rtol=1e-4)


@pytest.mark.slow
@every_pair
def test_the_bootstrap_replicates_agree(twins, scheme):
    def summaries(model):
        fit, rng = fit_of(model), np.random.default_rng(1)
        drawn = [fit.replicator(fit.events)(rng) for _ in range(150)]
        assert {x.is_lifetimes for x in drawn} == {scheme in LIFETIMES}
        return np.array(
            [[x.n_failures, np.sum(x.stop - x.start), x.start.min()] for x in drawn]
        )

    one, other = map(summaries, pair(twins, scheme))
    error = np.sqrt((one.var(axis=0) + other.var(axis=0)) / 150)
    assert (np.abs(one.mean(axis=0) - other.mean(axis=0)) <= 4.5 * error + 1e-6).all()
    np.testing.assert_allclose(one.std(axis=0), other.std(axis=0), 0.35, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [nh.PowerLawProcess, nh.ProportionalIntensityProcess, kijima(1)]
)
def test_a_bootstrap_of_truncated_lifetimes_is_as_wide_as_the_information_says(model):
    X = lifetimes(np.random.default_rng(0), np.linspace(60, 100, 80), 40)
    options = {"n_resamples": 200, "random_state": 0, "progress": False}
    _, low, high = (
        model().fit(X).confidence_intervals(method="bootstrap", **options).loc["shape"]
    )
    error = nh.WeibullLifetime().fit(X).covariance().loc["shape", "shape"]
    assert high - low == pytest.approx(2 * 1.96 * error**0.5, rel=0.3)


@pytest.mark.slow
@every_pair
def test_the_forecasts_agree(twins, scheme):
    # A Poisson model repairs its units, so only their first failures compare.
    options = {"replace": False} if twins == "weibull" else {}
    one, other = (m.forecast(20, **options).to_numpy()[0] for m in pair(twins, scheme))
    assert other[0] == pytest.approx(one[0], rel=0.02)
    np.testing.assert_allclose(other[1:], one[1:], atol=2, rtol=0.03)


@pytest.mark.parametrize(
    "model",
    [
        nh.PowerLawProcess(),
        nh.LogLinearProcess(),
        nh.ProportionalIntensityProcess(),
        nh.ProportionalIntensityProcess(
            nh.HomogeneousPoissonProcess(), frailty="gamma"
        ),
    ],
)
def test_a_poisson_model_of_lifetimes_warns_that_it_repairs_its_units(model):
    model.fit(table("censored"))
    for answer in (partial(model.forecast, 50), model.time_to_next_failure):
        with pytest.warns(AssumptionWarning, match="repairs each unit that fails"):
            answer()


@pytest.mark.filterwarnings("error:.*repairs each unit")
@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        (nh.HomogeneousPoissonProcess, "censored"),
        (nh.WeibullLifetime, "censored"),
        (nh.PowerLawProcess, "time-truncated"),
    ],
)
def test_no_such_warning_where_nothing_is_wrongly_repaired(model, scheme):
    assert forecast(fitted(model, scheme))[0] > 0


def in_another_unit(X):
    return X.assign(
        **{c: X[c] * UNIT for c in ("start", "stop", "since_failure") if c in X}
    )


def shuffled(X):
    return X.sample(frac=1, random_state=0)


def split(X):
    """Cut every third row that has no count into a failure-free part and the rest."""
    is_cut = (
        (np.arange(len(X)) % 3 == 0) & (X["count"] == 0) & (X["stop"] > X["start"] + 12)
    )
    cut, age = X[is_cut], X["start"][is_cut] + 4.5
    later = cut.assign(start=age)
    if "since_failure" in X:
        later["since_failure"] += 4.5
    assert len(cut) or X["count"].any()
    return pd.concat([cut.assign(stop=age, event=0), X[~is_cut], later]).sort_index(
        kind="stable"
    )


FRAILTY = partial(nh.ProportionalIntensityProcess, frailty="gamma")
CASES = [
    *[(nh.PowerLawProcess, scheme) for scheme in SCHEMES],
    *[(FRAILTY, s) for s in ("censored", "rounded lifetimes", "time-truncated")],
    *[(nh.WeibullLifetime, scheme) for scheme in LIFETIMES + SERIES[:5]],
    *[(nh.GammaLifetime, s) for s in ("censored", "truncated", *LIFETIMES[4:])],
    *[(nh.LognormalLifetime, scheme) for scheme in LIFETIMES],
    *[(nh.RenewalProcess, s) for s in ("censored", "rounded lifetimes", "rounded")],
    *[(nh.GeometricProcess, s) for s in WHOLE],
    *[(nh.ImperfectRepairProcess, s) for s in WHOLE],
]


@pytest.mark.slow
@pytest.mark.parametrize("change", [in_another_unit, shuffled, split])
@pytest.mark.parametrize(("model", "scheme"), CASES)
def test_answers_survive_a_change_of_form(model, scheme, change):
    X, before = table(scheme), fitted(model, scheme)
    unit = UNIT if change is in_another_unit else 1
    after = model(resolution=SCHEMES[scheme][1] * unit).fit(change(X))
    assert fit_of(after).events.is_lifetimes == (scheme in LIFETIMES)
    shift = X["event"].sum() * np.log(unit)
    assert after.log_likelihood_ + shift == pytest.approx(
        before.log_likelihood_, abs=1e-5
    )
    t = np.array([30.0, 90.0])
    band = after.confidence_band(t * unit, "hazard").to_numpy() * unit
    np.testing.assert_allclose(band, hazard_limits(before), rtol=0.01)
    # The random numbers of a simulated forecast go to the systems in their order.
    ahead = after.forecast(20 * unit, systems=X["system"].unique()).to_numpy()[0]
    np.testing.assert_allclose(ahead, forecast(before), rtol=0.02, atol=1)


@pytest.mark.parametrize("scheme", LIFETIMES[:5])
@pytest.mark.parametrize("model", [nh.WeibullLifetime, nh.GammaLifetime, WEIBULL_GAPS])
def test_least_squares_on_lifetimes_survives_a_split(model, scheme):
    options = {"solver": "ls", "resolution": SCHEMES[scheme][1]}
    before, after = (
        model(**options).fit(X) for X in (table(scheme), split(table(scheme)))
    )
    assert after.params_ == pytest.approx(before.params_, rel=1e-5)
    assert metrics.count_rmse(after, split(table(scheme))) == pytest.approx(
        metrics.count_rmse(before, table(scheme)), rel=1e-4
    )


@pytest.mark.parametrize("scheme", ["censored", "truncated"])
def test_tools_see_the_same_units_in_split_lifetimes(scheme):
    tables = table(scheme), split(table(scheme))
    whole, cut = (nh.WeibullLifetime().fit(X) for X in tables)
    assert cut.summary().facts["Data"] == whole.summary().facts["Data"]
    options = {"n_resamples": 20, "random_state": 0, "progress": False}
    one, other = (stats.goodness_of_fit(whole, X, **options) for X in tables)
    assert (other.statistic, other.pvalue) == pytest.approx((one.statistic, one.pvalue))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["censored", "truncated"])
def test_the_report_survives_a_split(scheme):
    assert str(nh.analyze(split(table(scheme)))) == str(nh.analyze(table(scheme)))


@pytest.mark.slow
def test_the_ensemble_forecasts_split_lifetimes_as_lifetimes():
    X = table("censored")
    before, after = (nh.EnsembleProcess().fit(t).forecast(50) for t in (X, split(X)))
    np.testing.assert_allclose(after, before, atol=1)
