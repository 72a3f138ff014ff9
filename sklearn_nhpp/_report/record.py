"""What was read, and what had to be assumed."""

import io
import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import collected_warnings, quietly
from sklearn_nhpp._data.convert import as_events, at_resolution, coarse_step
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.frames import framed, is_table
from sklearn_nhpp._data.nonparametric import Timeline
from sklearn_nhpp._data.table import event_table
from sklearn_nhpp._reader.reader import read_events
from sklearn_nhpp._report.sections import (
    Code,
    Inquiry,
    Note,
    Questions,
    Section,
    split_at_change,
)
from sklearn_nhpp._report.service import Service, judge_service
from sklearn_nhpp._report.wording import Clock, counted, listed, number
from sklearn_nhpp._typing import Array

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
#: A last failure within so many mean gaps of a change may be due to it.
_GAPS_TO_CHANGE = 6
_CALL = "Exact call: "
_REGISTER = "A register given as assets= settles this."
#: Headers that suggest a further question, by the argument that asks it.
_HEADERS = {
    "mode": r"mode|cause|component|subsystem",
    "cost": r"cost|amount|spend|expense|price",
    "downtime": r"down ?time|outage|duration|repair time|time to repair",
    "by": r"site|plant|location|region|depot|manufacturer|make|model",
}


class Log(NamedTuple):
    """The data of a report, with what was said and assumed while it was read."""

    title: str
    events: Events
    remarks: list[str]
    #: The warnings of the reader, any of which may make every answer wrong.
    doubts: list[str]
    #: What the report assumed of the systems' service: in words, and as facts.
    assumptions: list[str]
    assumed: dict[str, Any]
    #: The names of the columns that no role has taken.
    unused: list[Any]
    #: Whether the end of observation was given.
    has_end: bool
    #: See `Inquiry`.
    from_first_date: Events | None
    #: Writes the arguments in a sentence as options, if the command was called.
    spell: Callable[[str], str] | None = None


def read_log(source: Any, asked: Questions, **options: Any) -> Log:
    """Read a file with the `options` of `read_events`, or take data as it is."""
    is_path = isinstance(source, str | os.PathLike)
    is_file = is_path or hasattr(source, "read")
    source = source if is_file else framed(source)
    is_frame = isinstance(source, pd.DataFrame)
    keep = [name for name in asked.columns if name != "system"]
    read, from_first_date = _reader(source, is_file, keep, options), None
    table, doubts = read()
    events, assumed, said = as_events(table), dict[str, Any](), []
    is_dated_fleet = events.calendar.is_dated and events.n_systems > 1
    is_finished = is_frame and is_table(source)
    end: dict[str, str] = {}
    if table.attrs.get("no_end"):
        end = {"end": "last" if is_dated_fleet else "failure"}
        said.append(_TO_LAST_DATE if is_dated_fleet else _LEFT_OPEN)
        assumed["ends"] = end["end"]
    n_uncounted = table.attrs.get("uncounted", 0)
    has_start = is_finished or bool(options.keys() & {"start", "since", "assets"})
    if n_uncounted and events.calendar.is_dated and not has_start:
        # This reading leaves only the doubts that the report cannot settle.
        whole, doubts = read(start="first", **end)
        table = _judge_start(whole, lambda: read(**end)[0], said, assumed)
        if assumed.get("start") == "each":
            from_first_date = as_events(_retire_systems(whole, asked.change, [], {}))
    else:
        table, doubts = read(**end) if end else (table, doubts)
        if n_uncounted and is_finished:
            said.append(
                f"{counted(n_uncounted, 'failure')} only started a clock when this "
                "table was built. To count all, build it with start='first'."
            )
    if is_dated_fleet and "assets" not in options and (end or _ends_log(options)):
        table = _retire_systems(table, asked.change, said, assumed)
    elif is_dated_fleet:
        doubts += _doubt_ends(as_events(table), asked.change)
    events = as_events(table)
    remarks = str(table.attrs.get("reading", "")).splitlines()
    if end:  # the report's own note says more
        remarks = [line for line in remarks if "observed to the log's last" not in line]
    if _may_be_misread(source, events, remarks):
        said.append(_READ_AS_AGES)
    return Log(
        os.path.basename(os.fspath(source)) if is_path else "Failure report",
        at_resolution(events, coarse_step(events)),
        remarks,
        doubts,
        said,
        assumed,
        [*table.attrs.get("unused", ()), *(source.columns if is_frame else ())],
        is_finished or bool(options.keys() & {"end", "until"}),
        from_first_date,
    )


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


