"""Relations between two columns that show what they hold, whatever they are called."""

from collections.abc import Iterator
from itertools import islice, permutations
from typing import Any, NamedTuple

import numpy as np

from sklearn_nhpp._data.columns.cells import SAMPLE, Column
from sklearn_nhpp._data.columns.flags import is_coded
from sklearn_nhpp._data.columns.headers import CLOCKS, FLAGS
from sklearn_nhpp._data.columns.numbers import Notation
from sklearn_nhpp._data.columns.rows import direction, is_fixed, steps, touching_share
from sklearn_nhpp._reader.times import held_type, readings
from sklearn_nhpp._typing import Array

#: Pairs are sought among so many columns, those with a usual header first.
_MOST_COLUMNS, _USUAL = 16, (*CLOCKS, "entry", "exit")
#: Gaps are less even than counts: by Poisson's variance, and in proportion.
_LEAST_DISPERSION, _LEAST_ROUGHNESS = 10.0, 0.35


class Pair(NamedTuple):
    """Two related columns, and the column of systems within which they are so."""

    first: Column
    second: Column
    system: Column | None


class Patterns:
    """The first rows of the columns that hold only numbers, or only dates."""

    def __init__(self, columns: list[Column], systems: list[Any], notation: Notation):
        self.values: dict[Column, Array] = {}
        self.systems: list[Column | None] = systems[:_MOST_COLUMNS]
        self._size = min(len(columns[0].rows), SAMPLE) if columns else 0
        columns = [c for c in columns if not (c.kind in FLAGS and is_coded(c))]
        for column in sorted(columns, key=lambda c: c.kind not in _USUAL):
            if len(self.values) < _MOST_COLUMNS and held_type(column):
                for values in islice(readings(column.head, notation), 1):
                    self.values[column] = values

    def codes(self, system: Column | None) -> Array:
        """Number the systems of the first rows."""
        return system.head.groups if system else np.zeros(self._size, np.intp)

    def is_fixed(self, column: Column, system: Column | None) -> bool:
        """Tell whether a column has one value for each system, of which some recur."""
        codes = self.codes(system)
        recur = codes.max() + 1 < len(codes)
        return bool(recur) and is_fixed(column.head, codes)

    def _pairs(self) -> Iterator[tuple[Column, Column]]:
        types = {column: held_type(column) for column in self.values}
        return ((a, b) for a, b in permutations(types, 2) if types[a] == types[b])

    def intervals(self, stop: Column | None) -> Pair | None:
        """Find columns of which one begins each row where the other ended the last."""
        found = {}
        for first, second in self._pairs():
            entry, exit_ = self.values[first], self.values[second]
            if stop not in (None, second) or not (entry <= exit_).all():
                continue
            is_named = (first.kind, second.kind) == ("entry", "exit")
            is_other = first.header.is_measure or second.header.is_measure
            is_other |= any((abs(np.diff(each)) == 1).all() for each in (entry, exit_))
            if is_other and not is_named or first.kind not in (None, "entry", *CLOCKS):
                continue
            if not np.ptp(entry) or not np.isin(entry, exit_).any():
                continue
            for system in (s for s in self.systems if s not in (first, second)):
                codes = self.codes(system)
                share = touching_share(entry, exit_, codes)
                if share and (share >= 0.5 or is_named):
                    # Small numbers touch by chance, but then only a few of them do.
                    n_touching = round(share * (len(codes) - codes.max() - 1))
                    if n_touching < min(3, self._size // 10) and not is_named:
                        continue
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
            if is_other or np.array_equal(parts, totals) or held_type(first) == "date":
                continue
            for system in (s for s in self.systems if s not in (first, second)):
                arrays = np.array([parts, totals, self.codes(system)])
                if _adds_up(*arrays) or _adds_up(*arrays[:, ::-1]):
                    yield Pair(first, second, system)
                    break

    def is_sorted(self, column: Column) -> bool:
        """Tell whether a column is in order within the systems of some column."""
        full = [each for each in self.systems if each is None or not each.blank.any()]
        for codes in map(self.codes, full if column in self.values else ()):
            if 2 * codes.max() < len(codes) and direction(self.values[column], codes):
                return True
        return False

    def numbers_rows(self, column: Column) -> bool:
        """Tell whether a column numbers all rows, or those of each system from 1."""
        if column.is_numbering or column not in self.values:
            return column.is_numbering
        values = self.values[column]
        rises = (steps(values, self.codes(each)) for each in self.systems)
        return values.max() > 2 and any(
            (np.where(np.isnan(each), values, each) == 1).all() for each in rises
        )

    def rising(self, system: Column | None) -> list[Column]:
        """Return the columns that are in order within each system, with no ties."""
        codes = self.codes(system)
        ordered = [c for c, values in self.values.items() if direction(values, codes)]
        return [c for c in ordered if not (steps(self.values[c], codes) == 0).any()]


def _adds_up(parts: Array, totals: Array, codes: Array) -> bool:
    rises = steps(totals, codes)
    is_first = np.isnan(rises)
    # In a long log that runs upward, a system's first row may lie further on.
    rises = np.where(is_first, totals if len(parts) < SAMPLE else parts, rises)
    is_close = np.allclose(parts, rises, rtol=0, atol=1e-9 * totals.max())
    return is_close and int(np.count_nonzero(~is_first)) >= 2


def are_like_gaps(values: Array) -> bool:
    """Tell whether numbers jump about far too much to be failures per period."""
    if (values % 1).any():
        return True
    if len(values) < 3 or (values == 0).mean() > 0.05:
        return False
    changes, sums = np.diff(values), np.maximum(values[1:] + values[:-1], 1)
    is_dispersed = np.mean(changes**2 / sums) > _LEAST_DISPERSION
    return bool(is_dispersed and np.mean(np.abs(changes) / sums) > _LEAST_ROUGHNESS)
