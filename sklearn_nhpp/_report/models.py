"""The models, ranked and checked; for lifetimes, their wear and length too."""

import math
import re

import numpy as np
import pandas as pd

from sklearn_nhpp._analysis.compare import compare
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._inference.checks import quick_checks
from sklearn_nhpp._inference.intervals import describe_profile
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.catalog import slow_models, suitable_models
from sklearn_nhpp._models.fleets.estimator import ProportionalIntensityProcess
from sklearn_nhpp._models.gaps.estimators import RenewalProcess
from sklearn_nhpp._models.lifetimes.estimator import LifetimeModel, WeibullLifetime
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._report.sections import (
    FEW_FAILURES,
    Inquiry,
    Note,
    Picture,
    Section,
    Table,
)
from sklearn_nhpp._report.wording import number, percent, round_number, rounded, share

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
_WEAR_VERDICTS = {
    "worse": "The units wear out: an older one is more likely to fail.",
    "better": "Failures come early: a unit that survives is less likely to fail.",
    "steady": "Age makes no clear difference to a unit's chance of failing.",
    None: "There are too few failures to tell whether the units wear out.",
}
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
    section.add(_in_short(fitted, name, bool(findings)))
    if len(fitted) > 1:
        shown = fitted[(np.arange(len(fitted)) < _MOST_LISTED) | (fitted.index == name)]
        section.add(_ranking(shown), _key(shown))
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


def _in_short(fitted: pd.DataFrame, name: str, is_misfit: bool) -> str:
    if len(fitted) == 1:
        return f"With so little data, only {name} can be fitted."
    opening = f"Of {len(fitted)} models, none clearly fits better than"
    if is_misfit:
        return f"{opening} {name}, and even that does not describe the record well."
    if name == fitted.index[0]:
        return f"Of {len(fitted)} models, {name} describes the past best."
    why = "the usual " if name == "WeibullLifetime" else ""
    if fitted.loc[name, "n_params"] < fitted["n_params"].iloc[0]:
        why = "the simpler "
    return f"{opening} {why}{name}, which is described here."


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


def judge_wear(section: Section, inquiry: Inquiry) -> None:
    """Judge by the Weibull shape, and set the fact ``verdict``."""
    events, level = inquiry.events, inquiry.level
    if events.n_failures < 2:
        found = "only one failure" if events.n_failures else "no failure"
        raise ValueError(f"There has been {found}.")
    model = WeibullLifetime().fit(events)
    shape, lower, upper = model.confidence_intervals(level).loc["shape"]
    unclear = "steady" if events.n_failures >= FEW_FAILURES else None
    verdict = "worse" if lower > 1 else "better" if upper < 1 else unclear
    section.facts |= {
        "verdict": verdict,
        "shape": shape,
        "lower": lower,
        "upper": upper,
    }
    section.add(
        _WEAR_VERDICTS[verdict] if verdict else Note(_WEAR_VERDICTS[verdict]),
        f"The Weibull shape is {number(shape)} ({inquiry.interval(lower, upper)}, by "
        f"{_method(model)}). Above 1 means wear, and below 1 early failures.",
        Picture(
            "The lifetimes on Weibull paper",
            lambda ax: model.plot("probability", ax=ax, level=level),
        ),
    )


def _method(model: FailureModel) -> str:
    # A report takes no `method`, so the advice in brackets could not be followed.
    return describe_profile(fit_of(model)).partition(" (")[0]


def describe_life(section: Section, inquiry: Inquiry) -> None:
    """Give B10, the mean life and the survival, under the model that was chosen."""
    if inquiry.chosen is None:
        return
    name, model, is_misfit = inquiry.chosen
    events, clock, level = inquiry.events, inquiry.clock, inquiry.level
    horizons = inquiry.asked.horizon
    usual = sorted({round_number(events.end * part) for part in (0.1, 0.25, 0.5, 1)})
    ages = usual if horizons is None else horizons.tolist()
    band = model.confidence_band(ages, "reliability", level)
    section.facts["reliability"] = band
    if isinstance(model, LifetimeModel):
        section.add(_life_in_short(section, inquiry, model))
    else:
        section.add(
            f"Of new units, at least {_survival(band['lower'].iloc[-1])} survive to "
            f"{clock.span(ages[-1], 6)}, with {percent((1 + level) / 2)} confidence."
        )
    if is_misfit:
        section.extend_answer(f"But the model behind that, {name}, fails its checks.")
    section.add(
        {
            "Age": [clock.span(age, 6) for age in ages],
            "New units that survive": map(_survival, band["estimate"]),
            **inquiry.limits_column(band[["lower", "upper"]], _survival),
        },
        f"These figures are those of {name}, with limits by {_method(model)}."
        + f" Beyond {clock.span(events.end)}, the greatest age observed, they rest on "
        "that model alone." * (max(ages) > events.end),
        Picture(
            f"The reliability under {name}, against the data",
            lambda ax: model.plot("reliability", ax=ax, level=level, name=name),
        ),
    )


def _survival(chance: float) -> str:
    return share(chance, is_near_one=chance > 0.5)


def _life_in_short(section: Section, inquiry: Inquiry, model: LifetimeModel) -> str:
    said, beyond = [], []
    if "fraction" in model.params_:
        found = model.confidence_intervals(inquiry.level).loc["fraction"]
        section.facts["fraction"] = found
        estimate, lower, upper = 100 * found
        said.append(
            f"Only {number(estimate, 2)}% of the units seem able to fail "
            f"({inquiry.interval(lower, upper, lambda x: f'{number(x, 2)}%')})."
        )
    for key, at, curve, name, subject in (
        ("b10", 0.1, "quantile", "B10", "B10, the age by which a tenth have failed,"),
        ("mean_life", 0.0, "mean_residual_life", "the mean life", "The mean life"),
    ):
        found = model.confidence_band(at, curve, inquiry.level).iloc[0]
        section.facts[key] = found
        estimate, lower, upper = found
        if math.isfinite(estimate):
            said.append(
                f"{subject} is {inquiry.clock.span(float(f'{estimate:.3g}'), 3)} "
                f"({inquiry.interval(lower, upper, rounded)})."
            )
            if estimate > inquiry.events.end:
                beyond.append(name)
    if beyond:
        said.append(
            f"No unit has been observed for as long as {' or '.join(beyond)}, so that "
            "is an extrapolation."
        )
    return " ".join(said)
