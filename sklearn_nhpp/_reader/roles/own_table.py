"""An event table that was saved as a file."""

import pandas as pd

from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.events import COLUMNS
from sklearn_nhpp._reader.kept import parse_covariate, parse_names
from sklearn_nhpp._reader.numbers import parse_numbers
from sklearn_nhpp._reader.options import Options


def read_own_table(columns: list[Column], options: Options) -> pd.DataFrame:
    """Return every named column."""
    table = {}
    for column in columns:
        name = column.name.lower() if column.name.lower() in COLUMNS else column.name
        if name in table:
            raise ValueError(f"Several columns are named {name!r}. Keep one of them.")
        if name == "system":
            codes, names = parse_names(column, options)
            table[name] = names[codes]
        elif name in COLUMNS:
            table[name] = parse_numbers(column, options)
        elif name:
            table[name] = parse_covariate(column, options)
    return pd.DataFrame(table)
