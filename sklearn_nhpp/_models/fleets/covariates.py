"""How the columns of a table are coded as the numbers that coefficients multiply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import partial
from numbers import Real
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.base import ClassifierMixin, clone

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import OPTIONAL_COLUMNS, Events
from sklearn_nhpp._data.numbers import as_pandas
from sklearn_nhpp._models.fleets.design import constant_message, first_dependence
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning

#: The most columns that the covariates may come to, once text is coded.
MAX_CODED_COLUMNS = 100
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
_TIMES = ("datetime64", "datetime", "date", "timedelta64", "timedelta", "period")
_LISTED_LEVELS = 8
# Two labels that share this much of their letters may be one word, misspelt.
_MISSPELLING_SIMILARITY = 0.85


class NamedColumn(NamedTuple):
    """One column of the table, and how it is turned into numbers."""

    name: Hashable
    #: The levels that have a coefficient; None for a column of numbers.
    levels: tuple[str, ...] | None = None
    #: The reference level. Known parameters do not say what it is called.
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
        """Return numbers or dummy variables, of shape (n_coefficients, n_rows)."""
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
                f"{', ...' * (len(known) > _LISTED_LEVELS)}. Correct the spelling, "
                "join rare levels into one, or fit to data that has this level."
            )
        if self.first_level is None and first:
            self._warn_if_misspelt(first[0], self.levels)
        position = pd.Index(self.levels).get_indexer(labels)[codes]
        return position == np.arange(len(self.levels))[:, None]

    def _warn_if_misspelt(self, label: str, levels: tuple[str, ...]) -> None:
        known = {level.casefold(): level for level in levels}
        close = get_close_matches(label.casefold(), known, 1, _MISSPELLING_SIMILARITY)
        if close:
            warn(
                f"Covariate {self.name!r} has no coefficient for {label!r}, so that is "
                f"taken as its first level. If {known[close[0]]!r} was meant, "
                f"correct the spelling; if not, give from_params '{self.name}={label}' "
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
    """Refuse a numeric column that a cell such as "n/a" has turned into text."""
    is_text = pd.isna(pd.to_numeric(pd.Series(levels), errors="coerce")).to_numpy()
    if 0 < is_text.sum() < len(levels) / 4:
        raise ValueError(
            f"Covariate {name!r} holds numbers, but also the text "
            f"{levels[is_text.argmax()]!r}. Correct that and convert the column with "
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
            "Correct that value, or drop its system."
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


#: Columns that say how a row ended, and so cannot explain it.
OUTCOMES = ("stop", "event", "count")
#: Columns that each new failure changes.
SET_BY_FAILURES = ("prior", "since_failure")
TIMES = ("start", "stop")

# A fit and its intervals code the same rows many times, and a transformer is slow.
_coded_cache: WeakKeyDictionary[Events, tuple[Coding, Array]] = WeakKeyDictionary()


class Coding(ABC):
    """A map from a table to coded covariates of shape (n_coefficients, n_rows)."""

    #: The name of each coefficient.
    names: tuple[str, ...]
    #: The columns that it reads. A transformer is probed only for the table's own.
    sources: Collection[Hashable]
    #: Whether it gives one column whose coefficient is 1, and no parameter.
    is_offset = False
    #: Whether it was learnt from the failures, as by a target encoder or a selector.
    is_supervised = False

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the coefficients that are estimated."""
        return () if self.is_offset else self.names

    @property
    def inputs(self) -> Collection[Hashable]:
        """The columns that it is given."""
        return self.sources

    @abstractmethod
    def of_frame(self, frame: pd.DataFrame) -> Array:
        """Code the rows of a frame."""

    def _of_events(self, events: Events) -> Array:
        return self.of_frame(events.to_frame())

    def of_events(self, events: Events) -> Array:
        """Code the rows of an event table. The result must not be written to."""
        coding, coded = _coded_cache.get(events, (None, np.empty(0)))
        if coding is not self:
            carried = self._carried_names
            if carried and events.extra is not None and carried[0] in events.extra:
                coded = events.extra[carried].to_numpy().T
            else:
                coded = self._of_events(events)
            _coded_cache[events] = self, coded
        return coded

    def as_extra(self, coded: Array) -> pd.DataFrame | None:
        """Return the `extra` by which simulated rows carry values already coded."""
        return (
            pd.DataFrame(coded.T, columns=self._carried_names) if self.names else None
        )

    @property
    def _carried_names(self) -> list[str]:
        return [f"<coded {name}>" for name in self.names]

    @property
    def first_levels(self) -> list[str]:
        """The reference level of each text column."""
        return []

    def warn_if_constant(self, answer: str, names: Collection[str]) -> None:
        """Warn if an answer keeps constant one of these columns, which do change."""
        if read := [name for name in names if name in self.sources]:
            remedy = "SeasonalProcess" if read[0] in TIMES else "frailty='gamma'"
            warn(
                f"{answer} keeps covariate {read[0]!r} at one value, though each new "
                "row would change it. That is right only up to a system's next failure "
                f"or period. To look further ahead, use {remedy} in its place.",
                AssumptionWarning,
            )


