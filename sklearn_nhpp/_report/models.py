"""The models, ranked, and the checks of the simplest one that fits."""

import re

import numpy as np
import pandas as pd

from sklearn_nhpp._analysis.compare import compare
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._inference.checks import quick_checks
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.catalog import slow_models, suitable_models
from sklearn_nhpp._models.fleets.estimator import ProportionalIntensityProcess
from sklearn_nhpp._models.gaps.estimators import RenewalProcess
from sklearn_nhpp._models.lifetimes.estimator import LifetimeModel
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._report.sections import Inquiry, Note, Picture, Section, Table
from sklearn_nhpp._report.wording import number

# Above this, cross-validation is slow and adds little to the AIC.
_MOST_ROWS_TO_VALIDATE = 1000
# The likelihood of gaps between rounded times is slow, and slower with many ties.
_MOST_ROUNDED_GAPS = 300
_MOST_LISTED = 6
#: With a dozen candidates, the best often beats the true model's AIC by less than this.
_CLEAR_AIC_DIFFERENCE = 6.0
# A note ends with the reasons for missing scores, which the report has no use for.
_OF_SCORES = re.compile(
    r"(No (cv_score|mpe|mae|rmse)|Its rmse|The data is too short for a cv).*"
)
# A report takes none of a model's arguments, so such advice could not be followed.
_OF_ARGUMENTS = re.compile(
    r"(?<=\. )[^.]*\b((bounds|resolution|limited_population)=|confidence_\w+\().*?"
    r"\.( |$)| \(method=[^)]*\)"
)
_STATUSES = {
    "boundary": "In a boundary fit, a parameter has reached the end of its range.",
    "unbounded": "An unbounded fit has no best parameters.",
}
#: The ranking's headings, columns of `compare`, and decimals.
_COLUMNS = ("AIC", "aic", 1), ("Weight", "weight", 2), ("Held-out score", "cv_score", 1)
#: Lines of a summary that other parts of the report give.
_SAID_ELSEWHERE = ("Data", "Fit", "Status")


def rank_models(section: Section, inquiry: Inquiry) -> None:
    """Rank the models, and describe the simplest that is not clearly worse."""
    events = inquiry.events
    candidates, left_out = _candidates(events)
    table = compare(
        events, candidates, None if len(events) <= _MOST_ROWS_TO_VALIDATE else False
    )
    fitted = table[table["status"] != "failed"]
    if fitted.empty:
        raise ValueError(f"No model could be fitted. {table['note'].iloc[0]}")
    name = _simplest(fitted, inquiry)
    model = fitted.loc[name, "estimator"]
    section.facts = {"ranking": table.drop(columns="estimator"), "best": name}
    findings = quick_checks(fit_of(model))
    inquiry.chosen = name, model, bool(findings)
    if len(fitted) == 1:
        section.add(f"With so little data, only {name} can be fitted.")
    else:
        answer = f"Of {len(fitted)} models, {name} describes the past best."
        if findings:
            answer = (
                f"Of {len(fitted)} models, none clearly fits better than {name}, and "
                "even that does not describe the record well."
            )
        elif name != fitted.index[0]:
            why = "the usual " if name == "WeibullLifetime" else ""
            if fitted.loc[name, "n_params"] < fitted["n_params"].iloc[0]:
                why = "the simpler "
            answer = (
                f"Of {len(fitted)} models, none clearly fits better than {why}{name}, "
                "which is described here."
            )
        shown = fitted[(np.arange(len(fitted)) < _MOST_LISTED) | (fitted.index == name)]
        section.add(answer, _ranking(shown), _key(shown))
    section.add(left_out)
    if findings:
        effect = (
            "So trust the figures that rest on it less."
            if events.is_lifetimes
            else "So it shows nothing about wear or repairs. The trend and the "
            "forecast have methods of their own."
        )
        found = "; ".join(finding.what for finding in findings)
        section.add(Note(f"{name} fails its checks: {found}. {effect}"))
    elif note := without_arguments(_OF_SCORES.sub("", fitted.loc[name, "note"])):
        section.add(Note(f"{name}: {note}"))
    summary = model.summary(inquiry.level)
    section.facts["parameters"] = summary.parameters
    section.facts["checks"] = summary.facts["Checks"]
    if findings:
        return
    facts = {k: v for k, v in summary.facts.items() if k not in _SAID_ELSEWHERE}
    headings = ["Formula" if key == "Model" else key for key in facts]
    section.add(
        {"Model": headings, name: map(without_arguments, facts.values())},
        _parameters(summary.parameters, inquiry),
    )
    if not events.is_lifetimes:
        section.add(
            Picture(
                f"The failure rate by age under {name}, against the data",
                lambda ax: model.plot(
                    "intensity", ax=ax, level=inquiry.level, name=name
                ),
            )
        )


