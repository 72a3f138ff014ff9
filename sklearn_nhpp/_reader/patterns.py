"""Relations between two columns that show what they hold, whatever they are called."""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from sklearn_nhpp._data.columns.cells import SAMPLE, Column
from sklearn_nhpp._data.columns.flags import is_coded
from sklearn_nhpp._data.columns.headers import CLOCKS, FLAGS
from sklearn_nhpp._data.columns.numbers import Notation
from sklearn_nhpp._data.columns.rows import direction, is_fixed, steps, touching_share
from sklearn_nhpp._reader.times import held_type, readings
from sklearn_nhpp._typing import Array

#: Pairs are sought among so many columns, those with a usual header first.
_MOST_COLUMNS = 16
#: Gaps are less even than counts: by Poisson's variance, and in proportion.
_LEAST_DISPERSION, _LEAST_ROUGHNESS = 10.0, 0.35


class Pair(NamedTuple):
    """Two related columns, and the column of systems within which they are so."""

    first: Column
    second: Column
    system: Column | None


class Patterns:
    """The first rows of the columns that hold only numbers, or only dates."""

    def __init__(
        self, columns: list[Column], systems: list[Column | None], notation: Notation
    ) -> None:
        self.values: dict[Column, Array] = {}
        self.types: dict[Column, str | None] = {}
        self.systems = systems[:_MOST_COLUMNS]
        self._codes: dict[Column | None, Array] = {}
        self._size = min(len(columns[0].rows), SAMPLE) if columns else 0
        usual = (*CLOCKS, "entry", "exit")
        for column in sorted(columns, key=lambda c: c.kind not in usual):
            is_flag = column.kind in FLAGS and is_coded(column)
            held = None if is_flag else held_type(column)
            if held and len(self.values) < _MOST_COLUMNS and len(columns) > 1:
                first = column.take(slice(SAMPLE))
                values = next(readings(first, notation), None)
                if values is not None:
                    self.values[column], self.types[column] = values, held

    def codes(self, system: Column | None) -> Array:
        """Number the systems of the first rows."""
        if system not in self._codes:
            self._codes[system] = (
                np.zeros(self._size, np.intp)
                if system is None
                else system.take(slice(SAMPLE)).groups
            )
        return self._codes[system]

    def is_fixed(self, column: Column, system: Column | None) -> bool:
        """Tell whether a column has one value for each system, of which some recur."""
        codes = self.codes(system)
        return codes.max() + 1 < len(codes) and is_fixed(
            column.take(slice(SAMPLE)), codes
        )

    def _pairs(self) -> Iterator[tuple[Column, Column]]:
        for first, second in permutations(self.values, 2):
            if self.types[first] == self.types[second]:
                yield first, second

    def intervals(self, stop: Column | None) -> Pair | None:
        """Find columns of which one begins each row where the other ended the last."""
        found = {}
        for first, second in self._pairs():
            entry, exit_ = self.values[first], self.values[second]
            if stop not in (None, second) or not (entry <= exit_).all():
                continue
            is_named = (first.kind, second.kind) == ("entry", "exit")
            if not is_named and any(
                each.header.is_measure or _counts_up(self.values[each])
                for each in (first, second)
            ):
                continue
            if first.kind not in (None, "entry", *CLOCKS):
                continue
            if not np.ptp(entry) or not np.isin(entry, exit_).any():
                continue
            for system in self.systems:
                if system in (first, second):
                    continue
                codes = self.codes(system)
                share = touching_share(entry, exit_, codes)
                if share and (share >= 0.5 or is_named):
                    # Small numbers touch by chance, but then only a few of them do.
                    n_touching = round(share * (len(codes) - codes.max() - 1))
                    # Rows that are in order as one system's need no other.
                    is_ordered = direction(exit_, codes) is not None
                    is_plain = system is None or not system.header.is_property
                    rank = (is_named, n_touching, is_plain, is_ordered, share)
                    found[Pair(first, second, system)] = rank
        return max(found, key=found.__getitem__, default=None)

    def running_sums(self) -> Iterator[Pair]:
        """Yield columns of which the second adds up the first, downward or upward."""
        for first, second in self._pairs():
            parts, totals = self.values[first], self.values[second]
            if self._size < 3 or not np.ptp(parts) or (parts > totals).any():
                continue
            is_other = first.header.is_measure or second.header.is_measure
            if is_other or np.array_equal(parts, totals) or self.types[first] == "date":
                continue
            for system in self.systems:
                codes = self.codes(system)
                if system not in (first, second) and any(
                    _adds_up(parts[::way], totals[::way], codes[::way])
                    for way in (1, -1)
                ):
                    yield Pair(first, second, system)
                    break

    def rising(self, system: Column | None) -> list[Column]:
        """Return the columns that are in order within each system, with no ties."""
        codes = self.codes(system)
        return [
            column
            for column, values in self.values.items()
            if direction(values, codes) and not (steps(values, codes) == 0).any()
        ]


def _counts_up(values: Array) -> bool:
    return bool((np.abs(np.diff(values)) == 1).all())


def _adds_up(parts: Array, totals: Array, codes: Array) -> bool:
    rises = steps(totals, codes)
    is_first = np.isnan(rises)
    # In a long log that runs upward, a system's first row may lie further on.
    rises = np.where(is_first, totals if len(parts) < SAMPLE else parts, rises)
    return int(np.count_nonzero(~is_first)) >= 2 and np.allclose(
        parts, rises, rtol=0, atol=1e-9 * totals.max()
    )


def are_like_gaps(values: Array) -> bool:
    """Tell whether numbers jump about far too much to be failures per period."""
    if (values % 1).any():
        return True
    if len(values) < 3 or (values == 0).mean() > 0.05:
        return False
    changes, sums = np.diff(values), np.maximum(values[1:] + values[:-1], 1)
    return bool(
        np.mean(changes**2 / sums) > _LEAST_DISPERSION
        and np.mean(np.abs(changes) / sums) > _LEAST_ROUGHNESS
    )
