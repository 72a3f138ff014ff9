"""Covariates given by name: numbers as they are, and text against its first level."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: The most columns that the covariates may come to, once text is coded.
MAX_CODED_COLUMNS = 100
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
_TIMES = ("datetime64", "datetime", "date", "timedelta64", "timedelta", "period")
_LISTED_LEVELS = 8
# Two labels that share this much of their letters may be one word, misspelt.
_ALIKE = 0.85


class NamedColumn(NamedTuple):
    """One column of the table, and how it is turned into numbers."""

    name: Hashable
    #: The levels that have a coefficient; None for a column of numbers.
    levels: tuple[str, ...] | None = None
    #: The level that has none. Known parameters do not say what it is called.
    first_level: str | None = None

    @property
    def coded_names(self) -> list[str]:
        """The name of each coefficient."""
        if self.levels is None:
            return [str(self.name)]
        return [f"{self.name}={level}" for level in self.levels]

    @classmethod
    def learn(cls, name: Hashable, values: Any, has_failure: Array) -> NamedColumn:
        """Tell numbers from text, and list the levels of text."""
        if _holds_numbers(name, values):
            return cls(name)
        codes, labels = _factorized(name, values, sort=True)
        levels = list(dict.fromkeys(labels))
        if len(levels) == 1:
            raise ValueError(constant_message(str(name), repr(levels[0])))
        if not isinstance(values.dtype, pd.CategoricalDtype):
            _refuse_stray_text(name, levels)
        if len(levels) > MAX_CODED_COLUMNS + 1:
            raise ValueError(too_many_message(name, len(levels) - 1))
        # Against a level with no failures, every other would be infinitely worse.
        first = labels[codes[has_failure].min() if has_failure.any() else 0]
        return cls(name, tuple(level for level in levels if level != first), first)

    @classmethod
    def from_params(cls, name: Hashable, params: Collection[str]) -> NamedColumn:
        """Read the levels from the names of the coefficients."""
        prefix = f"{name}="
        levels = [key.removeprefix(prefix) for key in params if key.startswith(prefix)]
        return cls(name, tuple(levels) if levels and str(name) not in params else None)

    def code(self, values: Any) -> Array:
        """Return a row of numbers for each coefficient."""
        if self.levels is None:
            return _as_finite(self.name, values)[None]
        codes, labels = _factorized(self.name, values, sort=False)
        others = [label for label in dict.fromkeys(labels) if label not in self.levels]
        first = others[:1] if self.first_level is None else [self.first_level]
        if unknown := [label for label in others if label not in first]:
            known = [*first, *self.levels]
            listed = ", ".join(map(repr, known[:_LISTED_LEVELS]))
            raise ValueError(
                f"Covariate {self.name!r} has the level {unknown[0]!r}, which the "
                f"model was not fitted to. It knows {listed}"
                f"{', ...' * (len(known) > _LISTED_LEVELS)}. Mend the spelling, join "
                "rare levels into one, or fit to data that has this level."
            )
        if self.first_level is None and first:
            self._warn_if_misspelt(first[0], self.levels)
        position = pd.Index(self.levels).get_indexer(labels)[codes]
        return position == np.arange(len(self.levels))[:, None]

    def _warn_if_misspelt(self, label: str, levels: tuple[str, ...]) -> None:
        known = {level.casefold(): level for level in levels}
        if close := get_close_matches(label.casefold(), known, 1, _ALIKE):
            warn(
                f"Covariate {self.name!r} has no coefficient for {label!r}, so that is "
                f"taken as its first level. If {known[close[0]]!r} was meant, "
                f"mend the spelling; if not, give from_params '{self.name}={label}' "
                "with the value 0.",
                DataWarning,
            )


def column_in(table: Mapping[Any, Any] | pd.DataFrame, name: Hashable) -> Any:
    """Return the one column that a covariate names."""
    if name not in table:
        raise ValueError(
            f"Covariate {name!r} is not in the data, which has {list(table)}. To carry "
            f"it into an event table, pass keep=[{name!r}] to event_table or "
            "read_events."
        )
    if np.ndim(values := table[name]) != 1:
        raise ValueError(f"Covariate {name!r} names several columns. Rename them.")
    return values


def constant_message(name: str, value: str) -> str:
    """Say that a covariate does not vary."""
    return (
        f"Covariate {name!r} is {value} in every row, so its effect cannot be told "
        "from the baseline. Leave it out."
    )


def too_many_message(name: Hashable, count: int) -> str:
    """Say that a covariate needs too many coefficients."""
    return (
        f"Covariate {name!r} brings the coded columns to {count:,}, above the limit of "
        f"{MAX_CODED_COLUMNS}. If it is an ID, leave it out: frailty='gamma' gives "
        "each system its own rate. If it holds numbers as text, convert it with "
        "pandas.to_numeric."
    )


def _holds_numbers(name: Hashable, values: Any) -> bool:
    kind = pd.api.types.infer_dtype(values)
    if kind in _TIMES:
        raise ValueError(
            f"Covariate {name!r} holds dates or durations. Turn it into numbers, such "
            "as the year, or into text."
        )
    return kind in _NUMBERS


def _refuse_stray_text(name: Hashable, levels: list[str]) -> None:
    """Refuse numbers that a cell such as "n/a" has turned into so many levels."""
    is_text = pd.isna(pd.to_numeric(pd.Series(levels), errors="coerce")).to_numpy()
    if 0 < is_text.sum() < len(levels) / 4:
        raise ValueError(
            f"Covariate {name!r} holds numbers, but also the text "
            f"{levels[is_text.argmax()]!r}. Mend that and convert the column with "
            "pandas.to_numeric, or with astype('category') if these are all labels."
        )


def _as_finite(name: Hashable, values: Any) -> Array:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        numbers = np.asarray(values)
    else:
        cells = pd.Series(values).astype(object)
        _refuse_missing(name, cells.isna().to_numpy())
        if not _holds_numbers(name, cells):
            text = next((cell for cell in cells if not isinstance(cell, Real)), "")
            raise ValueError(f"Covariate {name!r} must hold numbers; got {text!r}.")
        numbers = cells.to_numpy(float)
    check_finite(name, numbers)
    return numbers


def check_finite(name: Hashable, numbers: Array) -> None:
    """Refuse a missing or infinite value."""
    if not np.isfinite(numbers).all():
        _refuse_missing(name, np.isnan(numbers))
        raise ValueError(
            f"Covariate {name!r} is infinite at position {np.isinf(numbers).argmax()}. "
            "Mend that value, or drop its system."
        )


def _refuse_missing(name: Hashable, is_missing: Array) -> None:
    if is_missing.any():
        raise ValueError(
            f"Covariate {name!r} is missing in {is_missing.sum():,} of "
            f"{len(is_missing):,} rows, first at position {is_missing.argmax()}. Fill "
            "it in, or drop those systems."
        )


def _factorized(name: Hashable, values: Any, sort: bool) -> tuple[Array, list[str]]:
    """Return each row's position among the distinct values, and those as text."""
    codes, distinct = pd.factorize(values, sort=sort)
    labels = [_label(value) for value in distinct]
    is_blank = np.array([not label.strip() for label in labels] + [True])
    _refuse_missing(name, is_blank[codes])
    return codes, labels


def _label(value: Any) -> str:
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value) if is_whole else value)
