import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table
from sklearn_nhpp.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore:The log gives no end")

HEADER = "system,time,event\n"
BODY = "A,5,1\nB,6.5,1\nA,9,0\nB,12,1\n"
LOG = HEADER + BODY
TABLE = event_table([5, 6.5, 9, 12], system=list("ABAB"), event=[1, 1, 0, 1])


@pytest.mark.parametrize(
    "content",
    [
        *(LOG.replace(",", sep) for sep in (";", "\t", "|", " ", "   ", " , ", ", ")),
        LOG.replace(",", ";").replace(".", ","),
        "sep=:\n" + LOG.replace(",", ":"),
        "# " + LOG.replace(",", " "),
        LOG.upper(),
        f"```csv\n{LOG}```\n",
        LOG.replace("A", "\x1b[32mA\x1b[0m", 1),
        LOG.replace("\n", ",\n"),
        "".join(f",{line}\n" for line in LOG.split()),
        "Failure times\n\n" + LOG,
        "Pumps, 2024; all sites\n,,\n" + LOG,
        "Date:,2024-01-05\nSystem,Plant 2\nRows,4\n\n" + LOG,
        "# Exported 2024-01-05\n" + LOG,
        "Where,When,\n" + LOG,
        HEADER + ",(h),-\n" + BODY,
        HEADER + "\n" + BODY.replace("\n", "\n  \n,,\n"),
        HEADER + "\n" * 150 + BODY,
        "system,time,event,note\n" + BODY.replace("\n", ',"a, ""b""\nc; 3"\n'),
        "system,time,event,note\n" + BODY.replace("\n", ",x;3\n"),
        "system,time,event,note\n" + BODY.replace("\n", ',5" pipe\n', 2),
        "system,time,event,Downtime (h),Repair time\n" + BODY.replace("\n", ",1,2\n"),
        "Asset ID,Operating hours [h],Failed?\n" + BODY,
        "equipment_no,FailureTime,isFailure\n" + BODY,
        "Serial #   Age in days   Status\n" + BODY.replace(",", "   "),
        HEADER + "A,9,0\nA,5,1\nB,6.5,1\nB,12,1\n",
    ],
)
def test_layouts_give_the_same_table(read, content):
    assert_frame_equal(read(content), TABLE)


def test_newest_first(read):
    lines = BODY.splitlines()[::-1]
    assert_frame_equal(read(HEADER + "\n".join(lines)), TABLE)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("9\n21\n32\n", [9, 21, 32]),
        ("32\n21\n9\n", [9, 21, 32]),
        ("# hours\n9\n21\n", [9, 21]),
        ("Failure times\n\nTime\n9\n21\n", [9, 21]),
        ("Failure time\n1 234\n2 345\n", [1234, 2345]),
        ("time\n1,5\n2,25\n", [1.5, 2.25]),
        ("Time, h\n1,5\n2,25\n", [1.5, 2.25]),
        ("1,5\n2\n3,25\n", [1.5, 2, 3.25]),
        ("Inter-failure\ntime\n9\n2\n", [9, 11]),
        ("time count\n1 500\n2 300\n", [1, 2]),
    ],
)
def test_plain_text(stops, content, expected):
    assert stops(content) == expected


def test_no_header_is_read_aloud_or_by_position(read):
    with pytest.warns(DataWarning, match="time=1, event=2, system=0"):
        assert_frame_equal(read(BODY), TABLE)
    assert_frame_equal(read(BODY, system=0, time=1, event=2), TABLE)


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("9\n2\n5\n", "row 2.*gap=0", {"gap": 0}, [9, 11, 16]),
        ("Hours\n9\n2\n5\n", "gap='Hours'", {"time": "hours"}, [2, 5, 9]),
        ("1,5\n2,25\n", "sep=False", {"sep": False}, [1.5, 2.25]),
        ("1 250\n2 500\n", "sep=False", {"sep": False}, [1250, 2500]),
        ("1,5\n2,25\n", "time=0", {"time": 0, "count": 1}, [1, 2]),
        ("foo,bar\n1,4\n", "'foo', 'bar'.*time=", {"time": "bar"}, [4]),
        ("TTF\n4\n5\n", "lifetime='TTF'", {"lifetime": "TTF"}, [4, 5]),
        ("Time (TBF)\n4\n5\n", "several meanings", {"gap": 0}, [4, 9]),
        ("TBF (cum.)\n4\n5\n", "several meanings", {"time": 0}, [4, 5]),
        ("time\n(lost)\n5\n", "Row 2", {"skip_rows": [2]}, [5]),
        ("time,age\n1,4\n", "time='time'.*time='age'", {"time": "age"}, [4]),
        ("time,time\n1,4\n", "time=0.*time=1", {"time": 1}, [4]),
        ("time,tbf\n1,4\n", "time='time'.*gap='tbf'", {"gap": "tbf"}, [4]),
        ("Date,TBF\n2024-01-01,4\n", "gap='TBF'.*time='Date'", {"gap": "TBF"}, [4]),
        ("year,count\n2001,4\n", "calendar years", {"time": 0}, [2001]),
        ("3\ntime\n4\n", "Row 1 looks like a record", {"header_row": 2}, [4]),
        ("time\n1\nPage 1\n", r"Row 3.*skip_rows=\[3\]", {"skip_rows": [3]}, [1]),
        ("time\n1\ntime\n2\n", r"Row 3.*skip_rows=\[3\]", {"skip_rows": [3]}, [1, 2]),
    ],
)
def test_the_argument_named_settles_it(stops, content, message, options, expected):
    with pytest.raises(ValueError, match=message):
        stops(content)
    assert stops(content, **options) == expected


