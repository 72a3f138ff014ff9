"""`analyze`: from a log to a report."""

import sys
from collections.abc import Callable
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from sklearn_nhpp._checks import collected_warnings
from sklearn_nhpp._fitting.arguments import as_row_ages
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._parallel import progress_bar
from sklearn_nhpp._report.models import rank_models
from sklearn_nhpp._report.outlook import look_ahead
from sklearn_nhpp._report.record import Record, read_record, reading_section
from sklearn_nhpp._report.report import Report
from sklearn_nhpp._report.sections import Note, Section
from sklearn_nhpp._report.systems import compare_systems
from sklearn_nhpp._report.trend import judge_trend
from sklearn_nhpp._report.wording import Clock
from sklearn_nhpp.exceptions import BoundaryWarning

_MANY_ROWS = 2000


def analyze(
    X: Any,
    *,
    horizon: ArrayLike | None = None,
    level: float = 0.95,
    covariates: list[Any] | None = None,
) -> Report:
    """Answer the usual questions about a failure log, in plain words.

    The report says what was read and assumed; whether things are getting better or
    worse; what comes next, and how such forecasts did on the record's own past; which
    systems stand out; and which models fit. Warnings go into the report and are not
    raised, and a question that the record cannot answer gets the reason instead. A
    record of over 2,000 rows shows a progress bar.

    Parameters
    ----------
    X : path, DataFrame or 1-D array-like
        A file that :func:`read_events` reads with no further argument, or anything
        that :func:`event_table` takes. A dated fleet with no end of observation is
        taken to the log's last date.
    horizon : float or 1-D array-like, optional
        How far to forecast, in the data's unit of time. The default is a tenth and a
        half of the record's length. For lifetimes, survival is given to these ages too.
    level : float, default=0.95
        The level of every interval. A test is significant at ``1 - level``.
    covariates : list, optional
        The names of columns whose effect on the failure rate is wanted.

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
    if covariates is not None:
        is_several = pd.api.types.is_list_like(covariates)
        covariates = (list(covariates) or None) if is_several else [covariates]
    return report_on(read_record(X, covariates), horizon, level, covariates)


def report_on(record: Record, horizon: Any, level: Any, covariates: Any) -> Report:
    """Work out every section for data that has been read."""
    events, clock, level = record.events, Clock.of(record.events), check_level(level)
    horizons = None if horizon is None else as_row_ages(horizon, "horizon")
    if horizons is not None and not horizons.all():
        raise ValueError("horizon must be above 0. Leave it out for the default.")
    reading = reading_section(record, clock)
    trend = Section("trend", "Better, worse or steady?", facts={"verdict": None})
    outlook = Section("forecast", "What comes next?")
    systems = Section("systems", "Which systems stand out?")
    models = Section("models", "The models and their checks")
    with progress_bar(4, "analyze" if _shows_progress(len(events)) else None) as bar:

        def work_out(section: Section, fill: Callable[..., None], *more: Any) -> None:
            with collected_warnings() as heard:
                try:
                    fill(section, events, clock, level, *more)
                except (ValueError, ArithmeticError) as refusal:
                    if section is systems and covariates:
                        raise
                    section.give_up(record.spell(str(refusal)))
            # The report itself says when a fit is a limit case.
            said = (text for text, kind in heard if kind is not BoundaryWarning)
            section.add(*map(Note, dict.fromkeys(said)))
            bar.update()

        work_out(systems, compare_systems, covariates)
        work_out(trend, judge_trend)
        verdict, differ = trend.facts["verdict"], systems.facts.get("differ")
        work_out(outlook, look_ahead, horizons, verdict)
        work_out(models, rank_models, horizons, verdict, differ)
    sections = reading, trend, outlook, systems, models
    return Report(record.title, [section for section in sections if section.blocks])


def _shows_progress(n_rows: int) -> bool:
    """Show a bar for a long record in a terminal or a notebook, but not in a pipe."""
    is_seen = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    return n_rows > _MANY_ROWS and bool(is_seen)
