"""Columns that travel with the rows of a log, as covariates do."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.calendar import OFFSET
from sklearn_nhpp._data.events import COLUMNS, OPTIONAL_COLUMNS
from sklearn_nhpp._data.foreign import as_pandas
from sklearn_nhpp._data.numbers import as_column, check_length, show
from sklearn_nhpp._typing import Array


def column_of(frame: pd.DataFrame, argument: str, name: Any) -> pd.Series:
    """Return the one column of `frame` that an argument names."""
    names = frame.columns.tolist()
    matches = names.count(name) if isinstance(name, Hashable) else 0
    if matches != 1:
        raise ValueError(
            f"{argument}={name!r} must name one column but names {matches}. The "
            f"frame's columns are {names}."
        )
    return frame.iloc[:, names.index(name)]


def kept_names(keep: Any) -> list[Any]:
    """Return the columns that `keep` names one by one."""
    if isinstance(keep, bool | np.bool_ | None):
        return []
    return list(dict.fromkeys(keep)) if pd.api.types.is_list_like(keep) else [keep]


def kept_columns(
    keep: Any, frame: pd.DataFrame | None, unused: list[Any], size: int
) -> pd.DataFrame | None:
    """Read `keep`: names in `frame`, True for its `unused` ones, or the columns."""
    keep = as_pandas(keep)
    if isinstance(keep, Mapping | pd.DataFrame):
        columns = dict(keep.items())
    else:
        keeps_all = isinstance(keep, bool | np.bool_) and keep
        names = unused if keeps_all else kept_names(keep)
        if frame is None and names:
            raise ValueError(
                f"keep={show(keep)} names columns, but the data is not a frame. Pass "
                "the columns themselves, as in keep={'site': sites}."
            )
        columns = {name: column_of(frame, "keep", name) for name in names}
    for name, values in columns.items():
        if name in (*COLUMNS, *OPTIONAL_COLUMNS) and name != OFFSET:
            raise ValueError(
                f"Column {name!r} cannot be kept, since that name has a meaning of its "
                "own in an event table. Rename it, or list the others in `keep`."
            )
        column = pd.Series(as_column(values, f"column {name!r}")).infer_objects()
        check_length(column, f"column {name!r}", size)
        columns[name] = column.reset_index(drop=True)
    return pd.DataFrame(columns) if columns else None


def carry(kept: pd.DataFrame, source: Array, is_tail: Array) -> pd.DataFrame:
    """Give each row of a table the values of its `source` row; -1 has none.

    A quiet tail that lacks a value takes that of the row before it.
    """
    columns = {}
    for name, values in kept.items():
        rows = source
        if is_tail.any() and values.hasnans:
            lacks = is_tail & values.isna().to_numpy()[source]
            rows = np.where(lacks, np.roll(source, 1), source)
        columns[name] = values.reindex(rows).reset_index(drop=True)
    return pd.DataFrame(columns)


def with_columns(table: pd.DataFrame, extra: pd.DataFrame | None) -> pd.DataFrame:
    """Put `extra` beside a table of as many rows."""
    if extra is None:
        return table
    joined = pd.concat([table, extra.set_axis(table.index)], axis=1)
    joined.attrs = table.attrs
    return joined