class NamedCoding(Coding):
    """Columns given by name."""

    def __init__(self, columns: list[NamedColumn]) -> None:
        self.columns, self.sources = columns, [column.name for column in columns]
        self.names = tuple(name for column in columns for name in column.coded_names)
        if len(self.names) > MAX_CODED_COLUMNS:
            widest = max(reversed(columns), key=lambda column: len(column.coded_names))
            raise ValueError(too_many_message(widest.name, len(self.names)))

    @classmethod
    def learn(cls, names: Collection[Hashable], events: Events) -> NamedCoding:
        """Find the levels of these columns in the training rows."""
        table = _columns_of(events, names)
        has_failure = events.has_failure
        coding = cls([NamedColumn.learn(n, table[n], has_failure) for n in names])
        _coded_cache[events] = coding, coding._code(table, len(events))
        return coding

    @property
    def first_levels(self) -> list[str]:
        return [f"{c.name}={c.first_level}" for c in self.columns if c.first_level]

    def of_frame(self, frame: pd.DataFrame) -> Array:
        return self._code(frame, len(frame))

    def _of_events(self, events: Events) -> Array:
        return self._code(_columns_of(events, self.sources), len(events))

    def _code(self, table: Mapping[Any, Any] | pd.DataFrame, size: int) -> Array:
        blocks = [column.code(column_in(table, column.name)) for column in self.columns]
        return np.concatenate([np.empty((0, size)), *blocks], dtype=float)


def _columns_of(events: Events, names: Collection[Hashable]) -> dict[Hashable, Any]:
    table = events.extra
    if names and (table is None or not set(names) <= set(table.columns.tolist())):
        table = events.to_frame()
    return {name: column_in(table, name) for name in names}


def refuse_outcomes(names: Collection[Hashable]) -> None:
    """Refuse a covariate that is known only once its row has ended."""
    for name in names:
        if name in OUTCOMES:
            raise ValueError(
                f"Covariate {name!r} is part of the outcome that the model explains. "
                "Leave it out; the baseline describes the effect of age."
            )


_PROBED_ROWS = 200
SUPERVISED = (
    "The covariates' transformer was fitted to these failures, so intervals are too "
    "narrow and AIC too low. Judge the model by cross-validation."
)


class TransformerCoding(Coding):
    """The output of a scikit-learn transformer, fitted to the training rows.

    The baseline holds the intercept. So a bias column is left out, and so is one of
    each set that adds up to 1, as splines and one-hot columns do.
    """

    #: The training rows' `stop`, which identifies them, and the output for them of
    #: `fit_transform`. A TargetEncoder's `transform` would leak their own outcomes.
    _cross_fitted: tuple[Array | None, Array] = None, np.empty(0)

    def __init__(self, transformer: Any, events: Events) -> None:
        table = _without_offsets(events.to_frame())
        self._training_columns = events.extra
        try:
            self.transformer, self.is_supervised = clone(transformer), False
            output = self.transformer.fit_transform(table)
        except (TypeError, ValueError):
            # Tags do not tell who needs a target: SelectKBest's say that it does not.
            self.transformer, self.is_supervised = clone(transformer), True
            y = _target(transformer, events)
            output = self._call(partial(self.transformer.fit_transform, y=y), table)
        self._all_names = _output_names(self.transformer, output)
        if len(self._all_names) > MAX_CODED_COLUMNS:
            raise ValueError(too_many_message(self._all_names[-1], output.shape[1]))
        probed = [n for n in ("start", *OUTCOMES, *SET_BY_FAILURES) if n in table]
        self.sources = _columns_read(self.transformer, table, probed)
        # The ends of counted periods are set beforehand, and may give the season.
        refuse_outcomes([n for n in self.sources if n != "stop" or events.event.any()])
        coded = self._as_numbers(output, len(table))
        has_failure = events.has_failure
        self._kept = _beyond_intercept(self._all_names, coded, has_failure)
        self.names = tuple(self._all_names[column] for column in self._kept)
        if self.is_supervised:
            self._cross_fitted = events.stop, coded[self._kept]

    @property
    def inputs(self) -> Collection[Hashable]:
        kept = () if self._training_columns is None else self._training_columns.columns
        return [name for name in kept if name not in OPTIONAL_COLUMNS]

    def _of_events(self, events: Events) -> Array:
        stop, coded = self._cross_fitted
        return coded if events.stop is stop else super()._of_events(events)

    def of_frame(self, frame: pd.DataFrame) -> Array:
        output = self._call(self.transformer.transform, _without_offsets(frame))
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
            elif (levels := _levels(self._training_columns, name)) is not None:
                for level in values[~values.isin(levels)].head(1):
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


