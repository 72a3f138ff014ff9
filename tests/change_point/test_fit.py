"""The change-point model, against published values and a brute-force search."""

import numpy as np
import pytest
from scipy import stats

import sklearn_nhpp as nh
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._models.access import quiet_fit
from sklearn_nhpp.datasets import load_coal
from sklearn_nhpp.exceptions import BoundaryWarning
from sklearn_nhpp.stats import change_point_test
from tests.change_point import brute_force

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_nhpp.exceptions.BoundaryWarning"
)
RATE = {"change": 40.0, "before": 0.3, "after": 0.1}
SHAPE = {"change": 40.0, "before": 0.6, "after": 1.3, "scale": 1.5}
KINDS = pytest.mark.parametrize(
    ("baseline", "truth"),
    [(None, RATE), (nh.PowerLawProcess(), SHAPE)],
    ids=["rate", "shape"],
)


def record(form, truth, seed=0):
    rng = np.random.default_rng(seed)
    times, other = (brute_force.failures(rng, truth, 100) for _ in range(2))
    if form == "delayed entry":
        return nh.event_table(times[times > 3], start=3, end=100)
    if form == "fleet":
        other = other[other < 55][::2]
        system = np.repeat([0, 1], [len(times), len(other)])
        return nh.event_table(
            np.append(times, other), system=system, end={0: 100, 1: 55}
        )
    if form == "counts":
        edges = np.linspace(0, 100, 13)
        counts = np.histogram(np.append(times, other), edges)[0]
        return nh.event_table(edges[1:], counts=counts)
    return nh.event_table(times, end=100)


def test_the_coal_mine_disasters():
    model = nh.ChangePointProcess().fit(load_coal())
    assert model.change_ == 14240
    assert (model.before_, model.after_) == pytest.approx(
        (0.00870787, 0.00250865), 2e-6
    )
    assert model.log_likelihood_ == pytest.approx(-1173.406316, abs=1e-6)
    assert model.status_ == "optimum"


@pytest.mark.slow
@KINDS
@pytest.mark.parametrize("form", ["series", "delayed entry", "fleet", "counts"])
def test_no_other_change_has_a_higher_likelihood(baseline, truth, form):
    X = record(form, truth)
    model = nh.ChangePointProcess(baseline).fit(X)
    assert model.log_likelihood_ == pytest.approx(
        brute_force.log_likelihood(brute_force.columns(X), **model.params_)
    )
    if form == "counts":
        changes = np.linspace(25, 75, 19)
    else:
        times = np.sort(X["stop"][X["event"] == 1])[4:-4]
        changes = np.append(times[:-1], times[1:] - 1e-9)
    best = max(brute_force.profile(X, change, truth) for change in changes)
    assert model.log_likelihood_ > best - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("baseline", "truth", "name"),
    [
        (None, RATE, "before"),
        *((nh.PowerLawProcess(), SHAPE, n) for n in ("after", "scale")),
    ],
)
def test_the_scan_keeps_to_a_fixed_parameter(baseline, truth, name):
    X, fixed = record("series", truth, seed=1), {name: truth[name]}
    model = nh.ChangePointProcess(baseline, bounds={name: (truth[name],) * 2}).fit(X)
    times = X["stop"][X["event"] == 1].to_numpy()[4:-4]
    changes = np.append(times[:-1], times[1:] - 1e-9)
    best = max(brute_force.profile(X, change, truth, fixed) for change in changes)
    assert model.log_likelihood_ == pytest.approx(best, abs=1e-5)
    limits = model.confidence_intervals().loc[name].tolist()
    assert limits == pytest.approx([truth[name]] * 3)


def test_a_failure_at_the_change_may_belong_to_the_time_after():
    times = np.r_[np.arange(10.0, 70, 10), np.arange(80.0, 90)]
    model = nh.ChangePointProcess().fit(times, end=90)
    assert 80 - 1e-12 < model.change_ < 80
    assert (model.before_, model.after_) == pytest.approx((6 / 80, 1))
    rebuilt = nh.ChangePointProcess.from_params(**model.params_)
    assert rebuilt.score(times, end=90) == pytest.approx(model.log_likelihood_)


