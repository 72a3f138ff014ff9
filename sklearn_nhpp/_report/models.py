"""The models, ranked, and the checks of the best one."""

import numpy as np
import pandas as pd

from sklearn_nhpp._analysis.compare import compare
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._report.sections import Note, Picture, Section
from sklearn_nhpp._report.wording import Clock, between, number, percent

# Above this, cross-validation is slow and adds little to the AIC.
_MOST_ROWS_TO_VALIDATE = 1000
_MOST_LISTED = 6
_DIRECTIONS = {"worse": "rising", "better": "falling"}


def models_section(
    events: Events, clock: Clock, level: float, verdict: str | None
) -> Section:
    """Rank the models, and square the best with the trend's `verdict`."""
    cv = None if len(events) <= _MOST_ROWS_TO_VALIDATE else False
    table = compare(events, cv=cv)
    name, best = table.index[0], table.iloc[0]
    if best["status"] == "failed":
        raise ValueError(f"No model could be fitted. {best['note']}")
    model, summary = best["estimator"], best["estimator"].summary(level)
    section = Section("models", "The models and their checks")
    section.facts = {
        "ranking": table.drop(columns="estimator").reset_index().to_dict("records"),
        "best": name,
        "parameters": summary.parameters.reset_index().to_dict("records"),
        "checks": summary.facts["Checks"],
    }
    clear = "clearly " if best["weight"] > 0.9 else ""
    section.add(
        f"Of {len(table)} models, {name} {clear}describes the past best.",
        _ranking(table.head(_MOST_LISTED)),
        "A lower AIC is better, and the weight is a model's share of the evidence. A "
        "boundary fit is a limit case of its model.",
        Note(best["note"] and f"{name}: {best['note']}"),
    )
    if not events.is_lifetimes:
        section.add(Note(_against_trend(model, name, events, verdict)))
    facts = {k: v for k, v in summary.facts.items() if k not in ("Data", "Status")}
    section.add(
        pd.DataFrame({"Best model": list(facts), name: list(facts.values())}),
        _parameters(summary.parameters, level),
    )
    if events.is_lifetimes:
        _add_survival(section, model, events, clock, level)
    kind = "reliability" if events.is_lifetimes else "intensity"
    section.add(
        Picture(
            f"The {kind} under {name}, against the data",
            lambda ax: model.plot(kind, ax=ax, level=level, name=name),
        )
    )
    return section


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
    try:
        earlier, now = model.intensity([last - (last - first) / 4, last])
    except ValueError:
        return ""
    own = "worse" if now > 1.1 * earlier else "better" if 1.1 * now < earlier else None
    if own is None or own == verdict:
        return ""
    found = _DIRECTIONS.get(verdict or "", "")
    tested = f"finds the rate {found}" if found else "finds no clear rise or fall"
    return (
        f"Under {name} the failure rate is now {_DIRECTIONS[own]}, while the test "
        f"above {tested} over the record as a whole. A model may bend to a late change "
        "or to chance, which is why the forecast does not rest on this one alone."
    )


def _add_survival(
    section: Section, model: ParametricModel, events: Events, clock: Clock, level: float
) -> None:
    ages = [float(f"{events.end * share:.2g}") for share in (0.1, 0.25, 0.5, 1)]
    try:
        band = model.confidence_band(ages, "reliability", level)
    except ValueError as refusal:
        section.add(Note(str(refusal)))
        return
    section.facts["reliability"] = band.reset_index().to_dict("records")
    shares = 100 * band.to_numpy()
    section.add(
        pd.DataFrame(
            {
                "Age": [clock.span(age) for age in ages],
                "% of new units that survive": [number(row[0]) for row in shares],
                f"{percent(level)} interval": [between(*row[1:]) for row in shares],
            }
        )
    )
