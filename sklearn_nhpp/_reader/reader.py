"""`read_events`: from a file to an event table, and an account of its reading."""

import os
import re
from collections.abc import Collection, Mapping
from functools import partial
from typing import IO, Any, Literal

import pandas as pd

from sklearn_nhpp._checks import collected_warnings, is_quiet, warn
from sklearn_nhpp._data.columns.cells import Arguments, Contradiction, Question
from sklearn_nhpp._data.columns.flags import is_planned, non_failures
from sklearn_nhpp._data.columns.headers import is_unit, unit_in
from sklearn_nhpp._data.columns.proposals import MEANINGS
from sklearn_nhpp._data.findings import Finding
from sklearn_nhpp._data.selection import cite_rows, note_left_out
from sklearn_nhpp._data.table import event_table
from sklearn_nhpp._reader.advice import Adviser, Result, counted, describe
from sklearn_nhpp._reader.guess import Guess, on_selection, on_summaries
from sklearn_nhpp._reader.layout import is_own_table
from sklearn_nhpp._reader.log import open_assets, own_table, read_assets
from sklearn_nhpp._reader.reading import Key, Reading, write_arguments
from sklearn_nhpp._reader.roles import interleave
from sklearn_nhpp._reader.sheet import Sheet, Source
from sklearn_nhpp._reader.times import split_unit
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning

#: Candidate readings are tried on so many records.
_SAMPLE_SIZE = 20_000
_MOST_LISTED = 20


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
    upper: Key = None,
    quantity: Key = None,
    maintenance: Key | Mapping[Any, Any] = None,
    distinct: Key = None,
    where: Mapping[Any, Any] | None = None,
    missing: str = "error",
    keep: Collection[str | int] | bool | None = None,
    assets: Any = None,
    start: Any = None,
    end: Any = None,
    since: Any = None,
    until: Any = None,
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
    from the file. Where it can be read in several ways, an error or one warning lists
    up to three, each with its arguments and what they give. A bad cell is reported
    with its row, counted from 1.

    Parameters
    ----------
    path : str, path-like or open file
        A local file of at most 250 MB, 10 million rows and 50 million cells. A
        workbook may unpack to 100 MB, and needs the ``excel`` extra.
    time, gap, lifetime : str or int, optional
        The column of ages or dates at failure, of times between failures, or of
        lifetimes of separate units; at most one of the three. A column is given by its
        name, in any letter case, or its position from 0. `time` may be a pair of
        columns: the date and the time of day.
    system, event, count : str, int or False, optional
        The columns of system names, of flags (failure, or end of observation) and
        of failures in the period that ends at each time. False means none.
    entry, quantity : str, int or False, optional
        The columns of the age or date at which each row's observation begins, and of
        the number of units or failures that a row stands for. False means none.
    upper : str, int or False, optional
        The column of ages by which units had failed, after their `lifetime`. It is
        empty for a unit that still runs, and an empty `lifetime` is then 0.
    maintenance : str, int, mapping or False, optional
        The column that flags preventive maintenance, or a mapping from a column to the
        values that mark it. Such a row is no failure, and does not end observation.
    distinct : str, int or bool, optional
        A column, such as the work order, whose values each count once for a system.
        True counts each system and time once; False confirms that rows are separate.
    where : mapping, optional
        Reads only the rows in which each column has the value, or one of a list of
        values, in any letter case.
    missing : {"error", "drop"}, default="error"
        What to do with rows that have no system or no time.
    keep : list or True, optional
        Further columns to carry along; True for all. Numbers and money become floats,
        and durations such as 2:30 timedeltas, under a header such as Downtime.
    assets : DataFrame, path or open file, optional
        An asset register, as in `event_table`. A file is read with this call's
        `dayfirst`, `decimal`, `timezone` and `encoding`.
    start, end, since, until, unit
        As in `event_table`. Counts by calendar month need no `start`. `end` may
        also name a column that has one value for each system.
    flags : mapping, optional
        What the cells of the event column mean: 1 for a failure, 0 for the end of
        observation, ``"start"`` for its beginning, ``"maintenance"`` for preventive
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
        read as what, and ends with the exact call that gives the same table.
        ``attrs["unit"]`` is the unit, if the file names it.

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
    asked = Reading(**{name: v for name, v in locals().items() if name != "path"})
    run = partial(_run, Source(path), open_assets(assets))
    adviser = Adviser(run, asked)
    try:
        result = run(asked, False)
    except Question as question:
        raise ValueError(adviser.refusal(question)) from None
    file = "file" if hasattr(path, "read") else repr(os.fspath(path))
    call = ", ".join(filter(None, [file, write_arguments(result.reading.arguments)]))
    result.table.attrs["reading"] += f"\nExact call: read_events({call})"
    if result.questions and not is_quiet() and (message := adviser.warning(result)):
        warn(message, DataWarning)
    return result.table


def _run(source: Source, register: Any, asked: Reading, may_sample: bool) -> Result:
    """Read a file, and gather all that is said on the way as questions."""
    with collected_warnings() as caught:
        sheet = source.open(asked)
        if may_sample and len(sheet.rows) > _SAMPLE_SIZE:
            try:
                result = _read(sheet.take(slice(_SAMPLE_SIZE)), register, asked)
                return result._replace(n_sampled=_SAMPLE_SIZE)
            except Contradiction:
                raise
            except ValueError:  # rows further down may settle it
                pass
        result = _read(sheet, register, asked)
    # First, so that a filter on the routine findings that follow does not hide them.
    result.questions[:0] = map(Question, dict.fromkeys(text for text, _ in caught))
    return result