def _simplest(fitted: pd.DataFrame, inquiry: Inquiry) -> str:
    """Name the model with the fewest parameters among those near the least AIC."""
    near = fitted[fitted["aic"] <= fitted["aic"].min() + _CLEAR_AIC_DIFFERENCE]
    # The verdict on lifetimes is a Weibull's shape, so that model is preferred.
    if "WeibullLifetime" in near.index:
        return "WeibullLifetime"
    is_suited = [_suits(model, inquiry) for model in near["estimator"]]
    near = near[is_suited] if any(is_suited) else near
    sizes = [fit_of(model).n_free for model in near["estimator"]]
    return near.index[np.argmin(sizes)] if sizes else fitted.index[0]


def _suits(model: FailureModel, inquiry: Inquiry) -> bool:
    """Tell whether a model has quantiles for lifetimes, or a trend if one was found."""
    if inquiry.events.is_lifetimes:
        return isinstance(model, LifetimeModel)
    steady = HomogeneousPoissonProcess, RenewalProcess, LifetimeModel
    if inquiry.verdict not in ("worse", "better"):
        return True
    # At a boundary, a model of a trend may have become a constant rate.
    is_steady = isinstance(getattr(model, "baseline", model), steady)
    return not is_steady and fit_of(model).verdict.status == "optimum"


def without_arguments(text: str) -> str:
    """Leave out the advice that only a model's own arguments could follow."""
    return _OF_ARGUMENTS.sub("", text).strip()


def _candidates(events: Events) -> tuple[dict[str, FailureModel], str]:
    """Return the models to rank, and a sentence on any that suit but are left out."""
    if not events.n_failures:
        return {"HomogeneousPoissonProcess": HomogeneousPoissonProcess()}, ""
    models = suitable_models(events, distinct=True)
    is_long = events.resolution and len(events.failure_times) > _MOST_ROUNDED_GAPS
    is_slow = is_long or slow_models(models, events)
    if events.is_lifetimes or not is_slow:
        return models, ""
    kinds = PoissonProcess, ProportionalIntensityProcess
    return (
        {name: model for name, model in models.items() if isinstance(model, kinds)},
        "Models of the gaps and of imperfect repair were not tried, as they are slow "
        "on so many rounded times. To try them, pass them to compare.",
    )


def _key(table: pd.DataFrame) -> str:
    """Explain those columns and words that the table of models has."""
    said = ["A lower AIC is better, and the weight is a model's share of the evidence."]
    if (table["aic"].diff().abs() < 1e-6).any():
        said.append("Rows with the same AIC are models that came to an equal fit.")
    if table["cv_score"].notna().any():
        said.append("A higher held-out score means better forecasts of unseen rows.")
    said += [text for key, text in _STATUSES.items() if key in set(table["status"])]
    return " ".join(said)


def _ranking(table: pd.DataFrame) -> Table:
    numbers = {
        heading: [_fixed(x, decimals) for x in table[name]]
        for heading, name, decimals in _COLUMNS
        if table[name].notna().any()
    }
    return {"Model": table.index, **numbers, "Status": table["status"]}


def _fixed(value: float, decimals: int) -> str:
    if np.isnan(value):
        return "-"
    return f"{value:,.{decimals}f}" if abs(value) < 1e9 else f"{value:.3g}"


def _parameters(parameters: pd.DataFrame, inquiry: Inquiry) -> Table:
    def write(value: float) -> str:
        return number(value, 4) if np.isfinite(value) else str(value)

    table = {
        "Parameter": parameters.index,
        "Estimate": map(write, parameters["estimate"]),
    }
    if "lower" in parameters:
        table |= inquiry.limits_column(parameters[["lower", "upper"]], write)
    return table
