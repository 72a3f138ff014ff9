"""`read_events`: from a file to an event table."""

import os
import re
from collections.abc import Collection, Mapping
from typing import IO, Any, Literal

import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.headers import unit_in
from sklearn_nhpp._data.dates import check_unit
from sklearn_nhpp._data.logs import END_RULES
from sklearn_nhpp._data.table import event_table
from sklearn_nhpp._reader.delimited import TextGrid
from sklearn_nhpp._reader.files import read_bytes, to_utf8
from sklearn_nhpp._reader.kept import parse_covariate
from sklearn_nhpp._reader.layout import (
    Grid,
    Layout,
    find_layout,
    is_own_table,
    read_columns,
)
from sklearn_nhpp._reader.options import Key, Options
from sklearn_nhpp._reader.roles.account import (
    describe_roles,
    describe_table,
    unit_of_numbers,
)
from sklearn_nhpp._reader.roles.arguments import LogReader
from sklearn_nhpp._reader.roles.choice import assign_roles
from sklearn_nhpp._reader.roles.headless import guess_roles
from sklearn_nhpp._reader.roles.naming import Roles, columns_to_keep
from sklearn_nhpp._reader.roles.own_table import read_own_table
from sklearn_nhpp._reader.roles.selection import all_of, check_selection, matches
from sklearn_nhpp._reader.roles.totals import check_labels
from sklearn_nhpp._reader.times import value_type
from sklearn_nhpp._reader.workbooks import is_workbook, read_workbook
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


def read_events(
    path: str | os.PathLike[str] | IO[Any],
    *,
    time: Key | tuple[Key, Key] = None,
    gap: Key = None,
    lifetime: Key = None,
    system: Key = None,
    event: Key = None,
    count: Key = None,
    entry: Key = None,
    quantity: Key = None,
    maintenance: Key | Mapping[Any, Any] = None,
    where: Mapping[Any, Any] | None = None,
    keep: Collection[str | int] | bool | None = None,
    start: Any = None,
    end: Any = None,
    unit: str = "D",
    flags: Mapping[Any, int | str] | None = None,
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
    from the file. Where it can be read in two ways, an error or a warning names the
    argument that decides; a bad cell is reported with its row, counted from 1.

    Parameters
    ----------
    path : str, path-like or open file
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
    entry, quantity : str, int or False, optional
        The columns of the age or date at which each row's watch begins, and of the
        number of units or failures that a row stands for. False means none.
    maintenance : str, int, mapping or False, optional
        The column that flags planned work, or a mapping from a column to the values
        that mark it. Such a row is no failure, and does not end observation.
    where : mapping, optional
        Reads only the rows in which each column has the value, or one of a list of
        values, in any letter case.
    keep : list or True, optional
        Further columns to carry along, as numbers or text; True for all.
    start, end, unit
        As in `event_table`. Counts by calendar month need no `start`. `end` may
        also name a column that has one value for each system.
    flags : mapping, optional
        What the cells of the event column mean: 1 for a failure, 0 for the end of
        observation, ``"start"`` for its beginning, ``"maintenance"`` for planned
        work. It adds to the usual words, and overrides them. The key ``...`` stands
        for all other cells.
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
        An event table, as from `event_table`. Its ``attrs["reading"]`` says what was
        read as what, and ``attrs["unit"]`` is the unit, if the file names it.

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
    keys: dict[str, Any] = {"time": time, "gap": gap, "lifetime": lifetime}
    keys |= {"system": system, "event": event, "count": count, "entry": entry}
    planned = maintenance if isinstance(maintenance, Mapping) else None
    keys["quantity"] = quantity
    keys["maintenance"] = maintenance if planned is None else next(iter(planned), None)
    if isinstance(end, str) and end not in END_RULES and not value_type(end):
        keys["end"], end = end, None
    options = Options(
        keys=keys,
        where=where,
        planned=planned,
        keep=keep,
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
    grid = _open_grid(path, options)
    layout = find_layout(grid.head, options.named, options.header_row)
    columns = records = read_columns(grid, layout, options)
    chosen = matches(records, where or {}, "where")
    if chosen:
        if not (is_chosen := all_of(chosen)).any():
            raise ValueError(
                "No row has all the values that `where` asks for together."
            )
        columns = [column.take(is_chosen) for column in records]
    rows, file_unit = columns[0].rows, None
    if is_own_table(layout.names, options):
        check_labels(columns, None, options.skip_rows)
        frame = read_own_table(columns, options)
        arguments = {"times": frame, "start": start, "end": end, "keep": keep}
        lines = ["The file is an event table."]
    else:
        roles = _find_roles(columns, layout, options)
        if chosen:
            check_selection(records, chosen, roles, end)
        is_planned = (
            all_of(matches(columns, planned, "maintenance")) if planned else None
        )
        arguments, index = LogReader(roles, options, start, end, is_planned).arguments()
        kept = columns_to_keep(columns, roles, options)
        arguments["keep"] = {
            name: parse_covariate(column, options)[index]
            for name, column in kept.items()
        }
        rows = rows[index]
        if arguments[f"{roles.form}s"].dtype.kind == "f":
            file_unit = unit_of_numbers(roles, layout)
        lines = describe_roles(roles, [*kept.values(), *chosen])
    if layout.doubt:
        warn(layout.doubt, DataWarning)
    try:
        table = event_table(**arguments, unit=unit)
    except ValueError as error:
        raise ValueError(_cite_rows(str(error), rows)) from None
    if file_unit:
        table.attrs["unit"] = file_unit
    lines += describe_table(table, len(columns[0].rows), len(records[0].rows), end)
    table.attrs["reading"] = "\n".join(lines)
    return table


def _find_roles(columns: list[Column], layout: Layout, options: Options) -> Roles:
    if layout.names or options.form:
        roles = assign_roles(columns, options)
    else:
        title = unit_in(layout.units[0]) if layout.units else None
        roles = guess_roles(columns, options, title)
    check_labels(columns, roles.system, options.skip_rows)
    return roles


def _open_grid(path: Any, options: Options) -> Grid:
    data, is_text = read_bytes(path)
    if is_workbook(data):
        return read_workbook(data, options)
    if options.sheet is not None:
        raise ValueError(
            f"sheet={options.sheet!r} was given, but the file is not a workbook. Leave "
            "it out."
        )
    data, assumed = to_utf8(data, "utf-8" if is_text else options.encoding)
    grid = TextGrid(data, options)
    options.separator, options.code_page_assumed = grid.separator, assumed
    return grid


def _cite_rows(message: str, rows: Array) -> str:
    """Turn the positions in a message of `event_table` into the file's rows."""
    if re.match(r"(start|end) has ", message):  # a position in the caller's mapping
        return message

    def cite(match: re.Match[str]) -> str:
        position = int(match[2])
        word = "Row" if match[1] == "P" else "row"
        return f"{word} {rows[position]}" if position < len(rows) else match[0]

    return re.sub(r"\b([Pp])osition (\d+)", cite, message)
