"""The specification of a model that no solver searches."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.parameters import Limits, Range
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

    @property
    def ranges(self) -> Mapping[str, Range]:
        return {}

    def bias(self, events: Events, objective: str) -> str:
        return f"{self.name} has no parameters to refit. {USE_A_MEMBER}"

    def criterion(self, events: Events, objective: str, limits: Limits) -> NoReturn:
        self._refuse()

    def process_from_params(self, params: dict[str, Any]) -> NoReturn:
        self._refuse()

    def process_from_state(self, state: Mapping[str, float]) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise ValueError(
            f"{self.name} has no parameters or likelihood of its own. {USE_A_MEMBER}"
        )


class LifetimesUnsearched(Unsearched):
    """The same, where plain numbers are lifetimes."""

    reads_lifetimes = True
