"""A few lines on what was read as what, and on what was left out."""

import pandas as pd

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.headers import is_unit, unit_in
from sklearn_nhpp._reader.layout import Layout
from sklearn_nhpp._reader.roles.naming import Roles
from sklearn_nhpp._reader.times import split_unit

_MOST_LISTED = 20
_CLOCKS = {
    "time": "when each row happened",
    "gap": "the times between failures",
    "lifetime": "the lives of separate units",
}
_MEANINGS = {
    "time_of_day": "the time of day",
    "entry": "when the watch begins",
    "end": "when each system's watch ends",
    "system": "the systems",
    "event": "which rows are failures",
    "count": "the failures in each period",
    "quantity": "the number of units or failures in each row",
    "maintenance": "which rows are planned work",
}


def describe_roles(roles: Roles, named: list[Column]) -> list[str]:
    """Say what each column gave; those `named` in other arguments were used too."""
    meanings = [(roles.clock, _CLOCKS[roles.form])]
    meanings += [(getattr(roles, role), text) for role, text in _MEANINGS.items()]
    lines = [
        f"Column {column.key} gives {text}." for column, text in meanings if column
    ]
    used = [
        column.position for column in (*named, *(each for each, _ in meanings if each))
    ]
    others = [*roles.unused, *roles.explained]
    ignored = [
        each.key for each in others if each.position not in used and each.sample()
    ]
    if ignored:
        n_more = len(ignored) - _MOST_LISTED
        more = f" and {n_more} more" if n_more > 0 else ""
        lines.append(f"Columns left out: {', '.join(ignored[:_MOST_LISTED])}{more}.")
    for column, signs in roles.doubts[:_MOST_LISTED]:
        ways = dict.fromkeys(f"{sign.argument}=" for sign in signs)
        lines.append(f"The values of {column.key} would also suit {' or '.join(ways)}.")
    return lines


def describe_table(
    table: pd.DataFrame, n_read: int, n_rows: int, end: object
) -> list[str]:
    """Say how many rows were read, what they hold, and where observation ends."""
    n_failures = int(table["event"].sum() + table["count"].sum())
    systems = table["system"].array  # the rows of each stand together
    n_systems = int((systems[1:] != systems[:-1]).sum()) + 1
    rows = (
        f"{n_read:,} of {n_rows:,} rows" if n_read < n_rows else _number(n_read, "row")
    )
    failures, systems = _number(n_failures, "failure"), _number(n_systems, "system")
    lines = [f"{rows} gave {failures} of {systems}."]
    if "no_end" in table.attrs:
        lines.append("No end of observation is given: each stops at its last failure.")
    elif isinstance(end, str) and end == "last":
        lines.append("Systems were taken to be watched to the log's last date or age.")
    return lines


def _number(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def unit_of_numbers(roles: Roles, layout: Layout) -> str | None:
    """Find the unit of plain numbers: in their cells, above them, or beside them."""
    clock = roles.clock
    above = layout.units[clock.position :][:1] if layout.names else layout.units
    beside = [
        column.few_texts[0]
        for column in roles.unused
        if column.kind == "label" and len(column.few_texts) == 1
    ]
    names = [*filter(is_unit, [*above, *beside]), clock.name]
    names += [column.name for column in roles.explained if column.kind == "gap"]
    return split_unit(clock)[1] or next(filter(None, map(unit_in, names)), None)
