import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from matplotlib.figure import Figure
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_nhpp import (
    HomogeneousPoissonProcess,
    MeanCumulativeFunction,
    PowerLawProcess,
    backtest,
    event_table,
)
from sklearn_nhpp.datasets import load_coal, load_generator_fans, load_valve_seats
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.model_selection import ForwardSplit
from sklearn_nhpp.plots import BacktestDisplay

CONSTANT = HomogeneousPoissonProcess()


def test_a_series_against_the_negative_binomial():
    times = load_coal()["stop"].to_numpy()
    table = backtest(CONSTANT, times)
    assert " ".join(table) == (
        "cut horizon level expected lower upper observed covered score"
    )
    assert len(table) == 18
    assert not hasattr(CONSTANT, "rate_")
    np.testing.assert_allclose(
        table["horizon"][::3] / times[-1], [0.1, 0.6, 0.1, 0.4, 0.1, 0.2]
    )
    for row in table.itertuples():
        age = row.cut * times[-1]
        seen = np.sum(times <= age)
        came = np.sum(times <= age + row.horizon + 1e-6) - seen
        counts = stats.nbinom(seen + 0.5, age / (age + row.horizon))
        assert row.expected == pytest.approx(seen * row.horizon / age)
        assert [row.lower, row.upper] == pytest.approx(
            counts.interval(row.level), abs=2
        )
        assert (row.observed, row.covered) == (came, row.lower <= came <= row.upper)
        # The interval score is the sum of the limits' pinball losses.
        errors = np.log1p(came) - np.log1p([row.lower, row.upper])
        shares = np.array([1 - row.level, 1 + row.level]) / 2
        assert row.score == pytest.approx(errors @ (shares - (errors < 0)))


def test_counts_are_cut_at_the_nearest_period():
    X = event_table([10, 20, 45, 70, 100], counts=[4, 5, 6, 7, 8])
    table = backtest(CONSTANT, X, cuts=(0.4, 0.8), levels=0.9)
    assert table[["horizon", "observed"]].to_numpy().tolist() == [
        [25, 7],
        [55, 15],
        [30, 8],
    ]
    np.testing.assert_allclose(table["expected"], [25 / 3, 55 / 3, 30 * 22 / 70])


def test_rounded_times_are_cut_at_whole_steps():
    model = HomogeneousPoissonProcess(resolution=1)
    table = backtest(model, np.repeat(np.arange(1, 14), 2), cuts=0.4, levels=0.5)
    assert table[["horizon", "expected", "observed"]].to_numpy() == pytest.approx(
        np.array([[1, 2, 2], [8, 16, 16]])
    )


def test_a_fleet_is_cut_the_same_time_before_each_end():
    X = event_table(
        [10, 50, 60, 65, 100, 5, 30, 12],
        system=list("aaaaabbc"),
        end={"a": 100, "b": 60, "c": 30, "d": 80},
    )
    options = {"cuts": 0.6, "horizons": [10, 40, 41], "levels": 0.5}
    table = backtest(CONSTANT, X.sample(frac=1, random_state=0), **options)
    # a, b and d are cut at 60, 20 and 40, with 4 failures; c was not yet observed.
    np.testing.assert_allclose(table["expected"], 4 / 120 * 3 * np.array([10, 40]))
    assert table["observed"].tolist() == [2, 3]


def test_a_fleet_that_ends_at_its_failures_is_questioned():
    X = event_table([1, 2, 9, 3, 8], system=[0, 0, 0, 1, 1], end="failure")
    with pytest.warns(DataWarning, match="end at a failure"):
        backtest(CONSTANT, X, cuts=0.6, levels=0.5)


def test_a_fleet_of_counts_is_cut_where_no_count_is_split():
    X = event_table(
        [1, 2, 3, 4, 5, 6, 3, 6], counts=[1] * 6 + [5, 9], system=[0] * 6 + [1] * 2
    )
    table = backtest(CONSTANT, X, cuts=0.7, levels=0.5)
    assert table[["horizon", "observed"]].to_numpy().tolist() == [[3, 12]]


def test_a_cut_row_keeps_its_columns_but_not_its_preventive_maintenance():
    seen = []

    class Spy(HomogeneousPoissonProcess):
        def fit(self, X):
            seen.append(X)
            return super().fit(X)

    X = event_table([1, 2, 6, 10], event=[1, 1, 0, 1], maintenance=[0, 0, 1, 0]).assign(
        load=[7, 8, 9, 10]
    )
    backtest(Spy(), X, cuts=0.5)
    last = seen[0].iloc[-1]
    assert last[["stop", "event", "maintenance", "load"]].tolist() == [5, 0, 0, 9]


def test_pipelines_searches_and_workers_give_the_same_table():
    X, options = load_valve_seats(), {"cuts": (0.7, 0.8), "levels": 0.8}
    expected = backtest(PowerLawProcess(), X, **options)
    pipeline = make_pipeline(
        FunctionTransformer(lambda x: x.rename(columns=str.lower)), PowerLawProcess()
    )
    search = GridSearchCV(PowerLawProcess(), {"solver": ["newton"]}, cv=ForwardSplit(2))
    with parallel_config("threading"):
        tables = [
            backtest(pipeline, X.rename(columns=str.upper), **options),
            backtest(search, X, **options),
            backtest(PowerLawProcess(), X, n_jobs=2, **options),
        ]
    for table in tables:
        pd.testing.assert_frame_equal(table, expected)


