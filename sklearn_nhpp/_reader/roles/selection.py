"""Rows chosen by their values, for `where` and `maintenance`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column, quote, tidy
from sklearn_nhpp._data.columns.flags import flag_word
from sklearn_nhpp._data.columns.order import GLANCE, is_fixed
from sklearn_nhpp._reader.roles.naming import Roles, find_column
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


def matches(
    columns: list[Column], wanted: Mapping[Any, Any], argument: str
) -> dict[Column, Array]:
    """For each column named, tell which cells have one of the values given for it."""
    found = {}
    for key, values in wanted.items():
        column = find_column(columns, argument, key)
        values = list(values) if pd.api.types.is_list_like(values) else [values]
        held = np.array([_spelling(text) for text in column.texts], object)
        is_match = np.zeros(len(held), dtype=bool)
        absent = []
        for value in values:
            is_value = held == _spelling(value)
            is_match |= is_value
            absent += [] if is_value.any() else [value]
        if absent or not values:
            examples = ", ".join(map(quote, column.sample(GLANCE)[:20]))
            message = (
                f"{argument} asks for {absent} in column {column.key}, but no row has "
                f"that. The column holds {examples}."
            )
            if argument == "where" and not is_match.any():
                raise ValueError(message)
            warn(message, DataWarning)
        found[column] = column.spread(is_match)
    return found


def _spelling(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    text = tidy(str(value))
    # As a name, 007 is not 7.
    return text if text.isdigit() else flag_word(text)


def all_of(found: Mapping[Column, Array]) -> Array:
    """Tell which rows match in every column."""
    return np.logical_and.reduce(list(found.values()))


def check_selection(
    columns: list[Column], found: Mapping[Column, Array], roles: Roles, end: Any
) -> None:
    """Question a choice of rows that takes watched time away with the rows."""
    system = None if roles.system is None else columns[roles.system.position]
    codes = np.zeros(len(columns[0].rows), np.intp) if system is None else system.groups
    # A column with one value for each system chooses whole systems.
    whole = {each: rows for each, rows in found.items() if is_fixed(each, codes)}
    kept = all_of(found)
    dropped = ~kept & (all_of(whole) if whole else True)
    if not dropped.any():
        return
    key = next(each for each in found if each not in whole).key
    if roles.form == "gap":
        raise ValueError(
            f"where leaves out row {columns[0].rows[dropped.argmax()]}, and with it a "
            "gap of a system whose other gaps stay. List the values that are no "
            f"failures as maintenance={{{key}: [...]}}, which keeps their time; or "
            f"pass system={key} if each value is a system of its own."
        )
    lost = dropped & ~np.isin(codes, codes[kept])
    is_listed = isinstance(end, Mapping | pd.Series) or (
        isinstance(end, str) and end == "failure"
    )
    if system is not None and lost.any() and roles.form == "time" and not is_listed:
        warn(
            f"where leaves no row of {len(np.unique(codes[lost])):,} of the systems, "
            f"such as {quote(system.cell(lost.argmax())[1])}. If they were watched and "
            "never failed, leaving them out makes the rate too high. List the values "
            f"that are no failures as maintenance={{{key}: [...]}} instead, or give "
            "`end` as a mapping from every system that counts to its end.",
            DataWarning,
        )