def _service(events: Events) -> Service:
    """Judge each system's service from its failures and its preventive maintenance."""
    timeline, is_logged = Timeline.of(events), events.event | events.maintenance
    is_logged |= events.count > 0
    logged = timeline.system[is_logged], timeline.stop[is_logged]
    return judge_service(*logged, events.n_systems, timeline.first, timeline.last)


def _judge_start(
    table: pd.DataFrame,
    from_own_first: Callable[[], pd.DataFrame],
    said: list[str],
    assumed: dict[str, Any],
) -> pd.DataFrame:
    """Choose between `table`, observed from the log's first date, and later starts."""
    events = as_events(table)
    if events.n_systems == 1:
        table = from_own_first()
        said.append(
            "The log does not say when observation began, so its first date starts the "
            f"clock. That leaves {counted(table.attrs['uncounted'], 'failure')} "
            "uncounted. To count every failure, give the date as start=."
        )
        return table
    service = _service(events)
    is_late = service.joined_late
    late = assumed["joined_late"] = events.labels[is_late].tolist()
    if len(late) > events.n_systems / 2:
        table, assumed["start"] = from_own_first(), "each"
        how = (
            "they joined one by one, so each is taken to begin at its first. That "
            f"leaves {counted(table.attrs['uncounted'], 'failure')} uncounted. If all "
            "were there from the log's first date, pass start='first'"
        )
    else:
        assumed["start"] = "first"
        how = "all are taken to have been there from the log's first date"
    if late and assumed["start"] == "first":
        # A step before the failure, which is then still counted.
        entry = service.first[is_late] - (coarse_step(events) or events.end * 1e-6)
        table = event_table(table, since=dict(zip(late, entry.clip(0), strict=True)))
        how += (
            f", except {listed(late)}, whose first failure came implausibly late. "
            f"{'Each of those' if len(late) > 1 else 'That one'} is counted from then"
        )
    said.append(
        "The log does not say when each system entered service. Judging by their first "
        f"failures, {how}. Systems that never failed are missing, so rates per system "
        f"may be too high. {_REGISTER}"
    )
    return table


def _ends_log(options: dict[str, Any]) -> bool:
    """Tell whether one end was given for the log, which says nothing of any system."""
    end = options.get("end", options.get("until"))
    return isinstance(end, pd.Timestamp) or end == "last"


def _stopped_at_change(events: Events, change: Any, last_failures: Array) -> Array:
    """Mark the systems whose failures stopped about when they were changed."""
    with quietly():
        rows, is_after = split_at_change(events, change)
    changed = np.full(events.n_systems, np.inf)
    np.minimum.at(changed, rows.system[is_after], rows.start[is_after])
    entered = Timeline.of(events).start[events.first_rows]
    failures = np.bincount(events.system, events.event + events.count).clip(1)
    mean_gap = (last_failures - entered) / failures
    return np.abs(changed - last_failures) <= _GAPS_TO_CHANGE * mean_gap


def _long_without_failure(events: Events, change: Any) -> tuple[Service, str]:
    """Find the systems that stopped failing while in service, and name them."""
    service, timeline = _service(events), Timeline.of(events)
    is_in_service = np.isclose(timeline.stop[events.last_rows], timeline.last, 1e-9, 0)
    if change is not None and service.retired.any():
        is_in_service &= ~_stopped_at_change(events, change, service.last)
    service = service._replace(retired=service.retired & is_in_service)
    if not service.retired.any():
        return service, ""
    names = events.labels[service.retired]
    dates = map(Clock.of(events).date, service.last[service.retired])
    each = [f"{name} (last on {date})" for name, date in zip(names, dates, strict=True)]
    subject = "Systems" if len(names) > 1 else "System"
    return service, f"{subject} {listed(each)} stopped failing for implausibly long"


def _retire_systems(
    table: pd.DataFrame, change: Any, said: list[str], assumed: dict[str, Any]
) -> pd.DataFrame:
    """End the record of each system that stopped failing at its last failure."""
    events = as_events(table)
    service, finding = _long_without_failure(events, change)
    if not finding:
        return table
    names = assumed["retired"] = events.labels[service.retired].tolist()
    said.append(
        f"{finding}, and {'are' if len(names) > 1 else 'is'} taken as retired: left "
        f"out of the forecast, and of the rates since. {_REGISTER}"
    )
    is_later = Timeline.of(events).stop > service.last[events.system]
    return table[~(is_later & service.retired[events.system])]


