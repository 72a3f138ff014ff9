"""Where the failures, their cost and their downtime lie: by system, group and mode."""

from contextlib import suppress
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from sklearn_nhpp import decisions, stats
from sklearn_nhpp._checks import quietly
from sklearn_nhpp._data.columns.headers import unit_in
from sklearn_nhpp._data.columns.numbers import parse_amounts
from sklearn_nhpp._data.dates import check_unit
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.marks import (
    BLANK,
    failure_amounts,
    failure_modes,
    system_groups,
)
from sklearn_nhpp._data.periods import Timeline
from sklearn_nhpp._inference.forecasts import plausible_processes
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.fleets.base import system_table
from sklearn_nhpp._models.fleets.estimator import ProportionalIntensityProcess
from sklearn_nhpp._models.fleets.process import FleetProcess
from sklearn_nhpp._models.mean_cumulative import MeanCumulativeFunction
from sklearn_nhpp._models.modes.estimator import FailureModeProcess
from sklearn_nhpp._models.modes.process import OTHER
from sklearn_nhpp._report.sections import (
    MOST_LISTED,
    Inquiry,
    Note,
    Picture,
    Section,
    Table,
)
from sklearn_nhpp._report.wording import (
    counted,
    listed,
    number,
    p_value,
    percent,
    ratio,
    rounded,
    share,
)
from sklearn_nhpp._typing import Array

_DISPERSION_PERIODS, _RATE_PERIODS = 8, 200
_NO_UNIT = (
    "The availability cannot be worked out, as the column does not name its unit. "
    "Give it, as in downtime_unit='hours'."
)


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


def _on_calendar(inquiry: Inquiry) -> Events:
    """Return the rows with calendar times for ages, and numbers for names."""
    events, timeline = inquiry.events, inquiry.timeline
    columns = events.event, events.count, events.prior, events.system
    rows = Events(timeline.start, timeline.stop, *columns)
    rows.is_lifetimes = False
    return rows


def _test(section: Section, inquiry: Inquiry) -> bool:
    """Test for a difference that neither age nor calendar time explains."""
    events = inquiry.events
    try:
        pvalue = stats.heterogeneity_test(events).pvalue
    except ValueError as refusal:
        section.give_up(str(refusal))
        return False
    differs_by_age = pvalue < 1 - inquiry.level
    if np.ptp(events.calendar_offset):
        pvalue = max(pvalue, stats.heterogeneity_test(_on_calendar(inquiry)).pvalue)
    differs = pvalue < 1 - inquiry.level
    section.facts |= {"differ": differs, "pvalue": pvalue}
    if differs_by_age and not differs:
        section.add(
            "The systems differ at like ages, but when each was in service could "
            f"explain that ({p_value(pvalue)})."
        )
        return False
    answer = (
        "The systems differ by more than chance"
        if differs
        else "No system stands out: chance can explain their differences"
    )
    section.add(f"{answer}, allowing for {_allowance(inquiry)} ({p_value(pvalue)}).")
    return differs


def _allowance(inquiry: Inquiry) -> str:
    if np.ptp(inquiry.events.calendar_offset):
        return "their ages or for when each was in service"
    return "when each was in service" if inquiry.clock.calendar.is_dated else "age"


def _add_rate_ratios(
    section: Section, inquiry: Inquiry, model: ProportionalIntensityProcess
) -> None:
    names = list(model.covariate_names_)
    ratios = model.summary(inquiry.level).parameters.loc[names]
    ratios = ratios[["rate_ratio", "ratio_lower", "ratio_upper"]]
    section.facts["covariates"] = ratios.rename_axis("name")
    is_clear = (ratios["ratio_lower"] > 1) | (ratios["ratio_upper"] < 1)
    clear = ", ".join(map(str, ratios.index[is_clear]))
    section.extend_answer(
        f"The failure rate clearly varies with: {clear}."
        if clear
        else "The failure rate does not clearly vary with any of the covariates."
    )
    section.add(
        {
            "Covariate": map(str, names),
            "Rate ratio": map(number, ratios["rate_ratio"]),
            **inquiry.limits_column(ratios.iloc[:, 1:]),
        },
        "A rate ratio multiplies the failure rate for each unit of a number, or "
        "against the first level of a category. It shows an association, and not a "
        "cause. The forecast does not use the covariates.",
    )


