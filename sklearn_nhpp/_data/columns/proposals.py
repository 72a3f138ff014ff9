"""The roles that an unused column could have, in a file or in a frame.

A role is proposed only if the column's values fit it. Its `Support` then comes from
the header, from known words in the cells, or from a pattern that is unlikely by chance.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns import flags
from sklearn_nhpp._data.columns.cells import SAMPLE, Arguments, Column, from_series
from sklearn_nhpp._data.columns.flags import ENDED, FAILED, PLANNED, STARTED
from sklearn_nhpp._data.columns.headers import FLAGS, fold, is_unit, words
from sklearn_nhpp._data.columns.rows import Rows, direction, steps, touching_share
from sklearn_nhpp._data.dates import as_dates, as_spans, check_unit, kind_of
from sklearn_nhpp._data.numbers import as_flags, check_length
from sklearn_nhpp._data.systems import as_systems
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: What a column of each role gives.
MEANINGS = {
    "time": "when each row happened",
    "gap": "the times between failures",
    "lifetime": "the lifetimes of separate units",
    "time of day": "the time of day",
    "entry": "when observation begins",
    "start": "when each system's observation begins",
    "end": "when each system's observation ends",
    "upper": "the age by which each unit had failed",
    "system": "the systems",
    "event": "which rows are failures",
    "count": "the failures in each period",
    "quantity": "the number of units or failures in each row",
    "maintenance": "which rows are preventive maintenance or other work",
    "distinct": "which rows are one failure",
}
#: With more unused columns than this, a dated log is an export full of attributes.
_NARROW = 3
#: A measurement, money, a time of day or a date, though not a tag such as 10-204.
_VALUE = re.compile(
    r"\d+([.,:]\d+)+ ?\D{0,3}|.*[$€£%].*|-[\d.,]+|\d+([-/ ])\w+\2\d\d.*"
)


class Support(IntEnum):
    """How much speaks for a role."""

    WEAK = 0  # the values fit, but the header says otherwise: tried if all else fails
    POSSIBLE = 1  # the values fit: offered; a wide export only mentions its flags
    LIKELY = 2  # offered
    CERTAIN = 3  # a file's column is given the role


WEAK, POSSIBLE, LIKELY, CERTAIN = Support


class Proposal(NamedTuple):
    """A role for a column, with the arguments that would give it, likeliest first."""

    column: Column
    role: str
    support: Support
    candidates: list[Arguments]


_Found = Iterator[tuple[str, Support, list[Arguments]]]


def propose(unused: list[Column], rows: Rows) -> list[Proposal]:
    """List the open roles that each column could have, the best supported first."""
    found, tests = [], (_as_kinds, _as_systems, _as_limits, _as_counts, _as_records)
    is_wide = rows.is_dated and len(unused) > _NARROW
    for column in unused:
        is_other = column.header.is_property and not column.header.may_be_how_many
        own = [each for test in tests for each in test(column, rows)]
        is_asked = any(role == "system" and support for role, support, _ in own)
        for role, support, ways in own:
            # A log needs its systems however many attributes it has.
            if support == POSSIBLE and (is_other or (is_wide and role != "system")):
                if role != "event" or is_other:
                    support = WEAK
                elif not is_asked:
                    ways = []  # mentioned, but likelier candidates keep their places
            if role not in rows.settled:
                found.append(Proposal(column, role, support, ways))
    return sorted(found, key=lambda proposal: -proposal.support)


def may_name_systems(column: Column) -> bool:
    """Tell whether a column such as Host or Unit does, and is no record's own ID."""
    named = column.take(~column.blank)
    if column.kind == "label":
        return named.repeats and not all(map(is_unit, named.texts))
    is_tag = column.kind == "place" and "tag" in fold(column.name)
    return len(set(named.texts)) > 1 and (named.repeats or not is_tag)


def _holds_names(column: Column) -> bool:
    """Tell whether cells are short or whole numbers, and no grades, flags or values."""
    return not flags.describes_rows(column) and all(
        len(text.split()) <= 3 and not _VALUE.fullmatch(text)
        for text in column.first_texts(SAMPLE)
    )