def test_an_unknown_first_row_is_not_dropped_in_silence(stops):
    with pytest.warns(DataWarning, match="Row 1 was taken as the header"):
        assert stops("n/a\n4\n5\n", gap=0) == [4, 9]
    with pytest.warns(DataWarning, match="taken as a title"):
        assert stops("Pumps\n4,1\n5,1\n", gap=0) == [4, 9]
    assert stops("x\n4\n5\n", gap=0, header_row=1) == [4, 9]
    with pytest.raises(ValueError, match="Row 1, column 0: 'n/a'"):
        stops("n/a\n4\n5\n", gap=0, header_row=False)


@pytest.mark.parametrize("n_good", [1, 300])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("A,1,234.5,x", "has more cells"),
        ("A,,x", "is empty"),
        (",,x", "is empty"),
        (",7,x", "column 'system': the cell is empty"),
        ("#N/A,7,x", "spreadsheet's error"),
        ("A,n/a,x", "'n/a' is not a number"),
        ("A,NaN,x", "'NaN' is not a number"),
        ("A,inf,x", "'inf' is not a"),
        ("A,1e999,x", "is not a finite number"),
        ("A,-7,x", "is negative"),
        ("A,7\x003,x", "is not a number"),
        ('A,7,"x', "never closed"),
    ],
)
def test_a_bad_row_is_reported_with_its_number(read, line, message, n_good):
    content = "Title\n\nsystem,time,note\n\n" + "A,5,x\n" * n_good + line + "\nA,9,x\n"
    with pytest.raises(ValueError, match=f"Row {5 + n_good}.*{message}"):
        read(content)


@pytest.mark.parametrize("line", ['A,7,"\nA,8,"', 'A,7,"x\nA,8,y\nA,9,z"'])
def test_quotes_that_enclose_records_are_read_by_the_standard_aloud(stops, line):
    with pytest.warns(DataWarning, match="Row 3.*encloses the lines below"):
        assert stops(f"system,time,note\nA,5,x\n{line}\nA,9,x\n") == [5, 7, 9]


def test_errors_of_the_table_cite_rows(read):
    with pytest.raises(ValueError, match=r"age 9 \(row 3,"):
        read("time\n\n9\n5\n2\n", end=6)
    with pytest.raises(ValueError, match="lifetime of 0 at row 3"):
        read("life\n4\n0\n")


@pytest.mark.parametrize(
    ("content", "row"),
    [
        ("asset,tbf\nA,1\nA,2\nTotal,3\n", 4),
        ("asset,tbf\nA,1\nA,2\nA Total,3\n" + "B,1\n" * 9, 4),
        ("no,tbf\n1,1\n2,2\nMean:,1.5\n", 4),
        ("tbf,note\n1,\n2,\n3,sum\n", 4),
        ("tbf\n1\n2\n7\n4\n\n14\n", 7),
    ],
)
def test_totals_do_not_pass_for_records(read, content, row):
    with pytest.raises(ValueError, match=rf"Row {row} .*skip_rows=\[{row}\]"):
        read(content)
    assert len(read(content, skip_rows=[])) == len(read(content, skip_rows=[row])) + 1
    with pytest.warns(DataWarning, match="read as a record"):
        read(content.replace("\n", "\nx\n", 1), skip_rows=[2])


def test_a_recurring_word_is_no_total(stops):
    assert stops("time,loss\n1,total\n2,partial\n4,total\n") == [1, 2, 4]


def test_a_name_of_several_words_is_not_split_into_columns(read, stops):
    # Split at its spaces, this header would make times of the gaps.
    content = "Time between failures\n12.5 {0}\n36 {0}\n6 {0}\n"
    assert (
        stops(content.format("h")) == stops(content.format("km")) == [12.5, 48.5, 54.5]
    )
    with pytest.raises(ValueError, match="column 'Time between failures'"):
        read(content.format("a"))
