"""Splitting text into rows and cells, however long a cell is.

The csv module refuses long cells, and its limit is shared by the whole program.
"""

import re
from collections.abc import Iterator


class OpenQuote(ValueError):
    """A cell begins with a quotation mark that nothing closes."""


def split_rows(data: bytes, delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Yield each row of UTF-8 text, and the offset at which the next begins."""
    mark = re.escape(delimiter).encode()
    cell = re.compile(rb' *(?:"([^"]*(?:""[^"]*)*)"(?!")|("))?([^\n' + mark + rb"]*)")
    at = 0
    while at < len(data):
        stop = data.find(b"\n", at)
        stop = len(data) if stop < 0 else stop
        if delimiter != " " and data.find(b'"', at, stop) < 0:
            line = data[at:stop].decode(errors="replace")
            row, at = line.split(delimiter) if line else [], stop + 1
        elif stop == at:
            row, at = [], at + 1
        else:
            row = []
            while not row or data[at - 1 : at] not in (b"\n", b""):
                match = cell.match(data, at)
                if match is None or match[2]:
                    raise OpenQuote
                text = (match[1] or b"").replace(b'""', b'"') + match[3]
                row.append(text.decode(errors="replace"))
                at = match.end() + 1
        yield row, min(at, len(data))
