"""`read_events`: from a file to an event table."""

import os
import re
from collections.abc import Collection, Mapping
from typing import Any, Literal

import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.dates import check_unit
from sklearn_nhpp._data.table import event_table
from sklearn_nhpp._reader.grids.decoding import read_bytes, to_utf8
from sklearn_nhpp._reader.grids.delimited import TextGrid
from sklearn_nhpp._reader.grids.grid import Grid
from sklearn_nhpp._reader.grids.layout import find_layout
from sklearn_nhpp._reader.grids.records import read_columns
from sklearn_nhpp._reader.grids.workbooks import is_workbook, read_workbook
from sklearn_nhpp._reader.options import Key, Options
from sklearn_nhpp._reader.roles.arguments import LogReader
from sklearn_nhpp._reader.roles.choice import assign_roles
from sklearn_nhpp._reader.roles.headless import guess_roles
from sklearn_nhpp._reader.roles.totals import check_labels
from sklearn_nhpp._reader.values.names import parse_names
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


def read_events(
    path: str | os.PathLike[str],
    *,
    time: Key | tuple[Key, Key] = None,
    gap: Key = None,
    lifetime: Key = None,
    system: Key = None,
    event: Key = None,
    count: Key = None,
    start: Any = None,
    end: Any = None,
    unit: str = "D",
    flags: Mapping[Any, int] | None = None,
    cumulative: bool | None = None,
    newest_first: bool | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: Any = None,
    decimal: str | None = None,
    sep: str | Literal[False] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    skip_rows: Collection[int] | None = None,
) -> pd.DataFrame:
    r"""Read a failure log from a CSV, TSV, plain text or .xlsx file.

    The encoding, the separator, the header and the columns' roles are worked out
    from the file. Where it can be read in two ways, the error names the argument
    that decides; a bad cell is reported with its row, counted from 1.

    Parameters
    ----------
    path : str or path-like
        A local file of at most 250 MB, 10 million rows and 50 million cells. A
        workbook may unpack to 100 MB, and needs the ``excel`` extra.
    time, gap, lifetime : str or int, optional
        The column of ages or dates at failure, of times between failures, or of
        lives of separate units; at most one of the three. A column is given by its
        name, in any letter case, or its position from 0. `time` may be a pair of
        columns: the date and the time of day.
    system, event, count : str, int or False, optional
        The columns of system names, of flags (failure, or end of observation) and
        of failures in the period that ends at each time. False means none.
    start, end, unit
        As in `event_table`. Counts by calendar month need no `start`.
    flags : mapping, optional
        What the cells of the event column mean: 1 for a failure, 0 for the end of
        observation. It adds to the usual words, and overrides them.
    cumulative : bool, optional
        Whether the counts are running totals.
    newest_first : bool, optional
        Whether gaps are listed from the latest back. By default a column of dates
        or numbers beside them decides, and without one they are oldest first.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    date_format : str, optional
        A `strptime` format, ``"serial"`` for a spreadsheet's day numbers, or
        ``"unix"``. ``"%H:%M"`` and ``"%M:%S"`` say what the duration 12:30 means.
    timezone : str or tzinfo, optional
        The zone of the dates, so that changes of the clocks are allowed for.
    decimal : {".", ","}, optional
        The decimal mark; the other one then separates thousands.
    sep : str or False, optional
        The character between cells, or False for a single column.
    encoding : str, optional
        The encoding of a text file that has no byte-order mark.
    sheet : str or int, optional
        The name or position of a workbook's sheet.
    header_row : int or False, optional
        The number of the row that names the columns, or False if none does.
    skip_rows : list of int, optional
        The numbers of rows to leave out. An empty list declares that rows which
        look like totals are records.

    Returns
    -------
    DataFrame
        An event table, as from `event_table`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_nhpp import read_events
    >>> lines = ["Asset;Time between failures (h)", "P1;12,5", "P2;40", "P1;7"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pumps.csv")
    ...     _ = path.write_text("\n".join(lines))
    ...     read_events(path, end="last")
      system  start  stop  event  count  prior
    0     P1    0.0  12.5      1      0      0
    1     P1   12.5  19.5      1      0      1
    2     P1   19.5  40.0      0      0      2
    3     P2    0.0  40.0      1      0      0
    """
    check_unit(unit)
    keys = {"time": time, "gap": gap, "lifetime": lifetime}
    options = Options(
        keys=keys | {"system": system, "event": event, "count": count},
        flags=flags,
        cumulative=cumulative,
        newest_first=newest_first,
        dayfirst=dayfirst,
        date_format=date_format,
        timezone=timezone,
        decimal=decimal,
        sep=sep,
        encoding=encoding,
        sheet=sheet,
        header_row=header_row,
        skip_rows=skip_rows,
    )
    arguments, rows = _read_arguments(path, options, start, end)
    try:
        return event_table(**arguments, end=end, unit=unit)
    except ValueError as error:
        raise ValueError(_cite_rows(str(error), rows)) from None


def _read_arguments(
    path: Any, options: Options, start: Any, end: Any
) -> tuple[dict[str, Any], Array]:
    grid, code_page_assumed = _open_grid(path, options)
    layout = find_layout(grid.head, options.named, options.header_row)
    columns = read_columns(grid, layout, options)
    if layout.names or options.form:
        roles = assign_roles(columns, options)
    else:
        roles = guess_roles(columns, options, grid.separator)
    check_labels(columns, roles.system, options.skip_rows)
    systems = names = None
    if roles.system is not None:
        systems, names = parse_names(roles.system, code_page_assumed, start, end)
    parsed = LogReader(
        roles, options, grid.separator, systems, names, start
    ).arguments()
    if layout.doubt:
        warn(layout.doubt, DataWarning)
    return parsed


def _open_grid(path: Any, options: Options) -> tuple[Grid, bool]:
    data = read_bytes(path)
    if is_workbook(data):
        return read_workbook(data, options), False
    if options.sheet is not None:
        raise ValueError(
            f"sheet={options.sheet!r} was given, but the file is not a workbook. Leave "
            "it out."
        )
    data, code_page_assumed = to_utf8(data, options.encoding)
    return TextGrid(data, options), code_page_assumed


def _cite_rows(message: str, rows: Array) -> str:
    """Turn the positions in a message of `event_table` into the file's rows."""
    if re.match(r"(start|end) has ", message):  # a position in the caller's mapping
        return message

    def cite(match: re.Match[str]) -> str:
        position = int(match[2])
        word = "Row" if match[1] == "P" else "row"
        return f"{word} {rows[position]}" if position < len(rows) else match[0]

    return re.sub(r"\b([Pp])osition (\d+)", cite, message)
