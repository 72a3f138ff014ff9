"""A fitted model in words, for a terminal or a notebook."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from functools import partial
from html import escape

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.parameters import fixed_names
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._inference.checks import describe_findings, quick_checks
from sklearn_nhpp._inference.intervals import (
    Quantity,
    Request,
    band,
    describe_profile,
    limits,
    parameter_intervals,
)
from sklearn_nhpp._typing import Array

_WIDTH = 80
_NAMED_SYSTEMS = 4
_OBJECTIVES = {
    "likelihood": "maximum likelihood",
    "squares": "least squares",
    "mae": "least mean absolute error of the gaps",
    "mpe": "least maximum percentage error",
}


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """What `summary` returns; print it, or leave it last in a notebook cell.

    Attributes
    ----------
    title : str
        The model's name.
    facts : dict
        The formula, the data, the fit measures and the status, by heading.
    parameters : DataFrame
        The estimates, with ``lower`` and ``upper`` where the fit has intervals.
    """

    title: str
    facts: dict[str, str]
    parameters: pd.DataFrame

    def __repr__(self) -> str:
        margin = max(map(len, self.facts)) + 2
        lines = [
            textwrap.fill(
                text,
                _WIDTH,
                initial_indent=heading.ljust(margin),
                subsequent_indent=" " * margin,
                break_on_hyphens=False,
            )
            for heading, text in self.facts.items()
        ]
        table = self.parameters.to_string(
            float_format=_number, na_rep="", index_names=False
        )
        return "\n".join([self.title, *lines, "", table])

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{escape(heading)}</th><td {left}>{escape(text)}</td></tr>"
            for heading, text in self.facts.items()
        )
        table = self.parameters.to_html(
            float_format=_number, na_rep="", index_names=False, border=0
        )
        title = f"<strong>{escape(self.title)}</strong>"
        return html_block(f"{title}<table>{rows}</table>{table}")


def html_block(markup: str) -> str:
    """Wrap markup so that MathJax does not read a "$" in a name as mathematics."""
    block = f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'
    return block.replace("$", "<span>$</span>")


def _number(value: float) -> str:
    return f"{value:.5g}"


def summarize(fit: Fit, level: float) -> Summary:
    """Collect what there is to say about `fit`."""
    facts = {"Model": "; ".join(filter(None, (fit.spec.formula, fit.spec.variant)))}
    parameters = pd.Series(fit.params).rename_axis("parameter").to_frame("estimate")
    if fit.events is None:
        facts["Data"] = "none: the parameters were given"
        facts |= _usual_form(fit, None)
        return Summary(fit.name, facts, parameters)
    facts["Data"] = describe_data(fit.events)
    measures = f"log-likelihood {fit.log_likelihood + 0.0:.3f}"
    if fit.verdict.status == "unbounded":
        facts["Fit"] = f"no optimum, so no AIC; {measures}"
    else:
        method = _OBJECTIVES.get(fit.objective, f"least {fit.objective}")
        facts["Fit"] = f"{method}; {measures}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}"
    if fixed := fixed_names(fit.limits):
        facts["Fixed"] = ", ".join(fixed)
    facts["Status"] = f"{fit.verdict.status}. {fit.verdict.reason}"
    facts["Checks"] = describe_findings(quick_checks(fit))
    request = None
    try:
        parameters = parameter_intervals(fit, Request(level, "profile"))
        facts["Intervals"] = f"{100 * level:g}%, by {describe_profile(fit)}"
        request = Request(level, "profile")
    except ValueError as refusal:
        facts["Intervals"] = f"none shown. {refusal}"
    facts |= _usual_form(fit, request)
    with np.errstate(all="ignore"):
        facts |= fit.spec.facts(
            fit.process, fit.events, level, partial(_at, fit, level)
        )
    return Summary(fit.name, facts, parameters)


def _at(fit: Fit, level: float, curve: str, age: float, method: str) -> Array:
    return band(fit, np.array([age]), 0, curve, Request(level, method)).to_numpy()[0]


def _usual_form(fit: Fit, request: Request | None) -> dict[str, str]:
    """Describe the parameters by which users know the model, with limits if asked."""
    with np.errstate(all="ignore"), quietly():
        usual = fit.process.usual_params()
        parts = [f"{name} {float(value):.4g}" for name, value in usual.items()]
        if usual and request:
            _, lower, upper = np.exp(limits(fit, Quantity(_log_usual), request))
            parts = [
                f"{part} ({low:.4g} to {high:.4g})"
                for part, low, high in zip(parts, lower, upper, strict=True)
            ]
    return {"Usual form": ", ".join(parts)} if usual else {}


def _log_usual(process: Process) -> Array:
    columns = map(np.atleast_1d, process.usual_params().values())
    return np.log(np.hstack(np.broadcast_arrays(*columns)))


def describe_data(events: Events) -> str:
    """Say in one line what was observed."""
    failures = _counted(events.n_failures, "failure")
    rounded = f", in steps of {events.resolution:g}" if events.resolution else ""
    if events.is_lifetimes:
        running = events.n_systems - events.n_failures
        found = f" ({events.count.sum():,} found at inspections)" * events.is_grouped
        failures += found
        return (
            f"{failures} and {running:,} still running, the oldest at {events.end:g}"
            + rounded
        )
    # repr shows control characters in a name instead of sending them to a terminal.
    names = [repr(name) for name in events.labels[:_NAMED_SYSTEMS].tolist()]
    names += ["..."] * (events.n_systems > _NAMED_SYSTEMS)
    systems = _counted(events.n_systems, "system")
    if names != ["0"]:
        systems += f" ({', '.join(names)})"
    counted = f", counted in {_counted(len(events), 'period')}," * events.is_grouped
    return (
        f"{failures}{counted} on {systems}, observed from age "
        f"{events.start.min():g} to {events.end:g}{rounded}"
    )


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
