"""A reading: the arguments of `read_events` as one value, checked and written out."""

import datetime
import re
import zoneinfo
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_choice, check_integer
from sklearn_nhpp._data.columns.cells import Arguments, Column
from sklearn_nhpp._data.columns.flags import MEANINGS
from sklearn_nhpp._data.columns.headers import fold
from sklearn_nhpp._data.dates import check_unit
from sklearn_nhpp._data.logs import END_RULES
from sklearn_nhpp._data.rows import kept_names
from sklearn_nhpp._reader.files import MAX_ROWS
from sklearn_nhpp._reader.times import EPOCHS, value_type

#: A column's name or position; False for no such column, None to look for one.
Key: TypeAlias = str | int | None

FORMS = ("time", "gap", "lifetime")
#: The other arguments that give a column a role.
DETAILS = ("system", "event", "count", "entry", "upper", "quantity", "maintenance")
_LAST_HEADER_ROW = 10_000
_MARK = re.compile(r'[^a-zA-Z0-9"\r\n\0]')
#: A mapping by system with more entries than this is not written out.
_MOST_WRITTEN = 100


@dataclass(frozen=True, eq=False)
class Reading:
    """The arguments of `read_events`. A role that is None is open to a guess."""

    time: Any = None
    gap: Key = None
    lifetime: Key = None
    system: Key = None
    event: Key = None
    count: Key = None
    entry: Key = None
    upper: Key = None
    quantity: Key = None
    maintenance: Any = None
    distinct: Key = None
    where: Mapping[Any, Any] | None = None
    missing: str = "error"
    keep: Any = None
    assets: Any = None
    start: Any = None
    end: Any = None
    since: Any = None
    until: Any = None
    unit: str = "D"
    flags: Mapping[Any, Any] | None = None
    cumulative: bool | None = None
    newest_first: bool | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    timezone: Any = None
    decimal: str | None = None
    sep: str | Literal[False] | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    skip_rows: Collection[int] | None = None

    def __post_init__(self) -> None:
        if len(forms := [form for form in FORMS if form in self.arguments]) > 1:
            got = " and ".join(forms)
            raise ValueError(f"Pass only one of time, gap and lifetime; got {got}.")
        check_unit(self.unit)
        check_choice("missing", self.missing, ("error", "drop"))
        for name, value in self.arguments.items():
            is_valid, rule = _RULES.get(name, (bool, ""))
            if rule and not is_valid(value):
                raise ValueError(f"{name} must {rule}; got {value!r}.")
        if self.header_row is not None and self.header_row is not False:
            row = check_integer("header_row", self.header_row, 1, _LAST_HEADER_ROW)
            object.__setattr__(self, "header_row", row)
        if self.skip_rows is not None:
            check_integer("len(skip_rows)", len(self.skip_rows), 0, MAX_ROWS)
            rows = {
                check_integer("Each of skip_rows", n, 1, MAX_ROWS)
                for n in self.skip_rows
            }
            object.__setattr__(self, "skip_rows", rows)

    @property
    def arguments(self) -> Arguments:
        """Those that differ from their defaults."""
        given = {name: v for name, v in vars(self).items() if v is not None}
        defaults = {"unit": "D", "missing": "error"}
        return {n: v for n, v in given.items() if n not in defaults or v != defaults[n]}

    def amend(self, changes: Arguments) -> "Reading":
        """Return this reading with `changes`."""
        return replace(self, **changes)

    @property
    def form(self) -> str | None:
        """Which of time, gap and lifetime has a column."""
        return next((form for form in FORMS if getattr(self, form) is not None), None)

    @property
    def clock_keys(self) -> tuple[Any, ...]:
        """The columns of `form`: one, or a date and a time of day."""
        key = getattr(self, self.form) if self.form else ()
        return tuple(key) if isinstance(key, tuple | list) else (key,)

    @property
    def clock_names(self) -> set[str]:
        """The names by which the header can be told."""
        return {fold(key) for key in self.clock_keys if isinstance(key, str)}

    @property
    def keys(self) -> dict[str, Any]:
        """The column of each role other than `form`, or False, where it is settled."""
        keys = {role: getattr(self, role) for role in DETAILS}
        if isinstance(self.maintenance, Mapping):
            keys["maintenance"] = next(iter(self.maintenance), None)
        keys["distinct"] = False if self.distinct is True else self.distinct
        end = self.end
        if isinstance(end, str) and end not in END_RULES and not value_type(end):
            keys["end"] = end
        return {role: key for role, key in keys.items() if key is not None}

    def keeps(self, column: Column) -> bool:
        """Tell whether `keep` names a column."""
        return _names(kept_names(self.keep), column)

    def mentions(self, column: Column) -> bool:
        """Tell whether a column is kept by name, or chooses rows."""
        planned = self.maintenance if isinstance(self.maintenance, Mapping) else ()
        return self.keeps(column) or _names([*(self.where or ()), *planned], column)