@KINDS
def test_the_curves_are_those_of_the_formula(baseline, truth):
    model = nh.ChangePointProcess.from_params(baseline=baseline, **truth)
    t = np.array([0, 3, 40, 41, 300.0])
    np.testing.assert_allclose(model.mean_value(t), brute_force.mean_value(t, **truth))
    X = model.sample(end=100, n_systems=200, random_state=0)
    shares = brute_force.mean_value(X["stop"][X["event"] == 1], **truth)
    assert stats.kstest(shares / model.mean_value(100), "uniform").pvalue > 0.01


@KINDS
def test_the_interval_ends_where_the_profile_has_fallen_by_its_allowance(
    baseline, truth
):
    many = {**truth, "scale": 0.1} if baseline else {**truth, "before": 1.2}
    X = record("series", many)
    model = nh.ChangePointProcess(baseline).fit(X)
    _, lower, upper = model.confidence_intervals().loc["change"]
    cutoff = model.log_likelihood_ + np.log(0.05)
    for end, outward in ((lower, -0.01), (upper, 0.01)):
        # The profile jumps at a failure, and a limit there may round to either side.
        sides = [brute_force.profile(X, end + hair, many) for hair in (-1e-9, 1e-9)]
        assert max(sides) > cutoff - 1e-5
        assert brute_force.profile(X, end + outward, many) < cutoff


def test_a_known_change_leaves_two_ordinary_rates():
    X = record("series", RATE)
    model = nh.ChangePointProcess(bounds={"change": (40, 40)}).fit(X)
    first = nh.HomogeneousPoissonProcess().fit(
        X["stop"][X["stop"] < 40].tolist(), end=40
    )
    for method in ("profile", "wald"):
        np.testing.assert_allclose(
            model.confidence_intervals(method=method).loc["before"],
            first.confidence_intervals(method=method).loc["rate"],
            rtol=1e-3,
        )
    with pytest.raises(ValueError, match="jumps wherever"):
        nh.ChangePointProcess().fit(load_coal()).confidence_intervals(method="wald")


def test_a_plain_change_forecasts_as_the_later_rate_alone():
    later = np.arange(110.0, 500, 10)
    model = nh.ChangePointProcess().fit(
        np.r_[np.arange(0.5, 100.1, 0.5), later], end=500
    )
    alone = nh.HomogeneousPoissonProcess().fit(later - 100, end=400)
    np.testing.assert_allclose(model.forecast(2000), alone.forecast(2000), rtol=0.02)
    np.testing.assert_allclose(
        model.confidence_band(600, "mtbf"),
        alone.confidence_band(600, "mtbf"),
        rtol=0.03,
    )


@KINDS
def test_days_are_counts_by_day(baseline, truth):
    days = np.ceil(3 * brute_force.failures(np.random.default_rng(0), truth, 100))
    counts = np.bincount(days.astype(int), minlength=301)[1:]
    rounded = nh.ChangePointProcess(baseline, resolution=1).fit(days, end=300)
    counted = nh.ChangePointProcess(baseline).fit(
        nh.event_table(np.arange(1.0, 301), counts=counts)
    )
    assert rounded.params_ == pytest.approx(counted.params_, rel=1e-5)
    assert rounded.score(days, end=300) == pytest.approx(counted.log_likelihood_)


def test_a_change_at_the_edge_of_its_range_is_no_optimum():
    times = np.r_[0.1, 0.2, 0.3, np.arange(10.0, 200, 10)]
    with pytest.warns(BoundaryWarning, match="as early as min_failures"):
        assert nh.ChangePointProcess().fit(times).change_ == 20
    assert nh.ChangePointProcess(min_failures=2).fit(times).change_ == 0.3


@pytest.mark.parametrize("step", [0, 1])
@pytest.mark.parametrize(("first", "side"), [(1, "late"), (270, "early")])
def test_failures_that_stop_or_start_outright_hold_the_change_back(first, side, step):
    # The true change leaves no failure on one side, so it is out of reach.
    with pytest.warns(BoundaryWarning, match=f"as {side} as min_failures"):
        nh.ChangePointProcess(resolution=step).fit(first + np.arange(30.0), end=300)


