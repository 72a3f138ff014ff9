"""Cross-validation folds in which each system's past predicts its future."""

import reprlib
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.metadata_routing import get_routing_for_object

from sklearn_nhpp._checks import check_integer
from sklearn_nhpp._data.events import Events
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
    has_past = len(events) > events.n_systems
    folds = list(
        (_later_blocks if has_past else _system_groups)(events, failures, most)
    )
    is_enough = all(failures[fold.train].sum() >= LEAST_TRAINING for fold in folds)
    return folds if is_enough and len(folds) > 1 else []


def _later_blocks(events: Events, failures: Array, most: int) -> Iterator[Fold]:
    """Predict the later half of the rows, block by block, from the rows before."""
    # A row is placed by its start: its stop would give away when the failure came.
    begins = events.start - events.stop[events.last_rows][events.system]
    begins[events.first_rows] = -np.inf
    keys = (events.prior, events.stop, _name_ranks(events)[events.system], begins)
    order = np.lexsort(keys)
    enough = int(np.searchsorted(np.cumsum(failures[order]), LEAST_TRAINING)) + 1
    first = max(len(order) // 2, enough, LEAST_TRAINING, events.n_systems)
    for block in np.array_split(order[first:], most):
        if len(block):
            yield Fold(order[:first], block)
        first += len(block)


def _system_groups(events: Events, failures: Array, most: int) -> Iterator[Fold]:
    """Make folds of one-row systems, stratified by their failures."""
    # The legacy generator's stream is the same in every release of numpy.
    shuffled = np.random.RandomState(0).permutation(len(events))
    rows = np.lexsort((_name_ranks(events)[events.system], events.start, events.stop))
    dealt = rows[shuffled][np.argsort(failures[rows[shuffled]], kind="stable")]
    group = np.argsort(dealt) % most
    for number in range(min(most, len(events))):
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
