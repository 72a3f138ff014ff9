"""Which of a log's unused columns would change its meaning if they were read."""

from collections.abc import Iterator

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.endings import marks_endings
from sklearn_nhpp._data.columns.evidence import Finding, Reading
from sklearn_nhpp._data.columns.kinds import sorts_rows
from sklearn_nhpp._data.columns.labels import names_systems
from sklearn_nhpp._data.columns.tallies import counts_failures
from sklearn_nhpp._data.columns.watch import limits_watch

_RULES = (marks_endings, sorts_rows, names_systems, limits_watch, counts_failures)


def judge(unused: list[Column], reading: Reading) -> Iterator[Finding]:
    """Yield the first finding on each column, less the roles that are settled."""
    for column in unused:
        for rule in _RULES:
            found = rule(column, reading)
            if found is not None and found.roles[0] not in reading.settled:
                roles = [role for role in found.roles if role not in reading.settled]
                yield found._replace(roles=tuple(roles))
                break
