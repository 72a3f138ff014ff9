"""Values whose fields may be columns, with a row for each member of a batch."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from sklearn_nhpp._typing import Array

_Self = TypeVar("_Self", bound="Batch")


class Batch:
    """A base for dataclasses; fields that are plain numbers hold for all members."""

    def take(self: _Self, rows: Array) -> _Self:
        """Select members; the fields take the shape of `rows`."""
        return _changed(self, lambda field: np.ravel(field)[rows])

    def with_axis(self: _Self) -> _Self:
        """Return this batch for arguments that have one more axis at their end."""
        return _changed(self, lambda field: field[..., None])


def _changed(batch: Any, change: Any) -> Any:
    return replace(
        batch, **{k: change(v) for k, v in vars(batch).items() if np.ndim(v)}
    )
