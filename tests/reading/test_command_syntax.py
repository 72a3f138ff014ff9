"""Advice on the command line can be pasted, and gives the call that was advised."""

import io
import shlex

import pytest
from pandas.testing import assert_frame_equal

from sklearn_nhpp import read_events
from sklearn_nhpp._reader.reading import write_arguments
from sklearn_nhpp._report.options import make_parser, reading_options, spell_options

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.DataWarning")

PARSER = make_parser()
NAMES = set(vars(PARSER.parse_args([]))) & set(read_events.__kwdefaults__)
LOG = """\
Job,Kit's name,Day,At,Kind of work,z,Until
1,P 1,2024-01-05,06:00,it's (a) leak,1,2024-04-01
1,P 1,2024-01-09,06:00,,1,2024-04-01
2,-2,2024-02-11,18:30,PM,1,2024-03-20
3,-2,2024-03-15,06:00,it's (a) leak,-1,2024-03-20
"""


def parsed(words):
    given = vars(PARSER.parse_args(words))
    return reading_options({name: given[name] for name in NAMES})


@pytest.mark.parametrize(
    "options",
    [
        {"time": ("Day", "At"), "start": "first", "unit": "h", "entry": False},
        {"where": {"Kind of work": ["it's (a) leak", ""]}, "skip_rows": []},
        {"maintenance": {4: ["PM"]}, "distinct": "Job", "dayfirst": False},
        {"system": 1, "event": "z", "flags": {"-1": 0, ...: 1}, "skip_rows": [2, 3]},
        {"system": "Kit's name", "start": {"P 1": "2024-01-01", "-2": "2024-02-01"}},
        {"system": 1, "end": "Until", "missing": "drop", "sep": ",", "distinct": True},
        {"since": "2024-01-07", "until": "2024-03-01", "timezone": "Europe/Berlin"},
    ],
)
def test_the_exact_call_as_a_command(tmp_path, options):
    (path := tmp_path / "my log.csv").write_text(LOG)
    table = read_events(path, **options)
    line = spell_options(table.attrs["reading"].splitlines()[-1], NAMES)
    program, file, *words = shlex.split(line.removeprefix("Exact call: "))
    assert (program, file) == ("sklearn-nhpp", str(path))
    assert_frame_equal(read_events(file, **parsed(words)), table)


@pytest.mark.parametrize(
    ("words", "date", "is_noted"),
    [
        ("01/02/2024 --dayfirst", "2024-02-01", False),
        ("01/02/2024 --no-dayfirst", "2024-01-02", False),
        ("01.02.2024", "2024-01-02", True),
        ("2024-01-02 --dayfirst", "2024-01-02", False),
        ("01/20/2024", "2024-01-20", False),
    ],
)
def test_the_order_of_day_and_month_in_an_option(capsys, words, date, is_noted):
    assert str(parsed(["--start", *words.split()])["start"].date()) == date
    assert (f"was read as {date}" in capsys.readouterr().err) == is_noted


def test_candidates_are_written_as_options():
    with pytest.raises(ValueError, match="With") as refusal:
        read_events(io.StringIO("Life,Cens\n4,1\n6,0\n9,0\n"))
    message = spell_options(str(refusal.value), NAMES)
    assert "With --flags 1=1 --flags 0=0: 1 failure, 2 running." in message


@pytest.mark.parametrize(
    "options",
    [
        {"assets": "a b.csv", "upper": 2, "end": "T1"},
        {"sep": "\t", "header_row": False},
    ],
)
def test_further_options(options):
    assert (
        parsed(shlex.split(spell_options(write_arguments(options), NAMES))) == options
    )