def test_tied_failures_at_the_end_make_no_piece_of_their_own():
    times = np.r_[3 * np.sqrt(np.arange(1.0, 9)), [10.0] * 5]
    assert nh.ChangePointProcess().fit(times).after_ < 10


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"baseline": nh.GompertzProcess()}, "baseline must be"),
        ({"baseline": nh.PowerLawProcess("ls")}, "would be ignored"),
        ({"min_failures": 0}, "min_failures must be"),
        ({"min_failures": 7}, "at least 14 failures"),
        ({"bounds": {"change": (None, 2)}}, "must reach between 5 and 8"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        nh.ChangePointProcess(**settings).fit(np.arange(1.0, 13))


@KINDS
def test_a_file_keeps_the_fit(baseline, truth, tmp_path):
    model = nh.ChangePointProcess(baseline).fit(record("series", truth))
    nh.save_model(model, tmp_path / "change.json")
    loaded = nh.load_model(tmp_path / "change.json")
    assert loaded.params_ == model.params_
    assert loaded.forecast(10).equals(model.forecast(10))


def test_compare_gives_the_search_no_rank():
    X = record("series", RATE)
    assert "ChangePointProcess" not in nh.compare(X).index
    table = nh.compare(X, [nh.ChangePointProcess(), nh.HomogeneousPoissonProcess()])
    assert not table.loc["ChangePointProcess", "weight"] > 0


def test_the_p_value_allows_for_the_search():
    result = change_point_test(
        load_coal(), n_resamples=199, random_state=0, progress=False
    )
    steady = nh.HomogeneousPoissonProcess().fit(load_coal()).log_likelihood_
    assert result.statistic == pytest.approx(2 * (-1173.406316 - steady))
    assert (result.pvalue, result.change) == (1 / 200, 14240)
    # The same search on sorted uniforms, with each failure on either side.
    shares = np.sort(np.random.default_rng(0).random((2000, 190)))
    shares, n = shares / shares[:, -1:], np.arange(5, 186)
    gains = [
        n * np.log(n / 190 / c) + (190 - n) * np.log((1 - n / 190) / (1 - c))
        for c in (shares[:, n - 1], shares[:, n])
    ]
    null = 2 * np.max(gains, axis=(0, 2))
    assert stats.ks_2samp(result.null_distribution, null).pvalue > 0.01
    assert np.mean(result.null_distribution > stats.chi2.ppf(0.95, 1)) > 0.5


def test_a_steady_trend_is_a_change_of_rate_but_not_of_shape():
    times = (np.arange(60) + 0.5) ** 2
    options = {"end": 3600, "n_resamples": 39, "random_state": 0, "progress": False}
    assert change_point_test(times, **options).pvalue == 1 / 40
    assert change_point_test(times, nh.PowerLawProcess(), **options).pvalue > 0.5


@pytest.mark.parametrize(
    "table",
    [
        {"times": [1.0, 2, 3], "system": [0, 0, 0], "end": 4},
        {"times": [1.0, 2, 3, 7], "system": [0, 0, 1, 2], "end": {0: 4, 1: 12, 2: 7}},
        {"times": [4.0, 16], "counts": [2, 1]},
    ],
    ids=["series", "fleet", "counts"],
)
def test_simulated_records_share_out_the_failures_that_were_seen(table):
    fit = quiet_fit(nh.HomogeneousPoissonProcess(), as_events(nh.event_table(**table)))
    rng, early = np.random.default_rng(0), []
    for _ in range(200):
        drawn = fit.replicator(fit.events, holds_count=True)(rng)
        assert drawn.n_failures == fit.events.n_failures
        is_early = (drawn.system == 0) & (drawn.stop <= 4)
        early.append((drawn.event + drawn.count)[is_early].sum())
    # The first four units of time are all, or a quarter, of the time with a set end.
    share = 1 if fit.end == 4 else 0.25
    assert np.mean(early) == pytest.approx(3 * share, abs=0.2)