def _add_ranking(
    section: Section, inquiry: Inquiry, model: ProportionalIntensityProcess
) -> None:
    adjusts, events = inquiry.asked.covariates is not None, inquiry.events
    fit = fit_of(model)
    with np.errstate(all="ignore"):
        ratios = _rate_ratios(inquiry, cast(FleetProcess, fit.process))
    ratios["in_service"] = inquiry.is_at_risk
    order = np.argsort(-ratios["rest_lower"].to_numpy(), kind="stable")
    clear = events.labels[order[: (ratios["rest_lower"] > 1).sum()]].tolist()
    if model.frailty_variance_ == 0 and not clear:
        section.extend_answer(
            "Once the covariates are allowed for, no difference is left between them."
            if adjusts
            else "The differences are too small to single out any system."
        )
        return
    with np.errstate(all="ignore"):
        posterior = plausible_processes(fit)
        worst = system_table(fit, posterior, inquiry.level, order[:MOST_LISTED])
    worst = worst.join(ratios)
    section.facts["worst"] = worst
    section.facts["clearly_worse"] = clear
    names = _system_names(ratios.iloc[order[: len(clear)]])
    if len(clear) == 1:
        answer = (
            f"System {names[0]} clearly fails more often than the rest, with "
            f"{number(worst['failures'].iloc[0])} of the "
            f"{counted(events.n_failures, 'failure')}."
        )
    elif clear:
        answer = f"Systems {listed(names)} clearly fail more often than the rest."
    else:
        answer = "The systems differ, but no single one is clearly worse than the rest."
    if len(clear) > 1:
        section.extend_answer(f"The evidence is strongest for system {clear[0]}.")
    if judged := [system for system in clear if system in inquiry.judged_systems]:
        answer += (
            f" But the time in service of {listed(judged)} was judged from the "
            "failures. If it was longer, the difference is smaller."
        )
    section.blocks.insert(0, answer)
    said = [
        "A ratio of 2 means twice the failure rate of the other systems"
        f"{', allowing for the covariates' if adjusts else ''}. The intervals hold for "
        f"all systems at once with {percent(inquiry.level)} confidence, since some "
        "system is always the worst by chance."
    ]
    if len(worst) < events.n_systems:
        some = f"{len(worst)} of {events.n_systems:,}"
        said.insert(0, f"These are the {some} with the highest lower limits.")
    section.add(
        {
            "System": _system_names(worst),
            "Failures": map(number, worst["failures"]),
            "Rate against the rest": map(ratio, worst["rest_ratio"]),
            **inquiry.limits_column(worst[["rest_lower", "rest_upper"]], ratio),
        },
        " ".join(said),
    )


def _system_names(ranked: pd.DataFrame) -> list[str]:
    """Write the names in a ranking, and mark those that are not ``in_service``."""
    in_service = ranked["in_service"].items()
    return [f"{name}{'' if is_in else ' (retired)'}" for name, is_in in in_service]


def _rate_ratios(inquiry: Inquiry, process: FleetProcess) -> pd.DataFrame:
    """Compare each system with the rest at like ages, and at like calendar times.

    Either may explain a difference, so the ratio is the one nearer 1, and the interval
    spans both.
    """
    events, by_age = inquiry.events, Timeline.of(inquiry.events, by_age=True)
    outlook, dispersion = process.outlook(events), _dispersion_within_systems(by_age)
    weights = np.ones(events.n_systems)
    if inquiry.asked.covariates is not None:
        weights = outlook.exposure / _pooled_expected(by_age, weights).clip(1e-300)
    first, second = (
        _against_rest(outlook.failures, expected, dispersion, inquiry.level)
        for expected in (outlook.exposure, _pooled_expected(inquiry.timeline, weights))
    )
    is_nearer = np.abs(np.log(second[0])) < np.abs(np.log(first[0]))
    ratios = {
        "rest_ratio": np.where(is_nearer, second[0], first[0]),
        "rest_lower": np.fmin(first[1], second[1]),
        "rest_upper": np.fmax(first[2], second[2]),
    }
    return pd.DataFrame(ratios, events.labels)


def _pooled_expected(timeline: Timeline, weights: Array) -> Array:
    """Share each period's failures among the systems at risk, by weighted exposure."""
    edges = timeline.edges(_RATE_PERIODS)
    failures, exposure = timeline.totals(edges, weights)
    rates = failures / np.where(exposure > 0, exposure, np.inf)
    return weights * timeline.integrate(edges, rates)


