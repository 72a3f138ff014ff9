"""The models, ranked, and the checks of the best one."""

import re

import numpy as np
import pandas as pd

from sklearn_nhpp._analysis.compare import compare
from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._inference.checks import quick_checks
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.catalog import slow_models, suitable_models
from sklearn_nhpp._models.fleets.estimator import ProportionalIntensityProcess
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._report.sections import Note, Picture, Section
from sklearn_nhpp._report.wording import Clock, between, number, percent
from sklearn_nhpp._typing import Array

# Above this, cross-validation is slow and adds little to the AIC.
_MOST_ROWS_TO_VALIDATE = 1000
# The likelihood of gaps between rounded times is slow, and slower with many ties.
_MOST_ROUNDED_GAPS = 300
_MOST_LISTED = 6
_DIRECTIONS = {"worse": "rising", "better": "falling"}
# A note ends with the reasons for missing scores, which the report has no use for.
_OF_SCORES = re.compile(
    r"(No (cv_score|mpe|mae|rmse)|Its rmse|The data is too short for a cv).*"
)
# A report takes none of a model's arguments, so such advice could not be followed.
_OF_ARGUMENTS = re.compile(r"(?<=\. )[^.]*\b(bounds|resolution)=.*?\.( |$)")
_STATUSES = {
    "boundary": "In a boundary fit, a parameter has reached the end of its range.",
    "unbounded": "An unbounded fit has no best parameters.",
}


def rank_models(
    section: Section,
    events: Events,
    clock: Clock,
    level: float,
    horizons: Array | None,
    verdict: str | None,
    differ: bool | None,
) -> None:
    """Rank the models, and square the best with what the tests found."""
    cv = None if len(events) <= _MOST_ROWS_TO_VALIDATE else False
    candidates, left_out = _candidates(events)
    table = compare(events, candidates, cv)
    name, best = table.index[0], table.iloc[0]
    if best["status"] == "failed":
        raise ValueError(f"No model could be fitted. {best['note']}")
    model, fitted = best["estimator"], table[table["status"] != "failed"]
    section.facts = {
        "ranking": table.drop(columns="estimator").reset_index().to_dict("records"),
        "best": name,
    }
    if len(fitted) == 1:
        section.add(f"With so little data, only {name} can be fitted.")
    else:
        clear = "clearly " if best["weight"] > 0.9 else ""
        listed = fitted.head(_MOST_LISTED)
        section.add(
            f"Of {len(fitted)} models, {name} {clear}describes the past best.",
            _ranking(listed),
            _key(listed),
        )
    note = _plain_note(best["note"])
    section.add(
        left_out,
        Note(note and f"{name}: {note}"),
        Note(_against_trend(model, name, events, verdict)),
        Note(_against_systems(model, differ)),
    )
    summary = model.summary(level)
    section.facts["parameters"] = summary.parameters.reset_index().to_dict("records")
    section.facts["checks"] = summary.facts["Checks"]
    facts = {k: v for k, v in summary.facts.items() if k not in ("Data", "Status")}
    section.add(
        pd.DataFrame({"Best model": list(facts), name: list(facts.values())}),
        _parameters(summary.parameters, level),
    )
    if quick_checks(fit_of(model)):
        section.add(
            Note("Even the best model fails a check, so its intervals may mislead.")
        )
    kind = "reliability" if events.is_lifetimes else "intensity"
    shown = "reliability" if events.is_lifetimes else "failure rate"
    caption = f"The {shown} under {name}, against the data"
    if differ and events.stop[events.last_rows].min() < 0.9 * events.end:
        caption += ". The data at the greatest ages is that of the oldest systems alone"
    section.add(
        Picture(
            caption,
            lambda ax: model.plot(kind, ax=ax, level=level, name=name),
        )
    )
    if events.is_lifetimes:
        _add_survival(section, model, events, clock, level, horizons)


def _plain_note(note: str) -> str:
    """Keep of a note from `compare` what concerns the reader of a report."""
    return _OF_ARGUMENTS.sub("", _OF_SCORES.sub("", note)).strip()


