"""Columns of numbers, flags and counts, from any frame library, checked into arrays."""

import datetime
import os
import sys
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_nhpp._typing import Array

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
    if dtype == nw.Categorical and column.implementation.is_pyarrow():
        return column.to_native().to_pandas().rename(name)
    if dtype == nw.Enum or dtype == nw.Categorical:
        values = pd.Series(column.to_list(), name=name, dtype="category")
        if dtype == nw.Categorical:
            return values
        return values.cat.set_categories(dtype.categories)
    if dtype.is_numeric() or dtype.is_temporal():
        return pd.Series(column.to_numpy(), name=name)
    return pd.Series(column.to_list(), name=name)


#: The most failures in a table; a float holds every whole number up to here.
MAX_COUNT = 2**53
#: The most rows into which `quantity` may turn a log.
MAX_REPEATED_ROWS = 10_000_000
#: The memory that a row takes in a fit with its intervals, and the program itself.
_BYTES_PER_ROW, _BYTES_AT_LEAST = 500, 1.5e9
NO_INTERVALS = (
    "For lifetimes known only to lie between two ages (interval-censored), pass the "
    "lower as the lifetime and the other as upper=."
)

# Read as unsigned integers, the finite floats from +0 up are those below infinity.
_INFINITY_BITS = np.array(np.inf).view(np.uint64)[()]
_TEMPORAL = (
    datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64 | pd.Period
)


def with_pandas_categories(column: pd.Series) -> pd.Series:
    """Turn a pandas column that holds an Arrow dictionary into a categorical one."""
    if not hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):
        return column
    coded = sys.modules["pyarrow"].array(column.array).to_pandas()
    return coded.set_axis(column.index).rename(column.name)


def show(value: Any) -> str:
    """Write one value for a message, without numpy's wrapping."""
    if isinstance(value, _TEMPORAL):
        return str(value)
    if isinstance(value, np.generic):
        value = value.item()
    text = f"{value:.15g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def as_column(values: Any, name: str) -> Any:
    """Return a 1-D array, Series or Index of `values`, whatever they hold."""
    values = as_pandas(values)
    if isinstance(values, pd.Series | pd.Index):
        return values
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return pd.Series(values, copy=False)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if sparse.issparse(values):
        raise ValueError(f"{name} is a sparse matrix; pass a dense column of values.")
    if isinstance(values, Set | Mapping | Iterator):
        raise ValueError(
            f"{name} must be a list, an array or a column; got a "
            f"{type(values).__name__}. Put its values in a list, in their order."
        )
    array = _as_array(values)
    if array.ndim == 0:
        raise ValueError(
            f"{name} must be a list, an array or a column; got the single value "
            f"{show(array[()])}. Pass one value for each row."
        )
    if array.shape[1:] not in ((), (1,)):
        raise ValueError(
            f"{name} must be one column; got shape {array.shape}. Pass a single "
            "column, or a DataFrame with named columns to event_table."
            + (f" {NO_INTERVALS}" if array.shape[1:] == (2,) else "")
        )
    array = array.reshape(-1)
    if np.ma.is_masked(values):
        position = np.ma.getmaskarray(values).argmax()
        raise ValueError(
            f"{name} has a missing (masked) value at position {position}. Fill it "
            "in or drop that row."
        )
    return array


def _as_array(values: Any) -> Array:
    if not isinstance(values, list | tuple):
        return np.asarray(values)
    # Left to itself, numpy would turn [1, True] into numbers and [1, "a"] into text.
    if set(map(type, values)) <= {float, int, np.float64, np.int64}:
        return np.array(values)
    is_nested = all(
        isinstance(row, list | tuple) or getattr(row, "ndim", 0) for row in values
    )
    if is_nested and len(set(map(len, values))) == 1:
        # Cell by cell, as casting a row of dates to objects can give integers.
        cells = np.fromiter((cell for row in values for cell in row), dtype=object)
        return cells.reshape(len(values), len(values[0]))
    return np.fromiter(values, dtype=object)


