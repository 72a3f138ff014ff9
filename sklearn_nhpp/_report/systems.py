"""Which systems or groups of a fleet stand out, and what drives their failures."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from sklearn_nhpp import stats
from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.marks import system_groups
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._models.fleets.estimator import ProportionalIntensityProcess
from sklearn_nhpp._models.mean_cumulative import MeanCumulativeFunction
from sklearn_nhpp._report.sections import MOST_LISTED, Inquiry, Picture, Section
from sklearn_nhpp._report.wording import (
    counted,
    listed,
    number,
    p_value,
    percent,
    ratio,
)
from sklearn_nhpp._typing import Array

_DISPERSION_PERIODS = 8


def compare_systems(section: Section, inquiry: Inquiry) -> None:
    """Test whether the systems differ, rank them, and measure any covariates."""
    events, covariates = inquiry.events, inquiry.asked.covariates
    is_fleet = events.n_systems > 1 and not events.is_lifetimes
    if not is_fleet:
        section.heading = "What drives the failures?"
    differs = is_fleet and _test(section, inquiry)
    if not (differs or covariates is not None):
        return
    model = ProportionalIntensityProcess(
        covariates=covariates, frailty="gamma" if differs else None
    ).fit(events)
    if differs:
        _add_ranking(section, inquiry, model)
    if covariates is not None:
        _add_rate_ratios(section, inquiry, model)


def _test(section: Section, inquiry: Inquiry) -> bool:
    try:
        pvalue = stats.heterogeneity_test(inquiry.events).pvalue
    except ValueError as refusal:
        section.give_up(str(refusal))
        return False
    differs = pvalue < 1 - inquiry.level
    section.facts |= {"differ": differs, "pvalue": pvalue}
    answer = (
        "The systems differ: some fail more often than chance and age explain"
        if differs
        else "No system stands out: chance and age can explain their differences"
    )
    section.add(f"{answer} ({p_value(pvalue)}).")
    return differs


def _add_rate_ratios(
    section: Section, inquiry: Inquiry, model: ProportionalIntensityProcess
) -> None:
    names = list(model.covariate_names_)
    ratios = model.summary(inquiry.level).parameters.loc[names]
    ratios = ratios[["rate_ratio", "ratio_lower", "ratio_upper"]]
    section.facts["covariates"] = (
        ratios.rename_axis("name").reset_index().to_dict("records")
    )
    is_clear = (ratios["ratio_lower"] > 1) | (ratios["ratio_upper"] < 1)
    clear = ", ".join(map(str, ratios.index[is_clear]))
    section.add(
        f"The failure rate clearly varies with: {clear}."
        if clear
        else "The failure rate does not clearly vary with any of the covariates.",
        pd.DataFrame(
            {
                "Covariate": [str(name) for name in names],
                "Rate ratio": [*map(number, ratios["rate_ratio"])],
                **inquiry.limits_column(ratios.iloc[:, 1:]),
            }
        ),
        "A rate ratio multiplies the failure rate for each unit of a number, or "
        "against the first level of a category. It shows an association, and not a "
        "cause. The forecast does not use the covariates.",
    )


def _add_ranking(
    section: Section, inquiry: Inquiry, model: ProportionalIntensityProcess
) -> None:
    adjusts, events = inquiry.asked.covariates is not None, inquiry.events
    effects = model.system_effects(inquiry.level)
    dispersion = _dispersion_within_systems(Timeline.of(events, by_age=True))
    effects = effects.join(_against_rest(effects, dispersion, inquiry.level))
    effects["in_service"] = pd.Series(inquiry.is_at_risk, events.labels)
    is_clear = effects["rest_lower"] > 1
    if model.frailty_variance_ == 0 and not is_clear.any():
        section.add(
            "Once the covariates are allowed for, no difference is left between them."
            if adjusts
            else "The differences are too small to single out any system."
        )
        return
    effects = pd.concat([effects[is_clear], effects[~is_clear]])
    worst, names = effects.head(MOST_LISTED), [*map(str, effects.index)]
    section.facts["worst"] = worst.reset_index().to_dict("records")
    clear = section.facts["clearly_worse"] = effects.index[: is_clear.sum()].tolist()
    top = worst.iloc[0]
    record = f"{number(top['failures'])} of the {counted(events.n_failures, 'failure')}"
    if len(clear) == 1:
        answer = (
            f"System {names[0]} clearly fails more often than the rest, with {record}."
        )
    elif clear:
        answer = (
            f"Systems {listed(names[: len(clear)])} clearly fail more often than the "
            "rest."
        )
    else:
        answer = (
            "The systems differ, but no single one is clearly worse than the rest. "
            f"The likeliest is {names[0]}, with {record}."
        )
    section.blocks.insert(0, answer)
    peers = "age and covariates" if adjusts else "age"
    some = f"The table lists the worst {len(worst)} of {len(effects):,}. "
    section.add(
        pd.DataFrame(
            {
                "System": system_names(worst),
                "Failures": [number(count) for count in worst["failures"]],
                "Rate against the rest": [ratio(x) for x in worst["rest_ratio"]],
                **inquiry.limits_column(worst[["rest_lower", "rest_upper"]], ratio),
            }
        ),
        f"{some * (len(worst) < len(effects))}A ratio of 2 means twice the failure "
        f"rate of the other systems, allowing for {peers}. The intervals hold for all "
        f"systems at once with {percent(inquiry.level)} confidence, since some system "
        "is always the worst by chance.",
    )


def system_names(ranked: pd.DataFrame) -> list[str]:
    """Write the names in a ranking, and mark those that are not ``in_service``."""
    in_service = ranked["in_service"].items()
    return [f"{name}{'' if is_in else ' (retired)'}" for name, is_in in in_service]


def _against_rest(
    effects: pd.DataFrame, dispersion: float, level: float
) -> pd.DataFrame:
    """Compare each system's failures per expected failure with those of all others.

    Given the total, its count is binomial. The limits are those of Clopper and Pearson,
    with Bonferroni's correction and with the counts divided by `dispersion`.
    """
    own, expected = effects["failures"].to_numpy(), effects["expected"].to_numpy()
    own, others = own / dispersion, (own.sum() - own) / dispersion
    tail = (1 - level) / 2 / len(own)
    with np.errstate(all="ignore"):
        shares = np.array(
            [
                own / (own + others),
                np.where(own > 0, betaincinv(own, others + 1, tail), 0.0),
                np.where(others > 0, betaincinv(own + 1, others, 1 - tail), 1.0),
            ]
        )
        ratios = shares / (1 - shares) * (expected.sum() - expected) / expected
    return pd.DataFrame(
        ratios.T, effects.index, ["rest_ratio", "rest_lower", "rest_upper"]
    )


def _dispersion_within_systems(timeline: Timeline) -> float:
    """Return the variance of a system's count in a period over its mean; at least 1."""
    edges = timeline.edges(_DISPERSION_PERIODS)
    row, period, failures, exposure = timeline.cells(edges)
    keys, cell = np.unique(
        timeline.system[row] * len(edges) + period, return_inverse=True
    )
    system, period = np.divmod(keys, len(edges))
    observed = np.bincount(cell, failures)
    mean: Array = np.bincount(cell, exposure)

    def total(group: Array, values: Array) -> Array:
        return np.bincount(group, values)[group].clip(1e-300)

    # Iterative proportional fitting of a rate for each system and for each period.
    for group in (period, system) * 10:
        mean = mean * total(group, observed) / total(group, mean)
    variance = (
        mean * (1 - mean / total(system, mean)) * (1 - mean / total(period, mean))
    )
    return max(float(np.square(observed - mean).sum() / max(variance.sum(), 1e-9)), 1.0)


