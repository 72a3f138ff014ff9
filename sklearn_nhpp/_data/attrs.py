"""What a table's `attrs` say of its log: the unit, the calendar, a missing end.

They hold only what JSON can, so that pandas may compare them and save them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._typing import Array


class _DatesBySystem(dict[Any, str]):
    def __deepcopy__(self, memo: Any) -> "_DatesBySystem":
        # pandas copies `attrs` at every step, which for a plain dict goes key by key.
        return _DatesBySystem(self)


def write_origins(origins: Array, zone: Any, labels: pd.Index) -> str | dict[Any, str]:
    """Write each system's date at age 0 in ISO 8601: once, if they all share it."""
    codes, distinct = pd.factorize(origins)
    dates = pd.DatetimeIndex(distinct)
    if zone is not None:
        dates = dates.tz_localize("UTC")
        dates = dates if isinstance(zone, str) else dates.tz_convert(zone)
    texts = [date.isoformat().removesuffix("T00:00:00") for date in dates]
    if len(texts) == 1:
        return texts[0]
    names = [name if type(name) is int else str(name) for name in labels.tolist()]
    return _DatesBySystem(zip(names, np.array(texts, object)[codes], strict=True))


def origin_dates(attrs: Mapping[Any, Any], labels: pd.Index) -> pd.DatetimeIndex | None:
    """Return the date at age 0 of each system in `labels`, or None if one is unknown.

    Dates with a time zone come back in UTC.
    """
    origin = attrs.get("origin")
    if isinstance(origin, Mapping):
        # A saved file has its keys as text.
        by_name = {str(name): date for name, date in origin.items()}
        texts = [by_name.get(str(name)) for name in labels.tolist()]
    else:
        texts = [origin] * len(labels)
    if not all(isinstance(text, str) for text in texts):
        return None
    try:
        is_zoned = pd.Timestamp(texts[0]).tz is not None
        return pd.to_datetime(texts, format="ISO8601", utc=is_zoned)
    except ValueError:  # an attribute of the user's own
        return None