def as_numbers(values: Any, name: str) -> Array:
    """Return `values` as a new 1-D float array, each finite and at least 0."""
    if type(values) is not np.ndarray or values.ndim != 1:
        values = np.asarray(as_column(values, name))
    if values.dtype.kind not in "fiu":
        numbers = _from_objects(values, name)
    elif values.itemsize > 8:
        with np.errstate(over="ignore"):
            numbers = values.astype(np.float64)
    else:
        numbers = values.astype(np.float64)
    if len(numbers) and np.maximum.reduce(numbers.view(np.uint64)) >= _INFINITY_BITS:
        bad = ~(np.isfinite(numbers) & (numbers >= 0))
        if bad.any():
            raise _refusal(name, int(bad.argmax()), numbers[bad.argmax()])
        numbers += 0.0  # Only -0.0 is left, and this makes it 0.0.
    return numbers


def _is_number(kind: type) -> bool:
    return issubclass(kind, Real | Decimal) and not issubclass(
        kind, bool | np.timedelta64
    )


def _from_objects(values: Array, name: str) -> Array:
    if values.dtype != object or not all(map(_is_number, set(map(type, values)))):
        for position, value in enumerate(values):
            if not _is_number(type(value)):
                raise _refusal(name, position, value)
    try:
        return values.astype(np.float64) if len(values) else np.empty(0)
    except OverflowError:
        raise ValueError(
            f"{name} has a number too large for a float at position "
            f"{values.argmax()}. Use a larger unit of time."
        ) from None


def _refusal(name: str, position: int, value: Any) -> ValueError:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        what, remedy = "a missing value", "Fill it in or drop that row."
    elif isinstance(value, _TEMPORAL):
        what = "a date or duration"
        remedy = (
            "Numbers are needed here: event_table(..., unit='D') converts dates and "
            "durations, and so do DatesToEvents and GapsToEvents in a pipeline."
        )
    elif isinstance(value, str | bytes):
        what = "text"
        remedy = (
            "Convert numbers with pandas.to_numeric, dates with pandas.to_datetime."
        )
    elif isinstance(value, pd.Interval | tuple | list):
        what, remedy = f"a {type(value).__name__}", f"Pass one number. {NO_INTERVALS}"
    elif isinstance(value, bool | np.bool_):
        what, remedy = "a boolean", "Pass numbers; flags belong in `event`."
    elif not _is_number(type(value)):
        what, remedy = f"a {type(value).__name__}", "Pass one real number for each row."
    elif np.isinf(value):
        what, remedy = "an infinite value", "Correct it: every value must be finite."
    else:
        what, remedy = "a negative value", "Correct it: every value must be at least 0."
    return ValueError(
        f"{name} has {what} at position {position}: {show(value)}. {remedy}"
    )


def rounding_of(*values: Any) -> float:
    """Return the relative error that the coarsest type among `values` allows for."""
    types: list[Any] = [getattr(each, "dtype", None) for each in values]
    sizes = [each.itemsize for each in types if getattr(each, "kind", "") == "f"]
    return float(np.finfo(f"f{min(sizes)}").eps) if min(sizes, default=8) < 8 else 0.0


def as_flags(values: Any, name: str, meaning: str | None = None) -> Array:
    """Return 0/1 or False/True as a new boolean array."""
    column = np.asarray(as_column(values, name))
    if column.dtype.kind in "bfiu":
        flags = column == 1
        if np.count_nonzero(flags) == np.count_nonzero(column):
            return flags
        position = int((~flags & (column != 0)).argmax())
    else:
        valid = [
            isinstance(flag, Real | np.bool_) and flag in (0, 1) for flag in column
        ]
        if all(valid):
            return column.astype(bool)
        position = valid.index(False)
    otherwise = "for other rows" if meaning else "where observation ends without one"
    raise ValueError(
        f"{name} has {show(column[position])} at position {position}. Use 1 (or True) "
        f"for {meaning or 'a failure'} and 0 (or False) {otherwise}."
    )