def _holds_tags(column: Column) -> bool:
    """Recognise tags such as P-101, and numbers too large for counts but no years."""
    tag = re.compile(r"(?!(19|20)\d\d$)(\d{3,}|.*\D.*\d.*|.*\d.*\D.*)")
    return all(map(tag.fullmatch, column.sample)) and _holds_names(column)


def _as_systems(column: Column, rows: Rows) -> _Found:
    header, first = column.header, column.head
    is_usual = column.kind in ("system", "place", "label")
    if rows.form == "lifetime" or "system" in rows.settled or header.is_measure:
        return
    if not (is_usual or (column.kind in (None, "numbering") and first.repeats)):
        return
    groups, is_full = column.groups, not column.blank.any()
    is_other = (header.is_property or header.is_tally) and not header.names_equipment
    n_ended = np.count_nonzero(rows.ended) if rows.ended is not None and is_full else 0
    if not groups.any() or (is_usual and not may_name_systems(column)):
        return
    is_order = _has_one_time(first.groups, rows)  # with a row for each of its lines
    if is_usual:
        support = LIKELY
    elif n_ended > 1 and not rows.after_end(groups).any():
        is_sure = n_ended == groups.max() + 1 and not is_other
        support = CERTAIN if is_sure else LIKELY
    elif not _holds_names(column) or column.blank.mean() > 0.5 or is_order:
        return
    elif not header.names_kinds and _restarts_times(groups, rows, is_other):
        support = LIKELY
    elif is_other or "0" in first.texts and not header.names_equipment:
        support = WEAK
    elif header.names_equipment or header.is_attribute:
        support = LIKELY
    else:  # many different numbers are more likely measurements
        is_few = 2 * len(first.texts) <= len(first.rows) or first.whole is None
        support = LIKELY if is_few and _holds_tags(column) else POSSIBLE
    dropping = {} if is_full else {"missing": "drop"}
    yield "system", support, [{"system": column.label} | dropping]


def _has_one_time(groups: Array, rows: Rows) -> bool:
    """Tell whether the first rows have a single time for each of their `groups`."""
    return not np.nansum(np.abs(steps(rows.ages[: len(groups)], groups)))


def _restarts_times(groups: Array, rows: Rows, is_other: bool) -> bool:
    """Tell whether the times are in order for each value, but not as a whole."""
    is_in_blocks = np.count_nonzero(np.diff(groups)) == groups.max()
    if rows.form == "gap":  # gaps show no order, so blocks of rows are all there is
        return is_in_blocks and len(groups) > 2 * groups.max() + 1 and not is_other
    if direction(rows.times, None) or not direction(rows.times, groups):
        return False
    n_steps = np.count_nonzero(np.nan_to_num(steps(rows.times, groups)))
    return bool(n_steps >= (2 if is_in_blocks else 4))


def _as_kinds(column: Column, rows: Rows) -> _Found:
    """Propose that some values mark rows which are no failures."""
    header, is_life, failed = column.header, rows.form == "lifetime", rows.failed
    is_open = "event" not in rows.settled and not header.is_quantity
    strictly = header.is_measure or not is_life
    if is_open and flags.says_only_outcomes(column, strictly=strictly):
        yield "event", CERTAIN, [{"event": column.label}]
    if rows.is_grouped or flags.is_workflow(column) or (is_life and not is_open):
        return
    is_work = flags.is_planned(column.name) or words(column.name) == "maintenance"
    if is_work and flags.is_coded(column) and not is_life:
        planned = column.where(flags.is_yes)
        is_failure = failed is not None and (planned & failed).any()
        if planned.any() and not (is_failure or rows.is_covariate(column)):
            support = LIKELY if failed is None else CERTAIN
            yield "maintenance", support, [{"maintenance": column.label}]
        return
    support, splits = _on_last_rows(column, rows) if is_open else (WEAK, [])
    if support < LIKELY and column.few_texts and (failed is None or failed.any()):
        column = column if failed is None else column.take(failed)
        if others := flags.non_failures(column, of_lifetimes=is_life):
            support, splits = LIKELY, [others]
        elif failed is None or header.names_work or flags.holds_order_types(column):
            support, more = _unknown_values(column, rows)
            splits += more
    if splits:
        ways = [_ways_to_split(column, others, rows, is_open) for others in splits]
        is_work = not is_life and (PLANNED in splits[0].values() or not is_open)
        candidates = [way for same in zip(*ways, strict=False) for way in same]
        yield "maintenance" if is_work else "event", support, candidates


