"""`analyze`: from a log to a report."""

import sys
from collections.abc import Callable
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from sklearn_nhpp._checks import collected_warnings, quietly
from sklearn_nhpp._data.marks import failure_amounts, failure_modes, system_groups
from sklearn_nhpp._data.reshape import copied_covariate
from sklearn_nhpp._fitting.arguments import as_row_ages
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._parallel import progress_bar
from sklearn_nhpp._report import breakdowns, forecast, models, trend
from sklearn_nhpp._report.record import describe_log, read_log
from sklearn_nhpp._report.report import Report
from sklearn_nhpp._report.sections import (
    UNANSWERED,
    Inquiry,
    Note,
    Questions,
    Section,
    split_at_change,
)
from sklearn_nhpp._report.wording import listed
from sklearn_nhpp.exceptions import BoundaryWarning

_MANY_ROWS = 2000
#: The sections, in the order in which they are shown.
_HEADINGS = {
    "data": "What was read",
    "trend": "Better, worse or steady?",
    "life": "How long do they last?",
    "forecast": "What comes next?",
    "change": "Did the change help?",
    "systems": "Which systems stand out?",
    "groups": "Do the groups differ?",
    "modes": "What fails?",
    "cost": "What does it cost?",
    "downtime": "How much time is lost?",
    "models": "The models and their checks",
}


def analyze(
    X: Any,
    *,
    horizon: ArrayLike | None = None,
    level: float = 0.95,
    covariates: list[Any] | None = None,
    mode: Any = None,
    cost: Any = None,
    downtime: Any = None,
    downtime_unit: str | None = None,
    by: Any = None,
    change: Any = None,
) -> Report:
    """Answer the usual questions about a failure log, in plain words.

    The report opens with its answers: whether things are getting better or worse, what
    comes next and which systems stand out. The evidence follows, with what was read and
    assumed, and the models come last. Warnings go into the report and are not raised,
    and a question that the record cannot answer gets the reason instead.

    Parameters
    ----------
    X : path, DataFrame or 1-D array-like
        A file that :func:`read_events` reads with no further argument, or anything
        that :func:`event_table` takes. Where a dated fleet does not say when its
        systems were in service, that is judged from their failures. The starts and
        ends of an event table are taken as they stand.
    horizon : float or 1-D array-like, optional
        How far to forecast, in the data's unit of time. The default is two round
        periods, such as a quarter and a year. For lifetimes, survival is given to these
        ages too.
    level : float, default=0.95
        The level of every interval. A test is significant at ``1 - level``.
    covariates : list, optional
        The names of columns whose effect on the failure rate is wanted.
    mode, cost, downtime : column name, optional
        Each failure's cause, cost and downtime.
    downtime_unit : str, optional
        Such as ``"hours"``, for plain numbers whose header names no unit.
    by : column name, optional
        Groups of systems to compare.
    change : date, age or mapping by system, optional
        When a modification was made, whose effect on the failure rate is wanted.

    Returns
    -------
    Report
        It prints as text, and shows as a page in a notebook. ``to_html(path)`` writes
        that page, and ``to_dict()`` gives the numbers.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> report = analyze(load_ntds(full=True), horizon=100)
    >>> report.to_dict()["trend"]["verdict"]
    'better'
    """
    asked = Questions(
        horizon, level, covariates, mode, cost, downtime, downtime_unit, by, change
    )
    return report_on(read_log(X, check_questions(asked)))


def check_questions(asked: Questions) -> Questions:
    """Check the arguments that need no data."""
    horizon, covariates = asked.horizon, asked.covariates
    if horizon is not None and not (horizon := as_row_ages(horizon, "horizon")).all():
        raise ValueError("horizon must be above 0. Leave it out for the default.")
    if covariates is not None:
        is_several = pd.api.types.is_list_like(covariates)
        covariates = (list(covariates) or None) if is_several else [covariates]
    for name in ("mode", "cost", "downtime", "by"):
        if not pd.api.types.is_hashable(getattr(asked, name)):
            raise ValueError(f"{name} must be the name of one column.")
    level = check_level(asked.level)
    return asked._replace(horizon=horizon, level=level, covariates=covariates)


