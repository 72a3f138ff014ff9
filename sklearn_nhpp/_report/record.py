"""What was read, and what had to be assumed."""

import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from sklearn_nhpp._checks import collected_warnings
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import at_resolution, coarse_step
from sklearn_nhpp._data.table import event_table
from sklearn_nhpp._reader.reader import read_events
from sklearn_nhpp._report.sections import Note, Section
from sklearn_nhpp._report.wording import Clock, counted, number

_NO_END = "no end of observation"
_UNCOUNTED = re.compile(r"([\d,]+) events? lies? at exactly the start")
_READ_AS_AGES = (
    "The times are read as ages of one system. If each is the life of a separate unit, "
    "read them with lifetime=; if each is the time since the last failure, with gap=."
)


def _for_python(text: str) -> str:
    if not re.search(r"\b(start|end|gap|lifetime)=|`end`", text):
        return text
    return f"{text} Such arguments go to read_events or event_table."


class Record(NamedTuple):
    """The data of a report, with what was said while it was read."""

    title: str
    events: Events
    remarks: list[str]
    warnings: list[str]
    #: Adds to a sentence how the reader gives the arguments that it names.
    spell: Callable[[str], str] = _for_python


def read_record(source: Any, keep: list[Any] | None, **options: Any) -> Record:
    """Read a file with the `options` of `read_events`, or take data as it is."""
    is_path = isinstance(source, str | os.PathLike)
    with collected_warnings() as heard:
        if is_path or hasattr(source, "read"):
            table = read_events(source, keep=keep, **options)
        else:
            table = event_table(source, keep=keep)
        remarks = str(table.attrs.get("reading", "")).splitlines()
        is_open = bool(table.attrs.get("no_end"))
        is_dated = is_open and "origin" in table.attrs
        events = as_events(event_table(table, end="last") if is_dated else table)
    warnings = [line for message, _ in heard for line in message.splitlines()]
    if "origin" in table.attrs and options.get("start") is None:
        warnings = [_without_start(text, events) for text in warnings]
    if is_open:
        remarks, warnings = (
            [text for text in texts if _NO_END not in text.lower()]
            for texts in (remarks, warnings)
        )
        warnings.append(_taken_to_last_date() if is_dated else _left_open())
    if _may_be_misread(source, events, remarks):
        remarks.append(_READ_AS_AGES)
    title = os.path.basename(os.fspath(source)) if is_path else "Failure report"
    return Record(title, at_resolution(events, coarse_step(events)), remarks, warnings)


def _may_be_misread(source: Any, events: Events, remarks: list[str]) -> bool:
    """Tell whether bare numbers were taken for ages, with nothing to show they are."""
    if events.n_systems > 1 or events.is_grouped or "origin" in events.attrs:
        return False
    if remarks:
        return any("when each row happened" in line for line in remarks)
    return not isinstance(source, pd.DataFrame) or "time" in source


def _without_start(warning: str, events: Events) -> str:
    """Reword the warning that first dates went uncounted, and pass on any other."""
    if not (found := _UNCOUNTED.match(warning)):
        return warning
    whose = "each system's" if events.n_systems > 1 else "its"
    return (
        f"The log does not say when observation began, so {whose} first date is taken "
        f"as age 0. That leaves {counted(int(found[1].replace(',', '')), 'failure')} "
        "uncounted. To count every failure, give the date on which observation began "
        "as start=."
    )


def _taken_to_last_date() -> str:
    return (
        "The log does not say when observation ended, so every system is taken to "
        "have been watched up to the log's last date. Systems that never failed are "
        "missing from such a log, and the rates are those of the systems that did. If "
        "the end was another date, give it as end=."
    )


def _left_open() -> str:
    return (
        "The log does not say when observation ended, so each system stops at its own "
        "last failure. That leaves out the quiet time since, and can make the rates "
        "and forecasts below several times too high. If all systems were watched to "
        "the greatest age in the log, pass end='last'."
    )


def reading_section(record: Record, clock: Clock) -> Section:
    """Say what the data holds, and what is assumed of it."""
    events = record.events
    section = Section("data", "What was read")
    watched = float((events.stop - events.start).sum())
    section.facts = {
        "kind": _kind(events),
        "failures": events.n_failures,
        "systems": events.n_systems,
        "time_watched": watched,
        "end": events.end,
        "unit": clock.unit,
        "resolution": events.resolution,
    }
    failures = counted(events.n_failures, "failure")
    if events.is_lifetimes:
        running = events.n_systems - events.n_failures
        section.add(
            f"The lives of {counted(events.n_systems, 'unit')}: {failures}, and "
            f"{number(running)} still running. The oldest reached "
            f"{clock.span(events.end)}."
        )
    else:
        systems = (
            "one system" if events.n_systems == 1 else f"{events.n_systems:,} systems"
        )
        how = ", counted by period" if events.is_grouped else ""
        period = _period(events, clock, section.facts)
        is_plain = events.n_systems == 1 and len(events.windows[0]) == 1
        total = "" if is_plain else f" in {clock.span(watched)} of operation"
        section.add(f"{failures} of {systems}{total}, {period}{how}.")
    section.add(record.spell(" ".join(record.remarks + _assumptions(events, clock))))
    section.add(*(Note(record.spell(text)) for text in record.warnings))
    return section


def _kind(events: Events) -> str:
    if events.is_lifetimes:
        return "lifetimes"
    return "counts" if events.is_grouped else "times"


def _period(events: Events, clock: Clock, facts: dict[str, Any]) -> str:
    begins = clock.dates(pd.Index(events.start[events.first_rows]))
    ends = clock.dates(pd.Index(events.stop[events.last_rows]))
    if begins is None or ends is None:
        return f"from age {number(events.start.min(), 4)} to {clock.span(events.end)}"
    facts["first_date"], facts["last_date"] = map(
        clock.date, (begins.min(), ends.max())
    )
    return f"from {facts['first_date']} to {facts['last_date']}"


def _assumptions(events: Events, clock: Clock) -> list[str]:
    said = []
    if events.n_systems == 1 and events.event[events.last_rows[0]]:
        said.append(
            "Observation is taken to end at the last failure; if it went on, give end=."
        )
    if n_planned := int(events.maintenance.sum()):
        said.append(
            f"Planned work, in {counted(n_planned, 'row')}, is not counted among the "
            "failures."
        )
    if events.resolution:
        said.append(
            f"The times are recorded in steps of {clock.span(events.resolution)}, and "
            "the models allow for that."
        )
    return said
