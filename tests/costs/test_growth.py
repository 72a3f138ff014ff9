import numpy as np
import pytest

from sklearn_nhpp import event_table
from sklearn_nhpp.decisions import growth_projection
from sklearn_nhpp.exceptions import DataWarning

TIMES, MODES = [5, 20, 31, 48, 70, 92], ["seal", "fuse", "seal", None, "seal", "fuse"]
X = event_table(TIMES, end=120, keep={"mode": MODES})
FIXES = {"seal": 0.8, "fuse": 0.6}


@pytest.mark.parametrize(
    ("unbiased", "expected"),
    [(True, (7.847084, 11.294181, 14.92852)), (False, (7.706957, 10.834799, 14.42941))],
)
def test_the_handbooks_example(reference, unbiased, expected):
    log = reference("crow_extended")
    result = growth_projection(
        event_table(log[["time", "mode"]], end=400, keep=["mode"]),
        mode="mode",
        delayed=log.groupby("mode")["effectiveness"].first().dropna(),
        corrected=log["mode"][log["mode"].str.startswith("BC")],
        unbiased=unbiased,
    )
    found = result.demonstrated_mtbf, result.projected_mtbf, result.potential_mtbf
    assert found == pytest.approx(expected, rel=1e-6)
    assert result.lower < result.estimate < result.upper


def test_with_no_correction_the_demonstrated_rate_is_constant():
    result = growth_projection(X, mode="mode", delayed=FIXES)
    discovery = 2 / np.log(120 / 5 * 120 / 20) / 120
    potential = (6 - 3 * 0.8 - 2 * 0.6) / 120
    assert result.demonstrated_mtbf == pytest.approx(20)
    assert result.discovery_rate == pytest.approx(discovery)
    assert result.estimate == pytest.approx(1 / (potential + 0.7 * discovery))


def test_fixes_that_do_nothing_leave_the_poisson_interval():
    result = growth_projection(X, mode="mode", delayed=dict.fromkeys(FIXES, 0))
    assert result.upper == pytest.approx(20 * np.exp(1.959964 / np.sqrt(6)))


def test_systems_are_pooled_on_their_cumulative_time():
    # Side by side up to 20, and then the second alone.
    times, systems = [2.5, 10, 15.5, 28, 50, 72], list("ababbb")
    ends = {"a": 20, "b": 100}
    fleet = event_table(times, system=systems, end=ends, keep={"mode": MODES})
    pooled, single = (
        growth_projection(table, mode="mode", delayed=FIXES) for table in (fleet, X)
    )
    assert pooled.estimate == pytest.approx(single.estimate)


def test_modes_that_appear_ever_faster_are_reported():
    late = event_table([90, 100, 110], end=120, keep={"mode": [1, 2, 3]})
    with pytest.warns(DataWarning, match="ever faster"):
        growth_projection(late, mode="mode", delayed={1: 0.5, 2: 0.5, 3: 0.5})


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (X, {"delayed": ["seal"]}, "must map each mode"),
        (X, {"delayed": {"seal": 70}}, "effectiveness of 'seal'"),
        (X, {"delayed": {"sael": 0.7}}, r"No failure has the modes \['sael'\]"),
        (X, {"delayed": FIXES, "corrected": "seal"}, "both delayed and corrected"),
        (X, {"delayed": {"seal": 0.7}}, "at least 2 delayed modes"),
        (X.iloc[1:], {"delayed": FIXES}, "from age 0"),
    ],
)
def test_bad_calls_are_refused(table, options, message):
    with pytest.raises(ValueError, match=message):
        growth_projection(table, mode="mode", **options)
