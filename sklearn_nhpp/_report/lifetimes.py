"""Whether units wear out, and how long they last."""

import math

from sklearn_nhpp._inference.intervals import describe_profile
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.lifetimes.estimator import LifetimeModel, WeibullLifetime
from sklearn_nhpp._report.sections import FEW_FAILURES, Inquiry, Note, Picture, Section
from sklearn_nhpp._report.wording import number, percent, round_number, rounded, share

_VERDICTS = {
    "worse": "The units wear out: an older one is more likely to fail.",
    "better": "Failures come early: a unit that survives is less likely to fail.",
    "steady": "Age makes no clear difference to a unit's chance of failing.",
    None: "There are too few failures to tell whether the units wear out.",
}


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
        _VERDICTS[verdict] if verdict else Note(_VERDICTS[verdict]),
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
    (name, model, is_misfit), clock, level = (
        inquiry.chosen,
        inquiry.clock,
        inquiry.level,
    )
    events, horizons = inquiry.events, inquiry.asked.horizon
    usual = sorted({round_number(events.end * part) for part in (0.1, 0.25, 0.5, 1)})
    ages = usual if horizons is None else horizons.tolist()
    band = model.confidence_band(ages, "reliability", level)
    section.facts["reliability"] = band
    if isinstance(model, LifetimeModel):
        section.add(_in_short(section, inquiry, model))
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


def _in_short(section: Section, inquiry: Inquiry, model: LifetimeModel) -> str:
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