def _against_rest(
    own: Array, expected: Array, dispersion: float, level: float
) -> Array:
    """Return each system's rate ratio to all others, and its limits: (3, n_systems).

    Given the total, its count is binomial. The limits are those of Clopper and Pearson,
    with Bonferroni's correction and with the counts divided by `dispersion`.
    """
    own, others = own / dispersion, (own.sum() - own) / dispersion
    tail = (1 - level) / 2 / len(own)
    shares = np.array(
        [
            own / (own + others),
            np.where(own > 0, betaincinv(own, others + 1, tail), 0.0),
            np.where(others > 0, betaincinv(own + 1, others, 1 - tail), 1.0),
        ]
    )
    return shares / (1 - shares) * (expected.sum() - expected) / expected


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
        answer = f"The groups by {by!r} differ, and group {most} fails most for its age"
    answer += f" ({p_value(test.pvalue)})."
    if differ and np.ptp(events.calendar_offset) and not events.is_lifetimes:
        by_date = 1.0
        with suppress(ValueError), quietly():  # they were never in service together
            rows = _on_calendar(inquiry)
            _, by_date = stats.mean_cumulative_test(rows, pd.Series(group))
        section.facts["pvalue_by_date"] = by_date
        if by_date >= 1 - inquiry.level:
            answer += " But when each group was in service could explain that."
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
    section.facts["groups"] = pd.DataFrame(table)
    section.add(
        answer,
        {
            "Group": names,
            "Systems": map(number, table["systems"]),
            "Failures": map(number, failures),
            "Expected if alike": map(number, expected),
        },
        Picture(
            "The mean cumulative failures of each group",
            lambda ax: MeanCumulativeFunction().fit(events).plot(ax, by=by),
        ),
    )


def rank_modes(section: Section, inquiry: Inquiry) -> None:
    """Give the Pareto table of the failure modes, and say which are getting worse."""
    events, asked = inquiry.events, inquiry.asked
    model = FailureModeProcess(mode=asked.mode).fit(events)
    modes = model.mode_summary(inquiry.level)
    section.facts["modes"] = modes
    worsening = modes.index[modes["trend"] == "worsening"].tolist()
    section.facts["worsening"] = worsening
    way = "with age" if events.is_lifetimes else "over time"
    trend = f"No mode clearly becomes more frequent {way}."
    if worsening:
        trend = f"Getting worse {way}: {listed(worsening)}."
    shown = modes[(np.arange(len(modes)) < MOST_LISTED) | modes.index.isin(worsening)]
    table: Table = {
        "Mode": map(str, shown.index),
        "Failures": map(number, shown["failures"]),
        "Share": map(share, shown["share"]),
    }
    if asked.cost is not None:
        codes, names = failure_modes(events, asked.mode)
        with quietly():  # the section on cost says what is missing
            costs = failure_amounts(events, "cost", asked.cost)
        by_mode = pd.Series(np.bincount(codes[codes >= 0], costs[codes >= 0]), names)
        by_mode = by_mode.groupby(names.where(names.isin(modes.index), OTHER)).sum()
        parts = (by_mode / by_mode.sum()).reindex(shown.index)
        table["Share of cost"] = map(share, parts)
    table["Trend"] = shown["trend"].replace({"steady": "none clear", "unknown": "-"})
    section.add(
        f"{_commonest(modes['share'])} {trend}",
        table,
        f"The tests of trend allow for looking at {counted(len(modes), 'mode')}. A "
        "change in how failures are coded looks like a trend too.",
        Picture("The failures of each mode", lambda ax: model.plot("pareto", ax=ax)),
    )


def _commonest(shares: pd.Series) -> str:
    named, said = shares[~shares.index.isin([BLANK, OTHER])], []
    if len(named):
        said.append(
            f"The commonest failure mode is {named.idxmax()}, with "
            f"{share(named.max())} of the failures."
        )
    if BLANK in shares.index:
        said.append(f"The mode is blank for {share(shares[BLANK])} of the failures.")
    return " ".join(said)


def add_up_costs(section: Section, inquiry: Inquiry) -> None:
    """Total the costs, forecast them, and rank the systems by them."""
    amounts = failure_amounts(inquiry.events, "cost", inquiry.asked.cost)
    total, n_failures = amounts.sum(), inquiry.events.n_failures
    if not n_failures:
        raise ValueError("There has been no failure.")
    section.facts["total"] = total
    section.add(
        f"The failures cost {number(total)} in all, or {number(total / n_failures)} "
        f"each on average (column {inquiry.asked.cost!r})."
    )
    if ranking := _rank_systems(section, inquiry, amounts, "cost"):
        shares = section.facts["systems"]["share"]
        section.add(ranking)
        section.extend_answer(
            f"System {shares.index[0]} cost most, with {share(shares.iloc[0])}."
        )
    if inquiry.forecast is not None and not inquiry.events.is_lifetimes:
        _add_cost_forecast(section, inquiry, inquiry.forecast.index)


