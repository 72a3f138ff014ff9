"""An event table's optional and kept columns in a model file."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._model_files.labels import read_labels, write_labels
from sklearn_nhpp._model_files.values import (
    read_column,
    read_list,
    read_number,
    read_object,
    unexpected,
    write_number,
)

_WHERE = "fit.data.columns"


def write_columns(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Return numbers as they are, and any other column as positions in its levels."""
    return [
        {"name": write_labels(pd.Index([name]))[0], **_write_values(column)}
        for name, column in frame.items()
    ]


def _write_values(column: pd.Series) -> dict[str, Any]:
    if column.dtype.kind in "iuf":
        numbers = column.to_numpy(float, na_value=np.nan)
        is_plain = np.isfinite(numbers).all()
        return {
            "numbers": numbers.tolist() if is_plain else [*map(write_number, numbers)]
        }
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    codes, levels = (
        (column.cat.codes, column.cat.categories)
        if is_categorical
        else pd.factorize(column)
    )
    return {
        "levels": write_labels(pd.Index(levels)),
        "codes": codes.tolist(),
        "categorical": is_categorical,
    }


def read_columns(value: Any) -> dict[Any, Any]:
    """Undo `write_columns`."""
    columns = {}
    for entry in read_list(_WHERE, value):
        is_numeric = isinstance(entry, dict) and "numbers" in entry
        names = ["numbers"] if is_numeric else ["levels", "codes", "categorical"]
        fields = read_object(_WHERE, entry, ["name", *names])
        name = read_labels([fields["name"]], _WHERE)[0]
        if is_numeric:
            numbers = read_list(_WHERE, fields["numbers"])
            columns[name] = np.array([read_number(_WHERE, x) for x in numbers])
            continue
        levels = read_labels(fields["levels"], _WHERE)
        codes = read_column(_WHERE, fields["codes"], whole=True)
        if not np.isin(codes, np.arange(-1, len(levels))).all():
            raise unexpected(_WHERE, "codes that are positions in the levels", entry)
        coded = pd.Series(pd.Categorical.from_codes(codes, levels))
        columns[name] = (
            coded if fields["categorical"] else coded.astype(object).infer_objects()
        )
    return columns