def _on_last_rows(column: Column, rows: Rows) -> tuple[Support, list[dict[str, int]]]:
    """Take a value that stands only on systems' last rows for their end."""
    n_values = len(column.few_texts)
    is_plain = n_values == 2 and not column.header.is_measure
    is_plain |= n_values == 3 and not column.header.is_attribute
    if rows.form == "lifetime" or column.kind not in (None, *FLAGS):
        return WEAK, []
    if not (is_plain or rows.systems is not None) or rows.is_last.all():
        return WEAK, []
    text, p_value, n_marked = _lone_value(column, rows.is_last)
    # The latest of a column's dates or numbers stands on last rows too.
    is_latest = (
        re.search(r"\d", text) and text != "-1" and not (is_plain and len(text) < 3)
    )
    if not n_marked or is_latest or column.is_numbering or rows.is_covariate(column):
        return WEAK, []
    others = {text: ENDED}
    first = _lone_value(column, rows.is_first) if n_values > 2 else ("", 1.0, 0)
    if first[0] != text and first[1] < 0.25:
        others[first[0]], p_value = STARTED, p_value * first[1]
    # Start-stop rows need flags, and 1 and 0 have a usual meaning.
    if is_plain and flags.is_coded(column):
        is_usual = text == "0" and "1" in column.few_texts and rows.entry is not None
        return CERTAIN if is_usual else LIKELY, [others]
    ends_all = n_marked == rows.codes.max() + 1 > 1
    ends_all &= text == "-1" or (is_plain and n_values == 2)
    is_rare = p_value <= (0.05 if is_plain else 0.001)
    return (LIKELY, [others]) if is_rare or ends_all else (WEAK, [])


def _lone_value(column: Column, is_edge: Array) -> tuple[str, float, int]:
    """Return the commonest value that only `is_edge` rows have, a p-value, its count.

    The p-value is hypergeometric, times the number of other values (Bonferroni).
    """
    if not (column.few_texts or column.take(is_edge).few_texts):
        return "", 1.0, 0
    numbers = np.bincount(column.groups)
    numbers[column.groups[~is_edge]] = 0
    drawn = np.arange(numbers.max())
    p_value = np.prod((is_edge.sum() - drawn) / (len(is_edge) - drawn))
    text = column.cell((column.groups == numbers.argmax()).argmax())[1]
    return text, float(p_value) * max(len(numbers) - 1, 1), len(drawn)


def _unknown_values(column: Column, rows: Rows) -> tuple[Support, list[dict[str, int]]]:
    """Take each of a few values in turn for the failures, and the others for none."""
    header, texts, is_life = column.header, column.few_texts, rows.form == "lifetime"
    is_binary, is_pair = flags.is_binary(column), len(texts) == 2
    is_work = header.names_work and len(texts) <= 5 and not flags.describes_rows(column)
    is_work |= flags.holds_order_types(column)
    are_words = column.whole is None and _holds_names(column)
    if len(texts) < 2 or header.is_measure or column.kind not in (None, *FLAGS):
        return WEAK, []
    if not (is_work or are_words or flags.is_coded(column)) or column.is_numbering:
        return WEAK, []
    is_named = column.kind in FLAGS or header.names_failure
    is_free = not header.is_attribute or re.search("stat|mode", fold(column.name))
    may_be_state = is_pair or (is_free and len(texts) < 6)
    if is_work and not is_life:
        support = LIKELY
    elif is_life or rows.entry is not None:  # such rows seldom lack flags
        may_say_why = not header.is_attribute or "reason" in words(column.name)
        is_flag = is_binary or (is_pair and may_say_why)
        support = LIKELY if is_flag or column.kind in FLAGS else WEAK
    elif rows.is_covariate(column) or header.is_tally:
        return WEAK, []
    elif is_pair and is_named and is_binary or may_be_state and rows.alternates(column):
        support = LIKELY
    else:
        is_kind = is_pair and column.repeats and are_words and not _holds_tags(column)
        is_kind |= is_pair and column.kind == "status"
        support = POSSIBLE if is_binary or is_kind else WEAK
    if is_binary or flags.holds_order_types(column):
        texts = sorted(texts, key=lambda text: (not flags.is_yes(text), not text, text))
    elif rows.failed is None:  # a fault is opened before it is closed
        texts = column.take(np.argsort(rows.ages, kind="stable")).few_texts
    meaning = PLANNED if is_work else ENDED
    return support, [{t: meaning for t in texts if t != failed} for failed in texts[:3]]