def as_counts(values: Any, name: str) -> Array:
    """Return whole numbers of at least 0 as a new int64 array."""
    column = np.asarray(as_column(values, name))
    if column.dtype == np.int64 and column.view(np.uint64).max(initial=0) < MAX_COUNT:
        return column.copy()
    numbers = as_numbers(column, name)
    bad = (numbers != np.floor(numbers)) | (numbers >= MAX_COUNT)
    if bad.any():
        raise ValueError(
            f"{name} has {show(numbers[bad.argmax()])} at position {bad.argmax()}. "
            "Use whole numbers of failures, below the limit of 2**53."
        )
    return numbers.astype(np.int64)


def as_quantities(values: Any, size: int) -> Array:
    """Return how many units or failures each of `size` rows stands for."""
    quantity = as_counts(values, "quantity")
    check_length(quantity, "quantity", size)
    total = quantity.sum(dtype=np.float64)
    most, why = MAX_REPEATED_ROWS, ""
    if (
        total > 1e6
        and (memory := _memory_limit()) < _BYTES_AT_LEAST + most * _BYTES_PER_ROW
    ):
        most = int(max((memory - _BYTES_AT_LEAST) / _BYTES_PER_ROW, 1e6))
        why = f" for this process's {memory / 1e9:.1f} GB of memory"
    if total > most:
        raise ValueError(
            f"quantity adds up to {total:,.0f}, above the limit of {most:,}{why}, "
            "since each one gets a row of its own. Check that it holds the number of "
            "units in each row, or fit a random sample of the units."
        )
    return quantity


def _memory_limit() -> float:
    """Return the bytes that this process may use, as far as the system says."""
    limits = [np.inf]
    with suppress(ImportError, OSError, ValueError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)


def check_entries(entry: Array, stop: Array) -> None:
    """Refuse a row that ends before its observation begins."""
    check_length(entry, "entry", len(stop))
    backward = stop < entry
    if np.count_nonzero(backward):
        row = backward.argmax()
        raise ValueError(
            f"The row at position {row} has stop={show(stop[row])} before "
            f"start={show(entry[row])}. Correct it: both are ages, at which the "
            "row ends and begins."
        )


def check_total(counts: Array, name: str) -> None:
    """Refuse counts whose sum would overflow."""
    total = counts.sum(dtype=np.float64)
    if total >= MAX_COUNT:
        raise ValueError(
            f"{name} adds up to {total:g} failures, above the limit of 2**53. Check "
            "that it holds the number of failures in each period."
        )


def check_length(values: Any, name: str, size: int) -> None:
    """Refuse a column that does not have one value for each of `size` rows."""
    if len(values) != size:
        raise ValueError(
            f"{name} has {len(values)} values but the data has {size} rows. Pass one "
            "value for each row."
        )


def check_ordered(times: Array, name: str) -> None:
    """Refuse bare times that fall, since they are most often gaps."""
    falls = times[1:] < times[:-1]
    if np.count_nonzero(falls):
        position = int(falls.argmax()) + 1
        raise ValueError(
            f"{name} is not in increasing order: {show(times[position])} at position "
            f"{position} follows {show(times[position - 1])}. If these are times "
            "between failures, pass event_table(gaps=...); if they are failure "
            "times, sort them first (numpy.sort), and any flags or counts along with "
            "them. Lifetimes of separate units go in event_table(lifetimes=...)."
        )


def is_blank(values: Any) -> Array:
    """Tell which values are missing, or text with nothing in it."""
    if isinstance(values, list | tuple):
        values = np.fromiter(values, dtype=object)
    column = pd.Series(as_column(values, "The column"))
    is_missing = column.isna().to_numpy()
    if column.dtype.kind not in "OU":
        return is_missing
    is_empty = [isinstance(value, str) and not value.strip() for value in column]
    return is_missing | np.array(is_empty, dtype=bool)