def _add_cost_forecast(section: Section, inquiry: Inquiry, horizons: pd.Index) -> None:
    with quietly():  # the amounts and the forecast have given their warnings
        forecast = decisions.forecast_cost(
            inquiry.ensemble,
            inquiry.events,
            horizons,
            cost=inquiry.asked.cost,
            level=inquiry.level,
            systems=inquiry.systems,
        )
    section.facts["forecast"] = forecast
    periods = [inquiry.clock.period(horizon) for horizon in horizons]
    table = {"In the next": periods, "Cost": [*map(rounded, forecast["expected"])]}
    limits = inquiry.limits_column(forecast[["lower", "upper"]], rounded)
    section.blocks.insert(1, table | limits)
    expected, lower, upper = forecast.iloc[0]
    section.extend_answer(
        f"Expect a cost of about {rounded(expected)} in the next {periods[0]} "
        f"({inquiry.interval(lower, upper, rounded)})."
    )


def add_up_downtime(section: Section, inquiry: Inquiry) -> None:
    """Give the availability and the mean time to repair, and rank the systems."""
    events, name = inquiry.events, inquiry.asked.downtime
    unit, day = inquiry.asked.downtime_unit or unit_in(str(name)), events.calendar.day
    cells = events.to_frame()[name].where(events.has_failure)
    # Durations carry their own unit, and are given in hours.
    if day and parse_amounts(cells, name).dtype.kind == "m":
        unit = inquiry.asked.downtime_unit or "hours"
    per_day = float(np.timedelta64(1, "D") / check_unit(unit)) if unit else None
    amounts = failure_amounts(events, "downtime", name, per_day)
    if unit is None and inquiry.clock.calendar.is_dated:
        section.add(
            "Each failure meant a downtime of "
            f"{number(amounts.sum() / events.n_failures)} on average (column "
            f"{name!r}).",
            Note(inquiry.spell(_NO_UNIT)),
        )
    else:
        found = decisions.availability(events, name, unit, level=inquiry.level)
        section.facts |= {
            "availability": found.estimate,
            "lower": found.lower,
            "upper": found.upper,
            "mttr": found.mttr,
            "unit": unit,
        }
        write = partial(share, is_near_one=True)
        section.add(
            f"The availability was {write(found.estimate)} "
            f"({inquiry.interval(found.lower, found.upper, write)}). A repair took "
            f"{number(found.mttr)} {unit or inquiry.clock.unit or 'time units'} on "
            f"average ({inquiry.interval(found.mttr_lower, found.mttr_upper)}).",
            ""
            if unit
            else f"Column {name!r} is taken to be in the same unit as the ages.",
        )
        if not inquiry.clock.calendar.is_dated:
            with quietly():
                other = decisions.availability(events, name, unit, clock="operating")
            if write(other.estimate) != write(found.estimate):
                section.facts["availability_on_operating_time"] = other.estimate
                section.extend_answer(
                    "If the ages are operating time, which stops during a repair, the "
                    f"availability was {write(other.estimate)}."
                )
    section.add(_rank_systems(section, inquiry, amounts, "downtime"))


def _rank_systems(
    section: Section, inquiry: Inquiry, amounts: Array, what: str
) -> Table:
    """List the systems with the greatest total cost or downtime."""
    events = inquiry.events
    if events.n_systems == 1 or events.is_lifetimes or not amounts.sum() > 0:
        return {}
    columns = {
        "failures": events.event + events.count,
        "total": amounts,
        "exposure": events.stop - events.start,
        "share": amounts / amounts.sum(),
    }
    totals = {name: np.bincount(events.system, x) for name, x in columns.items()}
    ranked = pd.DataFrame(totals, events.labels.rename("system"))
    ranked["in_service"] = inquiry.is_at_risk
    ranked = section.facts["systems"] = ranked.nlargest(MOST_LISTED, "total")
    observed = ranked["exposure"] / totals["exposure"].sum()
    return {
        "System": _system_names(ranked),
        "Failures": map(number, ranked["failures"]),
        **({"Cost": map(number, ranked["total"])} if what == "cost" else {}),
        f"Share of {what}": map(share, ranked["share"]),
        "Share of time observed": map(share, observed),
    }
