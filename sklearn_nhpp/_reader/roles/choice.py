"""Which columns hold the times, the systems, the flags and the counts."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column, quote
from sklearn_nhpp._data.columns.flags import holds_flags, is_workflow, marks_survivors
from sklearn_nhpp._data.columns.headers import CLOCKS, fold, is_unit, kind_of
from sklearn_nhpp._data.columns.order import is_numbering, may_name_systems, repeats
from sklearn_nhpp._data.columns.planned import planned_rows
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.values.recognition import has_value, value_type
from sklearn_nhpp.exceptions import DataWarning

_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)?")


@dataclass
class Roles:
    """The columns to read; `form` says if `clock` holds times, gaps or lifetimes."""

    form: str
    clock: Column
    time_of_day: Column | None = None
    #: Gaps kept beside the times; they must agree, or the caller has to choose.
    gaps_beside: Column | None = None
    system: Column | None = None
    event: Column | None = None
    count: Column | None = None
    unused: list[Column] = field(default_factory=list)


def assign_roles(columns: list[Column], options: Options) -> Roles:
    """Take the columns that the caller named, and find the others by their names."""
    free = list(columns)

    def claim(role: str, key: Any) -> Column:
        column = find_column(columns, role, key)
        if column not in free:
            raise ValueError(
                f"Column {column.key} is named twice, the second time as {role}. Give "
                "each role a column of its own."
            )
        free.remove(column)
        return column

    clocks = [claim(str(options.form), key) for key in options.clock_keys]
    details = {
        role: None if key is False else claim(role, key)
        for role, key in options.keys.items()
        if role != options.form
    }
    if options.form is None:
        roles = _find_clock(columns, free)
    else:
        roles = Roles(options.form, clocks[0], clocks[1] if len(clocks) > 1 else None)
    taken = (roles.clock, roles.time_of_day, roles.gaps_beside)
    free = [column for column in free if column not in taken]
    if "system" not in details:
        details["system"] = _find_system(free, roles.form)
    if "count" not in details:
        details["count"] = _find_count(free)
    if "event" not in details:
        details["event"] = _find_event(free, options, details["count"] is not None)
    _warn_of_empty(free, details, options)
    roles.system, roles.event = details["system"], details["event"]
    roles.count = details["count"]
    roles.unused = [column for column in free if column not in details.values()]
    return roles


def find_column(columns: list[Column], role: str, key: Any) -> Column:
    """Look a column up by its name or position."""
    if isinstance(key, str):
        found = [column for column in columns if column.name == key] or [
            column for column in columns if fold(column.name) == fold(key)
        ]
    else:
        found = columns[key : key + 1]
    if not found:
        raise ValueError(f"{role}={key!r} is not a column. {_listing(columns)}")
    if len(found) > 1:
        raise ValueError(
            f"Several columns are named {key!r}. Choose one by its position: "
            + " or ".join(f"{role}={column.position}" for column in found)
            + "."
        )
    return found[0]


def undecided(choices: list[tuple[str, Column]], what: str) -> ValueError:
    """Ask the caller to choose among pairs of an argument and a column."""
    keys = [column.key for _, column in choices]
    if len(set(keys)) < len(keys):
        keys = [str(column.position) for _, column in choices]
    mends = [f"{role}={key}" for (role, _), key in zip(choices, keys, strict=True)]
    return ValueError(
        f"The columns {' and '.join(column.key for _, column in choices)} could each "
        f"give {what}. Choose one with {' or '.join(mends)}."
    )


def unknown_form(column: Column, cause: str) -> ValueError:
    """Ask the caller what a column of numbers holds."""
    return ValueError(
        f"{cause} Pass time={column.key} for ages at failure, gap={column.key} for "
        f"times between failures, or lifetime={column.key} for lives of separate units."
    )


def _listing(columns: list[Column]) -> str:
    if not any(column.name for column in columns):
        return (
            f"No header was found, and the positions run from 0 to {len(columns) - 1}. "
            "If there is a header, pass its number as header_row=."
        )
    return f"The columns are {', '.join(column.key for column in columns[:30])}."


def _of_kind(columns: list[Column], *kinds: str) -> list[Column]:
    return [column for column in columns if kind_of(column.name) in kinds]


def _filled(columns: list[Column]) -> list[Column]:
    return [column for column in columns if column.sample() or not column.blank.all()]


def _warn_of_empty(free: list[Column], found: dict[str, Any], options: Options) -> None:
    for column in _of_kind(free, "system", "event", "count"):
        role = str(kind_of(column.name))
        if found[role] is None and role not in options.keys and not _filled([column]):
            warn(
                f"Column {column.key} is empty, and the file was read without it. "
                f"Pass {role}=False to confirm that.",
                DataWarning,
            )


def _find_clock(columns: list[Column], free: list[Column]) -> Roles:
    named = _of_kind(free, *CLOCKS)
    found = [column for column in named if has_value(column.sample())]
    # A column of dates in an unknown form is still a candidate.
    found += [
        column
        for column in _of_kind(named, "date", "time")
        if column not in found and re.search(r"\d", "".join(column.sample()))
    ]
    found = found or _filled(named) or named
    # "Month" beside "Date" only repeats it.
    found = [each for each in found if kind_of(each.name) != "period"] or found
    if not found:
        raise ValueError(
            "No column has a usual name for the failures' times. Name one with time= "
            "(ages or dates), gap= (times between failures) or lifetime= (lives of "
            f"separate units). {_listing(columns)}"
        )
    found.sort(key=lambda column: (_form(column) != "time", _holds_time_of_day(column)))
    first, last = found[0], found[-1]
    if len(found) == 1:
        if kind_of(first.name) == "vague":
            raise unknown_form(first, f"The name {first.key} has several meanings.")
        return Roles(_form(first), first)
    if len(found) == 2 and _form(first) == "time":
        types = set(map(value_type, first.sample()))
        if "date" in types and kind_of(last.name) == "time":
            if _holds_time_of_day(last):
                return Roles("time", first, time_of_day=last)
        elif types == {"number"} and _form(last) == "gap":
            return Roles("time", first, gaps_beside=last)
    raise undecided([(_form(each), each) for each in found], "the failures' times")


def _form(column: Column) -> str:
    kind = kind_of(column.name)
    return kind if kind in ("gap", "lifetime") else "time"


def _holds_time_of_day(column: Column) -> bool:
    return all(_TIME_OF_DAY.fullmatch(text.lower()) for text in column.sample())


def _find_system(free: list[Column], form: str) -> Column | None:
    found = _filled(_of_kind(free, "system"))
    if form == "lifetime":
        # Each life is a unit of its own, so a name that repeats is only where it ran.
        return next((each for each in found if not repeats(each)), None)
    if not found:
        # An ID that never repeats numbers the records, not the systems.
        labels = _filled(_of_kind(free, "label"))
        found = [each for each in labels if not _holds_unit(each) and repeats(each)]
    found = found or _find_places(free)
    groupings = [_grouping(column) for column in found] if len(found) > 1 else []
    if any(not np.array_equal(other, groupings[0]) for other in groupings):
        raise undecided([("system", column) for column in found], "the systems")
    return found[0] if found else None


def _find_places(free: list[Column]) -> list[Column]:
    found = list(filter(may_name_systems, _of_kind(free, "place")))
    whole = [column for column in found if not column.blank.any()]
    if found and not whole:
        warn(
            f"Column {found[0].key} may name systems, but has empty cells, so all rows "
            "were read as one system. Fill them in, or pass system=False.",
            DataWarning,
        )
    return whole


def _grouping(column: Column) -> Any:
    return pd.factorize(column.spread(np.array(column.texts, object)))[0]


def _holds_unit(column: Column) -> bool:
    if not all(map(is_unit, column.sample())):
        return False
    units = column.spread([text.casefold() for text in column.texts])
    column.refuse(
        units != units[0],
        f"is another unit than {quote(column.cell(0)[1])} above it",
        f"Give all times one unit, or pass system={column.key} if these are systems",
    )
    return True


def _find_count(free: list[Column]) -> Column | None:
    found = _filled(_of_kind(free, "count")) or _filled(_of_kind(free, "cumulative"))
    found = [
        column
        for column in found
        if not (fold(column.name) == "n" and is_numbering(column))
    ]
    if len(found) > 1:
        raise undecided([("count", column) for column in found], "the counts")
    return found[0] if found else None


def _describes_failures(column: Column, options: Options) -> bool:
    """Recognise a column "Failure" that says in words what each one was."""
    return (
        fold(column.name) == "failure"
        and all(len(text) > 2 and not value_type(text) for text in column.texts)
        and not holds_flags(column, options.flags)
    )


def _find_event(free: list[Column], options: Options, grouped: bool) -> Column | None:
    found = [
        column
        for column in _filled(_of_kind(free, "event", "censored", "censoring"))
        if (len(column.rows) < 2 or not is_numbering(column))
        and not _describes_failures(column, options)
    ]
    statuses = _filled(_of_kind(free, "status"))
    flagged = [each for each in found + statuses if holds_flags(each, options.flags)]
    found = [each for each in flagged if each in found] or flagged or found
    if len(found) > 1:
        raise undecided([("event", column) for column in found], "the event flags")
    if found or grouped:
        return found[0] if found else None
    for column in free:
        is_unread = column in statuses and not is_workflow(column)
        # Planned work gets a warning of its own.
        if (is_unread or marks_survivors(column)) and planned_rows(column) is None:
            warn(
                f"Every row was counted as a failure, whatever column {column.key} "
                "says. Pass event=False to confirm that, or "
                f"event={column.key} to read the column, with flags= for its words.",
                DataWarning,
            )
            break
    return None
