"""Which columns hold the systems, the flags and the counts, by their headers."""

from typing import Any

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column, quote
from sklearn_nhpp._data.columns.flags import holds_flags
from sklearn_nhpp._data.columns.headers import fold, is_unit
from sklearn_nhpp._data.columns.labels import may_name_systems
from sklearn_nhpp._data.columns.order import is_numbering, repeats
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.roles.naming import (
    Roles,
    filled,
    find_column,
    of_kind,
    undecided,
)
from sklearn_nhpp._reader.roles.timing import ClockFinder
from sklearn_nhpp._reader.times import value_type
from sklearn_nhpp.exceptions import DataWarning


def assign_roles(columns: list[Column], options: Options) -> Roles:
    """Take the columns that the caller named, and find the others."""
    free = list(columns)

    def claim(role: str, key: Any) -> Column:
        column = find_column(columns, role, key)
        if role == "maintenance":  # its other values may say Fail and End
            return column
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
    named = None
    if options.form:
        named = Roles(options.form, clocks[0], clocks[1] if clocks[1:] else None)
    is_life = options.form == "lifetime" or (not named and of_kind(free, "lifetime"))
    if "system" not in details:
        details["system"] = _find_system(free, "lifetime" if is_life else "time")
    free = [column for column in free if column is not details["system"]]
    roles = ClockFinder(free, details, options).find(named, columns)
    for role, column in details.items():
        setattr(roles, role, column or getattr(roles, role))
    taken = [*vars(roles).values(), *roles.explained]
    free = [each for each in free if each not in taken or each is roles.maintenance]
    if is_life and roles.form != "lifetime" and "system" not in options.keys:
        roles.system = roles.system or _find_system(free, roles.form)
    if not (roles.count or roles.quantity or "count" in details):
        roles.count = _find_count(free, roles.form)
    if "event" not in details:
        roles.event = _find_event(free, options)
    _warn_of_empty(free, vars(roles), options)
    roles.unused = [column for column in free if column not in vars(roles).values()]
    return roles


def _warn_of_empty(free: list[Column], found: dict[str, Any], options: Options) -> None:
    for column in free:
        role = column.kind
        if found["form"] == "lifetime" and column.header.is_quantity:
            role = "quantity"
        if role not in ("system", "event", "count", "quantity", "entry"):
            continue
        if found[role] is None and role not in options.keys and not filled([column]):
            warn(
                f"Column {column.key} is empty, and the file was read without it. "
                f"Pass {role}=False to confirm that.",
                DataWarning,
            )


def _find_system(free: list[Column], form: str) -> Column | None:
    found = filled(of_kind(free, "system"))
    if form == "lifetime":
        # Each life is a unit of its own, so a name that repeats is only where it ran.
        return next((each for each in found if not repeats(each)), None)
    if not found:
        labels = filled(of_kind(free, "label"))
        # An ID that never repeats numbers the records, not the systems.
        found = [each for each in labels if not _holds_unit(each) and repeats(each)]
    if not found:
        places = filter(may_name_systems, of_kind(free, "place"))
        found = [column for column in places if not column.blank.any()]
    # An asset's number and its name say the same.
    if all(np.array_equal(each.groups, found[0].groups) for each in found[1:]):
        found = found[:1]
    return _only("system", found, "the systems")


def _only(role: str, found: list[Column], what: str) -> Column | None:
    if len(found) > 1:
        raise undecided([(role, column) for column in found], what)
    return found[0] if found else None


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


def _find_count(free: list[Column], form: str) -> Column | None:
    found = filled(of_kind(free, "count")) or filled(of_kind(free, "cumulative"))
    found = [
        column
        for column in found
        if not (fold(column.name) == "n" and is_numbering(column))
        and not (form == "lifetime" and column.header.is_quantity)
    ]
    return _only("count", found, "the counts")


def _describes_failures(column: Column, options: Options) -> bool:
    """Recognise a column "Failure" that says in words what each one was."""
    return (
        fold(column.name) == "failure"
        and all(len(text) > 2 and not value_type(text) for text in column.texts)
        and not holds_flags(column, options.flags)
    )


def _find_event(free: list[Column], options: Options) -> Column | None:
    found = [
        column
        for column in filled(of_kind(free, "event", "censored", "censoring"))
        if (len(column.rows) < 2 or not is_numbering(column))
        and not _describes_failures(column, options)
    ]
    statuses = filled(of_kind(free, "status"))
    flagged = [each for each in found + statuses if holds_flags(each, options.flags)]
    found = [each for each in flagged if each in found] or flagged or found
    return _only("event", found, "the event flags")
