"""The arguments of the command, most of which are those of `read_events`."""

import argparse
import ast
import re
import shlex
import sys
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
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ITEMS = rf"(?:{_TEXT}|[^'\"{{}}()\[\]])*"
_LIST = rf"\[{_ITEMS}\]|\({_ITEMS}\)"
_MAPPING = rf"\{{{_ITEMS}(?:\[{_ITEMS}\]{_ITEMS})*\}}"
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?"
_PAIR = rf"(\w+)=({_TEXT}|{_LIST}|{_MAPPING}|{_NUMBER}|True|False|None)"
# A call, arguments, or an argument's name. What a message quotes is the user's own.
_PYTHON = re.compile(
    rf"(?<![\w(])(?:read_events\((?P<file>{_TEXT})(?P<call>(?:, {_PAIR})*)\)|{_TEXT}"
    rf"|(?P<arguments>{_PAIR}(?:, {_PAIR})*)|(?P<name>\w+)=(?=[\s.,;:)]|$)"
    r"|`(?P<cited>\w+)`)"
)


def _name_or_number(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _or_bool(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    """Let "false" and "true" stand for themselves, as in read_events(system=False)."""

    def value(text: str) -> Any:
        word = text.lower()
        return word == "true" if word in ("false", "true") else convert(text)

    return value


def _limit(text: str, dayfirst: bool | None) -> Any:
    """Read an age, a date or a word; or SYSTEM=one of them, as a pair."""
    system, is_pair, text = text.rpartition("=")
    try:
        value: Any = float(text)
    except ValueError:  # a column's name, such as T1, has fewer digits than a date
        value = _date(text, dayfirst) if len(re.findall(r"\d", text)) > 2 else text
    return (system, value) if is_pair else value


def _date(text: str, dayfirst: bool | None) -> pd.Timestamp:
    date = pd.Timestamp(text)
    if re.match(r"\d\d?[-/. ]\d\d?[-/. ]", text) and date.month != date.day <= 12:
        if dayfirst:
            return date.replace(month=date.day, day=date.month)
        if dayfirst is None:
            note = f"Note: {text} was read as {date:%Y-%m-%d}, with the month first."
            print(f"{note} Write it as YYYY-MM-DD.", file=sys.stderr)
    return date


def _flag(text: str) -> tuple[Any, int | str]:
    word, _, meaning = text.rpartition("=")
    return ... if word == "..." else word, _name_or_number(meaning)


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
    add("--mode", metavar="COLUMN", help="the cause of each failure")
    add("--cost", metavar="COLUMN", help="its cost")
    add("--downtime", metavar="COLUMN", help="its downtime")
    add("--downtime-unit", metavar="UNIT", help="such as hours, if no header says so")
    add("--by", metavar="COLUMN", help="groups of systems to compare")
    limit: dict[str, Any] = {"action": "append", "metavar": "[SYSTEM=]WHEN"}
    add("--change", **limit, help="the date or age of a modification")
    add("--version", action="version", version=__version__)

    title = "columns, by name or by position from 0"
    add = parser.add_argument_group(title).add_argument
    column: dict[str, Any] = {"type": _name_or_number, "metavar": "COLUMN"}
    add("--time", **column, action="append", help="ages or dates; twice for date, hour")
    add("--gap", **column, help="times between failures")
    add("--lifetime", **column, help="lifetimes of separate units")
    column["type"] = _or_bool(_name_or_number)
    add("--system", **column, help="names of systems; from here on, false for none")
    add("--event", **column, help="failure or end of observation")
    add("--count", **column, help="failures in each period")
    add("--entry", **column, help="the age at which each row's observation began")
    add("--upper", **column, help="the age by which a unit had failed")
    add("--quantity", **column, help="the number of units that a row stands for")
    add("--distinct", **column, help="counts each value once; true for each time")
    condition: dict[str, Any] = {"type": _condition, "metavar": "COLUMN=VALUE"}
    add("--where", **condition, action="append", help="read only such rows; repeatable")
    add("--maintenance", action="append", metavar="COLUMN[=VALUE]", help="no failures")

    add = parser.add_argument_group("what the cells mean").add_argument
    switch = argparse.BooleanOptionalAction
    add("--start", **limit, help="age or ISO date at which observation began, or first")
    add("--end", **limit, help="where it stopped: the same, last, failure or a column")
    add("--since", **limit, help="leave out all before this age or date")
    add("--until", **limit, help="leave out all after it")
    add("--assets", metavar="FILE", help="a register with a row for each system")
    add("--missing", choices=("error", "drop"), help="rows with no system or no time")
    add("--unit", help="unit for dates and durations: D (default), W, h, min, s, ms")
    add(
        "--flags",
        type=_flag,
        action="append",
        metavar="WORD=1|0",
        help="... for others",
    )
    add("--cumulative", action=switch, help="the counts are running totals")
    add("--newest-first", action=switch, help="the gaps run from the latest back")
    add("--dayfirst", action=switch, help="01/02/2024 is the first of February")
    add("--date-format", help="a strptime format, serial or unix")
    add("--timezone", help="such as Europe/Paris")
    add("--decimal", metavar="MARK", help="a point or a comma")

    add = parser.add_argument_group("the layout of the file").add_argument
    add("--sep", type=_or_bool(_separator), help="a character, tab, or false for none")
    add("--encoding", help="such as cp1256")
    add("--sheet", type=_name_or_number, help="name or position of a workbook's sheet")
    add("--header-row", type=_or_bool(int), metavar="ROW", help="from 1, or false")
    add("--skip-rows", type=int, nargs="*", metavar="ROW", help="rows to leave out")
    return parser


def reading_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Turn parsed options into the arguments of `read_events` and `analyze`."""
    options = {name: value for name, value in arguments.items() if value is not None}
    if "time" in options:
        first, *others = options["time"]
        options["time"] = (first, *others) if others else first
    for name in options.keys() & {"start", "end", "since", "until", "change"}:
        limits = [_limit(text, options.get("dayfirst")) for text in options[name]]
        are_pairs = [isinstance(each, tuple) for each in limits]
        if any(are_pairs) and not all(are_pairs):
            raise ValueError(f"give --{name} once, or as SYSTEM=WHEN each time")
        options[name] = dict(limits) if all(are_pairs) else limits[-1]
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
            else _or_bool(_name_or_number)(marks[0])
        )
    return options


def _by_column(conditions: Iterable[tuple[Any, str]]) -> dict[Any, list[str]]:
    values: dict[Any, list[str]] = {}
    for column, value in conditions:
        values.setdefault(column, []).append(value)
    return values


def spell_options(message: str, names: Collection[str]) -> str:
    """Write the arguments of `read_events` in a message as the command's options."""

    def spell(found: re.Match[str]) -> str:
        pairs = re.findall(_PAIR, found["call"] or found["arguments"] or "")
        words = [
            word
            for name, value in pairs
            if name in names
            for word in _words(name, ast.literal_eval(value))
        ]
        if found["file"]:
            file = shlex.quote(ast.literal_eval(found["file"]))
            return " ".join(["sklearn-nhpp", file, *words])
        if (name := found["name"] or found["cited"]) in names:
            return f"--{name.replace('_', '-')}"
        is_known = pairs and all(name in names for name, _ in pairs)
        return " ".join(words) if is_known else found[0]

    return _PYTHON.sub(spell, message)


def _words(name: str, value: Any) -> list[str]:
    """Write one argument as an option, once for each of its values."""
    option = name.replace("_", "-")
    if value is None:
        return [f"(without --{option})"] * (name != "cumulative")
    if name in _SWITCHES:
        return [f"--{option}" if value else f"--no-{option}"]
    if name == "skip_rows":
        return ["--skip-rows", *map(str, value)]
    if isinstance(value, dict):
        lists = {k: v if isinstance(v, list) else [v] for k, v in value.items()}
        texts = [f"{'...' if k is ... else k}={v}" for k in lists for v in lists[k]]
    else:
        values = value if isinstance(value, tuple) else [value]
        texts = [str(v).lower() if isinstance(v, bool) else str(v) for v in values]
    texts = ["tab" if text == "\t" else text for text in texts]
    return [f"--{option}{'=' if t[:1] == '-' else ' '}{shlex.quote(t)}" for t in texts]
