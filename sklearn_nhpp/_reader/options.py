"""The arguments of `read_events` that describe the file, checked."""

import datetime
import zoneinfo
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np

from sklearn_nhpp._checks import check_choice, check_integer
from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.flags import MEANINGS
from sklearn_nhpp._data.columns.headers import fold
from sklearn_nhpp._data.kept import kept_names
from sklearn_nhpp._reader.limits import HEAD_ROWS, MAX_ROWS

#: A column's name or position; False for no such column, None to look for one.
Key: TypeAlias = str | int | None

FORMS = ("time", "gap", "lifetime")
#: Each `date_format` for dates kept as numbers: what 0 is, and the seconds in 1.
EPOCHS = {"serial": ("1899-12-30", 86400), "unix": ("1970-01-01", 1)}
_LAST_HEADER_ROW = 10_000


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
        self._check_selection()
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
        return any(_names(key, column) for key in keys)

    def _check_selection(self) -> None:
        for name, wanted in (("where", self.where), ("maintenance", self.planned)):
            if wanted is not None and not (
                isinstance(wanted, Mapping) and all(map(_is_key, wanted))
            ):
                raise ValueError(
                    f"{name} must map columns to a value or a list of values, as in "
                    f"{{'Type': ['Bug', 'Incident']}}; got {wanted!r}."
                )
        if isinstance(self.keep, Mapping) or not all(map(_is_key, self.kept_keys)):
            raise ValueError(
                f"keep must be a list of columns, or True for all; got {self.keep!r}."
            )

    def _check_keys(self) -> None:
        forms = [form for form in FORMS if form in self.keys]
        if len(forms) > 1:
            raise ValueError(
                f"Pass only one of time, gap and lifetime; got {' and '.join(forms)}."
            )
        for role, key in self.keys.items():
            is_pair = role == "time" and isinstance(key, tuple | list) and len(key) == 2
            if not (key is False and role not in FORMS) and not all(
                map(_is_key, key if is_pair else [key])
            ):
                raise ValueError(
                    f"{role} must be a column's name, or its position counted from 0; "
                    f"got {key!r}."
                )

    def _check_values(self) -> None:
        for name in ("cumulative", "newest_first", "dayfirst"):
            value = getattr(self, name)
            if value is not None and not isinstance(value, bool | np.bool_):
                raise ValueError(f"{name} must be True, False or None; got {value!r}.")
        if self.flags is not None and not (
            isinstance(self.flags, Mapping)
            and all(value in list(MEANINGS) for value in self.flags.values())
        ):
            raise ValueError(
                "flags must map cells to 1 (a failure), 0 (observation ends), 'start' "
                "(it begins) or 'maintenance' (planned work), as in "
                f"{{'burst': 1, 'sold': 0}}; got {self.flags!r}."
            )
        form = self.date_format
        if form is not None and not (
            isinstance(form, str) and ("%" in form or form in EPOCHS)
        ):
            raise ValueError(
                "date_format must be 'serial', 'unix' or a strptime format such as "
                f"'%d/%m/%Y'; got {form!r}."
            )
        if not isinstance(self.timezone, datetime.tzinfo | None):
            try:
                self.timezone = zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, TypeError, OSError):
                raise ValueError(
                    "timezone must name a zone, such as 'Europe/Berlin' or 'UTC'; got "
                    f"{self.timezone!r}."
                ) from None

    def _check_dialect(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        sep = self.sep
        is_character = isinstance(sep, str) and len(sep) == 1 and sep.isascii()
        if not (sep is None or sep is False or is_character) or (
            isinstance(sep, str) and (sep.isalnum() or sep in '"\r\n\0')
        ):
            raise ValueError(
                "sep must be one character such as ',', ';', '\\t' or ' ', or False "
                f"for a single column; got {sep!r}."
            )
        if not isinstance(self.encoding, str | None):
            raise ValueError(
                f"encoding must be a name such as 'cp1252'; got {self.encoding!r}."
            )
        if self.sheet is not None and not _is_key(self.sheet):
            raise ValueError(
                "sheet must be a sheet's name, or its position counted from 0; got "
                f"{self.sheet!r}."
            )

    def _check_rows(self) -> None:
        if self.header_row is not None and self.header_row is not False:
            self.header_row = check_integer(
                "header_row", self.header_row, 1, _LAST_HEADER_ROW
            )
        rows = self.skip_rows
        if rows is None:
            return
        if isinstance(rows, str) or not isinstance(rows, Collection):
            raise ValueError(
                f"skip_rows must be a list of row numbers, such as [12]; got {rows!r}."
            )
        check_integer("len(skip_rows)", len(rows), 0, MAX_ROWS)
        self.skip_rows = {
            check_integer("Each of skip_rows", row, 1, MAX_ROWS) for row in rows
        }


def _names(key: Any, column: Column) -> bool:
    if isinstance(key, str):
        return fold(key) == fold(column.name)
    return bool(key == column.position)


def _is_key(key: Any) -> bool:
    if isinstance(key, str):
        return bool(key.strip())
    return isinstance(key, Integral) and not isinstance(key, bool) and int(key) >= 0
