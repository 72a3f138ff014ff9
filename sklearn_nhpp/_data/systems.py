"""The systems of a log: their names, their rows and values given for each."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._data.numbers import as_column, check_length, show
from sklearn_nhpp._typing import Array


class Systems(NamedTuple):
    """Each row's system as a position in `labels`, in order of first appearance."""

    codes: Array
    labels: pd.Index

    def name(self, code: Any) -> str:
        """Name one system for a message."""
        return f"system {show(self.labels[code])}"

    def including(self, by_system: Any, name: str) -> "Systems":
        """Add the systems that only the mapping `by_system` names."""
        if not is_mapping(by_system):
            return self
        keys = _keys(by_system, name)
        new = keys[self.labels.get_indexer(keys) < 0]
        if not len(new):
            return self
        if not len(self.codes):
            return Systems(self.codes, new)
        labels = pd.Index([*self.labels, *new], tupleize_cols=False)
        return Systems(self.codes, labels)

    def spread(self, value: Any, name: str, read: Callable[[Any, str], Array]) -> Array:
        """Give one value, or a mapping's, to each system; NaN or NaT where absent."""
        if not is_mapping(value):
            if pd.api.types.is_list_like(value):
                raise ValueError(
                    f"{name} must be one value or a mapping from system to value; "
                    f"got {show(value)}. For a fleet, pass a dict."
                )
            single = value[()] if isinstance(value, np.ndarray) else value
            return np.repeat(read([single], name), len(self.labels))
        keys = _keys(value, name)
        positions = self.labels.get_indexer(keys)
        if (positions < 0).any():
            raise ValueError(
                f"{name} names system {show(keys[positions.argmin()])}, which is not "
                f"in the data (its systems begin {self.labels[:3].tolist()}). Correct "
                "the name; a system without failures needs an entry in `end`."
            )
        values = read(values_of(value), name)
        absent = "NaT" if values.dtype.kind == "M" else np.nan
        spread = np.full(len(self.labels), absent, dtype=values.dtype)
        spread[positions] = values
        return spread


def is_mapping(value: Any) -> bool:
    """Whether `value` gives something for each system by name."""
    return isinstance(value, Mapping | pd.Series)


def values_of(limit: Any) -> Any:
    """Return the values in an argument, be it one or a mapping by system."""
    if isinstance(limit, pd.Series):
        return limit
    return list(limit.values()) if is_mapping(limit) else [limit]


def _keys(by_system: Any, name: str) -> pd.Index:
    if isinstance(by_system, pd.Series):
        keys = by_system.index.to_flat_index()
    else:
        keys = pd.Index(list(by_system), tupleize_cols=False)
    bad = keys.duplicated() | keys.isna()
    if bad.any():
        raise ValueError(
            f"{name} has a repeated or missing system name, {show(keys[bad.argmax()])}."
            " Give one value for each system."
        )
    return keys


def as_systems(system: Any, size: int) -> Systems:
    """Read one name for each of `size` rows; None is a single system named 0."""
    if system is None:
        return Systems(np.zeros(size, dtype=np.intp), pd.Index([0]))
    if isinstance(system, list | tuple):
        system = pd.Index(list(system), tupleize_cols=False)
    column = as_column(system, "system")
    check_length(column, "system", size)
    try:
        codes, labels = pd.factorize(column)
    except TypeError as error:
        raise ValueError(
            f"system must hold names or numbers ({error}). Give one for each row."
        ) from None
    if size and codes.min() < 0:
        raise ValueError(
            f"system has a missing value at position {codes.argmin()}. Name the "
            "system of every row."
        )
    labels = pd.Index(labels, tupleize_cols=False).to_flat_index()
    return Systems(codes, labels.infer_objects())


def ages_from_gaps(gaps: Array, systems: Systems) -> Array:
    """Add up each system's gaps, leaving every row in its place."""
    if len(systems.labels) == 1:
        with np.errstate(over="ignore"):
            total = np.cumsum(gaps)
    else:
        # Compensated sums can step back by a rounding error after a zero gap.
        sums = pd.Series(gaps).groupby(systems.codes, sort=False).cumsum()
        sums = sums.fillna(np.inf).where(gaps > 0, 0.0)
        total = sums.groupby(systems.codes, sort=False).cummax().to_numpy(copy=True)
    if not np.isfinite(total).all():
        raise ValueError(
            "The gaps add up to more than a float can hold. Use a larger unit of time."
        )
    return total


def age_order(codes: Array, ages: Array) -> Array | slice:
    """Index rows by system and then by age; ties keep their order."""

    def in_order(codes: Array, ages: Array) -> bool:
        return not ((ages[1:] < ages[:-1]) & (codes[1:] == codes[:-1])).any()

    def by_system(codes: Array) -> Array:
        # Sorting distinct integers is several times quicker than a stable argsort.
        size = len(codes)
        return np.sort(codes.astype(np.int64) * size + np.arange(size)) % size

    if not (codes[1:] < codes[:-1]).any():
        if in_order(codes, ages):
            return slice(None)
    else:
        order = by_system(codes)
        if in_order(codes[order], ages[order]):
            return order
    order = np.argsort(ages, kind="stable")
    return order[by_system(codes[order])]