def _read(whole: Sheet, register: Any, asked: Reading) -> Result:
    chosen = whole.matches(asked.where or {}, "where", asked)
    sheet = whole if chosen.all() else whole.take(chosen)
    if is_own_table(sheet.layout.names, asked):
        questions = on_summaries(sheet, asked, None)
        arguments: Arguments = {"times": own_table(sheet, asked), "keep": asked.keep}
        arguments |= {"start": asked.start, "end": asked.end, "assets": asked.assets}
        table = _build(arguments, asked, sheet.rows, questions)
        _explain(table, ["The file is an event table."], asked, sheet, whole)
        return Result(table, asked, questions)
    guess = Guess(sheet, asked)
    log, questions = guess.log, guess.questions
    if sheet is not whole:
        questions += on_selection(whole, chosen, log, asked)
    questions += filter(None, [sheet.layout.doubt])
    assets = read_assets(register, log)
    listed = assets.get("system", ()) if isinstance(assets, pd.DataFrame) else ()
    try:
        arguments, rows = log.arguments(listed)
    except Contradiction as error:
        others = [each.candidates for each in guess.proposals]
        error.candidates = interleave([list(error.candidates), *others])
        raise
    table = _build(arguments | {"assets": assets}, asked, rows, questions)
    note_left_out(table.attrs, "missing", len(sheet.rows) - len(log.sheet.rows))
    if sheet is not whole and (n_planned := _n_preventive(whole, chosen, asked)):
        table.attrs["preventive_left_out"] = n_planned
    if arguments[f"{log.form}s"].dtype.kind == "f" and (unit := _unit(guess)):
        table.attrs["unit"] = unit
    table.attrs["unused"] = [column.name for column in guess.unused if column.name]
    _explain(table, _roles(guess), log.reading, sheet, whole)
    return Result(table, log.reading, questions)


def _n_preventive(whole: Sheet, chosen: Array, asked: Reading) -> int:
    """Count the rows that `where` left out for naming preventive maintenance."""
    numbers = [0]
    for column in (whole.find("where", key) for key in asked.where or ()):
        others = filter(is_planned, non_failures(column, of_lifetimes=False))
        is_preventive = column.where(set(others).__contains__)
        numbers.append(int((is_preventive & ~chosen).sum()))
    return max(numbers)


def _build(
    arguments: Arguments, asked: Reading, rows: Array, questions: list[Question]
) -> pd.DataFrame:
    """Call `event_table`; add its findings to `questions`, citing the file's rows."""

    def cite(message: str) -> str:
        if (cited := cite_rows(message, rows)) is message:  # as in the caller's mapping
            return message
        return re.sub(r"\b(row at )?position(?= \d)", "row", cited).replace(
            "Position ", "Row "
        )

    window = {"since": asked.since, "until": asked.until, "unit": asked.unit}
    if isinstance(asked.distinct, bool):
        window["distinct"] = asked.distinct
    try:
        with collected_warnings() as caught:
            table = event_table(**arguments, **window)
    except ValueError as error:
        raise ValueError(cite(str(error))) from None
    offered = {name for q in questions for each in q.candidates for name in each}
    for message, _ in caught[::-1]:  # those on the start and the end last
        remedies = message.remedies if isinstance(message, Finding) else []
        if not any("distinct" in each.keys() & offered for each in remedies):
            questions.append(Question(cite(message), remedies))
    return table


def _roles(guess: Guess) -> list[str]:
    """Say what each column gave, and which were left out."""
    columns, reading = guess.log.columns, guess.log.reading
    roles = [role for role in MEANINGS if role in columns]
    lines = [f"Column {columns[role].key} gives {MEANINGS[role]}." for role in roles]
    others = [c for c in (*guess.unused, *guess.explained) if not reading.mentions(c)]
    keys = [column.key for column in others if column.sample]
    more = f" and {len(keys) - _MOST_LISTED} more" * (len(keys) > _MOST_LISTED)
    left_out = f"Columns left out: {', '.join(keys[:_MOST_LISTED])}{more}."
    return [*lines, left_out] if keys else lines


def _explain(
    table: pd.DataFrame, lines: list[str], reading: Reading, sheet: Sheet, whole: Sheet
) -> None:
    """Write ``attrs["reading"]``: `lines`, the rows that were read, and their end."""
    rows = counted(len(whole.rows), "row")
    if sheet is not whole:
        rows = f"{len(sheet.rows):,} of {rows}"
    lines.append(f"{rows} gave {describe(table, reading.form)}.")
    lines += table.attrs.get("reading", "").splitlines()
    if "no_end" in table.attrs:
        lines.append("No end of observation is given: each stops at its last failure.")
    elif isinstance(reading.end, str) and reading.end == "last":
        lines.append("Systems were taken to be observed to the log's last date or age.")
    table.attrs["reading"] = "\n".join(lines)


def _unit(guess: Guess) -> str | None:
    """Find the unit of plain numbers: in their cells, above them, or beside them."""
    clock, layout = guess.log.clock, guess.log.sheet.layout
    above = layout.units[clock.position :][:1] if layout.names else layout.units
    labels = [column.few_texts for column in guess.unused if column.kind == "label"]
    beside = [texts[0] for texts in labels if len(texts) == 1]
    names = [*filter(is_unit, [*above, *beside]), clock.name]
    names += [column.name for column in guess.explained if column.kind == "gap"]
    return split_unit(clock)[1] or next(filter(None, map(unit_in, names)), None)
