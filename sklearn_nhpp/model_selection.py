"""Cross-validation that respects the order of time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from sklearn_nhpp._analysis.folds import LEAST_TRAINING, MAX_FOLDS, forward_folds
from sklearn_nhpp._checks import check_integer, quietly
from sklearn_nhpp._data.convert import ages_of, as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import framed, is_table
from sklearn_nhpp._typing import Array

__all__ = ["ForwardSplit"]


class ForwardSplit(BaseCrossValidator):
    """Split an event table so that each system's past predicts its future.

    The rows are put in order of how long before their system's end they begin. The
    later half is cut into `n_splits` blocks, and each block is predicted from all
    the rows before it. Every fold trains on at least 5 failures and on the first row
    of every system. The order of the rows in the table does not matter.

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
