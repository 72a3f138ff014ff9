"""What was read, and what had to be assumed."""

import io
import os
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from sklearn_nhpp._checks import collected_warnings
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import framed, is_table
from sklearn_nhpp._data.resolution import at_resolution, coarse_step
from sklearn_nhpp._data.table import event_table
from sklearn_nhpp._reader.reader import read_events
from sklearn_nhpp._report.sections import (
    Code,
    Inquiry,
    Note,
    Questions,
    ReadingNotes,
    Section,
)
from sklearn_nhpp._report.service import judge_ends, judge_starts
from sklearn_nhpp._report.wording import counted, number

_READ_AS_AGES = (
    "The times are read as ages of one system. If each is the lifetime of a separate "
    "unit, read them with lifetime=; if each is the time since the last failure, with "
    "gap=."
)
_TO_LAST_DATE = (
    "The log does not say when observation ended, so it is taken to end at the log's "
    "last date. If it ended later, give that date as end=."
)
_LEFT_OPEN = (
    "The log does not say when observation ended, so each system stops at its own "
    "last failure. That leaves out the failure-free time since, and can make the rates "
    "and forecasts several times too high. If all systems were observed to the "
    "greatest age in the log, pass end='last'."
)
_WHERE_ARGUMENTS_GO = (
    "Give such arguments to read_events or event_table, and pass the table to analyze."
)
_CALL = "Exact call: "
#: Headers that suggest a further question, by the argument that asks it.
_HEADERS = {
    "mode": r"mode|cause|component|subsystem",
    "cost": r"cost|amount|spend|expense|price",
    "downtime": r"down ?time|outage|duration|repair time|time to repair",
    "by": r"site|plant|location|region|depot|manufacturer|make|model",
}


def read_log(source: Any, asked: Questions, **options: Any) -> Inquiry:
    """Read a file with the `options` of `read_events`, or take data as it is."""
    is_path = isinstance(source, str | os.PathLike)
    is_file = is_path or hasattr(source, "read")
    source = source if is_file else framed(source)
    is_frame = isinstance(source, pd.DataFrame)
    is_finished = is_frame and is_table(source)
    reading = ReadingNotes(
        has_end=is_finished or bool(options.keys() & {"end", "until"})
    )
    if is_path:
        reading.title = os.path.basename(os.fspath(source))
    keep = [name for name in asked.columns if name != "system"]
    read = _reader(source, is_file, keep, options)
    table, reading.doubts = read()
    events, end = as_events(table), {}
    is_dated_fleet = events.calendar.is_dated and events.n_systems > 1
    if table.attrs.get("no_end"):
        end["end"] = reading.assumed["ends"] = "last" if is_dated_fleet else "failure"
        reading.assumptions.append(_TO_LAST_DATE if is_dated_fleet else _LEFT_OPEN)
    n_uncounted = table.attrs.get("uncounted", 0)
    has_start = is_finished or options.keys() & {"start", "since", "assets"}
    if n_uncounted and events.calendar.is_dated and not has_start:
        # This reading leaves only the doubts that the report cannot settle.
        whole, reading.doubts = read(start="first", **end)
        table = judge_starts(whole, lambda: read(**end)[0], asked.change, reading)
    elif end:
        table, reading.doubts = read(**end)
    if n_uncounted and is_finished:
        reading.assumptions.append(
            f"{counted(n_uncounted, 'failure')} only started a clock when this table "
            "was built. To count all, build it with start='first'."
        )
    if is_dated_fleet:
        may_retire = "assets" not in options and (bool(end) or _ends_log(options))
        table = judge_ends(table, may_retire, asked.change, reading)
    events = as_events(table)
    reading.unused = [*table.attrs.get("unused", ()), *(source if is_frame else ())]
    for line in str(table.attrs.get("reading", "")).splitlines():
        # The report's own note on the end says more.
        if not (end and "observed to the log's last" in line):
            reading.remarks.append(line)
    if _may_be_misread(source, events, reading.remarks):
        reading.assumptions.append(_READ_AS_AGES)
    return Inquiry(at_resolution(events, coarse_step(events)), asked, reading)


def _reader(
    source: Any, is_file: bool, keep: list[Any], options: dict[str, Any]
) -> Callable[..., tuple[pd.DataFrame, list[str]]]:
    """Return a function that reads `source` with further options, and its warnings."""
    contents = source.read() if hasattr(source, "read") else None

    def read(**more: Any) -> tuple[pd.DataFrame, list[str]]:
        with collected_warnings() as heard:
            if not is_file:
                table = event_table(source, keep=keep or None, **more)
            else:
                stream = io.StringIO if isinstance(contents, str) else io.BytesIO
                file = source if contents is None else stream(contents)
                table = read_events(file, keep=keep or None, **options | more)
        return table, [line for message, _ in heard for line in message.splitlines()]

    return read


