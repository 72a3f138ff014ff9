"""The arguments of the command, most of which are those of `read_events`."""

import argparse
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

import pandas as pd

from sklearn_nhpp._version import __version__

EXAMPLES = ("badush", "cgd", "coal", "generator_fans", "ntds", "valve_seats")
_DESCRIPTION = (
    "Say whether a failure log shows things getting better or worse, and what comes "
    "next. The columns are recognised by their headers and values; the options settle "
    "whatever is unclear."
)
_SWITCHES = ("cumulative", "newest_first", "dayfirst")
_VALUES = {
    "where": "COLUMN=VALUE",
    "flags": "WORD=1|0",
    "maintenance": "COLUMN[=VALUE]",
}
# An argument with no value, or a plain word. What a message quotes is the user's own.
_ARGUMENT = re.compile(
    r"""(?<!\w)(?:'[^']*'|"[^"]*"|(?P<name>\w+)=(?:'(?P<word>\w+)'|(?=[\s.,;:)]|$)))"""
)


def _name_or_number(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _or_false(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    """Let the word "false" stand for False, as in read_events(system=False)."""

    def value(text: str) -> Any:
        return False if text.lower() == "false" else convert(text)

    return value


def _age_or_date(text: str) -> Any:
    if text in ("last", "failure"):
        return text
    try:
        return float(text)
    except ValueError:
        return pd.Timestamp(text)


def _flag(text: str) -> tuple[str, int | str]:
    word, _, meaning = text.rpartition("=")
    return word, _name_or_number(meaning)


def _condition(text: str) -> tuple[int | str, str]:
    column, has_value, value = text.partition("=")
    if not has_value:
        raise argparse.ArgumentTypeError(f"write it as COLUMN=VALUE; got {text!r}")
    return _name_or_number(column), value


def _separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


def make_parser() -> argparse.ArgumentParser:
    """Describe the command's arguments."""
    parser = argparse.ArgumentParser(
        prog="sklearn-nhpp", description=_DESCRIPTION, allow_abbrev=False
    )
    add: Callable[..., Any] = parser.add_argument
    add("log", nargs="?", metavar="LOG", help="a CSV, TSV, text or .xlsx file")
    add("--example", choices=EXAMPLES, help="a bundled data set, in place of LOG")
    add("--report", metavar="FILE.html", help="also write the report as a page")
    add("--json", action="store_true", help="print JSON in place of text")
    add(
        "--horizon", type=float, action="append", help="how far to forecast; repeatable"
    )
    add("--level", type=float, default=0.95, help="of all intervals; 0.95 by default")
    add("--covariates", nargs="+", metavar="COLUMN", help="what may drive the failures")
    add("--version", action="version", version=__version__)

    title = "columns, by name or by position from 0"
    add = parser.add_argument_group(title).add_argument
    column: dict[str, Any] = {"type": _name_or_number, "metavar": "COLUMN"}
    add("--time", **column, action="append", help="ages or dates; twice for date, hour")
    add("--gap", **column, help="times between failures")
    add("--lifetime", **column, help="lives of separate units")
    add("--entry", **column, help="the age at which each row's watch began")
    add("--quantity", **column, help="the number of units that a row stands for")
    column["type"] = _or_false(_name_or_number)
    add("--system", **column, help="names of systems, or false for none")
    add("--event", **column, help="failure or end of observation, or false")
    add("--count", **column, help="failures in each period, or false")
    condition: dict[str, Any] = {"type": _condition, "metavar": "COLUMN=VALUE"}
    add("--where", **condition, action="append", help="read only such rows; repeatable")
    add("--maintenance", action="append", metavar="COLUMN[=VALUE]", help="planned work")

    add = parser.add_argument_group("what the cells mean").add_argument
    switch = argparse.BooleanOptionalAction
    add("--start", type=_age_or_date, help="age or ISO date at which observation began")
    add("--end", type=_age_or_date, help="where it stopped: the same, last or failure")
    add("--unit", help="unit for dates and durations: D (default), W, h, min, s, ms")
    add(
        "--flags", type=_flag, action="append", metavar="WORD=1|0", help="an event word"
    )
    add("--cumulative", action=switch, help="the counts are running totals")
    add("--newest-first", action=switch, help="the gaps run from the latest back")
    add("--dayfirst", action=switch, help="01/02/2024 is the first of February")
    add("--date-format", help="a strptime format, serial or unix")
    add("--timezone", help="such as Europe/Paris")
    add("--decimal", metavar="MARK", help="a point or a comma")

    add = parser.add_argument_group("the layout of the file").add_argument
    add("--sep", type=_or_false(_separator), help="a character, tab, or false for none")
    add("--encoding", help="such as cp1256")
    add("--sheet", type=_name_or_number, help="name or position of a workbook's sheet")
    add("--header-row", type=_or_false(int), metavar="ROW", help="from 1, or false")
    add("--skip-rows", type=int, nargs="*", metavar="ROW", help="rows to leave out")
    return parser


def reading_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Turn parsed options into the arguments of `read_events`."""
    options = {name: value for name, value in arguments.items() if value is not None}
    if "time" in options:
        first, *others = options["time"]
        options["time"] = (first, *others) if others else first
    if "flags" in options:
        options["flags"] = dict(options["flags"])
    if "where" in options:
        options["where"] = _by_column(options["where"])
    if marks := options.get("maintenance"):
        has_values = all("=" in mark for mark in marks)
        if len(marks) > 1 and not has_values:
            raise ValueError(
                "give --maintenance as one COLUMN, or as COLUMN=VALUE each time"
            )
        options["maintenance"] = (
            _by_column(map(_condition, marks))
            if has_values
            else _or_false(_name_or_number)(marks[0])
        )
    return options


def _by_column(conditions: Iterable[tuple[Any, str]]) -> dict[Any, list[str]]:
    values: dict[Any, list[str]] = {}
    for column, value in conditions:
        values.setdefault(column, []).append(value)
    return values


def spell_options(message: str, names: Collection[str]) -> str:
    """Write the Python arguments that a message names as options, or add how to."""

    def in_place(found: re.Match[str]) -> str:
        name, word = found["name"], found["word"]
        if name not in names or name in _SWITCHES or name in _VALUES:
            return found[0]
        return f"--{name.replace('_', '-')} {word or ''}".strip()

    message = _ARGUMENT.sub(in_place, message)
    spellings = [
        f"--{option} or --no-{option}"
        if name in _SWITCHES
        else f"--{option} {_VALUES.get(name, 'VALUE')}"
        for name in names
        if re.search(rf"\b{name}=|`{name}`", message)
        for option in [name.replace("_", "-")]
    ]
    if not spellings:
        return message
    return f"{message} On the command line that is {', '.join(spellings)}."
