"""Numbers as strict JSON, and reading JSON that may hold anything."""

import math
import reprlib
from collections.abc import Collection
from typing import Any, cast

import numpy as np

from sklearn_nhpp._typing import Array

_NOT_FINITE = ("inf", "-inf", "nan")
_KINDS = {dict: "an object", list: "a list", str: "text", bool: "a bool"}


def write_number(value: Any) -> float | str:
    """Return a float, or the word for one that JSON cannot hold."""
    number = float(value)
    return number if math.isfinite(number) else str(number)


def unexpected(where: str, wanted: str, value: Any) -> ValueError:
    """Make the error for a field that holds the wrong thing."""
    return ValueError(f"{where} must be {wanted}; got {reprlib.repr(value)}.")


def read_number(where: str, value: Any) -> float:
    """Undo `write_number`."""
    if type(value) is float or value in _NOT_FINITE:
        return float(value)
    if type(value) is int and abs(value) < 1e308:
        return float(value)
    raise unexpected(where, "a number", value)


def read_typed(where: str, value: Any, kind: type) -> Any:
    """Return a value that is one of `_KINDS`."""
    if not isinstance(value, kind):
        raise unexpected(where, _KINDS[kind], value)
    return value


def read_list(where: str, value: Any) -> list[Any]:
    """Return a JSON array."""
    return cast(list[Any], read_typed(where, value, list))


def read_column(where: str, value: Any, whole: bool = False) -> Array:
    """Return a long list of numbers as an array."""
    kinds = {int} if whole else {int, float}
    wanted = "a list of whole numbers" if whole else "a list of numbers"
    if not set(map(type, read_list(where, value))) <= kinds:
        raise unexpected(where, wanted, value)
    try:
        return np.array(value, dtype=np.int64 if whole else float)
    except OverflowError:
        raise unexpected(where, f"{wanted} of a usable size", value) from None


def read_object(
    where: str, value: Any, names: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    """Return a JSON object with the fields `names`, and no others but `optional`."""
    fields: dict[str, Any] = read_typed(where, value, dict)
    if unknown := [name for name in fields if name not in (*names, *optional)]:
        raise ValueError(f"{where} has the unknown field {reprlib.repr(unknown[0])}.")
    if missing := [name for name in names if name not in fields]:
        raise ValueError(f"{where} lacks the field {missing[0]!r}.")
    return fields


def read_word(where: str, value: Any, words: Collection[str]) -> str:
    """Return one of `words`."""
    if not (isinstance(value, str) and value in words):
        raise unexpected(where, f"one of {', '.join(words)}", value)
    return value
