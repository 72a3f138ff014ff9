"""Which rows and systems a log has: `missing`, `distinct` and the asset register."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import check_choice, warn
from sklearn_nhpp._data.dates import as_dates, as_spans, check_unit, kind_of
from sklearn_nhpp._data.frames import Columns
from sklearn_nhpp._data.numbers import (
    as_column,
    as_pandas,
    check_length,
    is_blank,
    show,
)
from sklearn_nhpp._data.rows import kept_columns
from sklearn_nhpp._data.systems import Systems, as_systems
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

_REASONS = {
    "missing": "with no system or no time",
    "distinct": "as repeats",
    "since": "before `since`",
    "until": "after `until`",
    "systems": "not in service while the log was kept",
}


def note_left_out(attrs: dict[Any, Any], reason: str, number: Any) -> None:
    """Count what was left out in ``attrs["left_out"]``, and say so in the reading."""
    if not number:
        return
    earlier = attrs.get("left_out", {})
    attrs["left_out"] = earlier | {reason: earlier.get(reason, 0) + int(number)}
    noun = ("system" if reason == "systems" else "row") + ("" if number == 1 else "s")
    line = f"Left out {number:,} {noun} {_REASONS[reason]}."
    attrs["reading"] = "\n".join(filter(None, [attrs.get("reading"), line]))


def select_rows(columns: Columns, missing: Any) -> tuple[Array | None, dict[str, int]]:
    """Return the positions of the rows to use (None for all), and counts of others."""
    drops = check_choice("missing", missing, ("error", "drop")) == "drop"
    if not drops and columns.distinct is None:
        return None, {}
    size = len(columns.values)
    rows = np.arange(size)
    if drops:
        if columns.form == "gap" and (is_lost := is_blank(columns.values)).any():
            raise ValueError(
                f"{columns.name} has no value at position {is_lost.argmax()}, and the "
                "system's later ages depend on it, so it cannot be dropped. Fill it in."
            )
        rows = rows[~incomplete_rows(columns)]
    counts = {"missing": size - len(rows)}
    if columns.distinct is not None:
        try:
            is_repeat = _repeats(take_rows(columns, rows))
        except ValueError as error:
            raise ValueError(cite_rows(str(error), rows)) from None
        rows, counts["distinct"] = rows[~is_repeat], int(is_repeat.sum())
    return None if len(rows) == size else rows, counts


def warn_of_lost_amounts(columns: Columns, kept: pd.DataFrame) -> None:
    """Warn of kept numbers that differ between rows which `distinct` counts as one."""
    key = columns.values if columns.distinct is True else columns.distinct
    codes = [
        pd.factorize(part)[0] for part in (key, columns.system) if part is not None
    ]
    has_key = codes[0] >= 0
    by_key = kept[has_key].groupby([code[has_key] for code in codes])
    names = [name for name, values in kept.items() if _holds_amounts(values)]
    if (differs := (by_key[names].nunique(dropna=False) > 1).any()).any():
        warn(
            f"Column {differs.idxmax()!r} differs between rows that distinct= counts "
            "as one, and only the earliest row's value is kept. If these are parts of "
            "one cost or downtime, add them up first.",
            DataWarning,
        )


def _holds_amounts(values: pd.Series) -> bool:
    """Tell whether a column holds numbers or durations, even as text."""
    # Imported here, which spares most programs its many patterns.
    from sklearn_nhpp._data.columns.numbers import parse_amounts

    try:
        return parse_amounts(values.dropna().head(100), "").dtype.kind in "iufm"
    except ValueError:
        return False


def incomplete_rows(columns: Columns) -> Array:
    """Tell which rows have no system or no time."""
    is_missing = is_blank(columns.values)
    for name in ("upper", "system"):
        if (column := getattr(columns, name)) is not None:
            blank = is_blank(column)
            check_length(blank, name, len(is_missing))
            is_missing = is_missing & blank if name == "upper" else is_missing | blank
    return is_missing


def _repeats(columns: Columns) -> Array:
    """Tell which rows share their system, kind and `distinct` with an earlier one."""
    values, name = columns.values, columns.name
    if columns.form == "date" or kind_of(values, name) == "dates":
        times = as_dates(values, name).instants
    elif columns.form == "time" or columns.distinct is True:
        times = as_spans(values, name, check_unit("D"))
    else:
        times = np.arange(len(values))
    key = times if columns.distinct is True else columns.distinct
    parts = [key, columns.system, columns.event, columns.maintenance]
    parts += [columns.counts, columns.upper] * (columns.distinct is True)
    codes = [pd.factorize(part)[0] for part in parts if part is not None]
    order = np.argsort(times, kind="stable")
    is_repeat = np.empty(len(times), dtype=bool)
    is_repeat[order] = pd.DataFrame(np.transpose(codes)[order]).duplicated()
    return is_repeat & ~is_blank(key)


def take_rows(columns: Columns, rows: Array) -> Columns:
    """Keep the same rows of every column."""
    size, taken = len(columns.values), {}
    for role, values in columns._asdict().items():
        if role in ("form", "name") or values is None or values is True:
            continue
        if role == "system" and isinstance(values, list | tuple):
            values = pd.Index(list(values), tupleize_cols=False)
        column = values if role == "kept" else as_column(values, role)
        check_length(column, role, size)
        taken[role] = column.take(rows)
    if "kept" in taken:
        taken["kept"] = taken["kept"].reset_index(drop=True)
    return columns._replace(**taken)


def cite_rows(message: str, rows: Array | None) -> str:
    """Turn the positions among `rows` in a message into those of the whole log."""
    if rows is None or re.match(r"(start|end|since|until|assets)\S* has ", message):
        return message
    return re.sub(
        r"(?<=[Pp]osition )\d+",
        lambda found: str(rows[min(int(found[0]), len(rows) - 1)]),
        message,
    )


# "Warranty end" is no retirement, so the short words must stand alone.
_ALONE = r"^(date |service )?({})( date| of service)?$"
_SERVICE_HEADERS = {
    "end": r"retire|decommis|scrap|dispos|remov|out.?of.?serv|"
    + _ALONE.format("end|out"),
    "start": r"in.?service|install|commission|deploy|"
    + _ALONE.format("start|entry|in"),
}


class Register(NamedTuple):
    """An asset register, with one row for each system."""

    labels: pd.Index
    #: The dates or ages in and out of service by system, without the missing ones.
    start: pd.Series
    end: pd.Series
    covariates: pd.DataFrame | None

    def including(self, systems: Systems, is_named: bool) -> Systems:
        """Add the systems that have no row in the log; refuse one with none here."""
        if not len(systems.codes) or (not is_named and len(self.labels) == 1):
            return Systems(systems.codes, self.labels)
        if not is_named:
            raise ValueError(
                f"assets lists {len(self.labels):,} systems, but the log does not say "
                "which one failed. Pass `system`."
            )
        unknown = np.flatnonzero(self.labels.get_indexer(systems.labels) < 0)
        if len(unknown):
            others = f", nor {len(unknown) - 1:,} more" * (len(unknown) > 1)
            raise ValueError(
                f"The log has {systems.name(unknown[0])} at position "
                f"{(systems.codes == unknown[0]).argmax()}, but assets does not list "
                f"it{others} (its systems begin {self.labels[:3].tolist()}). Add it to "
                "the register, or correct the name."
            )
        return systems.including(pd.Series(0, self.labels), "assets")


def read_register(assets: Any, log_systems: Any) -> Register:
    """Read `assets`; `log_systems` is the log's column of systems, or None."""
    frame = as_pandas(assets)
    if not isinstance(frame, pd.DataFrame) or not len(frame):
        raise ValueError(
            "assets must be a DataFrame with a row for each system; got "
            f"{show(assets)}. For a file, use read_events."
        )
    if frame.index.name is not None and frame.index.name not in frame:
        frame = frame.reset_index()
    key = _system_column(frame, log_systems)
    is_bad = frame[key].duplicated().to_numpy() | is_blank(frame[key])
    if is_bad.any():
        raise ValueError(
            f"assets has a repeated or missing system, "
            f"{show(frame[key].iloc[is_bad.argmax()])}, in its row {is_bad.argmax()}. "
            "Give each system one row."
        )
    labels = as_systems(frame[key], len(frame)).labels
    frame = frame.drop(columns=key).set_axis(labels)
    given = {name: column[~is_blank(column)] for name, column in frame.items()}
    kinds = {name: kind_of(values, "assets") for name, values in given.items()}
    doubts = [name for name, kind in kinds.items() if kind == "dates"]
    names, others = {}, list(frame)
    for role, pattern in _SERVICE_HEADERS.items():
        usual = [
            n for n in others if re.search(pattern, str(n).lower().replace("_", " "))
        ]
        dated = [name for name in usual if kinds[name] == "dates"]
        if role in given or len(dated) == 1:
            names[role] = role if role in given else dated[0]
            others.remove(names[role])
        else:
            # A flag or an age of retirement matters too, but not "Installed power".
            date = "" if role == "end" else r".*\d[-/.]\w+[-/.]\d"
            doubts += [n for n in usual if given[n].astype(str).str.match(date).any()]
    if len(names) < 2 and (doubts := [name for name in doubts if name in others]):
        warn(
            f"Column {doubts[0]!r} of assets is kept as a covariate. If it says when "
            "systems entered or left service, name it 'start' or 'end', and give it "
            "ages, or dates from pandas.to_datetime. If not, drop or convert it.",
            DataWarning,
        )
    start, end = (
        given[names[role]] if role in names else pd.Series([], dtype=float)
        for role in ("start", "end")
    )
    covariates = kept_columns(True, frame, others, len(frame))
    return Register(labels, start, end, covariates)


def _system_column(frame: pd.DataFrame, log_systems: Any) -> Any:
    """Find the register's systems: by name, or as the column that has the log's."""
    for name in ("system", getattr(log_systems, "name", None)):
        if name is not None and name in frame:
            return name
    if log_systems is not None:
        names = pd.Series(as_column(log_systems, "system")).unique()
        found = pd.Series({n: c[c.isin(names)].nunique() for n, c in frame.items()})
        if found.any() and (found == found.max()).sum() == 1:
            return found.idxmax()
    raise ValueError(
        f"assets needs a column named 'system'; its columns are {list(frame)}. Rename "
        "the one that names the systems as the log does."
    )
