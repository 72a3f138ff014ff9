import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table
from sklearn_nhpp.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore:The log gives no end")


@pytest.mark.parametrize(
    "name",
    ["TBF", "Time between failures (h)", "gap", "Inter-failure time", "tbf_hours"],
)
def test_names_of_gaps(stops, name):
    assert stops(f"{name}\n4\n2\n") == [4, 6]


def test_lifetimes(read):
    table = read("Serial no,Life (h),State\nx,9,F\ny,4,S\nz,5,F\n")
    assert_frame_equal(
        table, event_table(lifetimes=[9, 4, 5], event=[1, 0, 1], system=list("xyz"))
    )
    assert read("Pump,Life\nx,9\nx,4\n")["start"].tolist() == [0, 0]
    assert read("life,count\n9,1\n4,2\n")["stop"].tolist() == [9, 4, 4]
    with pytest.raises(ValueError, match="Row 3.*quantity="):
        read("life,failures\n9,1\n4,20\n")


@pytest.mark.parametrize(
    "names", [["007", "7"], ["NA", "null"], ["1.0", "1.00"], ["1e3", "1000"], [7, 10]]
)
def test_system_names_stay_as_written(read, names):
    for header, options in (
        ("asset", {}),
        ("x", {"system": "x"}),
        ("x", {"system": 0}),
    ):
        table = read(f"{header},time\n{names[0]},1\n{names[1]},2\n", **options)
        assert table["system"].tolist() == names


@pytest.mark.parametrize("key", [7, "7"])
def test_limits_may_name_a_numbered_system_either_way(stops, key):
    assert stops("asset,time\n7,3\n", end={key: 5}, start={key: 1}) == [3, 5]


def test_names_that_nearly_agree(read):
    with pytest.warns(DataWarning, match=r"'P1' and 'p1' in row 3"):
        assert read("asset,time\nP1,1\np1,2\n")["system"].tolist() == ["P1", "p1"]


@pytest.mark.parametrize(
    ("content", "systems"),
    [
        ("id,time\n11,1\n12,2\n", [0, 0]),
        ("id,time\n11,1\n11,2\n12,2\n", [11, 11, 12]),
        ("unit,time\nh,1\nh,2\n", [0, 0]),
        ("Asset ID,Asset name,time\n1,a,1\n2,b,2\n", [1, 2]),
    ],
)
def test_which_column_names_the_systems(read, content, systems):
    assert read(content)["system"].tolist() == systems


def test_doubtful_systems(read):
    content = "System,Asset,time\na,1,1\na,2,2\n"
    with pytest.raises(ValueError, match="system='System'.*system='Asset'"):
        read(content)
    assert read(content, system=False)["prior"].tolist() == [0, 1]
    with pytest.raises(ValueError, match="Row 3.*another unit"):
        read("time,unit\n1,hours\n2,days\n")


@pytest.mark.parametrize(
    "spelling",
    [
        *("event 1.0 0.0", "event Yes no", "event TRUE False", "event T F"),
        *("event F S", "Status failed Running", "type Failure Suspension"),
        *(
            "Censored no yes",
            "Censored 0 1",
            "Censored F T",
            "Censored failed censored",
        ),
        *(
            "Censor F C",
            "Ausfall ja nein",
            "status 1 0",
            "status ｆａｉｌｅｄ censored.",
        ),
    ],
)
def test_flags(read, spelling):
    name, failed, ended = spelling.split()
    assert read(f"time,{name}\n4,{failed}\n6,{ended}\n")["event"].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ("event burst sold", "Row 2.*'burst'.*flags="),
        ("status 2 1", "Row 2.*'2'.*flags="),
        ("cens 0 1", "both customs.*flags="),
    ],
)
def test_flags_of_ones_own(read, spelling, message):
    name, failed, ended = spelling.split()
    content = f"time,{name}\n4,{failed}\n5,{failed}\n6,{ended}\n"
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, flags={failed: 1, ended: 0})["event"].tolist() == [1, 1, 0]
    assert read(content, event=False)["event"].tolist() == [1, 1, 1]


