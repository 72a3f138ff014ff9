"""From the chosen columns to the arguments of `event_table`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.flags import parse_flags
from sklearn_nhpp._data.columns.headers import CLOCKS, kind_of, words
from sklearn_nhpp._data.columns.order import (
    direction,
    is_newest_first,
    repeats,
    steps,
    table_order,
)
from sklearn_nhpp._data.columns.planned import warn_of_planned_work
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.roles.choice import Roles, undecided, unknown_form
from sklearn_nhpp._reader.roles.other_dates import contradicts, readings
from sklearn_nhpp._reader.roles.periods import (
    question_unused_counts,
    refuse_long_first_period,
    refuse_wrap,
)
from sklearn_nhpp._reader.roles.totals import check_last_value
from sklearn_nhpp._reader.values.counts import parse_counts
from sklearn_nhpp._reader.values.decimals import parse_numbers
from sklearn_nhpp._reader.values.months import (
    month_periods,
    stand_for_months,
    written_months,
)
from sklearn_nhpp._reader.values.recognition import value_type
from sklearn_nhpp._reader.values.times import (
    as_floats,
    parse_clock,
    with_time_of_day,
    with_zone,
)
from sklearn_nhpp._typing import Array


@dataclass
class LogReader:
    """Parses the columns of one file, and checks that they tell one story."""

    roles: Roles
    options: Options
    separator: str | None
    #: Each row's system as a position in `names`.
    systems: Array | None
    names: Array | None
    start: Any

    def arguments(self) -> tuple[dict[str, Any], Array]:
        """Return `start` and the columns, oldest first, and each row's number."""
        roles, options = self.roles, self.options
        column = roles.clock
        if roles.time_of_day is not None:
            column = with_time_of_day(column, roles.time_of_day)
        clock, are_months = self._clock(column)
        self._check_purpose(clock)
        values = as_floats(clock)
        if clock.dtype.kind != "M":
            check_last_value(column, values, options.skip_rows)
        event = None if roles.event is None else parse_flags(roles.event, options.flags)
        counts = self._counts(values)
        start = self.start
        if are_months:
            clock, start = month_periods(
                column, clock, self._labels(slice(None)), start
            )
            counts = np.ones(len(values)) if counts is None else counts
        if roles.form == "time":
            reverse = is_newest_first(values, self.systems)
            if options.form is None and clock.dtype.kind != "M":
                self._check_are_ages(values, reverse)
            self._check_periods(clock, values, counts is not None)
        else:
            reverse = roles.form == "gap" and self._gaps_are_newest_first()
        if event is not None and counts is None and roles.form != "lifetime":
            place = np.arange(len(values)) * (-1 if reverse else 1)
            self._check_endings(values if roles.form == "time" else place, event)
        if counts is None and "event" not in options.keys:
            warn_of_planned_work(roles.unused, event, roles.form)
        index = table_order(self.systems, reverse)
        details = {"event": event, "counts": counts}
        arguments: dict[str, Any] = {
            name: v[index] for name, v in details.items() if v is not None
        }
        arguments |= {"system": self._labels(index), "start": start}
        arguments[f"{roles.form}s"] = pd.Series(
            clock.array[index], name=roles.form, copy=False
        )
        return arguments, column.rows[index]

    def _labels(self, index: Array | slice) -> Array | None:
        if self.systems is None or self.names is None:
            return None
        return self.names[self.systems[index]]

    def _clock(self, column: Column) -> tuple[pd.Series, bool]:
        """Read the times, and tell whether each is the first day of a whole month."""
        options, is_counted = self.options, self.roles.count is not None
        months = None if options.date_format else written_months(column)
        if months is None:
            clock = parse_clock(column, options, self.separator)
            whole = is_counted and stand_for_months(column, clock, options.date_format)
            return clock, whole
        if not is_counted:
            raise ValueError(
                f"Column {column.key} holds calendar months. Name the column of each "
                "month's failures with count=. If each row is one failure, give its "
                "date, or put it on the first of its month with a date_format= such "
                "as '%Y-%m' or '%b %Y'."
            )
        return with_zone(months, column, options), True

    def _check_periods(self, clock: pd.Series, values: Array, grouped: bool) -> None:
        """Question periods taken for failures, and calendar numbers taken for ages."""
        roles, systems, kind = self.roles, self.systems, clock.dtype.kind
        if kind == "f" and (grouped or self.options.form is None):
            refuse_wrap(roles.clock, values, systems, grouped=grouped)
        if kind == "f" and grouped and self.start is None:
            refuse_long_first_period(roles.clock, values, systems)
        if not (roles.count or roles.event or "count" in self.options.keys):
            question_unused_counts(
                roles.clock, values, systems, roles.unused, kind == "M"
            )

    def _check_purpose(self, clock: pd.Series) -> None:
        """Refuse what has no meaning for this file, so that none of it is ignored."""
        roles, options, key = self.roles, self.options, self.roles.clock.key
        if clock.dtype.kind == "M" and roles.form != "time":
            raise ValueError(
                f"Column {key} holds dates, which cannot be {roles.form}s. Pass "
                f"time={key}."
            )
        for name, lacking, needed in (
            ("timezone", clock.dtype.kind != "M", "dates"),
            ("flags", roles.event is None, "event column; name it with event="),
            ("cumulative", roles.count is None, "count column; name it with count="),
        ):
            if lacking and getattr(options, name) is not None:
                raise ValueError(f"{name} was given, but the log has no {needed}.")

    def _counts(self, values: Array) -> Array | None:
        column, form = self.roles.count, self.roles.form
        if column is None:
            return None
        if form == "time":
            ages = values
        elif form == "gap" and self._gaps_are_newest_first():
            ages = -column.rows
        else:
            ages = column.rows
        counts = parse_counts(column, ages, self.systems, self.options, self.separator)
        if counts is None or form == "time":
            return counts
        if form == "gap" and "count" in self.options.keys:
            return counts
        mend = (
            f"count={column.key} if each gap is a period with that many failures"
            if form == "gap"
            else "a file with one row for each unit"
        )
        column.refuse(
            counts != 1,
            f"counts other than one failure for a {form}",
            f"Pass {mend}, or count=False to ignore the column",
        )
        return None

    def _check_are_ages(self, ages: Array, reverse: bool) -> None:
        """Question a column that the caller did not name."""
        roles, column = self.roles, self.roles.clock
        if roles.gaps_beside is not None and not self._agree(
            ages, roles.gaps_beside, reverse
        ):
            choices = [("time", column), ("gap", roles.gaps_beside)]
            raise undecided(choices, "the failures' times, and they disagree")
        for other in roles.unused:
            if contradicts(other, ages, self.systems, self.options):
                choices = [("time", column), ("time", other)]
                raise undecided(choices, "the failures' times, and they disagree")
        is_year = words(column.name) in ("year", "years")
        if is_year and self.start is None and ages.min() > 1800:
            raise ValueError(
                f"Column {column.key} holds calendar years, not ages. Give the years "
                "since observation began, or pass start= with the year before the "
                f"first, or time={column.key} to read it as is."
            )
        says_little = not column.name or kind_of(column.name) == "unit"
        is_clock = value_type(column.cell(0)[1]) == "duration"
        if (says_little or is_clock) and direction(ages, self.systems) is None:
            row = column.rows[(steps(ages, self.systems) < 0).argmax()]
            cause = f"The values in column {column.key} rise and fall (see row {row})."
            raise unknown_form(column, cause)

    def _agree(self, ages: Array, gaps_beside: Column, reverse: bool) -> bool:
        """Tell whether the gaps in `gaps_beside` are those between the `ages`."""
        index = slice(None, None, -1 if reverse else 1)
        column = gaps_beside.take(index)
        ages, systems = ages[index], self.systems
        implied = steps(ages, None if systems is None else systems[index])
        implied = np.where(np.isnan(implied), ages, implied)[~column.blank]
        try:
            gaps = parse_numbers(
                column.take(~column.blank), self.options.decimal, self.separator
            )
        except ValueError:
            return False
        return bool(np.allclose(gaps, implied, rtol=0, atol=1e-9 * ages.max()))

    def _gaps_are_newest_first(self) -> bool:
        """Gaps do not show their order, but dates or numbers beside them may."""
        if self.options.newest_first is not None:
            return self.options.newest_first
        for column in sorted(self.roles.unused, key=_rank):
            rank = _rank(column)
            if rank > 2:
                break
            # Either order of day and month will do, if it puts the rows in order.
            ways = {
                direction(values, self.systems)
                for values in readings(column, self.options, self.separator)
            }
            if len(ways - {None}) == 1:
                return -1 in ways
            if rank == 0:
                raise ValueError(
                    f"The order of gaps matters, and column {column.key} does not show "
                    "the rows to be in order. Sort the file, or pass "
                    "newest_first=False (or True) to take the rows as they stand."
                )
        return False

    def _check_endings(self, ages: Array, event: Array) -> None:
        """Refuse rows that come after the end of their system's observation."""
        if event.all():
            return
        column = self.roles.clock
        ended = np.flatnonzero(~event)
        ended = ended[np.argsort(ages[ended], kind="stable")]
        codes = np.zeros(len(ages), np.intp) if self.systems is None else self.systems
        closed, first = np.unique(codes[ended], return_index=True)
        closing = np.full(int(codes.max()) + 1, -1)
        closing[closed] = ended[first]
        closing = closing[codes]
        late = (closing >= 0) & (closing != np.arange(len(ages)))
        late &= ~event | (ages > ages[closing])
        if late.any():
            row = late.argmax()
            order = ", newest_first=True if it is so" * (self.roles.form == "gap")
            raise ValueError(
                f"Row {column.rows[closing[row]]} ends its system's observation, but "
                f"row {column.rows[row]} comes after it. Pass lifetime={column.key} if "
                f"each row is a separate unit{order}, or system= if a column tells "
                "several systems apart."
            )


def _rank(column: Column) -> int:
    """Rank a column by how well it shows the order of the rows; above 2, not at all."""
    kind, sample = kind_of(column.name), column.sample()
    if kind == "date" or (kind in CLOCKS and "date" in map(value_type, sample)):
        return 0
    if kind in ("time", "numbering", "cumulative") or (
        kind in ("event", "label") and len(column.rows) > 2 and not repeats(column)
    ):
        return 1
    return 2 if sample and set(map(value_type, sample)) == {"date"} else 3
