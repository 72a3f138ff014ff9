"""The arguments of `read_events` that describe the file, checked."""

import datetime
import re
import zoneinfo
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, NoReturn, TypeAlias

import numpy as np

from sklearn_nhpp._checks import check_choice, check_integer
from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.flags import MEANINGS
from sklearn_nhpp._data.columns.headers import fold
from sklearn_nhpp._data.rows import kept_names
from sklearn_nhpp._reader.files import HEAD_ROWS, MAX_ROWS

#: A column's name or position; False for no such column, None to look for one.
Key: TypeAlias = str | int | None

FORMS = ("time", "gap", "lifetime")
#: Each `date_format` for dates kept as numbers: what 0 is, and the seconds in 1.
EPOCHS = {"serial": ("1899-12-30", 86400), "unix": ("1970-01-01", 1)}
_LAST_HEADER_ROW = 10_000
_MARK = re.compile(r'[^a-zA-Z0-9"\r\n\0]')


@dataclass
class Options:
    """See `read_events`; `keys` holds the columns that the caller named, by role."""

    keys: dict[str, Any]
    flags: Mapping[Any, Any] | None
    cumulative: bool | None
    newest_first: bool | None
    dayfirst: bool | None
    date_format: str | None
    timezone: Any
    decimal: str | None
    sep: str | Literal[False] | None
    encoding: str | None
    sheet: str | int | None
    header_row: int | None
    skip_rows: Collection[int] | None
    where: Mapping[Any, Any] | None
    #: The values of a column that mark planned work.
    planned: Mapping[Any, Any] | None
    keep: Any
    #: What opening the file showed: the separator (None in a sheet or a single
    #: column), and whether a code page had to be assumed.
    separator: str | None = None
    code_page_assumed: bool = False

    def __post_init__(self) -> None:
        self.keys = {role: key for role, key in self.keys.items() if key is not None}
        self._check_keys()
        self._check_values()
        self._check_dialect()
        self._check_rows()

    @property
    def form(self) -> str | None:
        """Which of time, gap and lifetime the caller named."""
        return next((form for form in FORMS if form in self.keys), None)

    @property
    def clock_keys(self) -> tuple[Any, ...]:
        """The columns named for `form`: one, or a date and a time of day."""
        if self.form is None:
            return ()
        key = self.keys[self.form]
        return tuple(key) if isinstance(key, tuple | list) else (key,)

    @property
    def named(self) -> set[str]:
        """The names by which the header can be told."""
        return {fold(key) for key in self.clock_keys if isinstance(key, str)}

    @property
    def head_rows(self) -> int:
        """How many rows to look at before the layout is settled."""
        return HEAD_ROWS + (self.header_row or 0)

    @property
    def kept_keys(self) -> list[Any]:
        """The columns that `keep` names one by one."""
        return kept_names(self.keep)

    def uses(self, column: Column) -> bool:
        """Tell whether the caller keeps a column, or chooses rows by it."""
        keys = [*self.kept_keys, *(self.where or ()), *(self.planned or ())]
        folded = {fold(key) if isinstance(key, str) else key for key in keys}
        return bool(folded & {fold(column.name), column.position})

    def _check_keys(self) -> None:
        forms = [form for form in FORMS if form in self.keys]
        if len(forms) > 1:
            raise ValueError(
                f"Pass only one of time, gap and lifetime; got {' and '.join(forms)}."
            )
        for role, key in self.keys.items():
            is_pair = role == "time" and isinstance(key, tuple | list) and len(key) == 2
            is_none = key is False and role not in FORMS
            if not (is_none or all(map(_is_key, key if is_pair else [key]))):
                _refuse(role, key, "be a column's name, or its position counted from 0")
        for name, wanted in (("where", self.where), ("maintenance", self.planned)):
            is_mapping = isinstance(wanted, Mapping) and all(map(_is_key, wanted))
            if not (wanted is None or is_mapping):
                rule = "map columns to a value or a list of values, as in "
                _refuse(name, wanted, rule + "{'Type': ['Bug', 'Incident']}")
        if isinstance(self.keep, Mapping) or not all(map(_is_key, self.kept_keys)):
            _refuse("keep", self.keep, "be a list of columns, or True for all")

    def _check_values(self) -> None:
        for name in ("cumulative", "newest_first", "dayfirst"):
            if not isinstance(getattr(self, name), bool | np.bool_ | None):
                _refuse(name, getattr(self, name), "be True, False or None")
        if self.flags is not None and not (
            isinstance(self.flags, Mapping)
            and all(value in list(MEANINGS) for value in self.flags.values())
        ):
            rule = (
                "map cells to 1 (a failure), 0 (observation ends), 'start' (it begins) "
                "or 'maintenance' (planned work), as in {'burst': 1, 'sold': 0}"
            )
            _refuse("flags", self.flags, rule)
        form = self.date_format
        if not (
            form is None or isinstance(form, str) and ("%" in form or form in EPOCHS)
        ):
            rule = "be 'serial', 'unix' or a strptime format such as '%d/%m/%Y'"
            _refuse("date_format", form, rule)
        if not isinstance(self.timezone, datetime.tzinfo | None):
            try:
                self.timezone = zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, TypeError, OSError):
                rule = "name a zone, such as 'Europe/Berlin' or 'UTC'"
                _refuse("timezone", self.timezone, rule)

    def _check_dialect(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        sep = self.sep
        is_mark = isinstance(sep, str) and sep.isascii() and _MARK.fullmatch(sep)
        if not (sep is None or sep is False or is_mark):
            rule = "be one character such as ',', ';', '\\t' or ' ', or False for a "
            _refuse("sep", sep, rule + "single column")
        if not isinstance(self.encoding, str | None):
            _refuse("encoding", self.encoding, "be a name such as 'cp1252'")
        if self.sheet is not None and not _is_key(self.sheet):
            rule = "be a sheet's name, or its position counted from 0"
            _refuse("sheet", self.sheet, rule)

    def _check_rows(self) -> None:
        header, rows = self.header_row, self.skip_rows
        if header is not None and header is not False:
            self.header_row = check_integer("header_row", header, 1, _LAST_HEADER_ROW)
        if rows is None:
            return
        if isinstance(rows, str) or not isinstance(rows, Collection):
            _refuse("skip_rows", rows, "be a list of row numbers, such as [12]")
        check_integer("len(skip_rows)", len(rows), 0, MAX_ROWS)
        self.skip_rows = {
            check_integer("Each of skip_rows", row, 1, MAX_ROWS) for row in rows
        }


def _refuse(name: str, value: Any, rule: str) -> NoReturn:
    raise ValueError(f"{name} must {rule}; got {value!r}.") from None


def _is_key(key: Any) -> bool:
    if isinstance(key, str):
        return bool(key.strip())
    return isinstance(key, Integral) and not isinstance(key, bool) and int(key) >= 0
