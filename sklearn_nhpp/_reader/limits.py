"""The largest files that are read."""

MAX_FILE_BYTES = 250_000_000
#: Lower than for text, since a workbook takes far longer to read.
MAX_UNPACKED_BYTES = 100_000_000
MAX_ROWS = 10_000_000
MAX_SHEET_ROWS = 1_048_576
MAX_COLUMNS = 16_384
MAX_CELLS = 50_000_000
#: The header is looked for, and the dialect judged, in this many rows.
HEAD_ROWS = 100


class Refusal(ValueError):
    """An error of this package's own, among those that a parser may raise."""


def check_size(size: int, limit: int, what: str) -> None:
    """Refuse a `size` above `limit`."""
    if size > limit:
        raise Refusal(
            f"The file has {size:,} {what} or more, above the limit of {limit:,}. "
            "Export fewer rows or columns, or load it with pandas and pass the "
            "columns to event_table."
        )


def check_shape(n_rows: int, n_columns: int) -> None:
    """Refuse a table that is too long or too wide, counting empty cells too."""
    check_size(n_rows, MAX_ROWS, "rows")
    check_size(n_columns, MAX_COLUMNS, "columns")
    check_size(n_rows * n_columns, MAX_CELLS, "cells")
