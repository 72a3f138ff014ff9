import codecs
import gzip

import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table, read_events
from sklearn_nhpp._reader import files as limits
from sklearn_nhpp.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore:The log gives no end")

LOG = "Asset,Time\nPümpe,5\nB,6\nPümpe,9.5\n"
TABLE = event_table([5, 6, 9.5], system=["Pümpe", "B", "Pümpe"], end="failure")


@pytest.mark.parametrize(
    "name",
    [
        *("valve_seats", "tohma_grouped", "ntds", "musa_sys1", "halfbeak", "proschan"),
        *("crow_three_systems", "kaminskiy_krivtsov_gaps", "musa_sys1_daily_grouped"),
        "reliasoft_helicopter_grouped",
    ],
)
def test_reference_files_need_no_arguments(name, reference, reference_path):
    assert_frame_equal(read_events(reference_path(name)), event_table(reference(name)))


def test_coal_dates(reference_path):
    with pytest.warns(DataWarning, match="starts the clock"):
        table = read_events(reference_path("coal_dates"))
    assert table["event"].sum() == 190
    assert table["stop"].iloc[[0, -1]].tolist() == [157, 40549]


@pytest.mark.parametrize("name", ["ball_bearings", "generator_fans"])
def test_reference_lifetimes(name, reference, reference_path):
    frame = reference(name)
    assert_frame_equal(
        read_events(reference_path(name), lifetime="time"),
        event_table(lifetimes=frame["time"], event=frame["event"]),
    )


def test_censored_lifetimes_are_not_taken_for_one_system(reference_path):
    with pytest.raises(ValueError, match="Row 3 ends.* row 4 .*lifetime='time'"):
        read_events(reference_path("generator_fans"))


@pytest.mark.parametrize(
    "content",
    [
        *(LOG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")),
        *(LOG.encode(name) for name in ("utf-16-le", "utf-16-be")),
        codecs.BOM_UTF16_BE + LOG.encode("utf-16-be"),
        LOG.replace("\n", "\r\n") + "\x1a",
        LOG.replace("\n", "\r"),
        LOG.replace("ü", "u\u0308", 1),
        LOG.replace("B,", "\u00a0B\0\0,"),
        LOG.strip(),
    ],
)
def test_encodings_and_line_ends(read, content):
    assert_frame_equal(read(content), TABLE)


def test_a_code_page_that_touches_no_name_needs_no_word(stops):
    assert stops("Time (µs),Note\n5,café\n".encode("cp1252")) == [5]


@pytest.mark.parametrize(
    "content", [LOG.encode("cp1252"), LOG.encode().replace("ü".encode(), b"\xfc", 1)]
)
def test_western_code_page_is_assumed_aloud(read, content):
    with pytest.warns(DataWarning, match="row 2 .*encoding='cp1252'"):
        assert_frame_equal(read(content), TABLE)


@pytest.mark.parametrize(("name", "encoding"), [("Насос", "cp1251"), ("水泵", "gbk")])
def test_other_code_pages_must_be_named(read, name, encoding):
    content = f"asset,time\n{name},5\n".encode(encoding)
    with pytest.raises(ValueError, match="encoding="):
        read(content)
    assert read(content, encoding=encoding)["system"].tolist() == [name]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "empty"),
        (b" \n,,\n", {}, "empty"),
        (b"time,event\n", {}, "no records"),
        (b"time\n\n\n", {}, "no records"),
        (gzip.compress(b"time\n1\n", mtime=0), {}, "gzip"),
        (b"\xd0\xcf\x11\xe0abc", {}, r"old \.xls"),
        (bytes(range(256)), {}, "neither text nor"),
        (b"PK\x03\x04abc", {}, "damaged"),
        (LOG.encode("cp1252"), {"encoding": "utf-8"}, "Line 2 is not valid utf-8"),
        (LOG, {"encoding": "klingon"}, "not a text encoding"),
        (LOG, {"time": 1, "gap": 1}, "only one of"),
        (LOG, {"time": True}, "time must be a column's name"),
        (LOG, {"system": ["a", "b"]}, "system must be a column's name"),
        (LOG, {"time": 1, "system": "time"}, "named twice"),
        (LOG, {"time": "Age"}, "time='Age' is not a column.*'Asset', 'Time'"),
        (LOG, {"time": 2}, "time=2 is not a column"),
        (LOG, {"decimal": ";"}, "decimal must be"),
        (LOG, {"sep": "\\t"}, "sep must be one character"),
        (LOG, {"dayfirst": "yes"}, "dayfirst must be"),
        (LOG, {"date_format": "dd/mm"}, "date_format must be"),
        (LOG, {"date_format": "%Q"}, "not a strptime format"),
        (LOG, {"timezone": "Mars/Base"}, "timezone must name"),
        (LOG, {"timezone": "UTC"}, "no dates"),
        (LOG, {"flags": {"a": 2}}, "flags must map"),
        (LOG, {"flags": {"a": 1}}, "no event column"),
        (LOG, {"cumulative": True}, "no count column"),
        (LOG, {"sheet": 0}, "not a workbook"),
        (LOG, {"header_row": 0}, "header_row must be"),
        (LOG, {"header_row": 9}, "empty row"),
        (LOG, {"skip_rows": 2}, "list of row numbers"),
        (LOG, {"skip_rows": [9]}, "ends at row 4"),
        (LOG, {"unit": "fortnight"}, "unit must be"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_only_local_files_are_read(tmp_path):
    with pytest.raises(ValueError, match="URL"):
        read_events((tmp_path / "log.csv").as_uri())
    with pytest.raises(ValueError, match="folder"):
        read_events(tmp_path)
    with pytest.raises(ValueError, match="use event_table"):
        read_events(TABLE)
    with pytest.raises(FileNotFoundError):
        read_events(tmp_path / "absent.csv")


def test_size_limits(tmp_path, read):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 250,000,000"):
        read_events(tmp_path / "huge.csv")
    with pytest.raises(ValueError, match="rows or more, above the limit"):
        read(b"\n" * (limits.MAX_ROWS + 1))
    with pytest.raises(ValueError, match="columns or more, above the limit"):
        read("time\n1" + "," * 20_000, sep=",")
    for padding in ("", "1\n" * 200):
        with pytest.raises(ValueError, match="cells or more, above the limit"):
            read("time\n" + padding + "1" + "," * 10_000 + "\n2" * 10_000, sep=",")
