"""Decisions from a fitted model, each with an interval.

Every function takes a fitted model, or a pipeline or search that ends in one, and
returns a :class:`Decision`. Where a question has no answer, the estimate is `inf`,
`exists` is False and `note` says why.
"""

from sklearn_nhpp.decisions._availability import availability
from sklearn_nhpp.decisions._growth import growth_projection
from sklearn_nhpp.decisions._release import remaining_failures, time_to_target
from sklearn_nhpp.decisions._replacement import replacement_age, replacement_number
from sklearn_nhpp.decisions._result import Decision

__all__ = [
    "Decision",
    "availability",
    "growth_projection",
    "remaining_failures",
    "replacement_age",
    "replacement_number",
    "time_to_target",
]
