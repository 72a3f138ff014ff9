import datetime
import re
import sys
import warnings
import zipfile

import openpyxl
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import event_table, read_events
from sklearn_nhpp._reader.files import MAX_UNPACKED_BYTES

pytestmark = pytest.mark.filterwarnings("ignore:The log gives no end")

SHEET = "xl/worksheets/sheet1.xml"
ROWS = [["Asset", "Time", "Failed"], ["007", 1.234, True], [7, "2,5", False]]
TABLE = event_table([1.234, 2.5], system=["007", "7"], event=[1, 0])


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[SHEET]
    parts[SHEET] = parts[SHEET].replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def test_a_log_among_titles_and_notes(workbook):
    rows = [["Pumps"], [], *([None, *row] for row in ROWS), [], [None, " "]]
    path = workbook(notes=[["Version", 2]], log=rows, empty=[])
    assert_frame_equal(read_events(path), TABLE)


def test_two_logs(workbook):
    path = workbook(old=[["time"], [1]], New=ROWS)
    with pytest.raises(ValueError, match="'old', 'New'.*sheet="):
        read_events(path)
    assert_frame_equal(read_events(path, sheet="new"), TABLE)
    assert_frame_equal(read_events(path, sheet=1), TABLE)
    with pytest.raises(ValueError, match="^The workbook has no sheet 2"):
        read_events(path, sheet=2)


@pytest.mark.parametrize(
    "rows",
    [
        [["date"], [datetime.datetime(2024, 1, 2, 6)]],
        [["date", "time"], [datetime.date(2024, 1, 2), datetime.time(6)]],
    ],
)
def test_dates(workbook, rows):
    assert read_events(workbook(log=rows), start="2024-01-01")["stop"].tolist() == [
        1.25
    ]


def test_durations(workbook):
    rows = [["tbf"], [datetime.timedelta(hours=30)], [datetime.timedelta(minutes=90)]]
    assert read_events(workbook(log=rows), unit="h")["stop"].tolist() == [30, 31.5]


@pytest.mark.parametrize(
    ("cell", "message"), [("#DIV/0!", "DIV/0"), ("=A2+1", "never calculated")]
)
def test_bad_cells(workbook, cell, message):
    with pytest.raises(ValueError, match=f"Row 4.*{message}"):
        read_events(workbook(log=[["time"], [1], [], [cell]]))


def test_saved_results_of_formulas(workbook):
    path = workbook(log=[["time"], [1], ["=A2+1"], ['=""']])
    with zipfile.ZipFile(path) as archive:
        sheet = archive.read(SHEET)
    empty = (
        b"<v/>" if b"<v/>" in sheet else b"<v />" if b"<v />" in sheet else b"<v></v>"
    )
    rewrite(path, b"A2+1</f>" + empty, b"A2+1</f><v>2</v>")
    rewrite(path, b'<c r="A4"', b'<c r="A4" t="str"')
    assert read_events(path)["stop"].tolist() == [1, 2]


def test_a_wrong_recorded_size_loses_no_row(workbook):
    path = rewrite(workbook(log=ROWS), b'ref="A1:C3"', b'ref="A1:B2"')
    assert_frame_equal(read_events(path), TABLE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"</sheetData>", b"", "damaged"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "entities"),
        (b'<row r="3"', b'<row r="999999999"', "limit of 1,048,576"),
        (b'<row r="3"', b'<row r="2"', "damaged"),
    ],
)
def test_damage(workbook, old, new, message):
    with pytest.raises(ValueError, match=message):
        read_events(rewrite(workbook(log=ROWS), old, new))


