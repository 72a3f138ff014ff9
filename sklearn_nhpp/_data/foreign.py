"""Frames and columns of other libraries, such as Polars and Arrow, as pandas ones."""

import sys
from typing import Any

import numpy as np
import pandas as pd

_NATIVE = (np.ndarray, pd.DataFrame, pd.Series, pd.Index, list, tuple, type(None))


def as_pandas(X: Any) -> Any:
    """Convert what narwhals knows, with its names and time zones; leave all else."""
    if isinstance(X, _NATIVE) or type(X).__module__.startswith("sklearn_nhpp."):
        return X
    import narwhals.stable.v2 as nw

    if arrow := sys.modules.get("pyarrow"):
        if isinstance(X, arrow.Array):
            X = arrow.chunked_array([X])
        elif isinstance(X, arrow.RecordBatch):
            X = arrow.Table.from_batches([X])
    data = nw.from_native(X, pass_through=True, allow_series=True)
    if isinstance(data, nw.LazyFrame):
        raise ValueError(
            f"A {type(X).__name__} is lazy and holds no rows yet. Compute it first, "
            "as with collect()."
        )
    if isinstance(data, nw.DataFrame):
        return pd.DataFrame({name: _series(data[name]) for name in data.columns})
    return _series(data) if isinstance(data, nw.Series) else X


def _series(column: Any) -> pd.Series:
    """Go through numpy, since Polars needs pyarrow for its own `to_pandas`."""
    import narwhals.stable.v2 as nw

    dtype, name = column.dtype, column.name or None
    if zone := getattr(dtype, "time_zone", None):
        instants = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return _series(instants).dt.tz_localize("UTC").dt.tz_convert(zone)
    if dtype == nw.Enum or dtype == nw.Categorical:
        values = pd.Series(column.to_list(), name=name, dtype="category")
        if dtype == nw.Categorical:
            return values
        return values.cat.set_categories(dtype.categories)
    if dtype.is_numeric() or dtype.is_temporal():
        return pd.Series(column.to_numpy(), name=name)
    return pd.Series(column.to_list(), name=name)
