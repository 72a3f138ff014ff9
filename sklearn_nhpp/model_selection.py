"""Cross-validation that respects the order of time."""

import reprlib
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils.metadata_routing import get_routing_for_object

from sklearn_nhpp._checks import check_integer, check_real, quietly
from sklearn_nhpp._data.convert import ages_of, as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import framed, is_table
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.scoring import with_history
from sklearn_nhpp._models.access import fit_of, quiet_fit
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._observation.future import is_on_calendar
from sklearn_nhpp._typing import Array

#: What a fold trains on at least, in failures and in rows.
LEAST_TRAINING = 5
MAX_FOLDS = 10_000


class Fold(NamedTuple):
    """The positions of the rows to fit, and of the rows to score."""

    train: Array
    test: Array


def forward_folds(events: Events, most: int) -> list[Fold]:
    """Return up to `most` folds, or none if the data is too short for two."""
    failures = events.event + events.count
    has_past = len(events) > events.n_systems and not events.is_lifetimes
    folds = list(
        (_later_blocks if has_past else _system_groups)(events, failures, most)
    )
    is_enough = all(failures[fold.train].sum() >= LEAST_TRAINING for fold in folds)
    return folds if is_enough and len(folds) > 1 else []


def _forward_order(events: Events) -> Array:
    """Order the rows by their start, on the calendar or before their system's end."""
    # A row is placed by its start: its stop would give away when the failure came.
    shifts = -events.stop[events.last_rows]
    if is_on_calendar(events):
        shifts = events.calendar_offset
    begins = events.start + shifts[events.system]
    begins[events.first_rows] = -np.inf
    keys = (events.prior, events.stop, _name_ranks(events)[events.system], begins)
    return np.lexsort(keys)


def prequential_fits(
    model: FailureModel, events: Events, start: float
) -> Iterator[tuple[int, Fit]]:
    """Yield each row after the share `start` of them, with a fit to the rows before.

    Training rows that precede `events`, as they do a test fold, come first.
    """
    known = fit_of(model)
    rows = with_history(events, known.events)
    if rows.is_lifetimes or len(rows) <= rows.n_systems:
        raise ValueError(
            "Prequential measures predict a system's rows from its earlier ones, but "
            "this data has lifetimes or one row for each system. Use cross_val_score."
        )
    n_earlier = len(rows) - len(events)
    if n_earlier and known.events is not None and known.events.n_systems > 1:
        raise ValueError(
            "Prequential measures take a fleet whole, but X goes on from the training "
            "data. Pass all the rows, or in cross-validation use the default score."
        )
    order = np.append(len(events) + np.arange(n_earlier), _forward_order(events))
    first = int(check_real("start", start, 0, 1, strict=True) * len(order))
    fits: dict[int, Fit] = {}
    for size in range(max(first, n_earlier, 1), len(order)):
        row, system = order[size], rows.system[order[size]]
        # The failures of one step of rounded time are predicted by one fit.
        is_tied = rows.resolution and rows.start[row] == rows.stop[row]
        if is_tied and system not in fits and known.events is not None:
            continue  # the step began before `start`
        if known.events is not None and not is_tied:
            try:
                fits[system] = quiet_fit(model, rows.take(np.sort(order[:size])))
            except ValueError as error:
                raise ValueError(
                    f"The first {size} rows cannot be fitted, so raise start={start}. "
                    f"{error}"
                ) from None
        yield row, fits.get(system, known)