def _ways_to_split(
    column: Column, others: dict[str, int], rows: Rows, is_open: bool
) -> list[Arguments]:
    """List the arguments that set the rows with the values in `others` apart."""
    label, texts, is_life = column.label, column.few_texts, rows.form == "lifetime"
    others = dict.fromkeys(others, ENDED) if is_life else others
    states: dict[Any, int] = dict.fromkeys(texts, FAILED) | others
    names = {state: name for name, state in flags.MEANINGS.items()}
    meanings = {text: names[state] for text, state in states.items()}
    event = {"event": label, "flags": meanings if texts else meanings | {...: 1}}
    values = Column(0, column.name, np.arange(len(states)), np.array([*states], object))
    with suppress(ValueError):
        if texts and flags.parse_flags(values, None).tolist() == [*states.values()]:
            del event["flags"]
    ways: list[Arguments] = [event] * (is_open and PLANNED not in others.values())
    if is_life or not texts:
        return ways
    if ways and not rows.is_dated and rows.codes.max() + 1 in (1, len(rows.codes)):
        ways.append({"lifetime": rows.label} | event)
    where = {"where": {label: [text for text in texts if text not in others]}}
    planned = {"maintenance": {label: [text for text in texts if text in others]}}
    # Leaving out a row must not take a gap, an interval or an end of observation along.
    if rows.form == "gap" or rows.entry is not None or rows.ended is not None:
        return [*ways, planned]
    return ways + [where, planned][:: -1 if any(map(flags.is_planned, others)) else 1]


def _mostly(column: Column, pattern: str) -> bool:
    """Tell whether at least half of a column's different texts match."""
    matches = [bool(re.fullmatch(pattern, text)) for text in column.first_texts(SAMPLE)]
    return any(matches) and 2 * sum(matches) >= len(matches)


def _as_limits(column: Column, rows: Rows) -> _Found:
    """Propose values that never pass the times, or that the times never pass."""
    kind, times, is_life = column.kind, rows.times, rows.form == "lifetime"
    entry: list[Arguments] = [{"entry": column.label}]
    entry += [{"lifetime": column.label, "upper": rows.label}] * is_life
    if is_life and kind == "bound":
        values = rows.values_of(column.take(~column.blank))
        fits = values is not None and (values >= times[~column.blank]).all()
        support = CERTAIN if fits and words(column.name) == "upper" else LIKELY
        yield "upper", support, [{"upper": column.label}, *entry]
    if kind in ("system", "label", "place", "count", "cumulative", "gap", "bound"):
        return
    is_measure = kind is None and column.header.is_measure
    if rows.form == "gap" or rows.entry is not None or is_measure:
        return
    values = rows.values_of(column)
    if kind == "entry" and not rows.is_dated:  # a few bad cells do not deny the header
        is_unread = values is None and _mostly(column, r"[\d, ]+(\.\d+)? ?[a-z]*")
        if is_unread or values is not None and 0.5 < (values <= times).mean() < 1:
            yield "entry" if is_life else "start", LIKELY, entry
    if values is None or np.array_equal(values, times) or not values.any():
        return
    if kind not in ("entry", "exit") and (column.is_numbering or values.max() <= 2):
        return
    is_before = ((values >= 0) | rows.is_dated).all() and (values <= times).all()
    if is_before and (is_life or rows.is_covariate(column)):
        if kind == "entry":
            # Start and End without flags may as well bound an interval of failure.
            is_sure = rows.failed is not None or "ent" in words(column.name)
            support = CERTAIN if is_sure or not is_life else LIKELY
        else:  # small numbers only happen to be below the ages
            is_large = (values >= 0.2 * times)[rows.is_last | is_life].any()
            support = POSSIBLE if rows.is_dated or is_large and np.ptp(values) else WEAK
        yield "entry" if is_life else "start", support, entry
    elif is_before:
        share = touching_share(values, times, rows.codes)
        # A date between two failures is as often that of the order or the last repair.
        is_between = share is not None and not rows.is_dated
        is_between &= int(np.count_nonzero(~rows.is_first)) >= 2
        if kind == "entry" or is_between or (share or 0.0) >= 0.5:
            yield "entry", LIKELY, entry
    elif not (is_life or rows.is_grouped) and rows.ended is None and column.name:
        is_near = values.max() - times.max() <= np.ptp(times)
        is_end = kind == "exit" or (is_near and rows.systems is not None)
        if is_end and (values >= times).all() and rows.is_covariate(column):
            yield "end", CERTAIN if kind == "exit" else LIKELY, [{"end": column.name}]


