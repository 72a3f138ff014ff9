"""What a report is asked, and the parts of its answer before they are laid out."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._inference.rate_regression import Effect
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.ensemble.estimator import EnsembleProcess, pool_of
from sklearn_nhpp._observation.future import Future, is_on_calendar, select_systems
from sklearn_nhpp._report.wording import Clock, Writer, between, number, percent
from sklearn_nhpp._typing import Array
from sklearn_nhpp.preprocessing import MarkChange

#: With fewer failures than this, a test that finds nothing shows nothing.
FEW_FAILURES = 10
MOST_LISTED = 10
UNANSWERED = "This cannot be told from the record."


class Note(str):
    """A paragraph that the reader should not pass over."""


class Code(str):
    """A call or a command, to be copied as it stands."""


class Picture(NamedTuple):
    """A plot, which is drawn on the given axes only when a page is made."""

    caption: str
    draw: Callable[[Any], Any]


#: Cells of text, by the heading of their column.
Table: TypeAlias = dict[str, Iterable[str]]
Block: TypeAlias = str | Table | Picture


@dataclass
class Section:
    """One question and its answer."""

    #: The name under which `Report.to_dict` gives the `facts`.
    key: str
    heading: str
    #: The first is the answer in short.
    blocks: list[Block] = field(default_factory=list)
    #: Numbers and names. A frame stands for its rows, with any named index as a column.
    facts: dict[str, Any] = field(default_factory=dict)

    def add(self, *blocks: Block) -> None:
        """Append blocks, less any that are empty."""
        for block in filter(None, blocks):
            if isinstance(block, dict):
                block = {heading: list(cells) for heading, cells in block.items()}
            self.blocks.append(block)

    def extend_answer(self, sentence: str) -> None:
        """Add a sentence to the first paragraph, or begin with it."""
        if not self.blocks or self.blocks[0] is UNANSWERED:
            self.blocks[:1] = [sentence]
        else:
            self.blocks[0] = f"{self.blocks[0]} {sentence}"

    def give_up(self, reason: str) -> None:
        """Say why the answer, or the rest of it, is missing."""
        self.facts["refusal"] = reason
        if self.blocks:
            self.add(Note(f"The rest of this could not be worked out. {reason}"))
        else:
            self.add(UNANSWERED, reason)


class Questions(NamedTuple):
    """The arguments of `analyze`."""

    horizon: Any = None
    level: float = 0.95
    covariates: list[Any] | None = None
    mode: Any = None
    cost: Any = None
    downtime: Any = None
    downtime_unit: str | None = None
    by: Any = None
    change: Any = None

    @property
    def columns(self) -> list[Any]:
        """The columns that the questions name."""
        named = *(self.covariates or ()), self.mode, self.cost, self.downtime, self.by
        return [name for name in dict.fromkeys(named) if name is not None]


@dataclass
class ReadingNotes:
    """What was said and assumed while the log was read."""

    title: str = "Failure report"
    remarks: list[str] = field(default_factory=list)
    #: The warnings of the reader, any of which may make every answer wrong.
    doubts: list[str] = field(default_factory=list)
    #: What the report assumed of the systems' service: in words, and as facts.
    assumptions: list[str] = field(default_factory=list)
    assumed: dict[str, Any] = field(default_factory=dict)
    #: If systems are taken to have joined one by one, the record without that guess.
    from_first_date: Events | None = None
    #: The names of the columns that no role has taken.
    unused: list[Any] = field(default_factory=list)
    #: Whether the end of observation was given.
    has_end: bool = True


@dataclass
class Inquiry:
    """A record with the questions put to it: the one view that all sections share."""

    events: Events
    asked: Questions
    reading: ReadingNotes = field(default_factory=ReadingNotes)
    #: The command replaces this, to write the arguments in a sentence as its options.
    spell: Callable[[str], str] = str
    #: The forecast failures by horizon, once that section has been worked out.
    forecast: pd.DataFrame | None = None
    #: Likewise the trend: "worse", "better" or "steady".
    verdict: str | None = None
    #: Likewise the model that describes the past: its name, its fit, and whether it
    #: fails a check.
    chosen: tuple[str, Any, bool] | None = None

    @property
    def level(self) -> float:
        """The level of every interval."""
        return self.asked.level

    @property
    def year(self) -> float | None:
        """The length of a year, if the record has dates."""
        return self.clock.calendar.year if self.clock.calendar.is_dated else None

    @cached_property
    def judged_systems(self) -> set[Any]:
        """The systems that are taken as retired, or as having joined late."""
        assumed = self.reading.assumed
        late = assumed.get("joined_late", ())
        if assumed.get("start") == "each":
            offsets = self.events.calendar_offset
            late = self.events.labels[offsets > self.timeline.last / 4]
        return {*late, *assumed.get("retired", ())}

    @cached_property
    def clock(self) -> Clock:
        """How times are written."""
        return Clock.of(self.events)

    @cached_property
    def timeline(self) -> Timeline:
        """The rows on the calendar, which without dates or offsets is their age."""
        return Timeline.of(self.events)

    @cached_property
    def has_common_end(self) -> bool:
        """Whether the forecast starts at one time: the end of the `timeline`."""
        events = self.events
        end_alike = not np.ptp(events.stop[events.last_rows])
        return not events.is_lifetimes and (is_on_calendar(events) or end_alike)

    @property
    def systems(self) -> str | None:
        """The ``systems=`` of every forecast."""
        has_last_date = self.has_common_end or is_on_calendar(self.events)
        return "in_service" if has_last_date else None

    @cached_property
    def is_at_risk(self) -> Array:
        """Whether each system is in the forecast, of shape (n_systems,)."""
        positions = select_systems(self.events, self.systems)
        everyone = np.arange(self.events.n_systems)
        is_chosen = np.isin(everyone, everyone if positions is None else positions)
        future = Future(self.events)
        return is_chosen & ~(future.has_failed & future.is_lifetimes)

    @cached_property
    def season(self) -> str:
        """The yearly season that the forecast follows, in words; empty if none."""
        if self.forecast is None or not self.clock.calendar.is_dated:
            return ""
        member = pool_of(fit_of(self.ensemble)).calendar
        if member is None:
            return ""
        for season in member.seasons:
            if season.period == self.clock.calendar.year:
                height = number(season.factors.max() / season.factors.min(), 2)
                month = member.peak_date(season).month_name()
                return f"failures peak in {month}, at {height} times their lowest rate"
        return ""

    @cached_property
    def ensemble(self) -> EnsembleProcess:
        """The model behind every forecast."""
        return EnsembleProcess().fit(self.events)

    def interval(self, lower: float, upper: float, write: Writer = number) -> str:
        """Write an interval with its level."""
        return f"{percent(self.level)} interval {between(lower, upper, write)}"

    def limits_column(self, limits: Any, write: Writer = number) -> Table:
        """Return the column of a table for limits of shape (n_rows, 2)."""
        cells = [between(lower, upper, write) for lower, upper in np.asarray(limits)]
        return {f"{percent(self.level)} interval": cells}


def worse_or_better(sign: float) -> str:
    """Name the sign of a change in the failure rate."""
    return "worse" if sign > 0 else "better"


def direction(effect: Effect, size: float) -> str | None:
    """Name the sign of an effect, if a test of that size rejects no effect."""
    return worse_or_better(effect.statistic) if effect.pvalue < size else None


def split_at_change(events: Events, change: Any) -> tuple[Timeline, Array]:
    """Return the rows, split at the change, and which of them lie after it."""
    if events.is_lifetimes:
        raise ValueError(
            "change= needs a log of repairable systems. To compare the lifetimes of "
            "two designs, name the column that tells them apart as by=."
        )
    marker = MarkChange(change, "after the change")
    table = marker.fit_transform(events.to_frame())
    timeline = replace(Timeline.of(as_events(table)), resolution=events.resolution)
    return timeline, table[marker.name].to_numpy() == 1
