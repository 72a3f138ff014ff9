"""A reading: the arguments of `read_events` as one value, checked and written out."""

import datetime
import re
import zoneinfo
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral, Real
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
_MARK = re.compile(r'[^a-zA-Z0-9"\r\n\0\x80-\U0010ffff]')
#: A mapping by system with more entries than this is not written out.
_MOST_WRITTEN = 1000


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
            if rule := _broken_rule(name, value):
                raise ValueError(f"{name} must {rule}; got {value!r}.")
        if self.header_row is not None and self.header_row is not False:
            row = check_integer("header_row", self.header_row, 1, _LAST_HEADER_ROW)
            object.__setattr__(self, "header_row", row)
        if (rows := self.skip_rows) is not None:
            check_integer("len(skip_rows)", len(rows), 0, MAX_ROWS)
            rows = {check_integer("Each of skip_rows", n, 1, MAX_ROWS) for n in rows}
            object.__setattr__(self, "skip_rows", dict.fromkeys(sorted(rows)).keys())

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
        return _names(kept_names(self.keep), column.position, column.name)

    def mentions(self, column: Column) -> bool:
        """Tell whether a column is kept by name, or chooses rows."""
        return self.keeps(column) or _names(self._filters, column.position, column.name)

    def compares(self, position: int, name: str) -> bool:
        """Tell whether a column names the systems, or chooses rows."""
        return _names([self.system, *self._filters], position, name)

    @property
    def _filters(self) -> list[Any]:
        planned = self.maintenance if isinstance(self.maintenance, Mapping) else ()
        return [*(self.where or ()), *planned]


def _is_key(key: Any) -> bool:
    if isinstance(key, str):
        return bool(key.strip())
    return isinstance(key, Integral) and not isinstance(key, bool) and int(key) >= 0


def _broken_rule(name: str, value: Any) -> str | None:
    """Say what an argument must be, if it is not."""
    is_text, is_mapping = isinstance(value, str), isinstance(value, Mapping)
    if name == "where" or (name == "maintenance" and is_mapping):
        is_valid = is_mapping and all(map(_is_key, value))
        rule = "map columns to a value or a list of values, as in {'Type': ['Bug']}"
    elif name in (*FORMS, *DETAILS, "distinct", "sheet"):
        is_pair = name == "time" and isinstance(value, tuple | list) and len(value) == 2
        is_valid = all(map(_is_key, value if is_pair else [value]))
        is_valid |= value is False and name in DETAILS
        is_valid |= isinstance(value, bool) and name == "distinct"
        noun = "sheet" if name == "sheet" else "column"
        rule = f"be a {noun}'s name, or its position counted from 0"
    elif name in ("cumulative", "newest_first", "dayfirst"):
        is_valid, rule = isinstance(value, bool | np.bool_), "be True, False or None"
    elif name == "keep":
        is_valid = not is_mapping and all(map(_is_key, kept_names(value)))
        rule = "be a list of columns, or True for all"
    elif name == "flags":
        is_valid = is_mapping and all(each in [*MEANINGS] for each in value.values())
        rule = "map cells to 1 (a failure), 0 (the end), 'start' or 'maintenance'"
    elif name == "date_format":
        is_valid = is_text and ("%" in value or value in EPOCHS)
        rule = "be 'serial', 'unix' or a strptime format such as '%d/%m/%Y'"
    elif name == "timezone" and not isinstance(value, datetime.tzinfo):
        is_valid, rule = False, "name a zone, such as 'Europe/Berlin' or 'UTC'"
        with suppress(KeyError, ValueError, TypeError, OSError):
            is_valid = bool(zoneinfo.ZoneInfo(value))
    elif name == "decimal":
        is_valid, rule = is_text and value in (".", ","), "be '.' or ','"
    elif name == "sep":
        is_valid = value is False or (is_text and bool(_MARK.fullmatch(value)))
        rule = "be one character such as ',', ';' or '\\t', or False for one column"
    elif name == "skip_rows":
        is_valid = isinstance(value, Collection) and not is_text
        rule = "be a list of row numbers, such as [12]"
    else:
        is_valid, rule = is_text or name != "encoding", "be a name such as 'cp1252'"
    return None if is_valid else rule


def _names(keys: list[Any], position: int, name: str) -> bool:
    folded = {fold(k) if isinstance(k, str) else k for k in keys if _is_key(k)}
    return bool(folded & {fold(name), position})


def write_arguments(arguments: Arguments) -> str:
    """Write arguments as Python; a frame or a long mapping is left as its name."""
    return ", ".join(f"{name}={_source(v, name)}" for name, v in arguments.items())


def _source(value: Any, name: str) -> str:
    is_mapping = isinstance(value, Mapping | pd.Series)
    if is_mapping and len(value) <= _MOST_WRITTEN:
        pairs = (f"{_source(k, name)}: {_source(v, name)}" for k, v in value.items())
        return f"{{{', '.join(pairs)}}}"
    if is_mapping or hasattr(value, "columns") or hasattr(value, "read"):
        return name
    if pd.api.types.is_list_like(value):
        text = ", ".join(_source(item, name) for item in value)
        return f"({text})" if name == "time" else f"[{text}]"
    if value is ... or pd.isna(value):
        return "..." if value is ... else "None"
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return f"pd.Timedelta({str(pd.Timedelta(value))!r})"
    if isinstance(value, datetime.date | np.datetime64):
        return repr(pd.Timestamp(value).isoformat().removesuffix("T00:00:00"))
    is_number = isinstance(value, Real | np.bool_)
    return str(value).removesuffix(".0") if is_number else repr(str(value))
