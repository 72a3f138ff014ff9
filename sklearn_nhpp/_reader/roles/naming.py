"""The roles of a file's columns, and how the caller names a column for one."""

from dataclasses import dataclass, field
from typing import Any

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.evidence import Finding
from sklearn_nhpp._data.columns.headers import fold
from sklearn_nhpp._reader.options import Options


@dataclass
class Roles:
    """The columns to read; `form` says if `clock` holds times, gaps or lifetimes."""

    form: str
    clock: Column
    time_of_day: Column | None = None
    system: Column | None = None
    event: Column | None = None
    count: Column | None = None
    entry: Column | None = None
    end: Column | None = None
    quantity: Column | None = None
    maintenance: Column | None = None
    #: The column whose running sum stands beside it, and which is thus none itself.
    summed: Column | None = None
    #: Columns that only repeat what others say, as a running sum does.
    explained: list[Column] = field(default_factory=list)
    unused: list[Column] = field(default_factory=list)
    #: The roles that unused columns may have after all.
    doubts: list[Finding] = field(default_factory=list)


def find_column(columns: list[Column], role: str, key: Any) -> Column:
    """Look a column up by its name or position."""
    if isinstance(key, str):
        found = [column for column in columns if column.name == key] or [
            column for column in columns if fold(column.name) == fold(key)
        ]
    else:
        found = columns[key : key + 1]
    if not found:
        raise ValueError(f"{role}={key!r} is not a column. {listing(columns)}")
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


def listing(columns: list[Column]) -> str:
    """Tell the caller which columns there are."""
    if not any(column.name for column in columns):
        return (
            f"No header was found, and the positions run from 0 to {len(columns) - 1}. "
            "If there is a header, pass its number as header_row=."
        )
    return f"The columns are {', '.join(column.key for column in columns[:30])}."


def of_kind(columns: list[Column], *kinds: str) -> list[Column]:
    """Return the columns whose headers are of one of `kinds`."""
    return [column for column in columns if column.kind in kinds]


def filled(columns: list[Column]) -> list[Column]:
    """Return the columns that are not empty."""
    return [column for column in columns if column.sample() or not column.blank.all()]


def columns_to_keep(
    columns: list[Column], roles: Roles, options: Options
) -> dict[Any, Column]:
    """Return the columns that `keep` asks for, by the names that they will have."""
    if options.kept_keys or not options.keep:
        found = {key: find_column(columns, "keep", key) for key in options.kept_keys}
        return {
            key if isinstance(key, str) else column.name or key: column
            for key, column in found.items()
        }
    kept = [column for column in roles.unused if column.name or column.sample()]
    by_name = {column.name or column.position: column for column in kept}
    if len(by_name) < len(kept):
        raise ValueError("Two of the columns to keep have the same name. Rename one.")
    return by_name
