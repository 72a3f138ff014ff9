"""The specification of a model that no solver searches."""

from dataclasses import dataclass
from typing import Any

from sklearn_nhpp._fitting.specification import Specification

USE_A_MEMBER = "Use one of the models that compare ranks, or one of `estimators_`."


@dataclass(frozen=True)
class Unsearched(Specification):
    """A model that averages, and so has no parameters to search for or to bound."""

    #: The columns that its members read.
    columns: Any = None

    @property
    def kept_columns(self) -> Any:
        return self.columns


class LifetimesUnsearched(Unsearched):
    """The same, where plain numbers are lifetimes."""

    reads_lifetimes = True