def _as_counts(column: Column, rows: Rows) -> _Found:
    """Propose whole numbers as the failures in each period, or the units in a row."""
    header, failed, is_life = column.header, rows.failed, rows.form == "lifetime"
    is_counted = column.kind in ("count", "cumulative")
    is_named = is_counted or header.is_tally or header.is_quantity
    is_free = column.kind in (None, "numbering", "event") and not header.is_measure
    is_free |= header.may_be_how_many
    if rows.settled & {"count", "quantity"} or not (is_named or is_free):
        return
    numbers = column.whole
    is_periodic = rows.form == "time" and failed is None and rows.is_evenly_spaced
    is_expected = header.is_quantity if is_life else is_named and is_periodic
    if numbers is None and is_expected and _mostly(column, r"\d[\d, ']*"):
        role = "quantity" if is_life else "count"
        yield role, LIKELY, [{role: column.label}]
    if numbers is None or (numbers == 1).all() or not numbers.any():
        return
    # Rows are not numbered 3, 2, 1 from the oldest on, but counts may fall so.
    falls = numbers[0] > numbers[-1] and rows.times[0] < rows.times[-1]
    may_number = not (is_named or falls) or fold(column.name) == "n"
    if may_number and column.is_numbering:
        return
    if not is_life and (is_counted or not is_named) and rows.numbers_failures(column):
        return
    least, most = numbers.min(), numbers.max()
    if is_named:
        support = LIKELY if is_counted or is_life or is_periodic else POSSIBLE
    elif most < 2 or least == most or least > 999:  # flags, constants, years or IDs
        return
    elif is_life and _are_group_sizes(numbers, failed):
        support = LIKELY
    elif header.may_be_how_many and least <= 3:
        support = POSSIBLE
    elif header.is_attribute or (not is_life and rows.is_covariate(column)):
        return
    else:
        support = LIKELY if is_periodic else POSSIBLE
    count, quantity = {"count": column.label}, {"quantity": column.label}
    is_timed = rows.form == "time" and rows.entry is None
    if is_life and most > 1:
        yield "quantity", CERTAIN if header.is_quantity else support, [quantity]
    elif failed is not None:
        # Several failures at once are never 0, and the other rows all have 0 or 1.
        is_alike = is_named or set(np.unique(numbers[~failed])) in ({0}, {1})
        if is_timed and is_alike and numbers[failed].all() and most > 1:
            yield "quantity", support, [quantity]
    elif is_timed and least > 0 and not is_periodic:
        yield "count", support, [count, quantity][:: -1 if rows.is_dated else 1]
    elif rows.form == "time" or not (is_life or direction(numbers, rows.systems)):
        yield "count", support, [count]