def test_a_cut_with_too_few_failures_is_left_out_with_a_warning():
    with pytest.warns(DataWarning, match="At 0.4: .* needs at least 1 failure"):
        table = backtest(PowerLawProcess(bounds={"shape": (1, 1)}), [5.0, 7, 9, 10])
    assert set(table["cut"]) == {0.6, 0.8}


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (load_coal(), {"cuts": 1}, "cuts"),
        (load_coal(), {"levels": [95]}, "levels"),
        (load_coal(), {"horizons": 0}, "horizons"),
        (load_coal(), {"horizons": 1e6}, "less than any horizon"),
        (load_coal().drop(180), {}, "has a gap in observation"),
        (load_generator_fans(), {}, "Lifetimes"),
        (event_table([5], counts=[3]), {}, "several periods"),
    ],
)
def test_refusals(X, options, message):
    with pytest.raises(ValueError, match=message):
        backtest(CONSTANT, X, **options)


def test_only_a_model_that_forecasts_is_taken():
    with pytest.raises(TypeError, match="takes a model"):
        backtest(MeanCumulativeFunction(), load_coal())


def test_the_display_draws_the_table():
    table = backtest(CONSTANT, load_coal(), levels=0.95)
    table.loc[0, "upper"] = np.inf
    ax = BacktestDisplay(table).plot(Figure().subplots()).ax_
    assert [bar.get_y() for bar in ax.patches] == table["lower"].tolist()
    tops = [bar.get_y() + bar.get_height() for bar in ax.patches]
    assert tops[1:] == table["upper"][1:].tolist()
    assert ax.get_ylim()[1] < tops[0] < np.inf
    missed = table["observed"][~table["covered"]]
    assert ax.lines[-1].get_ydata().tolist() == missed.tolist()
    with pytest.raises(ValueError, match="what backtest returns"):
        BacktestDisplay(load_coal())


def dates(days):
    return pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")


@pytest.fixture
def dated_fleet():
    """Days 0 to 100: b retires on day 40, c joins on 30 and retires on 75, d on 70."""
    failures = {"a": [10, 55, 65, 90], "b": [5, 35], "c": [45, 62, 72], "d": [80]}
    log = pd.DataFrame(
        [(name, dates(day)) for name, days in failures.items() for day in days],
        columns=["system", "date"],
    )
    start = dict(zip("abcd", dates([0, 0, 30, 70]), strict=True))
    end = dict(zip("abcd", dates([100, 40, 75, 100]), strict=True))
    return event_table(log, start=start, end=end)


def test_a_dated_fleet_is_cut_at_one_date(dated_fleet):
    options = {"cuts": 0.6, "horizons": [10, 40], "levels": 0.5}
    table = backtest(CONSTANT, dated_fleet, **options)
    # By day 60 there were 5 failures in 60 + 40 + 30 days of service.
    assert table["n_systems"].tolist() == [2, 1]
    np.testing.assert_allclose(table["expected"], 5 / 130 * np.array([2 * 10, 40]))
    assert table["observed"].tolist() == [2, 2]
    dated_fleet.attrs = {}
    shuffled = dated_fleet.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(backtest(CONSTANT, shuffled, **options), table)


def test_each_system_can_be_scored(dated_fleet):
    options = {"cuts": 0.6, "horizons": [15, 40], "levels": 0.5, "by_system": True}
    table = backtest(CONSTANT, dated_fleet, **options)
    assert table[["system", "horizon", "observed"]].to_numpy().tolist() == [
        ["a", 15, 1],
        ["c", 15, 2],
        ["a", 40, 2],
    ]
    np.testing.assert_allclose(table["expected"], 5 / 130 * table["horizon"])
    with pytest.raises(ValueError, match="one system at a time"):
        BacktestDisplay(table)


@pytest.mark.filterwarnings("ignore:Most systems. records end at a failure")
@pytest.mark.parametrize("unit", [12, 7, 365.25, 1 / 24])
@pytest.mark.parametrize("kind", ["times", "counts", "fleet"])
def test_the_unit_does_not_change_the_counts(unit, kind):
    # With 65 months, some cuts and horizons lie midway between two whole months.
    months = np.sort(np.random.default_rng(0).integers(1, 66, 160))

    def observed(unit):
        X = event_table(months / unit, end=65 / unit)
        if kind == "counts":
            X = event_table(np.arange(1, 66) / unit, counts=np.bincount(months)[1:])
        elif kind == "fleet":
            X = event_table(months / unit, system=np.arange(160) % 2, end=65 / unit)
            X = X.assign(calendar_offset=X["system"] * 10 / unit)
        model = HomogeneousPoissonProcess(resolution="auto")
        return backtest(model, X, cuts=(0.3, 0.5, 0.7), levels=0.5)["observed"].tolist()

    assert observed(unit) == observed(1)
    if kind != "fleet":
        assert observed(1)[1] == np.sum(months > 19)
