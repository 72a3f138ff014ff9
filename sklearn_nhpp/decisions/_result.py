"""The answer to a decision, and how its interval is found."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.policies import NoSuchPolicy
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference.checks import warn_of_findings
from sklearn_nhpp._inference.intervals import (
    Quantity,
    Request,
    check_level,
    check_request,
    limits,
)
from sklearn_nhpp._inference.summary import html_block
from sklearn_nhpp._typing import Array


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
            f"{self.note} {100 * self.level:g}% interval: {_written(self.lower)} to "
            f"{_written(self.upper)}."
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return html_block(f"<p>{escape(str(self))}</p>")


def _written(value: float) -> str:
    """Write a number to four digits, with an exponent only if it is huge or tiny."""
    text = f"{value:.4g}"
    return f"{float(text):,.0f}" if 1e4 <= float(text) < 1e12 else text


def unit_of_fit(fit: Fit) -> str:
    """Return the unit of the fit's data, or "" if that is not known."""
    unit = None if fit.events is None else fit.events.attrs.get("unit")
    return unit if isinstance(unit, str) else ""


def written_time(length: float, fit: Fit) -> str:
    """Write a length of time, with the unit of the fit's data if that is known."""
    return f"{_written(length)} {unit_of_fit(fit)}".rstrip()


def decide(
    fit: Fit,
    answer: Callable[[Process], Array],
    level: float,
    explain: Callable[[float], str],
    whole: bool = False,
    is_costly: bool = False,
) -> Decision:
    """Answer with the profile interval, or a seeded bootstrap where that is invalid.

    With `is_costly`, the answer of a batch is approximated, and used as a surrogate.
    """
    level = check_level(level)
    is_costly |= fit.process.policies().is_costly
    log_answer = Quantity(
        lambda process: np.log(answer(process)), fit.process.has_closed_mean, is_costly
    )
    with np.errstate(all="ignore"):
        try:
            logs = np.ravel(log_answer.of(fit.process))
        except NoSuchPolicy as reason:
            raise ValueError(f"{fit.name} {reason}") from None
        if len(logs) > 1:
            # The process has answered with equally likely values.
            fit.history("Decisions")
            shares = np.array([1, 1 - level, 1 + level]) / 2
            logs = np.quantile(logs, shares, method="inverted_cdf")
        elif fit.events is None:
            logs = np.repeat(logs, 3)
        else:
            warn_of_findings(fit)
            seed = 0 if fit.random_state is None else fit.random_state
            request = check_request(fit, Request(level, "auto", random_state=seed))
            logs = np.ravel(limits(fit, log_answer, request))
        answers = np.exp(logs)
        estimate, lower, upper = (np.rint(answers) if whole else answers).tolist()
        return Decision(estimate, lower, upper, level, explain(estimate))