def _are_group_sizes(numbers: Array, failed: Array | None) -> bool:
    """Tell whether units fail one or two at a time, and are suspended in groups."""
    if failed is not None and failed.any() and not failed.all() and numbers.all():
        usual = np.median(numbers[failed])
        if usual <= 2 and np.median(numbers[~failed]) > 3 * usual:
            return True
    return bool(np.median(numbers) <= 5 < numbers.max() / 10)


def _as_records(column: Column, rows: Rows) -> _Found:
    """Propose an order's number that stands on several rows of one system."""
    header = column.header
    if rows.form != "time" or rows.is_grouped or header.is_measure or column.kind:
        return
    first = column.head
    if first.repeats and not first.blank.any() and len(first.texts) > 1:
        size, codes = len(first.rows), rows.codes[:SAMPLE]
        pairs = np.unique(first.groups * (codes.max() + 1) + codes, return_inverse=True)
        is_common = len(pairs[0]) <= 0.9 * size and _holds_tags(column)
        is_common = is_common and _has_one_time(pairs[1], rows)
        if is_common or (header.names_records and len(pairs[0]) < size):
            yield "distinct", LIKELY, [{"distinct": column.label}]


_WAYS = {
    "system": "rename it to 'system'",
    "event": "rename it to 'event', with 1 for a failure and 0 for none",
    "maintenance": "drop such rows, or flag them in event_table(..., maintenance=)",
    "count": "rename it to 'count', with each period's own number",
    "start": "pass event_table(frame, start=...) a mapping by system",
    "end": "pass event_table(frame, end=...) a mapping by system",
}


def warn_of_columns(unused: pd.DataFrame, columns: Any, settled: set[str]) -> None:
    """Warn once of the columns that may have a role which is not `settled`."""
    try:
        rows = _rows(unused, columns, settled)
    except ValueError:  # refused later, with its position
        return
    cells = [from_series(at, unused.iloc[:, at]) for at in range(unused.shape[1])]
    found = [p for p in propose(list(filter(None, cells)), rows) if p.support > WEAK]
    if doubts := [_doubt(p, unused.columns[p.column.position], rows) for p in found]:
        warn(
            f"{' '.join(doubts[:3])} If a column changes nothing, drop it, name it in "
            "`keep`, or pick the others with preprocessing.SelectColumns.",
            DataWarning,
        )


def _doubt(proposal: Proposal, name: Any, rows: Rows) -> str:
    role = proposal.role
    way = _WAYS.get(role, f"pass event_table(frame, {role}={name!r})")
    if rows.form == "lifetime" != rows.label and role != "event":
        way = f"rename {rows.label!r} to 'lifetime' and {way}"
    return f"Column {name!r} has no role, but may give {MEANINGS[role]}: if so, {way}."


def _rows(unused: pd.DataFrame, columns: Any, settled: set[str]) -> Rows:
    kind = "dates" if columns.form == "date" else kind_of(columns.values, "X")
    times, failed, ended = _as_floats(columns.values, kind), None, None
    if columns.event is not None:
        failed = as_flags(columns.event, "event")
        check_length(failed, "event", len(times))
        ended = None if failed.all() else ~failed

    def values_of(column: Column) -> Array | None:
        cells = unused.iloc[:, column.position]
        try:
            is_alike = kind_of(cells, "X") == kind
            return _as_floats(cells, kind) if is_alike else None
        except ValueError:
            return None

    entry = None if columns.entry is None else _as_floats(columns.entry, kind)
    check_length(times if entry is None else entry, "entry", len(times))
    codes = as_systems(columns.system, len(times)).codes
    return Rows(
        form="time" if columns.form == "date" else columns.form,
        label=str(getattr(columns.values, "name", "")),
        times=times,
        is_dated=kind == "dates",
        systems=None if columns.system is None else codes,
        failed=failed,
        ended=ended,
        entry=entry,
        settled=settled,
        values_of=values_of,
        is_grouped=columns.counts is not None and (failed is None or not failed.any()),
    )


def _as_floats(values: Any, kind: str) -> Array:
    if kind == "dates":
        return as_dates(values, "X").instants.view(np.int64).astype(float)
    return as_spans(values, "X", check_unit("D"))