def _ends_log(options: dict[str, Any]) -> bool:
    """Tell whether one end was given for the log, which says nothing of any system."""
    end = options.get("end", options.get("until"))
    return isinstance(end, pd.Timestamp) or end == "last"


def _may_be_misread(source: Any, events: Events, remarks: list[str]) -> bool:
    """Tell whether bare numbers were taken for ages, with nothing to show they are."""
    if events.n_systems > 1 or events.is_grouped or events.calendar.is_dated:
        return False
    if remarks:
        text = " ".join(remarks)
        return "when each row happened" in text and "gives the systems" not in text
    return not isinstance(source, pd.DataFrame) or "time" in source


def describe_log(section: Section, inquiry: Inquiry) -> None:
    """Say what the data holds, and what is assumed of it."""
    events, reading, spell = inquiry.events, inquiry.reading, inquiry.spell
    kind = "counts" if events.is_grouped else "times"
    section.facts = {
        "kind": "lifetimes" if events.is_lifetimes else kind,
        "failures": events.n_failures,
        "systems": events.n_systems,
        "time_watched": float((events.stop - events.start).sum()),
        "end": events.end,
        "unit": inquiry.clock.unit,
        "resolution": events.resolution,
        **reading.assumed,
    }
    calls = [line for line in reading.remarks if line.startswith(_CALL)]
    remarks = [line for line in reading.remarks if line not in calls]
    further, notes = _further_remarks(inquiry), reading.doubts + reading.assumptions
    section.add(
        _contents(inquiry, section.facts),
        spell(" ".join(remarks + further)),
        *map(Note, map(spell, notes)),
    )
    advice = " ".join(further + notes)
    if spell is str and re.search(r"\b(start|end|until|gap|assets)=", advice):
        section.add(_WHERE_ARGUMENTS_GO)
    for line in calls:
        call = section.facts["call"] = spell(line.removeprefix(_CALL))
        but = ", before any system's service is judged" * bool(inquiry.judged_systems)
        section.add(f"This reads the file in the same way{but}:", Code(call))
    section.add(spell(_suggestions(inquiry)))


def _contents(inquiry: Inquiry, facts: dict[str, Any]) -> str:
    """Sum up the record in a sentence, and add its dates to the `facts`."""
    events, clock, timeline = inquiry.events, inquiry.clock, inquiry.timeline
    failures = counted(events.n_failures, "failure")
    if events.is_lifetimes:
        running = events.n_systems - events.n_failures
        outcome = f"{failures}, and {number(running)} that had not failed"
        return (
            f"The lifetimes of {counted(events.n_systems, 'unit')}: "
            f"{outcome if running else 'all failed'}. The oldest reached "
            f"{clock.span(events.end)}."
        )
    first, last = (clock.date(x, in_full=True) for x in (timeline.first, timeline.last))
    if first and last:
        facts |= {"first_date": first, "last_date": last}
    else:
        first, last = f"age {number(events.start.min(), 4)}", clock.span(events.end)
    is_fleet = events.n_systems > 1
    systems = f"{events.n_systems:,} systems" if is_fleet else "one system"
    if not (clock.calendar.is_dated if is_fleet else len(events.windows[0]) == 1):
        systems += f" in {clock.span(facts['time_watched'])} of operation"
    how = ", counted by period" if events.is_grouped else ""
    return f"{failures} of {systems}, from {first} to {last}{how}."


def _further_remarks(inquiry: Inquiry) -> list[str]:
    events, said = inquiry.events, []
    ends_in_failure = events.n_systems == 1 and events.event[events.last_rows[0]]
    if ends_in_failure and not inquiry.reading.has_end:
        said.append(
            "Observation is taken to end at the last failure; if it went on, give end=."
        )
    if n_preventive := int(events.maintenance.sum()):
        said.append(
            f"Preventive maintenance, in {counted(n_preventive, 'row')}, is not "
            "counted among the failures."
        )
    if events.resolution:
        said.append(
            "The times are recorded in steps of "
            f"{inquiry.clock.span(events.resolution)}, and the models allow for that."
        )
    return said


def _suggestions(inquiry: Inquiry) -> str:
    """Name the arguments that would put unused columns to work."""
    unused = [x for x in inquiry.reading.unused if x not in inquiry.asked.columns]
    found = []
    for argument, pattern in _HEADERS.items():
        header = re.compile(rf"(?<![a-z])({pattern})s?(?![a-z])", re.IGNORECASE)
        names = [name for name in unused if header.search(str(name).replace("_", " "))]
        is_moot = argument == "by" and inquiry.events.n_systems < 4
        if names and getattr(inquiry.asked, argument) is None and not is_moot:
            found.append(f"{argument}={names[0]!r}")
            unused.remove(names[0])
    return f"For more from the other columns, add {', '.join(found)}." if found else ""
