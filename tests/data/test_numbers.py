import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sklearn_nhpp._data.numbers import as_counts, as_flags, as_numbers


@pytest.mark.parametrize(
    "values",
    [
        [1, 2.0],
        (1, 2),
        range(1, 3),
        [[1], [2]],
        [Decimal(1), np.float32(2)],
        np.array([1.0, 2.0]),
        np.array([1, 2], dtype=np.uint8),
        np.array([1, 2], dtype=">f8"),
        np.array([1, 2], dtype=np.longdouble),
        np.array([1.0, 9.0, 2.0])[::2],
        np.array([[1.0], [2.0]]),
        np.ma.array([1.0, 2.0]),
        pd.Series([1.0, 2.0], index=[7, 3]),
        pd.Series([1, 2], dtype="Int64"),
        pd.Series([1, 2], dtype="category"),
        pd.Series([1, 2], dtype=object),
        pd.array([1.0, 2.0]),
        pd.Index([1, 2]),
        pd.DataFrame({"hours": [1.0, 2.0]}),
    ],
)
def test_every_container_gives_a_new_float_array(values):
    numbers = as_numbers(values, "X")
    assert type(numbers) is np.ndarray
    assert numbers.dtype == np.float64
    assert numbers.tolist() == [1, 2]
    numbers[:] = 0
    assert as_numbers(values, "X").tolist() == [1, 2]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, np.nan], "missing value at position 1"),
        ([1, None], "missing value at position 1"),
        (pd.Series([1, None], dtype="Int64"), "missing value at position 1"),
        (np.ma.array([1, 2], mask=[0, 1]), "masked.* position 1"),
        ([1, np.inf], "infinite value at position 1"),
        ([1, -2.5], "negative value at position 1: -2.5"),
        ([1, 10**400], "too large .* position 1"),
        ([1, "12"], "text at position 1: '12'"),
        (np.array(["12"]), "text at position 0: '12'"),
        (pd.Series(["12"]), "text at position 0: '12'"),
        ([1, True], "boolean at position 1"),
        (np.array([True]), "boolean at position 0"),
        ([1, 2j], "complex at position 1"),
        (3.0, "single value 3"),
        ("12", "single value '12'"),
        (None, "single value None"),
        ({1, 2}, "got a set"),
        (iter([1]), "Put its values in a list"),
        ([[1, 2], [3, 4]], r"shape \(2, 2\)"),
        ([[1, 2], [3]], "list at position 0"),
        (pd.DataFrame({"a": [1], "b": [2]}), r"shape \(1, 2\)"),
        (sparse.csr_array([[1.0]]), "sparse"),
    ],
)
def test_bad_values_are_named(values, message):
    with pytest.raises(ValueError, match=f"^X .*{message}"):
        as_numbers(values, "X")


@pytest.mark.parametrize(
    "values",
    [
        np.array(["2024-01-01"], dtype="M8[ns]"),
        np.array([5], dtype="m8[ns]"),
        [np.datetime64("2024-01-01", "ns")],
        [np.timedelta64(5, "ns")],
        [np.array([5], dtype="m8[ns]")],
        [datetime.date(2024, 1, 1)],
        [datetime.timedelta(1)],
        pd.date_range("2024", periods=2, tz="UTC"),
        pd.Series(pd.date_range("2024", periods=2)).astype("category"),
        pd.period_range("2024", periods=2, freq="D"),
    ],
)
def test_dates_never_become_nanoseconds(values):
    with pytest.raises(ValueError, match="event_table.*DatesToEvents"):
        as_numbers(values, "X")


def test_empty_and_negative_zero_pass():
    assert as_numbers([], "X").shape == (0,)
    assert not np.signbit(as_numbers([-0.0], "X")[0])


def test_flags():
    for flags in ([1, 0], [True, False], [1.0, 0.0], pd.array([True, False])):
        assert as_flags(flags, "event").tolist() == [True, False]
    for flag in (2, -1, 0.5, np.nan, None, pd.NA, "1"):
        with pytest.raises(ValueError, match="event has .* at position 1"):
            as_flags([1, flag], "event")


def test_counts():
    assert as_counts([2.0, 0.0], "counts").dtype == np.int64
    for count in (-1, 0.5, np.nan, 2**62, 1e30, True):
        with pytest.raises(ValueError, match="counts has .* at position 1"):
            as_counts([1, count], "counts")
