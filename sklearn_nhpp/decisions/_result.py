"""The answer to a decision, and how its interval is found."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklearn_nhpp._inference.intervals import (
    Quantity,
    Request,
    check_level,
    check_request,
    limits,
)
from sklearn_nhpp._models.base import FailureModel


@dataclass(frozen=True)
class Decision:
    """An answer with its interval.

    Attributes
    ----------
    estimate : float
        The answer under the fitted parameters; `inf` if there is none.
    lower, upper : float
        The interval. `upper` is `inf` if the data cannot rule out that there is no
        answer.
    level : float
        The level of the interval.
    note : str
        The answer in words, or why there is none.
    """

    estimate: float
    lower: float
    upper: float
    level: float
    note: str

    @property
    def exists(self) -> bool:
        """Whether the question has an answer under the fitted parameters."""
        return math.isfinite(self.estimate)

    def __str__(self) -> str:
        if self.lower == self.upper:
            return self.note
        return (
            f"{self.note} {100 * self.level:g}% interval: {self.lower:.4g} to "
            f"{self.upper:.4g}."
        )


def decide(
    model: FailureModel,
    log_answer: Quantity,
    level: float,
    explain: Callable[[float], str],
    whole: bool = False,
) -> Decision:
    """Answer with the profile interval, or a seeded bootstrap where that is invalid."""
    level = check_level(level)
    with np.errstate(all="ignore"):
        if model._events is None:
            logs = np.repeat(log_answer.of(model._fitted()), 3)
        else:
            seed = 0 if model.random_state is None else model.random_state
            request = check_request(model, Request(level, "auto", random_state=seed))
            logs = np.ravel(limits(model, log_answer, request))
        answers = np.exp(logs)
        estimate, lower, upper = (np.rint(answers) if whole else answers).tolist()
        return Decision(estimate, lower, upper, level, explain(estimate))
