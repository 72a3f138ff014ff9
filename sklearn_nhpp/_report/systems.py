"""Which systems of a fleet stand out, and what drives their failures."""

from typing import Any

import pandas as pd

from sklearn_nhpp import stats
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.fleets.estimator import ProportionalIntensityProcess
from sklearn_nhpp._report.sections import Picture, Section
from sklearn_nhpp._report.wording import (
    Clock,
    between,
    counted,
    number,
    p_value,
    percent,
)

_MOST_LISTED = 10


def compare_systems(
    section: Section, events: Events, clock: Clock, level: float, covariates: Any
) -> None:
    """Test whether the systems differ, rank them, and measure any covariates."""
    is_fleet = events.n_systems > 1 and not events.is_lifetimes
    if not is_fleet:
        section.heading = "What drives the failures?"
    differs = is_fleet and _test(section, events, level)
    if not (differs or covariates is not None):
        return
    model = ProportionalIntensityProcess(
        covariates=covariates, frailty="gamma" if differs else None
    ).fit(events)
    if covariates is not None:
        _add_rate_ratios(section, model, level)
    if differs:
        _add_ranking(section, model, level, covariates is not None)


def _test(section: Section, events: Events, level: float) -> bool:
    try:
        pvalue = stats.heterogeneity_test(events).pvalue
    except ValueError as refusal:
        section.give_up(str(refusal))
        return False
    differs = pvalue < 1 - level
    section.facts |= {"differ": differs, "pvalue": pvalue}
    answer = (
        "The systems differ: some fail more often than chance and age explain"
        if differs
        else "None clearly stands out: chance and age can explain their differences"
    )
    section.add(f"{answer} ({p_value(pvalue)}).")
    return differs


def _add_rate_ratios(
    section: Section, model: ProportionalIntensityProcess, level: float
) -> None:
    names = list(model.covariate_names_)
    ratios = model.summary(level).parameters.loc[names]
    ratios = ratios[["rate_ratio", "ratio_lower", "ratio_upper"]]
    section.facts["covariates"] = (
        ratios.rename_axis("name").reset_index().to_dict("records")
    )
    is_clear = (ratios["ratio_lower"] > 1) | (ratios["ratio_upper"] < 1)
    clear = ", ".join(map(str, ratios.index[is_clear]))
    section.add(
        f"The failure rate clearly depends on: {clear}."
        if clear
        else "None of the covariates has a clear effect on the failure rate.",
        pd.DataFrame(
            {
                "Covariate": [str(name) for name in names],
                "Rate ratio": [number(ratio) for ratio in ratios["rate_ratio"]],
                f"{percent(level)} interval": [
                    between(lower, upper) for _, lower, upper in ratios.to_numpy()
                ],
            }
        ),
        "A rate ratio multiplies the failure rate for each unit of a number, or "
        "against the first level of a category. The forecast above does not use the "
        "covariates.",
    )


def _add_ranking(
    section: Section, model: ProportionalIntensityProcess, level: float, adjusts: bool
) -> None:
    if model.frailty_variance_ == 0:
        section.add(
            "Once the covariates are allowed for, no difference is left between them."
            if adjusts
            else "Yet a power law with a rate for each system finds none to single out."
        )
        return
    effects = model.system_effects(level)
    worst = effects.head(_MOST_LISTED)
    section.facts["worst"] = worst.reset_index().to_dict("records")
    n_clear = int((effects["lower"] > 1).sum())
    peers = "age and covariates" if adjusts else "age"
    top = worst.iloc[0]
    clear = (
        f"Of the {len(effects):,} systems, {n_clear:,} "
        f"{'is' if n_clear == 1 else 'are'} clearly worse than average, with an "
        "interval wholly above 1."
        if n_clear
        else "Yet no single system is clearly worse than average, as no interval lies "
        "wholly above 1."
    )
    some = f" The table lists the worst {len(worst)}." * (len(worst) < len(effects))
    section.add(
        f"The worst is system {worst.index[0]}, with "
        f"{counted(top['failures'], 'failure')} against {number(top['expected'], 2)} "
        f"expected. {clear}{some}",
        pd.DataFrame(
            {
                "System": [str(name) for name in worst.index],
                "Failures": [number(count) for count in worst["failures"]],
                "Expected": [number(count, 2) for count in worst["expected"]],
                "Multiplier": [f"{value:,.2f}" for value in worst["multiplier"]],
                f"{percent(level)} interval": [
                    f"{lower:,.2f} to {upper:,.2f}"
                    for lower, upper in worst[["lower", "upper"]].to_numpy()
                ],
            }
        ),
        "A multiplier of 2 means twice the failure rate of an average system of the "
        f"same {peers}. It lies nearer to 1 than the counts suggest, since part of any "
        "record is luck. The intervals allow for not knowing the average.",
        Picture(
            f"These multipliers, with their {percent(level)} intervals",
            lambda ax: model.plot(
                "systems", ax, level=level, n_systems=_MOST_LISTED, legend=False
            ),
        ),
    )