def _later_blocks(events: Events, failures: Array, most: int) -> Iterator[Fold]:
    """Predict the later half of the rows, block by block, from the rows before."""
    order = _forward_order(events)
    enough = int(np.searchsorted(np.cumsum(failures[order]), LEAST_TRAINING)) + 1
    first = max(len(order) // 2, enough, LEAST_TRAINING, events.n_systems)
    for block in np.array_split(order[first:], most):
        if len(block):
            yield Fold(order[:first], block)
        first += len(block)


def _system_groups(events: Events, failures: Array, most: int) -> Iterator[Fold]:
    """Make folds of whole lifetimes or one-row systems, stratified by failures."""
    last = events.last_rows
    # The legacy generator's stream is the same in every release of numpy.
    shuffled = np.random.RandomState(0).permutation(len(last))
    keys = (_name_ranks(events), events.start[last], events.stop[last])
    units = np.lexsort(keys)[shuffled]
    by_failures = units[np.argsort(failures[last[units]], kind="stable")]
    group = (np.argsort(by_failures) % most)[events.system]
    for number in range(min(most, len(last))):
        yield Fold(np.flatnonzero(group != number), np.flatnonzero(group == number))


def _name_ranks(events: Events) -> Array:
    """Rank the systems by name, which breaks ties whatever the order of the rows."""
    labels = events.labels
    names = labels if labels.dtype.kind in "iuf" else labels.map(str)
    return np.argsort(np.argsort(np.asarray(names), kind="stable"))


_DEFAULT_FOLDS = 5
_MAX_ROWS_IN_FOLDS = 200_000_000


def make_folds(events: Events, cv: Any) -> list[Fold]:
    """Read the `cv` argument; there are no folds if it is False or cannot be met."""
    if cv is False:
        return []
    if cv is None or cv is True:
        return forward_folds(events, _DEFAULT_FOLDS)
    if not isinstance(cv, Real):
        return _given_folds(events, cv)
    n_folds = check_integer("cv", cv, 2, MAX_FOLDS)
    _check_work(n_folds, len(events))
    folds = forward_folds(events, n_folds)
    if len(folds) < n_folds:
        raise ValueError(
            f"cv={n_folds} is more than this data allows: it gives {len(folds)} folds "
            f"that train on at least {LEAST_TRAINING} failures. Lower cv, pass a "
            "splitter, or pass cv=False."
        )
    return folds


def _given_folds(events: Events, cv: Any) -> list[Fold]:
    is_splitter = hasattr(cv, "split")
    if isinstance(cv, str | bytes | type) or not (
        is_splitter or isinstance(cv, Iterable)
    ):
        raise ValueError(
            "cv must be None, False, a number of folds, a splitter such as "
            f"ForwardSplit(), or (train, test) pairs; got {reprlib.repr(cv)}."
        )
    folds: list[Fold] = []
    if is_splitter:
        table = events.to_frame()
        data = (table, table["event"], table["system"])
        if hasattr(cv, "get_n_splits"):
            _check_work(cv.get_n_splits(*data), len(events))
        cv = cv.split(*data[: 2 if _ignores_groups(cv) else 3])
    for pair in cv:
        _check_work(len(folds) + 1, len(events))
        folds.append(_checked_fold(pair, len(events), len(folds) + 1))
    if not folds:
        raise ValueError("cv gave no folds. To skip cross-validation, pass cv=False.")
    return folds


def _ignores_groups(splitter: Any) -> bool:
    """Tell whether this is one of scikit-learn's splitters that warn of `groups`."""
    is_theirs = splitter.split.__module__.startswith("sklearn.")
    return is_theirs and not get_routing_for_object(splitter).consumes(
        "split", ["groups"]
    )


def _checked_fold(pair: Any, n_rows: int, number: int) -> Fold:
    positions = np.arange(n_rows)
    try:
        train, test = (positions[np.asarray(side)] for side in pair)
        is_valid = all(side.ndim == 1 and len(side) for side in (train, test))
    except (IndexError, TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise ValueError(
            f"Fold {number} of cv must be a pair (train, test), each with some "
            f"positions among the table's {n_rows} rows; got {reprlib.repr(pair)}."
        )
    return Fold(train, test)


def _check_work(n_folds: int, n_rows: int) -> None:
    if n_folds > MAX_FOLDS or n_folds * n_rows > _MAX_ROWS_IN_FOLDS:
        raise ValueError(
            f"cv asks for {n_folds:,} folds or more of {n_rows:,} rows, above the "
            f"limit of {MAX_FOLDS:,} folds or {_MAX_ROWS_IN_FOLDS:,} rows in all. "
            "Use fewer folds."
        )


__all__ = ["ForwardSplit"]


class ForwardSplit(BaseCrossValidator):
    """Split an event table so that each system's past predicts its future.

    The rows are put in order of the date on which they begin, or without dates of how
    long before their system's end. The later half is cut into `n_splits` blocks, and
    each block is predicted from all the rows before it. Every fold trains on at least
    5 failures and on the first row of every system. The order of the rows in the table
    does not matter.

    Where each system has one row, as lifetimes do, there is no past to learn from.
    The systems are then split into `n_splits` groups, stratified by
    failure, and each group is predicted from the others.

    Plain numbers are taken as the failure times of one system. For lifetimes, or a
    system that was observed past its last failure, split ``event_table(...)``.

    Parameters
    ----------
    n_splits : int, default=3
        The number of folds, at least 2.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> for train, test in ForwardSplit(2).split(load_ntds()):
    ...     print(f"rows 0 to {train[-1]} predict {test[0]} to {test[-1]}")
    rows 0 to 12 predict 13 to 19
    rows 0 to 19 predict 20 to 25
    """

    def __init__(self, n_splits: int = 3) -> None:
        self.n_splits = check_integer("n_splits", n_splits, 2, MAX_FOLDS)

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of the rows to fit, and of the rows to score.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            An event table, a frame of lifetimes, or ordered failure times. Other
            raw frames are refused, since a part of one loses its clock.
        y, groups : None
            Ignored. The systems are read from `X`.

        Yields
        ------
        train, test : ndarray of int
        """
        events, rows = _read(X)
        folds = forward_folds(events, self.n_splits)
        if len(folds) < self.n_splits:
            raise ValueError(
                f"n_splits={self.n_splits} is more than this data allows: it gives "
                f"{len(folds)} folds that train on at least {LEAST_TRAINING} failures. "
                "Lower n_splits, or compare the models by AIC."
            )
        for train, test in folds:
            yield rows[train], rows[test]

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds.

        Parameters
        ----------
        X, y, groups : None
            Ignored.

        Returns
        -------
        int
        """
        return self.n_splits


def _read(X: Any) -> tuple[Events, Array]:
    """Return the events of `X`, and the position in `X` of each of their rows."""
    # The model that is given these rows warns of whatever is odd in them.
    with quietly():
        X = framed(X)
        events = as_events(X)
        if events.is_plain:
            # Failures at age 0 are not counted, and have no row.
            return events, np.argsort(ages_of(X), kind="stable")[-len(events) :]
    stands_alone = isinstance(X, pd.DataFrame) and (
        is_table(X) or ("lifetime" in X and len(X) == len(events))
    )
    if not stands_alone:
        raise ValueError(
            "ForwardSplit cannot split a raw frame, because the later rows would start "
            "each system's clock afresh. Split event_table(frame) instead. With a "
            "pipeline, make the table first and search over the model alone."
        )
    return events, np.arange(len(events))
