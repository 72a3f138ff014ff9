"""Decisions from a fitted model or from data, each with an interval.

A model may be a pipeline or search that ends in one. Every function but
`forecast_cost` returns a :class:`Decision`. Where a question has no answer, the
estimate is `inf`, `exists` is False and `note` says why.
"""

from sklearn_nhpp.decisions._availability import availability
from sklearn_nhpp.decisions._cost import forecast_cost
from sklearn_nhpp.decisions._growth import growth_projection
from sklearn_nhpp.decisions._release import (
    release_time,
    remaining_failures,
    time_to_target,
)
from sklearn_nhpp.decisions._replacement import replacement_age, replacement_number
from sklearn_nhpp.decisions._result import Decision

__all__ = [
    "Decision",
    "availability",
    "forecast_cost",
    "growth_projection",
    "release_time",
    "remaining_failures",
    "replacement_age",
    "replacement_number",
    "time_to_target",
]
