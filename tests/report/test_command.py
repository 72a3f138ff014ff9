"""The command's options, output and errors."""

import json
import sys
from pathlib import Path

import pytest

from sklearn_nhpp._report.command import main
from sklearn_nhpp._report.options import spell_options


@pytest.fixture
def run(monkeypatch, tmp_path, capsys, only):
    """Run the command on a file of these lines, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(lines, options, sections=()):
        only(*sections)
        Path("log.csv").write_text("\n".join(lines))
        main(["log.csv", *options.split()])
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in options else " ".join(printed.split())

    return command


def test_counts_are_read_by_the_options(run):
    lines = ["week;total", "1;5", "2;10", "3;15", "4;20"]
    options = "--time 0 --count total --cumulative --horizon 2 --json"
    found = run(lines, options, ["forecast"])
    assert (found["data"]["kind"], found["data"]["failures"]) == ("counts", 20)
    (row,) = found["forecast"]["failures"]
    assert row["horizon"] == 2
    assert row["lower"] < 10 < row["upper"]


def test_the_page_is_written(run):
    run(["time", "3", "9"], "--report r.html")
    assert "<title>log.csv</title>" in Path("r.html").read_text(encoding="utf-8")


def test_a_doubt_names_the_option_that_settles_it(run):
    lines = ["pump,date", "A,04/01/2024", "B,06/01/2024", "A,09/01/2024"]
    options = "--system pump --start 2024-01-01 --end 2024-01-11"
    with pytest.raises(SystemExit, match="With --dayfirst: 3 failures of 2 systems"):
        run(lines, options)
    printed = run(lines, f"{options} --dayfirst")
    assert "3 failures of 2 systems, from 2024-01-01 to 2024-01-11" in printed


def test_lifetimes_with_flags_and_a_selection_of_rows(run):
    lines = ["hours,state,kind", "10,dud,a", "200,fine,a", "35,dud,b", "150,dud,a"]
    lines += ["5,fine,b", "77,dud,c"]
    options = "--lifetime hours --event state --flags dud=1 --flags fine=0"
    data = run(lines, f"{options} --where kind=a --where kind=b --json")["data"]
    assert (data["kind"], data["failures"], data["time_watched"]) == (
        "lifetimes",
        3,
        400,
    )


def test_it_says_how_it_read_one_system(run):
    printed = run(["time,event", "122,1", "244,1", "214,1"], "")
    assert "read as ages of one system" in printed
    assert "--lifetime" in printed
    assert "read as ages" not in run(["hours", "122", "244", "214"], "--gap hours")


def test_a_log_with_no_start_says_what_that_costs(run):
    lines = ["machine,date", "A,2024-01-04", "B,2024-01-06", "A,2024-01-09"]
    assert "3 failures of 2 systems" in run(lines, "")
    assert "have been there from the log's first date" in run(lines, "")
    assert "does not say when each" not in run(lines, "--start 2024-01-03")
    printed = run([line.split(",")[1] for line in lines], "")
    assert (
        "leaves 1 failure uncounted. To count every failure, give the date as --start"
        in printed
    )


def test_the_unit_of_a_downtime_is_asked_for_as_an_option(run):
    lines = ["date,lost", "2024-01-04,3", "2024-01-09,5", "2024-01-20,2"]
    printed = run(lines, "--start 2024-01-01 --downtime lost", ["downtime"])
    assert "as in --downtime-unit hours" in printed


def test_arguments_become_options_but_quoted_text_stays():
    message = "Column 'a end= b' is the log's last; pass end='last' or header_row=."
    assert spell_options(message, ["header_row"]).endswith("='last' or --header-row.")
    assert spell_options(message, ["end"]).startswith(
        "Column 'a end= b' is the log's last; pass --end last or"
    )


def test_a_closed_pipe_is_not_blamed_on_the_file(run, monkeypatch):
    class ClosedPipe:
        def write(self, text):
            raise BrokenPipeError

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", ClosedPipe())
        with pytest.raises(SystemExit) as stopped:
            run(["time", "3", "9"], "")
        sys.stdout.close()
    assert stopped.value.code == 1


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["time", "3", "soon", "9"], "", "(?i)^Error: .*row 3"),
        (["time", "3", "9"], "--report log.csv", "^Error: .*an .html file"),
        (["time", "3", "9"], "--report no/r.html", "^Error: There is no folder"),
        (["time", "3", "9"], "--horizon -1", "^Error: .*horizon"),
    ],
)
def test_an_error_is_one_plain_message(run, lines, options, message):
    with pytest.raises(SystemExit, match=message):
        run(lines, options)
    assert Path("log.csv").read_text() == "\n".join(lines)


def test_no_mark_of_preventive_maintenance_is_dropped(run, capsys):
    with pytest.raises(SystemExit):
        run(["time", "3", "9"], "--maintenance type=PM --maintenance flag")
    assert "COLUMN=VALUE each time" in capsys.readouterr().err


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SystemExit, match="^Error: .*absent.csv"):
        main([str(tmp_path / "absent.csv")])