def _target(transformer: Any, events: Events) -> Array:
    """Return each row's martingale residual under a constant rate.

    A classification score, such as the default of SelectKBest, gets its sign.
    """
    from sklearn.feature_selection import chi2, f_classif, mutual_info_classif

    length = events.stop - events.start
    residual = events.event + events.count - length * (events.n_failures / length.sum())
    wants_classes = any(
        part in (f_classif, chi2, mutual_info_classif)
        if callable(part)
        else isinstance(part, ClassifierMixin)
        for part in transformer.get_params(deep=True).values()
    )
    # Residuals that are all whole numbers would be taken for classes.
    return 1 * (residual > 0) if wants_classes else residual + 1e-6


def _without_offsets(table: pd.DataFrame) -> pd.DataFrame:
    """Hide the calendar, which a transformer's `remainder` would make a covariate."""
    return table.drop(columns="calendar_offset", errors="ignore")


def _levels(table: pd.DataFrame | None, name: Hashable) -> Any:
    """Return the distinct values of a column that may hold categories, or None."""
    if table is not None and name in table and table[name].dtype.kind in "Oiu":
        # Cells such as lists are not hashable, and are no categories.
        with suppress(TypeError, NotImplementedError):
            levels = table[name].unique()
            return levels if len(levels) <= MAX_CODED_COLUMNS + 1 else None
    return None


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
    """Return the columns to keep, so that none is collinear with an intercept."""
    kept = [j for j, name in enumerate(names) if name.rpartition("__")[2] != "1"]
    while kept and (dependence := first_dependence(coded[kept])):
        group = [kept[j] for j in dependence]
        if len(group) == 1 or not np.allclose(coded[group].sum(axis=0), 1):
            break
        kept.remove(group[coded[group][:, has_failure].any(axis=1).argmax()])
    return kept


def check_covariates(covariates: Any) -> Any:
    """Return the columns' names as a tuple, or else the transformer."""
    if covariates is None:
        return ()
    if hasattr(covariates, "fit_transform") and hasattr(covariates, "get_params"):
        return covariates
    names = [covariates] if isinstance(covariates, str) else covariates
    is_list = isinstance(names, list | tuple | pd.Index | np.ndarray)
    if not (is_list and all(isinstance(name, Hashable) for name in names)):
        raise ValueError(
            "covariates must be a list of the names of columns, or a scikit-learn "
            f"transformer; got {type(covariates).__name__}. The values themselves "
            "belong in X: see keep= of event_table."
        )
    names = tuple(names.tolist() if hasattr(names, "tolist") else names)
    if repeated := [name for i, name in enumerate(names) if name in names[:i]]:
        raise ValueError(f"Covariate {repeated[0]!r} is listed twice. List it once.")
    refuse_outcomes(names)
    return names


def covariate_rows(covariates: Any, size: int) -> pd.DataFrame:
    """Return `size` rows of covariates; a single row is repeated."""
    frame = as_pandas(covariates)
    if isinstance(frame, Mapping | pd.Series):
        columns = dict(frame.items())
        is_row = all(np.ndim(value) == 0 for value in columns.values())
        frame = pd.DataFrame([columns] if is_row else columns)
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(
            "covariates must map the name of each covariate to its value, as in "
            f"{{'site': 'north'}}, or be a row of a frame; got {covariates!r}."
        )
    if len(frame) not in (1, size):
        wanted = f", or one for each of {size:,} systems" if size > 1 else ""
        hint = " Use predict for a value for each row." * (size == 1)
        raise ValueError(
            f"covariates must hold one row{wanted}; got {len(frame):,}.{hint}"
        )
    return frame.iloc[np.arange(size) % len(frame)].reset_index(drop=True)
