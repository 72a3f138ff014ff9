"""Folds in which each system's past predicts its future."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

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
    """Deal out systems of one row each, so that the failures are shared evenly."""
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
