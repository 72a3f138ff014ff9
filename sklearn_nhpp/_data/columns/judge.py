"""Which of a log's unused columns would change its meaning if they were read."""

from collections.abc import Iterator

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.endings import marks_endings
from sklearn_nhpp._data.columns.evidence import Finding, Reading, Sign, Weight
from sklearn_nhpp._data.columns.kinds import sorts_rows
from sklearn_nhpp._data.columns.labels import names_systems
from sklearn_nhpp._data.columns.tallies import counts_failures
from sklearn_nhpp._data.columns.watch import limits_watch


def judge(unused: list[Column], reading: Reading) -> Iterator[Finding]:
    """Yield each column with the signs that it shows of roles not yet settled."""
    for column in unused:
        # Flags and kinds of row are two readings of one split, and only one is offered.
        splits = (rule(column, reading) for rule in (marks_endings, sorts_rows))
        rules = (names_systems, limits_watch, counts_failures)
        signs = [sign for rule in rules for sign in rule(column, reading)]
        signs = max((_open(each, reading) for each in splits), key=_weight) + signs
        if signs := _open(signs, reading):
            yield Finding(column, sorted(signs, key=lambda sign: -sign.weight))


def _open(signs: list[Sign], reading: Reading) -> list[Sign]:
    return [sign for sign in signs if sign.role not in reading.settled]


def _weight(signs: list[Sign]) -> int:
    return max((sign.weight for sign in signs), default=Weight.FAINT - 1)
