"""Covariates that a scikit-learn transformer makes from the table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.base import clone

from sklearn_nhpp._data.events import COLUMNS, OPTIONAL_COLUMNS, Events
from sklearn_nhpp._models.fleets.coding import (
    OUTCOMES,
    SET_BY_FAILURES,
    Coding,
    NamedCoding,
    refuse_outcomes,
)
from sklearn_nhpp._models.fleets.columns import (
    MAX_CODED_COLUMNS,
    NamedColumn,
    check_finite,
    too_many_message,
)
from sklearn_nhpp._models.fleets.dependence import first_dependence
from sklearn_nhpp._typing import Array

_PROBED_ROWS = 200
_MOST_LEVELS = MAX_CODED_COLUMNS + 1


class TransformerCoding(Coding):
    """The output of a scikit-learn transformer, fitted to the training rows.

    The baseline holds the intercept. So a bias column is left out, and so is one of
    each set that adds up to 1, as splines and one-hot columns do.
    """

    def __init__(self, transformer: Any, events: Events) -> None:
        self.transformer, table = clone(transformer), events.to_frame()
        self._levels = _few_levels(table)
        output = self._call(self.transformer.fit_transform, table)
        self._all_names = _output_names(self.transformer, output)
        if len(self._all_names) > MAX_CODED_COLUMNS:
            raise ValueError(too_many_message(self._all_names[-1], output.shape[1]))
        # The ends of counted periods are set beforehand, and may give the season.
        known = () if events.event.any() else ("start", "stop")
        probed = [
            n for n in OUTCOMES + SET_BY_FAILURES if n in table and n not in known
        ]
        self.sources = _columns_read(self.transformer, table, probed)
        refuse_outcomes(self.sources)
        coded = self._as_numbers(output, len(table))
        self._kept = _beyond_intercept(
            self._all_names, coded, events.event | (events.count > 0)
        )
        self.names = tuple(self._all_names[column] for column in self._kept)

    def of_frame(self, frame: pd.DataFrame) -> Array:
        output = self._call(self.transformer.transform, frame)
        return self._as_numbers(output, len(frame))[self._kept]

    def _call(self, method: Callable[[pd.DataFrame], Any], frame: pd.DataFrame) -> Any:
        """Name the likely cause of an error, as scikit-learn names no column."""
        try:
            return method(frame)
        except ValueError as error:
            if not (faults := list(self._faults(frame))):
                raise
            raise ValueError(
                f"The covariates' transformer failed: {str(error).rstrip('.')}. In its "
                f"input, {'; '.join(faults)}."
            ) from error

    def _faults(self, frame: pd.DataFrame) -> Iterator[str]:
        for name, values in frame.items():
            if name in OPTIONAL_COLUMNS:
                continue
            if (is_missing := values.isna().to_numpy()).any():
                yield f"{name!r} is missing at position {is_missing.argmax()}"
            elif values.dtype.kind == "f" and np.isinf(values).any():
                yield f"{name!r} is infinite at position {np.isinf(values).argmax()}"
            elif name in self._levels:
                for level in values[~values.isin(self._levels[name])].head(1):
                    yield f"{name!r} has the level {level!r}, which the fit did not see"

    def _as_numbers(self, output: Any, size: int) -> Array:
        names = self._all_names
        if output.shape != (size, len(names)):
            raise ValueError(
                f"The covariates' transformer must give {len(names)} columns for each "
                f"of {size:,} rows; got the shape {output.shape}."
            )
        dense = _dense(output)
        if dense.dtype.kind not in "biuf":
            return NamedCoding([NamedColumn(name) for name in names]).of_frame(
                pd.DataFrame(dense, columns=names)
            )
        coded = np.ascontiguousarray(dense.T, dtype=float)
        for name, values in zip(names, coded, strict=True):
            check_finite(name, values)
        return coded


def _few_levels(table: pd.DataFrame) -> dict[Any, Any]:
    """Return the distinct values of each kept column that may hold categories."""
    levels = {}
    for name, values in table.items():
        if name not in COLUMNS and values.dtype.kind in "Oiu":
            # Cells such as lists cannot be compared, and are no categories.
            with suppress(TypeError, NotImplementedError):
                levels[name] = values.unique()
    return {name: each for name, each in levels.items() if len(each) <= _MOST_LEVELS}


def _dense(output: Any) -> Array:
    return output.toarray() if issparse(output) else np.asarray(output)


def _columns_read(transformer: Any, table: pd.DataFrame, names: list[str]) -> list[str]:
    """Return those of these columns on which a fitted transformer's output depends.

    The output's names do not tell, so each column in turn is moved down by a row.
    """
    greatest = table[names].fillna(0).to_numpy(float).argmax(axis=0)
    evenly = np.linspace(0, len(table) - 1, _PROBED_ROWS).astype(int)
    rows = table.iloc[np.union1d(evenly, greatest)]
    usual = pd.DataFrame(_dense(transformer.transform(rows)))

    def is_read(name: str) -> bool:
        moved = rows.assign(**{name: np.roll(rows[name], 1)})
        try:
            with np.errstate(all="ignore"):
                output = _dense(transformer.transform(moved))
        except ValueError:
            return True
        return not usual.equals(pd.DataFrame(output))

    return list(filter(is_read, names))


def _output_names(transformer: Any, output: Any) -> list[str]:
    if len(getattr(output, "shape", ())) != 2:
        raise ValueError(
            "The covariates' transformer must give a frame or a 2-D array, with a "
            "column for each covariate."
        )
    if hasattr(output, "columns"):
        return [str(name) for name in output.columns]
    try:
        return [str(name) for name in transformer.get_feature_names_out()]
    except AttributeError:
        return [f"x{column}" for column in range(output.shape[1])]


def _beyond_intercept(names: list[str], coded: Array, has_failure: Array) -> list[int]:
    """Return the columns that are left once those that make up a 1 are dropped."""
    kept = [j for j, name in enumerate(names) if name.rpartition("__")[2] != "1"]
    while kept and (dependence := first_dependence(coded[kept])):
        group = [kept[j] for j in dependence]
        if len(group) == 1 or not np.allclose(coded[group].sum(axis=0), 1):
            break
        kept.remove(group[coded[group][:, has_failure].any(axis=1).argmax()])
    return kept