def _doubt_ends(events: Events, change: Any) -> list[str]:
    """Question the ends that a table gives, without overruling them."""
    if not (finding := _long_without_failure(events, change)[1]):
        return []
    return [
        f"{finding}. The data says that service went on, and the report follows it. "
        "A retirement that it lacks looks like an improvement: give its date in a "
        "register, as assets=."
    ]


def _may_be_misread(source: Any, events: Events, remarks: list[str]) -> bool:
    """Tell whether bare numbers were taken for ages, with nothing to show they are."""
    if events.n_systems > 1 or events.is_grouped or events.calendar.is_dated:
        return False
    if remarks:
        text = " ".join(remarks)
        return "when each row happened" in text and "gives the systems" not in text
    return not isinstance(source, pd.DataFrame) or "time" in source


def describe_log(section: Section, inquiry: Inquiry, log: Log) -> None:
    """Say what the data holds, and what is assumed of it."""
    events, clock = inquiry.events, inquiry.clock
    exposure = float((events.stop - events.start).sum())
    kind = "counts" if events.is_grouped else "times"
    section.facts = {
        "kind": "lifetimes" if events.is_lifetimes else kind,
        "failures": events.n_failures,
        "systems": events.n_systems,
        "time_watched": exposure,
        "end": events.end,
        "unit": clock.unit,
        "resolution": events.resolution,
        **log.assumed,
    }
    failures = counted(events.n_failures, "failure")
    if events.is_lifetimes:
        outcome = "all failed"
        if running := events.n_systems - events.n_failures:
            outcome = f"{failures}, and {number(running)} that had not failed"
        section.add(
            f"The lifetimes of {counted(events.n_systems, 'unit')}: {outcome}. The "
            f"oldest reached {clock.span(events.end)}."
        )
    else:
        systems = (
            f"{events.n_systems:,} systems" if events.n_systems > 1 else "one system"
        )
        how = ", counted by period" if events.is_grouped else ""
        period = _period(inquiry, section.facts)
        is_plain = clock.calendar.is_dated and events.n_systems > 1
        is_plain |= events.n_systems == 1 and len(events.windows[0]) == 1
        total = "" if is_plain else f" in {clock.span(exposure)} of operation"
        section.add(f"{failures} of {systems}{total}, {period}{how}.")
    spell = log.spell or str
    calls = [line for line in log.remarks if line.startswith(_CALL)]
    remarks = [line for line in log.remarks if line not in calls]
    said = " ".join(remarks + _assumptions(inquiry, log))
    notes = [*log.doubts, *log.assumptions]
    section.add(spell(said), *(Note(spell(text)) for text in notes))
    advice = " ".join([*_assumptions(inquiry, log), *notes])
    if not log.spell and re.search(r"\b(start|end|until|gap|assets)=", advice):
        section.add(_WHERE_ARGUMENTS_GO)
    for call in calls:
        section.facts["call"] = spell(call.removeprefix(_CALL))
        but = (
            ", before any system's service is judged" if inquiry.judged_systems else ""
        )
        section.add(
            f"This reads the file in the same way{but}:", Code(section.facts["call"])
        )
    section.add(spell(_suggestions(inquiry, log)))


def _period(inquiry: Inquiry, facts: dict[str, Any]) -> str:
    events, clock, timeline = inquiry.events, inquiry.clock, inquiry.timeline
    first, last = (clock.date(x, in_full=True) for x in (timeline.first, timeline.last))
    if first is None or last is None:
        return f"from age {number(events.start.min(), 4)} to {clock.span(events.end)}"
    facts["first_date"], facts["last_date"] = first, last
    return f"from {first} to {last}"


def _assumptions(inquiry: Inquiry, log: Log) -> list[str]:
    events, said = inquiry.events, []
    if events.n_systems == 1 and events.event[events.last_rows[0]] and not log.has_end:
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


def _suggestions(inquiry: Inquiry, log: Log) -> str:
    """Name the arguments that would put unused columns to work."""
    unused = [name for name in log.unused if name not in inquiry.asked.columns]
    found = []
    for argument, pattern in _HEADERS.items():
        header = re.compile(rf"(?<![a-z])({pattern})s?(?![a-z])", re.IGNORECASE)
        names = [name for name in unused if header.search(str(name).replace("_", " "))]
        is_moot = argument == "by" and inquiry.events.n_systems < 4
        if names and getattr(inquiry.asked, argument) is None and not is_moot:
            found.append(f"{argument}={names[0]!r}")
            unused.remove(names[0])
    return f"For more from the other columns, add {', '.join(found)}." if found else ""