def _candidates(events: Events) -> tuple[dict[str, FailureModel], str]:
    """Return the models to rank, and a sentence on any that suit but are left out."""
    if not events.n_failures:
        return {"HomogeneousPoissonProcess": HomogeneousPoissonProcess()}, ""
    models = suitable_models(events)
    is_long = events.resolution and len(events.failure_times) > _MOST_ROUNDED_GAPS
    is_slow = is_long or slow_models(models, events)
    if events.is_lifetimes:
        del models["RenewalProcess(weibull)"]  # the same law as WeibullLifetime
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


def _ranking(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "AIC": ("aic", 1),
        "Weight": ("weight", 2),
        "Held-out score": ("cv_score", 1),
    }
    numbers = {
        heading: ["-" if np.isnan(x) else f"{x:,.{decimals}f}" for x in table[name]]
        for heading, (name, decimals) in columns.items()
        if table[name].notna().any()
    }
    return pd.DataFrame(
        {"Model": table.index, **numbers, "Status": list(table["status"])}
    )


def _parameters(parameters: pd.DataFrame, level: float) -> pd.DataFrame:
    def exactly(value: float) -> str:
        return number(value, 4) if np.isfinite(value) else str(value)

    shown = {
        "Parameter": parameters.index,
        "Estimate": map(exactly, parameters["estimate"]),
    }
    if "lower" in parameters:
        shown[f"{percent(level)} interval"] = [
            f"{exactly(lower)} to {exactly(upper)}"
            for lower, upper in parameters[["lower", "upper"]].to_numpy()
        ]
    return pd.DataFrame({heading: list(cells) for heading, cells in shown.items()})


def _against_trend(
    model: ParametricModel, name: str, events: Events, verdict: str | None
) -> str:
    """Explain a best model whose rate now goes another way than the trend."""
    first, last = float(events.start.min()), events.end
    rate = model.hazard if events.is_lifetimes else model.intensity
    try:
        with quietly():  # the summary says what the curve assumes
            earlier, now = rate([last - (last - first) / 4, last])
    except ValueError:
        return ""
    own = "worse" if now > 1.1 * earlier else "better" if 1.1 * now < earlier else None
    if own is None or own == verdict:
        return ""
    found = _DIRECTIONS.get(verdict or "")
    tested = f"the rate {found}" if found else "no clear rise or fall"
    against = (
        f"while the test above finds {tested} over the record as a whole"
        if verdict
        else "which no test could confirm"
    )
    return (
        f"Under {name} the failure rate is {_DIRECTIONS[own]} at the greatest ages, "
        f"{against}. A model may bend to a late change or to chance, which is why the "
        "forecast does not rest on this one alone."
    )


def _against_systems(model: ParametricModel, differ: bool | None) -> str:
    """Explain a best model that disagrees with the test of whether systems differ."""
    has_frailty = bool(model.params_.get("frailty_variance"))
    if differ and not has_frailty:
        return (
            "This model takes all systems to be alike, though the test above finds "
            "that they differ. Wear and bursts can look like differences between "
            "systems, and the other way round."
        )
    if differ is False and has_frailty:
        return (
            "This model gives each system a rate of its own, though the test above "
            "finds no clear difference. The AIC asks for less evidence than a test."
        )
    return ""


def _add_survival(
    section: Section,
    model: ParametricModel,
    events: Events,
    clock: Clock,
    level: float,
    horizons: Array | None,
) -> None:
    usual = [float(f"{events.end * share:.2g}") for share in (0.1, 0.25, 0.5, 1)]
    ages = usual if horizons is None else horizons.tolist()
    band = model.confidence_band(ages, "reliability", level)
    section.facts["reliability"] = band.reset_index().to_dict("records")
    shares = 100 * band.to_numpy()
    section.add(
        pd.DataFrame(
            {
                "Age": [clock.span(age, 6) for age in ages],
                "% of new units that survive": [number(row[0]) for row in shares],
                f"{percent(level)} interval": [between(*row[1:]) for row in shares],
            }
        )
    )