def compare_groups(section: Section, inquiry: Inquiry) -> None:
    """Test whether groups of systems differ in their failures, and in their cost."""
    events, by, cost = inquiry.events, inquiry.asked.by, inquiry.asked.cost
    group, names = system_groups(events, by)
    variance = "auto" if inquiry.level >= 0.95 else "pooled"
    test = stats.mean_cumulative_test(events, by, variance=variance)
    differ = test.pvalue < 1 - inquiry.level
    section.facts |= {"differ": differ, "pvalue": test.pvalue}
    failures = np.bincount(group[events.system], events.event + events.count)
    expected = failures - test.excess.to_numpy()
    answer = f"The groups by {by!r} do not clearly differ in failures"
    if differ:
        most = names[np.argmax(failures / expected.clip(1e-300))]
        answer = f"The groups by {by!r} differ, and {most} fails most for its age"
    answer += f" ({p_value(test.pvalue)})."
    if cost is not None:
        with quietly():
            _, pvalue = stats.mean_cumulative_test(events, by, cost, variance=variance)
        section.facts["cost_pvalue"] = pvalue
        how = "differ" if pvalue < 1 - inquiry.level else "do not clearly differ"
        answer += f" In cost they {how} ({p_value(pvalue)})."
    table = {
        "group": names,
        "systems": np.bincount(group),
        "failures": failures,
        "expected": expected,
    }
    section.facts["groups"] = pd.DataFrame(table).to_dict("records")
    section.add(
        answer,
        pd.DataFrame(
            {
                "Group": names,
                "Systems": [*map(number, table["systems"])],
                "Failures": [*map(number, failures)],
                "Expected if alike": [*map(number, expected)],
            }
        ),
        Picture(
            "The mean cumulative failures of each group",
            lambda ax: MeanCumulativeFunction().fit(events).plot(ax, by=by),
        ),
    )