def test_a_small_workbook_that_unpacks_to_a_huge_one(workbook):
    path = workbook(log=ROWS)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/padding.xml", "w") as part,
    ):
        for _ in range(100):
            part.write(b" " * (MAX_UNPACKED_BYTES // 100))
    assert path.stat().st_size < 1_000_000
    with pytest.raises(ValueError, match="unpacked.*limit of 100,000,000"):
        read_events(path)


def test_without_openpyxl(workbook, monkeypatch):
    path = workbook(log=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"sklearn-nhpp\[excel\]"):
        read_events(path)


@pytest.mark.parametrize("form", ["h:mm", "hh:mm:ss", "[h]:mm", '[$-409]h:mm" Std"'])
def test_hours_above_24_are_no_dates(workbook, form):
    # The spreadsheets' calendar has a false leap day, between 1,416 and 1,464 hours.
    hours = [5.5, 24, 30.25, 1420, 1445, 1470, 90_000]
    path = workbook(log=[["Operating hours"], *([each / 24] for each in hours)])
    book = openpyxl.load_workbook(path)
    for (cell,) in book["log"].iter_rows(min_row=2):
        cell.number_format = form
    book.save(path)
    assert read_events(path, unit="h")["stop"].tolist() == pytest.approx(hours)


def test_remarks_on_styles_are_not_passed_on(workbook):
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst>'
    path = rewrite(workbook(log=ROWS), b"</worksheet>", extension + b"</worksheet>")
    filters = list(warnings.filters)
    with open(path, "rb") as file:
        assert_frame_equal(read_events(file), TABLE)
    assert warnings.filters == filters


def edit(path, change):
    book = openpyxl.load_workbook(path)
    change(book, book.worksheets[0])
    book.save(path)
    return path


def test_merged_cells_hold_their_value_throughout(workbook):
    rows = [["Failure times"], ["Site", "Hours"], ["North", 10], [None, 20], []]
    path = workbook(log=[*rows, [None, 35], ["South", 12]])
    edit(path, lambda _, sheet: [sheet.merge_cells(ref) for ref in ("A1:B1", "A3:A6")])
    assert read_events(path, where={"Site": "North"})["stop"].tolist() == [10, 20, 35]


@pytest.mark.parametrize("cell", ["#N/A", "#REF!", '="x"'])
@pytest.mark.parametrize(
    "options",
    [
        {"where": {"z": "1"}},
        {"maintenance": {"z": "0"}},
        {"event": "z", "flags": {1: 1, ...: 0}},
        {"system": "z"},
        {"distinct": "z"},
        {"count": "z"},
        {"keep": ["z"]},
    ],
)
def test_errors_are_refused_in_every_column_that_is_used(workbook, cell, options):
    path = workbook(log=[["Hours", "z"], [10, 1], [20, cell], [45, 0]])
    with pytest.raises(ValueError, match="Row 3, column 'z'"):
        read_events(path, **options)


def test_errors_in_other_columns_do_no_harm(workbook):
    path = workbook(log=[["Hours", "Cost"], [10, "#N/A"], [20, "=A3"]])
    assert read_events(path)["stop"].tolist() == [10, 20]


def test_zeros_that_stand_for_uncalculated_formulas(workbook):
    def saved(*results):
        rows = [[age, f"=1*{age}"] for age in (10, 20)]
        path = workbook(log=[["Hours", "Failed"], *rows])
        with zipfile.ZipFile(path) as archive:
            assert b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            empty = re.search(rb"</f>(<v.*?>)</c>", archive.read(SHEET))[1]
        for age, result in zip((10, 20), results, strict=True):
            formula = b"1*%d</f>" % age
            rewrite(path, formula + empty, formula + b"<v>%d</v>" % result)
        return path

    with pytest.raises(ValueError, match="Row 2.*never calculated"):
        read_events(saved(0, 0))
    assert read_events(saved(1, 0))["event"].tolist() == [1, 0]


def test_durations_that_are_shown_in_days(workbook):
    def show_days(_, sheet):
        for cell in sheet["A"][1:]:
            cell.number_format = 'd "days" h:mm'

    path = edit(workbook(log=[["Time"], [0.25], [1.5], [30.25], [61.5]]), show_days)
    assert read_events(path)["stop"].tolist() == [0.25, 1.5, 30.25, 61.5]


def test_day_numbers_count_from_the_workbooks_epoch(workbook):
    days = (datetime.date(2024, 1, 11) - datetime.date(1904, 1, 1)).days
    path = workbook(log=[["Date"], [days]])
    edit(path, lambda book, _: setattr(book, "epoch", datetime.datetime(1904, 1, 1)))
    assert read_events(path, start="2024-01-01")["stop"].tolist() == [10]


def test_cached_external_links_are_no_damage(workbook):
    path = workbook(log=ROWS)
    with zipfile.ZipFile(path, "a") as archive:
        sheets = (
            '<sheetData><row r="5"/></sheetData><sheetData><row r="1"/></sheetData>'
        )
        archive.writestr("xl/externalLinks/externalLink1.xml", f"<a>{sheets}</a>")
    assert_frame_equal(read_events(path), TABLE)


def test_strict_open_xml(workbook):
    path = workbook(log=[["Date"], [datetime.datetime(2024, 1, 11, 6)]])
    edit(path, lambda book, _: setattr(book, "iso_dates", True))
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    usual = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006"
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, re.sub(usual, rb"purl.oclc.org/ooxml/\1", xml))
    assert read_events(path, start="2024-01-01")["stop"].tolist() == [10.25]


def test_an_open_document_is_named(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "log.ods", "w") as archive:
        archive.writestr("content.xml", "<a/>")
    with pytest.raises(ValueError, match=r"\.ods workbook"):
        read_events(path)


def test_a_header_merged_down_two_rows_keeps_its_name(workbook):
    rows = [["Asset", "Failure", None], [None, "Time", "Cause"]]
    path = workbook(log=[*rows, ["A", 3, "seal"], ["B", 5, "seal"], ["A", 8, "seal"]])
    book = openpyxl.load_workbook(path)
    for cells in ("A1:A2", "B1:C1"):
        book.active.merge_cells(cells)
    book.save(path)
    assert read_events(path)["system"].tolist() == ["A", "A", "B"]


def merged(workbook, rows, *ranges):
    path = workbook(log=rows)
    edit(path, lambda _, sheet: [sheet.merge_cells(cells) for cells in ranges])
    return path


@pytest.mark.parametrize(
    "rows",
    [
        [["Failures", "Week"], [3, 1], [None, 2], [5, 3], [1, 4]],
        [["Qty", "Life"], [3, 100], [None, 250], [5, 300]],
        [["TBF", "Part"], [3, "seal"], [None, "belt"], [5, "seal"]],
    ],
)
def test_a_merged_amount_does_not_count_twice(workbook, rows):
    with pytest.raises(ValueError, match="Row 3.*'3' is merged with the cell above"):
        read_events(merged(workbook, rows, "A2:A3"))


def test_a_merged_time_is_one_failure_or_two_of_its_system(workbook):
    rows = [["Time", "Asset", "Part"], [3, "a", "seal"], [None, "a", "belt"], [8, "a"]]
    path = merged(workbook, rows, "A2:A3")
    with pytest.raises(ValueError, match="distinct=True: 2 fail.*distinct=False: 3"):
        read_events(path)
    rows[2][1] = "b"
    assert read_events(merged(workbook, rows, "A2:A3"), end=9)["event"].sum() == 3


def test_a_merged_zero_or_running_total_adds_nothing(workbook):
    rows = [["Failures", "Week"], [3, 1], [0, 2], [None, 3], [1, 4]]
    assert read_events(merged(workbook, rows, "A3:A4"))["count"].sum() == 4
    rows = [["Total failures", "Week"], [3, 1], [None, 2], [5, 3]]
    assert read_events(merged(workbook, rows, "A2:A3"))["count"].tolist() == [3, 0, 2]


def test_a_merged_cost_is_questioned(workbook):
    rows = [["Time", "Cost", "Site"], [10, 50, "N1"], [25], [30, 7, "N2"]]
    path = merged(workbook, rows, "B2:B3", "C2:C3")
    with pytest.warns(UserWarning, match="'50' in row 3 is merged.*counts twice"):
        read_events(path, keep=["Cost"])
    assert read_events(path, keep=["Site"])["Site"].tolist() == ["N1", "N1", "N2"]


def test_an_age_merged_across_both_bounds_is_a_failure(workbook):
    path = merged(workbook, [["Lower", "Upper"], [1, 3], [5], [2, 9]], "A3:B3")
    assert read_events(path)[["event", "count"]].to_numpy().sum() == 3


def test_merged_cells_make_no_new_column(workbook):
    rows = [["Asset", "Time"], ["a", 3], ["a", 8]]
    path = merged(workbook, rows, "B1:C1", "B2:C2", "B3:C3")
    assert read_events(path)["stop"].tolist() == [3, 8]


def test_a_header_merged_into_the_row_of_units_makes_no_record(workbook):
    rows = [["Asset", "Date"], [None, "dd.mm.yyyy"], ["a", "15.01.2024"]]
    table = read_events(merged(workbook, rows, "A1:A2"), start="2024-01-01")
    assert table["stop"].tolist() == [14]
