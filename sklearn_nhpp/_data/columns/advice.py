"""What a message says of each role that an unused column may have."""

from typing import NamedTuple


class Advice(NamedTuple):
    """What was `assumed` without the column, and when it should be read instead.

    `denial` tells `read_events` that it changes nothing, and `in_frame` says how to
    have it read from a frame.
    """

    assumed: str
    condition: str
    denial: str
    in_frame: str


_BY_SYSTEM = "pass event_table(frame, {role}=...) a mapping by system"
ADVICE = {
    "system": Advice(
        "All rows were read as one system",
        "it names the systems",
        "system=False",
        "rename it to 'system'",
    ),
    "event": Advice(
        "Every row was counted as a failure",
        "it tells failures from ends of observation",
        "event=False",
        "rename it to 'event', with 1 for a failure and 0 for none,",
    ),
    "count": Advice(
        "Each row was read as one failure",
        "it counts the failures in the period that ends at each row",
        "count=False",
        "rename it to 'count'",
    ),
    "quantity": Advice(
        "Each row was counted once",
        "it counts the units or failures at each row's exact time",
        "quantity=False",
        "pass event_table(frame, quantity={name})",
    ),
    "entry": Advice(
        "No late start was allowed for",
        "each row's watch begins there",
        "entry=False",
        "pass event_table(frame, entry={name})",
    ),
    "start": Advice(
        "No late start was allowed for",
        "each system's watch begins there",
        "entry=False",
        _BY_SYSTEM,
    ),
    "end": Advice(
        "Each system stops at its last row",
        "each system's watch ends there",
        "end='failure'",
        _BY_SYSTEM,
    ),
    "where": Advice(
        "Every row was counted as a failure",
        "only those rows are failures",
        "maintenance=False",
        "choose rows by it",
    ),
    "maintenance": Advice(
        "No row was read as planned work",
        "those rows are no failures, but were watched",
        "maintenance=False",
        "flag rows by it with event_table(frame, maintenance=...)",
    ),
}
