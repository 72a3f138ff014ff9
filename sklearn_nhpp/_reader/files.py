"""From a path to UTF-8 text, and the largest files that are read."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

from sklearn_nhpp._data.columns.cells import Question

MAX_FILE_BYTES = 250_000_000
#: Lower than for text, since a workbook takes far longer to read.
MAX_UNPACKED_BYTES = 100_000_000
MAX_ROWS = 10_000_000
MAX_SHEET_ROWS = 1_048_576
MAX_COLUMNS = 16_384
MAX_CELLS = 50_000_000
#: The header is looked for, and the dialect judged, in this many rows.
HEAD_ROWS = 100


def check_size(size: int, limit: int, what: str) -> None:
    """Refuse a `size` above `limit`."""
    if size > limit:
        raise Question(
            f"The file has {size:,} {what} or more, above the limit of {limit:,}. "
            "Export fewer rows or columns, or load it with pandas and pass the "
            "columns to event_table."
        )


def check_shape(n_rows: int, n_columns: int) -> None:
    """Refuse a table that is too long or too wide, counting empty cells too."""
    check_size(n_rows, MAX_ROWS, "rows")
    check_size(n_columns, MAX_COLUMNS, "columns")
    check_size(n_rows * n_columns, MAX_CELLS, "cells")


# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
}
_CHUNK = 1 << 24
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
# Where "surrogateescape" leaves each byte that is not UTF-8.
_AS_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(128, 256)
}


def read_bytes(path: Any) -> tuple[bytes, bool]:
    """Read a local or an open file, and tell whether it came as text already."""
    if hasattr(path, "read"):
        return _read_open(path)
    if not isinstance(path, str | os.PathLike):
        raise ValueError(
            f"path must be the path of a file, or an open file; got a "
            f"{type(path).__name__}. For data that is already loaded, use event_table."
        )
    if isinstance(path, str) and re.match(r"[A-Za-z][\w+.-]+://", path):
        raise ValueError(f"{path!r} is a URL, but only local files are read.")
    file = Path(os.path.expanduser(path))
    size = file.stat().st_size
    if not file.is_file():
        raise ValueError(f"{str(file)!r} is a folder or a device. Name a file.")
    check_size(size, MAX_FILE_BYTES, "bytes")
    return file.read_bytes(), False


def _read_open(file: Any) -> tuple[bytes, bool]:
    parts, size, is_text = [], 0, False
    try:
        while part := file.read(_CHUNK):
            is_text = isinstance(part, str)
            parts.append(part.encode(errors="replace") if is_text else part)
            size += len(parts[-1])
            check_size(size, MAX_FILE_BYTES, "bytes")
    except UnicodeDecodeError as error:
        raise ValueError(
            f"The file was opened as {error.encoding} text, which it is not. Open it "
            "with mode 'rb', or pass its path."
        ) from None
    if not parts:
        raise ValueError(
            "The open file is empty from where it stands. If it has been read or "
            "written before, call its seek(0) first."
        )
    return b"".join(parts), is_text


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """Return UTF-8 with plain line ends, and whether a code page was assumed."""
    for mark, kind in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise ValueError(f"The file is {kind}. Save it as CSV or as plain .xlsx.")
    marked = next((name for bom, name in _MARKS.items() if data.startswith(bom)), None)
    encoding, assumed = marked or encoding or _unmarked_utf16(data), False
    if encoding is not None:
        data = _decode(data, encoding).encode(errors="replace")
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            # Byte by byte, since a file edited on two systems mixes both encodings.
            text = data.decode(errors="surrogateescape")
            data, assumed = text.translate(_AS_WESTERN).encode(), True
    if len(_CONTROL.findall(data[:2000])) > 10:
        raise ValueError(
            "The file is neither text nor an .xlsx workbook. Save it as CSV, or pass "
            "encoding= if it is text."
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # pandas would cut a cell short at a NUL. Ctrl-Z ends files from old programs.
    data = data.replace(b"\0", b" ").replace(b"\x1a", b"")
    return _without_markup(data.removeprefix(codecs.BOM_UTF8)), assumed


def _without_markup(data: bytes) -> bytes:
    """Drop what comes along when text is copied from a terminal or a chat."""
    if b"\x1b" in data:
        data = re.sub(rb"\x1b\[[\d;]*m", b"", data)
    if data.startswith(b"```"):
        data = re.sub(rb"(?m)^```[a-z]*$", b"", data)
    return data


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(
            f"encoding={encoding!r} is not a text encoding that Python knows. Pass "
            "one such as 'utf-8', 'cp1252' or 'gbk'."
        ) from None
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding, "replace")
        line = len(re.findall(r"\r\n?|\n", before)) + 1
        raise ValueError(
            f"Line {line} is not valid {encoding}. Pass the file's own encoding=, or "
            "export it again if it is damaged."
        ) from None