def test_columns_that_may_be_flags(stops):
    assert stops("time,Status\n4,Closed\n6,Open\n") == [4, 6]
    for name in ("Failure", "Failure type"):
        assert stops(f"time,{name}\n4,seal leak\n6,belt\n") == [4, 6]
    assert stops("Failure,time\n1,4\n2,6\n") == [4, 6]
    for content in ("time,Status\n4,burst\n6,sold\n", "time,x\n4,failed\n6,running\n"):
        with pytest.warns(DataWarning, match="may give which rows are failures"):
            stops(content)


def test_an_empty_column_is_not_ignored_in_silence(stops):
    with pytest.warns(DataWarning, match="'count' is empty"):
        stops("time,count\n4,\n")
    assert stops("time,count\n4,\n", count=False) == [4]


def test_times_with_the_gaps_between_them(stops):
    assert stops("TBF,Cumulative time\n0.1,0.1\n0.2,0.3\n") == [0.1, 0.3]
    assert stops("asset,time,gap\nA,9,4\nB,7,7\nA,5,\n") == [5, 9, 7]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("tbf\n7\n2\n4\n", {"newest_first": True}),
        ("No.,tbf\n3,7\n2,2\n1,4\n", {}),
        ("time,tbf\n13,7\n6,2\n4,4\n", {"gap": "tbf"}),
        ("Date,tbf\n01/03/24,7\n01/02/24,2\n01/01/24,4\n", {"gap": "tbf"}),
        ("Seen,tbf\n2024-03-01,7\n2024-02-01,2\n2024-01-01,4\n", {}),
        ("Date,tbf\n2024-01-01,4\n2024-02-01,2\n2024-03-01,7\n", {"gap": "tbf"}),
        ("event,tbf\n1,4\n1,2\n0,7\n", {"event": False}),
    ],
)
def test_order_of_gaps(stops, content, options):
    assert stops(content, **options) == [4, 6, 13]


def test_gaps_keep_their_order_under_any_spacing_of_a_name(stops):
    assert stops("asset,tbf\nA,4\nB,1\nA ,2\nA,7\n") == [4, 6, 13, 1]


def test_a_long_log_of_many_systems(read):
    names = [f"P{number % 300}" for number in range(25_000)]
    times = [1.5 * number for number in range(1, 25_001)]
    lines = [f"{name};{time}" for name, time in zip(names, times, strict=True)]
    content = "asset;time\n" + "\n".join(lines[::-1]).replace(".", ",")
    assert_frame_equal(read(content), event_table(times, system=names))


def test_gaps_in_doubtful_order(stops):
    content = "Date,tbf\n2024-02-01,4\n2024-01-01,2\n2024-03-01,7\n"
    with pytest.raises(ValueError, match="newest_first=False"):
        stops(content, gap="tbf")
    assert stops(content, gap="tbf", newest_first=False) == [4, 6, 13]
    with pytest.raises(ValueError, match="Row 2 ends.*newest_first=True"):
        stops("tbf,event\n7,0\n2,1\n")


@pytest.mark.parametrize(
    "content",
    [
        "Week,Number of failures\n1,3\n2,0\n3,2\n",
        "Day,# of defects\n3,2\n2,0\n1,3\n",
        "time,Cumulative failures\n1,3\n2,3\n3,5\n",
        "time,Failures (cumulative)\n3,5\n2,3\n1,3\n",
        "time,faults,total faults\n1,3,3\n2,0,3\n3,2,5\n",
    ],
)
def test_counts(read, content):
    assert_frame_equal(read(content), event_table([1, 2, 3], counts=[3, 0, 2]))


def test_counts_that_may_be_running_totals(read):
    content = "time,failures\n1,2\n2,3\n3,5\n4,6\n5,9\n"
    with pytest.raises(ValueError, match="cumulative=True"):
        read(content)
    assert read(content, cumulative=True)["count"].tolist() == [2, 1, 2, 1, 3]
    assert read(content, cumulative=False)["count"].tolist() == [2, 3, 5, 6, 9]
    assert read("time,cum failures\n4,1\n9,2\n")["event"].tolist() == [1, 1]
    with pytest.raises(ValueError, match="Row 3.*less than the running total"):
        read("time,cum failures\n4,2\n9,1\n")
    with pytest.raises(ValueError, match="Row 2.*whole number"):
        read("time,count\n4,2.5\n")