def report_on(inquiry: Inquiry) -> Report:
    """Work out every section for data that has been read."""
    _check_columns(inquiry)
    sections = {key: Section(key, heading) for key, heading in _HEADINGS.items()}
    sections["trend"].facts["verdict"] = None
    steps, spell = _steps(inquiry), inquiry.spell
    label = "analyze" if _shows_progress(len(inquiry.events)) else None
    with progress_bar(len(steps), label) as bar:
        for key, fill in steps.items():
            section = sections[key]
            with collected_warnings() as heard:
                try:
                    fill(section, inquiry)
                except (ValueError, ArithmeticError) as refusal:
                    if key == "systems" and inquiry.asked.covariates:
                        raise
                    section.give_up(spell(str(refusal)))
            # The report itself says when a fit is a boundary solution.
            said = (
                models.without_arguments(text)
                for text, kind in heard
                if kind is not BoundaryWarning
            )
            section.add(*(Note(spell(text)) for text in dict.fromkeys(said)))
            bar.update()
    if "reliability" in sections["life"].facts:
        sections["models"].facts["reliability"] = sections["life"].facts["reliability"]
    filled = [section for section in sections.values() if section.blocks]
    return Report(inquiry.reading.title, [_summary(filled, inquiry), *filled])


def _steps(inquiry: Inquiry) -> dict[str, Callable[[Section, Inquiry], None]]:
    """Return what fills each section; a step may use the results of those before it."""
    asked, is_lifetimes = inquiry.asked, inquiry.events.is_lifetimes
    steps: dict[str, Any] = {
        "data": describe_log,
        "systems": breakdowns.compare_systems,
        "forecast": forecast.look_ahead,
        "trend": models.judge_wear if is_lifetimes else trend.judge_trend,
        "change": asked.change is not None and trend.judge_change,
        "groups": asked.by is not None and breakdowns.compare_groups,
        "modes": asked.mode is not None and breakdowns.rank_modes,
        "cost": asked.cost is not None and breakdowns.add_up_costs,
        "downtime": asked.downtime is not None and breakdowns.add_up_downtime,
        "models": models.rank_models,
        "life": is_lifetimes and models.describe_life,
    }
    return {key: step for key, step in steps.items() if step}


def _check_columns(inquiry: Inquiry) -> None:
    """Refuse arguments that do not suit the table, before any long work."""
    events, asked = inquiry.events, inquiry.asked
    with quietly():
        for name in asked.covariates or ():
            if reason := copied_covariate(events, name):
                raise ValueError(f"{reason} In a report, give its date as change=.")
        for argument in ("cost", "downtime"):
            if (name := getattr(asked, argument)) is not None:
                failure_amounts(events, argument, name)
        if asked.mode is not None:
            failure_modes(events, asked.mode)
        if asked.by is not None:
            system_groups(events, asked.by)
        if asked.change is not None:
            split_at_change(events, asked.change)


def _summary(sections: list[Section], inquiry: Inquiry) -> Section:
    """Gather each section's answer, and the picture of the whole record."""
    summary, (data, *others) = Section("summary", "In short"), sections
    opening, reading = str(data.blocks[0]), inquiry.reading
    if retired := reading.assumed.get("retired"):
        noun = "systems" if len(retired) > 1 else "system"
        opening += f" Taken as retired: {noun} {listed(retired)}."
    if reading.assumptions:
        opening += f' What had to be assumed is under "{data.heading}".'
    doubts = (f"Check this first. {inquiry.spell(text)}" for text in reading.doubts)
    summary.add(opening, *map(Note, doubts))
    for section in others:
        if section.key != "models" and (answer := section.blocks[0]) is not UNANSWERED:
            summary.add(str(answer))
    if picture := forecast.overview(inquiry):
        summary.add(picture)
    return summary


def _shows_progress(n_rows: int) -> bool:
    """Show a bar for a long record in a terminal or a notebook, but not in a pipe."""
    is_seen = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    return n_rows > _MANY_ROWS and bool(is_seen)
