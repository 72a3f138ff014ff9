"""Made-up logs after real ones that were misread: each is read, or questioned."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import PowerLawProcess, WeibullLifetime, read_events
from sklearn_nhpp.stats import laplace_test
from tests.reading.advice import exposure, n_failures, offers, outcome

FOLDER = Path(__file__).with_name("faults")
FIRST = {"start": "first"}


def content(name):
    return (FOLDER / f"{name}.csv").read_bytes()


def follow(text, cited, choice=0, **options):
    """Take the advice of the one message, whose candidates give what they say."""
    (message,) = outcome(text, **options)[1]
    assert cited in message
    assert 1 <= len(offers(message)) <= 3
    tables = [outcome(text, **options | way)[0] for way, _ in offers(message)]
    assert list(map(n_failures, tables)) == [number for _, number in offers(message)]
    return tables[choice]


@pytest.mark.parametrize(
    ("name", "options", "column", "failures"),
    [
        ("quoted_log_lines", FIRST, "Created", 8),
        ("prose_splits_on_spaces", FIRST, "Posted", 14),
        ("state_is_a_place", FIRST, "Date", 10),
        ("only_date_column", FIRST, "RPT_DATE", 8),
        ("wide_log", {"start": "2022-01-01", "event": False}, "INCIDENT_DATE", 40),
    ],
)
def test_files_that_need_no_question(read, name, options, column, failures):
    table = read(content(name), **options)
    assert n_failures(table) == failures
    assert f"time={column!r}" in table.attrs["reading"]


@pytest.mark.parametrize(
    ("name", "options", "cited", "choice", "failures", "systems"),
    [
        ("censor_c", {"lifetime": "x"}, "'c'", 0, 20, 25),
        ("censor_c", {"lifetime": "x"}, "'c'", 1, 5, 25),
        ("lives_beside_node", {}, "'days'", 0, 6, 24),
        ("repeated_orders", {"start": "2023-01-01"}, "'Work order'", 0, 12, 1),
        ("resolution_duplicate", {"start": "2023-01-01"}, "'Resolution'", 0, 12, 1),
        ("fault_flag_log", {"start": "2020-05-01"}, "'FaultMsg'", 0, 5, 1),
        ("blank_asset", {**FIRST, "end": "last"}, "Row 4", 0, 13, 3),
    ],
)
def test_files_that_are_questioned(name, options, cited, choice, failures, systems):
    table = follow(content(name), cited, choice, **options)
    assert (n_failures(table), table["system"].nunique()) == (failures, systems)


@pytest.mark.parametrize("header", ["time,event", "Hours,Failed", "t,Status"])
def test_many_lifetimes_with_few_failures(header):
    rng = np.random.default_rng(0)
    ages, failed = np.sort(rng.uniform(20, 12_000, 6000).round(2)), np.zeros(6000, int)
    failed[[150, 700, 1300]] = 1
    text = pd.DataFrame({"a": ages, "b": failed}).to_csv(
        index=False, header=header.split(",")
    )
    table = follow(text, "Row 2")
    assert (n_failures(table), table["system"].nunique()) == (3, 6000)


def test_a_life_table_with_letters_for_flags():
    table = follow(content("category_flags"), "'category'", lifetime="time")
    model = WeibullLifetime().fit(table)
    assert (model.shape_, model.scale_) == pytest.approx((1.574, 306.9), rel=5e-4)


@pytest.mark.parametrize(
    "changes",
    [{}, {"event_type": "Alarm", "fault_start": "raised", "fault_end": "cleared"}],
)
def test_the_rows_that_open_a_fault_are_offered_first(changes):
    text = content("fault_start_end").decode()
    frame = pd.read_csv(io.StringIO(text)).query("event_type == 'fault_start'")
    for old, new in changes.items():
        text = text.replace(old, new)
    table = follow(text, changes.get("event_type", "event_type"), end="last")
    assert sorted(table.query("event == 1")["stop"]) == sorted(frame["event_time"])


def test_counts_of_systems_that_join_late():
    table = follow(content("daily_counts_late_join"), "'Date'")
    assert exposure(table) == 90
    assert PowerLawProcess().fit(table).shape_ == pytest.approx(1, abs=0.25)


def test_a_date_with_the_wrong_year():
    table = follow(content("stray_date"), "row 143", **FIRST)
    assert 365 * n_failures(table) / exposure(table) == pytest.approx(75, abs=2)


def test_rows_from_before_the_log_was_kept():
    table = follow(content("legacy_rows"), "row 2, row 3, row 4")
    assert n_failures(table) == 200
    assert laplace_test(table).pvalue > 0.05


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.csv")), ids=lambda p: p.stem)
@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.DataWarning")
def test_the_exact_call_gives_the_same_table(path):
    table, said = outcome(path.read_bytes())
    options = {} if table is not None else offers(said[0])[0][0]
    table = read_events(path, keep=True, **options)
    call = table.attrs["reading"].splitlines()[-1].removeprefix("Exact call: ")
    again = eval(call, {"read_events": read_events})
    assert_frame_equal(again, table, check_exact=True)
    assert again.attrs == table.attrs


def test_all_doubts_share_one_warning_with_three_candidates():
    rng = np.random.default_rng(0)
    flags = {name: rng.choice(["yes", "no"], 40) for name in "abcdefgh"}
    frame = pd.DataFrame({"Life": rng.integers(50, 900, 40), **flags})
    (message,) = outcome(frame.to_csv(index=False))[1]
    assert len(offers(message)) == 3
    assert message.count("To confirm") == 1
    assert not outcome(frame.to_csv(index=False), event=False)[1]


def test_a_filter_on_the_routine_findings_hides_no_other():
    text = "Asset,Date,Work type\nA,2024-01-05,CM\na,2024-01-09,PM\nA,2024-02-01,CM\n"
    (message,) = outcome(text)[1]
    first, second, *routine = message.splitlines()
    assert "differ only in case" in first
    assert "'Work type'" in second
    assert len(routine) == 2


def test_candidates_for_a_long_file_are_tried_on_its_first_rows():
    frame = pd.DataFrame({"Life": np.arange(30_000) + 0.5, "z": [1, 0, 0] * 10_000})
    (message,) = outcome(frame.to_csv(index=False))[1]
    assert "event='z': 6,667 failures, 13,333 running, in the first 20,000" in message


def test_a_named_column_is_never_overruled_by_a_pattern(read):
    text = "a,b,Failed\n0,5,1\n5,9,1\n9,20,0\n"
    assert "entry='a'" in read(text).attrs["reading"]
    assert "entry=" not in read(text, time="b", keep=["a"]).attrs["reading"]


@pytest.mark.parametrize("places", [["OK", "OK", "OH"], ["OK", "IN", "OH"]])
def test_a_state_that_is_a_place_is_left_out(read, places):
    rows = [f"2024-01-{day},{places[day % 3]}" for day in range(13, 25)]
    assert n_failures(read("\n".join(["Date,State", *rows]), **FIRST)) == 12


def test_a_log_of_checks_with_unknown_words():
    rows = [f"2024-01-{day},{'Pass' if day % 3 else 'Fail'}" for day in range(13, 25)]
    (message,) = outcome("\n".join(["Date,Result", *rows]), **FIRST)[1]
    assert 4 in [number for _, number in offers(message)]


def test_a_candidate_keeps_the_time_of_day():
    (message,) = outcome("Date,Time,Hours\n2024-01-15,08:00,3\n2024-01-19,09:30,2")[1]
    assert "With time=('Date', 'Time'):" in message


def test_numbered_periods_under_unknown_headers():
    rows = [f"{at},{(at * 7) % 11},{at * 37 % 50}.5" for at in range(1, 13)]
    table = follow("\n".join(["Round,Seen,Ambient", *rows]), "'Round'")
    assert table["count"].tolist() == [(at * 7) % 11 for at in range(1, 13)]


def test_a_word_for_failure_outweighs_the_header_of_lifetimes():
    table = follow("Life,Removal reason\n30,broken\n41,sold\n52,broken", "'Removal")
    assert table["event"].tolist() == [1, 0, 1]


def test_a_date_beside_lifetimes_is_not_taken_for_the_failures():
    text = "Serial,Stamp,Hours run,Failed\nx,2024-01-05,90,1\ny,2024-01-09,140,0\n"
    table, (message,) = outcome(text)
    assert table is None
    assert "'Hours run'" in message


def test_choosing_one_mode_of_lifetimes_offers_to_suspend_the_others(read):
    text = "Life,Mode,Site\n30,wear,N\n41,shock,S\n52,wear,N\n60,,S\n"
    table = follow(text, "suspension", where={"Mode": "wear"})
    assert table["event"].tolist() == [1, 0, 1, 0]
    assert len(read(text, where={"Site": "N"}, event=False)) == 2


EXPORTS = [
    ("lanl_16_nodes", "Node", "Prob Started", "Prob Fixed"),
    ("github_services", "Affected service", "created_at", "resolved_at"),
    ("gpu_servers", "node_id", "Fault start time", "Fault end time"),
    ("kitchener_pipes", "Pipe ID", "INCIDENT_DATE", "Repair date"),
    ("bluegene_racks", "Rack", "Timestamp", "Cleared"),
    ("ttc_streetcars", "Vehicle", "Report Date", "Completed"),
    ("earth_movers", "Plant No", "Date raised", "Date closed"),
]


@pytest.mark.parametrize(("name", "system", "began", "ended"), EXPORTS)
def test_real_records_as_exports(reference_path, name, system, began, ended):
    log = pd.read_csv(reference_path(f"operations/{name}")).query("event == 1")
    log, rng = log.sort_values("time").head(400), np.random.default_rng(0)
    dates = pd.Timestamp("2015-01-01") + pd.to_timedelta(log["time"] / 4, "D")
    export = log.drop(columns=["time", "event", "entry"]).rename(
        columns={"system": system, "mode": "Cause", "downtime": "Downtime (min)"}
    )
    export = export.assign(
        **{began: dates.dt.round("s"), ended: dates.dt.ceil("D")},
        **{"Work order": np.arange(400) + 7001, "Priority": rng.integers(1, 4, 400)},
        Status=rng.choice(["Open", "Closed"], 400),
        Safety=rng.choice(["Y", "N"], 400),
        Description=rng.choice(["seal leak", "no power, reset"], 400),
    )
    table, (message,) = outcome(export.to_csv(index=False))
    assert table["system"].nunique() == log["system"].nunique()
    assert n_failures(table) + table.attrs["uncounted"] == 400
    # All that such an export leaves open is when observation began and ended.
    assert [way for way, _ in offers(message)] == [{"end": "last"}, FIRST]


def test_all_flags_of_a_wide_export_share_one_line():
    table, (message,) = outcome(content("wide_log"), start="2022-01-01")
    assert (n_failures(table), offers(message), message.count("\n")) == (40, [], 0)


@pytest.mark.parametrize("values", [["Y", "N"], [1, 0]])
def test_flags_under_an_unknown_header_are_mentioned_in_a_wide_export(values):
    export = pd.read_csv(io.BytesIO(content("wide_log"))).iloc[:, [0, 1, 6, 7]]
    flags = np.random.default_rng(0).choice(values, len(export))
    text = export.assign(Cost=9.5, Site="north", Panne=flags).to_csv(index=False)
    window = {"start": "2022-01-01", "end": "last"}
    (message,) = outcome(text, **window)[1]
    assert "'Panne' were left out" in message
    table, said = outcome(text, where={"Panne": values[0]}, event=False, **window)
    assert (n_failures(table), said) == ((flags == values[0]).sum(), [])


def daily(header, values):
    days = pd.date_range("2024-01-02", periods=24)
    frame = pd.DataFrame({"Date": days, header: np.resize(values, 24)})
    return frame.to_csv(index=False)


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Cause", ["Seal", "Bearing", "Preventive maintenance"]),
        ("Level", ["ERROR", "FATAL", "INFO"]),
    ],
)
def test_rows_that_report_no_fault_are_questioned(header, values):
    (message,) = outcome(daily(header, values), start="2024-01-01")[1]
    assert 16 in [number for _, number in offers(message)]


def test_status_codes_are_not_taken_for_counts_without_a_question():
    text = daily("Errors", [404, 500, 503])
    table = follow(text, "'Errors'", 1, start="2024-01-01")
    assert n_failures(table) == 24


def test_a_mark_of_suspension_is_not_met_with_advice_to_drop_the_row(read):
    with pytest.raises(ValueError, match="'200[+]'.* has not failed") as caught:
        read("Life\n100\n200+\n300\n400+\n")
    assert "drop" not in str(caught.value)


def test_the_usual_names_of_an_interval_need_no_option(read):
    table = read("lifetime,upper\n0,50\n50,100\n100,\n")
    assert table["stop"].tolist() == [50, 50, 100, 100]
    assert table["count"].tolist() == [1, 0, 1, 0]


def test_states_that_take_turns_are_questioned_whatever_their_words():
    text = daily("Machine state", ["UDT", "PRD", "SBY", "PRD"])
    assert n_failures(follow(text, "'Machine state'", start="2024-01-01")) == 6


def test_the_only_column_that_can_hold_times_is_offered_whatever_its_header():
    text = "Test duration,F\n384,2\n557,1\n445,2\n80,2\n91,1\n700,2\n33,2\n"
    assert follow(text, "'Test duration'")["stop"].max() == 700


@pytest.mark.parametrize(
    ("header", "values"),
    [("Build", ["Debug", "Release", "Release"]), ("Crew", ["Red", "Blue", "Green"])],
)
def test_attributes_that_resemble_kinds_of_rows_draw_no_question(read, header, values):
    assert n_failures(read(daily(header, values), start="2024-01-01")) == 24


def test_large_counts_that_recur_are_counts(read):
    table = read(daily("Failures", [580, 600, 590]), start="2024-01-01")
    assert n_failures(table) == 8 * 1770


def test_an_empty_status_beside_lifetimes_is_questioned():
    (message,) = outcome("Lifetime,Status\n5,\n7,\n")[1]
    assert "'Status' is empty" in message