def _is_key(key: Any) -> bool:
    if isinstance(key, str):
        return bool(key.strip())
    return isinstance(key, Integral) and not isinstance(key, bool) and int(key) >= 0


def _is_selection(value: Any) -> bool:
    return isinstance(value, Mapping) and all(map(_is_key, value))


def _is_zone(value: Any) -> bool:
    with suppress(KeyError, ValueError, TypeError, OSError):
        return isinstance(value, datetime.tzinfo) or bool(zoneinfo.ZoneInfo(value))
    return False


_KEY = "be a column's name, or its position counted from 0"
_VALUES = "map columns to a value or a list of values, as in {'Type': ['Bug', 'Crash']}"
#: A test of each argument's value, and what it must be.
_RULES: dict[str, tuple[Callable[[Any], Any], str]] = {
    **dict.fromkeys(("gap", "lifetime"), (_is_key, _KEY)),
    **dict.fromkeys(DETAILS, (lambda v: v is False or _is_key(v), _KEY)),
    **dict.fromkeys(
        ("cumulative", "newest_first", "dayfirst"),
        (lambda v: isinstance(v, bool | np.bool_), "be True, False or None"),
    ),
    "time": (
        lambda v: (
            _is_key(v)
            or isinstance(v, tuple | list)
            and list(map(_is_key, v)) == [True, True]
        ),
        _KEY,
    ),
    "distinct": (lambda v: isinstance(v, bool) or _is_key(v), _KEY),
    "maintenance": (
        lambda v: v is False or _is_key(v) or _is_selection(v),
        f"{_KEY}, or {_VALUES}",
    ),
    "where": (_is_selection, _VALUES),
    "keep": (
        lambda v: not isinstance(v, Mapping) and all(map(_is_key, kept_names(v))),
        "be a list of columns, or True for all",
    ),
    "flags": (
        lambda v: isinstance(v, Mapping) and all(m in [*MEANINGS] for m in v.values()),
        "map cells to 1 (a failure), 0 (observation ends), 'start' or 'maintenance'",
    ),
    "date_format": (
        lambda v: isinstance(v, str) and ("%" in v or v in EPOCHS),
        "be 'serial', 'unix' or a strptime format such as '%d/%m/%Y'",
    ),
    "timezone": (_is_zone, "name a zone, such as 'Europe/Berlin' or 'UTC'"),
    "decimal": (lambda v: v in (".", ","), "be '.' or ','"),
    "sep": (
        lambda v: (
            v is False or isinstance(v, str) and v.isascii() and _MARK.fullmatch(v)
        ),
        "be one character such as ',', ';', '\\t' or ' ', or False for a single column",
    ),
    "encoding": (lambda v: isinstance(v, str), "be a name such as 'cp1252'"),
    "sheet": (_is_key, "be a sheet's name, or its position counted from 0"),
    "skip_rows": (
        lambda v: isinstance(v, Collection) and not isinstance(v, str),
        "be a list of row numbers, such as [12]",
    ),
}


def _names(keys: list[Any], column: Column) -> bool:
    folded = {fold(key) if isinstance(key, str) else key for key in keys}
    return bool(folded & {fold(column.name), column.position})


def write_arguments(arguments: Arguments) -> str:
    """Write arguments as Python; a frame or a long mapping is left as its name."""
    return ", ".join(f"{name}={_source(v, name)}" for name, v in arguments.items())


def _source(value: Any, name: str) -> str:
    if isinstance(value, Mapping | pd.Series):
        if len(value) > _MOST_WRITTEN:
            return name
        pairs = (f"{_source(k, name)}: {_source(v, name)}" for k, v in value.items())
        return f"{{{', '.join(pairs)}}}"
    if hasattr(value, "columns") or hasattr(value, "read"):
        return name
    if pd.api.types.is_list_like(value):
        items = (
            sorted(value, key=lambda v: (len(str(v)), str(v)))
            if isinstance(value, set)
            else value
        )
        text = ", ".join(_source(item, name) for item in items)
        return f"({text})" if name == "time" else f"[{text}]"
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return f"pd.Timedelta({str(pd.Timedelta(value))!r})"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "None"
    if isinstance(value, datetime.date | np.datetime64):
        return repr(pd.Timestamp(value).isoformat().removesuffix("T00:00:00"))
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, zoneinfo.ZoneInfo) or hasattr(value, "__fspath__"):
        value = str(value)
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "..." if value is ... else repr(value)
