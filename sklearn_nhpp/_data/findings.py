"""Checks on a log whatever its source. Each warning names its rows and a remedy."""

from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.calendar import OFFSET, write_dates
from sklearn_nhpp._data.dates import Dates, midnight_of, period_before
from sklearn_nhpp._data.logs import Limits, end_rule, is_first
from sklearn_nhpp._data.rows import Log
from sklearn_nhpp._data.systems import age_order, is_mapping
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


class Finding(str):
    """A warning's text, with arguments of `event_table` that may mend its cause."""

    remedies: list[dict[str, Any]]


def report(message: str, *remedies: dict[str, Any]) -> None:
    """Warn with a `Finding`; the likeliest remedy comes first."""
    finding = Finding(message)
    finding.remedies = list(remedies)
    warn(finding, DataWarning)


def warn_uncounted(number: int, *, has_default_start: bool = False) -> None:
    """Say that events at the very start of observation were not counted."""
    subject = "1 event lies" if number == 1 else f"{number} events lie"
    cause = (
        f"{subject} at exactly the start of observation. Such an event starts the "
        "clock and is not counted."
    )
    if not has_default_start:
        return report(f"{cause} To count it, measure from an earlier start.")
    return report(
        f"{cause} Pass start='first' if every system was observed from the log's first "
        "date, or give the dates on which observation began as start= or in assets=.",
        {"start": "first"},
    )


def warn_of_no_end(n_systems: int, remedy: str) -> None:
    """Warn of a fleet with no end; `remedy` adds the systems that never failed."""
    report(
        f"The log gives no end of observation, so each of its {n_systems:,} systems "
        "stops at its own last failure. That leaves out the failure-free time since, "
        "and makes rates and forecasts too high, often several times. "
        "Pass end='last' if all were observed to the log's last date or age, or "
        "end='failure' if observation did stop at a failure. Machines that never "
        f"failed are missing from such a log and count too: {remedy}.",
        {"end": "last"},
        {"end": "failure"},
    )


def _cite(rows: Array) -> str:
    shown = ", ".join(f"position {row}" for row in np.sort(rows)[:3])
    return shown + f" and {len(rows) - 3:,} more" * (len(rows) > 3)


_FEWEST_DATES = 7


def _n_outlying(times: Array) -> int:
    """Count the first of these distinct, sorted days that lie far from the rest.

    The first k are outliers if the rate next to them would have put over 5 k + 15
    between their median and the rest, and they span a week and twice any inner gap.
    Among several such k, the change point of highest Poisson likelihood is taken.
    """
    size = len(times)
    most = min(max(size // 10, 3), 50, size - _FEWEST_DATES)
    if most < 1:
        return 0
    k = np.arange(1, most + 1)
    outer, rest = times[k] - times[0], times[-1] - times[k]
    # The far end may have outliers of its own.
    end = max(size - 1 - most, most + _FEWEST_DATES - 1)
    inner = np.diff(times[most : end + 1])
    mean_gap = inner.mean()
    for n_neighbours in (5, 30):
        beyond = np.minimum(k + n_neighbours, end)
        mean_gap = np.maximum(mean_gap, (times[beyond] - times[k]) / (beyond - k))
    middle = times[k] - times[(k - 1) // 2]
    is_far = (middle > (5 * k + 15) * mean_gap) & (outer > max(2 * inner.max(), 7))
    likelihood = k * np.log(k / outer) + (size - k) * np.log((size - k) / rest)
    return int(k[is_far][likelihood[is_far].argmax()]) if is_far.any() else 0


def _without_repeats(values: Array) -> Array:
    """Drop each value that equals the one before it."""
    return np.append(values[:1], values[1:][values[1:] != values[:-1]])


def check_outlying_dates(
    logged: Dates, positions: Array, *, early: bool, late: bool
) -> None:
    """Question a few dates long before or after the others, on the sides named."""
    instants, zone = logged
    # Far quicker than np.unique, since most logs are in order.
    ticks = np.sort(_without_repeats(instants.view(np.int64)))
    dates = _without_repeats(ticks).view(instants.dtype)
    times = (dates - dates[:1]) / np.timedelta64(1, "D")
    if early and (k := _n_outlying(times)):
        since = max(midnight_of(dates[k], zone), dates[k - 1] + np.timedelta64(1, "s"))
        first, edge = write_dates(np.array([dates[0], since]), zone)
        rows = positions[instants < dates[k]]
        report(
            f"The log has only {len(rows):,} of its {len(instants):,} rows "
            f"({_cite(rows)}) from {first} to {edge}, far fewer than afterwards. If a "
            "date is mistyped, or the log was not yet kept, the trend is wrong. "
            f"Correct the dates, or pass since={edge!r}. If they are right, give "
            "`start` as a date.",
            {"since": edge},
        )
    if late and (k := _n_outlying(-times[::-1])):
        edge, last = write_dates(dates[[-k - 1, -1]], zone)
        rows = positions[instants > dates[-k - 1]]
        report(
            f"The log has only {len(rows):,} of its {len(instants):,} rows "
            f"({_cite(rows)}) from {edge} to {last}, far fewer than before. If a date "
            "is mistyped, the present rate and the forecasts are far too low. "
            f"Correct the dates, or pass until={edge!r}. If they are right, give "
            "`end` as a date.",
            {"until": edge},
        )


def _check_repeats(log: Log, table: pd.DataFrame, positions: Array) -> None:
    """Question failures of one system at one time, if chance does not explain them.

    Chance is how often a failure follows another within a recording step, which is at
    most the least distance between two tied times.
    Repeats are a long run of times that each occur equally often, as a join or an
    overlap of two exports leaves, or else many ties among finely recorded times.
    """
    start, stop = table["start"].to_numpy(), table["stop"].to_numpy()
    if np.count_nonzero(start == stop) < 5:
        return
    failed = table["event"].to_numpy() == 1
    if not failed.any():
        return
    rows: Any = slice(None) if failed.all() else failed
    start, stop = start[rows], stop[rows]
    is_first = table["prior"].to_numpy()[rows] == 0
    new = np.flatnonzero(is_first | np.append(True, stop[1:] != stop[:-1]))
    times, copies = stop[new], np.diff(new, append=len(stop))
    if OFFSET in table:
        times += table[OFFSET].to_numpy()[rows][new]
    order = np.flatnonzero(copies > 1)
    order = order[np.argsort(times[order], kind="stable")]
    tied, spacings = times[order], np.diff(times[order])
    spacings = spacings[spacings > 1e-12 * tied.max(initial=0)]
    if len(spacings) < 4:
        return
    n_close = np.count_nonzero(stop[new] - start[new] < 1.5 * spacings.min())
    chance = (n_close + 1) / (len(times) + 2)
    if chance > 0.5:
        return
    # A run has no single failure between its tied times, nor at one of them.
    singles = np.sort(times[copies == 1])
    before, up_to = (
        np.searchsorted(singles, tied),
        np.searchsorted(singles, tied, "right"),
    )
    kinds = np.array([before, copies[order]])[:, before == up_to]
    runs = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1).any(axis=0))
    longest = np.diff(runs).max(initial=0)
    elsewhere = (len(tied) - longest) / max(len(times) - longest, 1)
    is_run = len(times) * max(chance, elsewhere) ** longest < 1e-4
    is_run &= longest >= max(5, 0.01 * len(times))
    if is_run or len(tied) / len(times) > max(0.15, 10 * chance):
        pairs = pd.DataFrame({"system": log.systems.codes, "age": log.ages}, positions)
        is_repeat = pairs[log.event & ~log.is_outside].duplicated()
        repeats = is_repeat.index[is_repeat].to_numpy()
        report(
            f"{len(repeats):,} of the log's {len(is_repeat):,} failures "
            f"({_cite(repeats)}) repeat the system and time of another, more than "
            "chance explains. "
            "If a failure has several rows, pass distinct=True, or name the column of "
            "work orders as distinct=. If each row is a failure, pass distinct=False.",
            {"distinct": True},
        )


def _check_late_counts(log: Log, positions: Array) -> None:
    """Question systems whose first period spans several periods of the others."""
    inside = np.flatnonzero(~log.is_outside)
    rows = pd.DataFrame({"system": log.systems.codes, "age": log.ages}).iloc[inside]
    rows = rows.sort_values("age", kind="stable")
    period = rows.groupby("system")["age"].diff().groupby(rows["system"]).max()
    first = (
        rows.drop_duplicates("system").reset_index().set_index("system").sort_index()
    )
    length = first["age"] - log.start[first.index]
    is_late = (length > 2.5 * period) & (length > length.min() + 1.5 * period)
    if not is_late.any():
        return
    starts: Any = log.start[first.index]
    if log.dates is None:
        starts = np.where(is_late, first["age"] - period, starts).tolist()
    else:
        instants, zone = log.dates
        starts = instants[first["index"]] - (length.to_numpy() * log.unit)
        for at in np.flatnonzero(is_late):
            own = inside[log.systems.codes[inside] == first.index[at]]
            starts[at] = period_before(instants[own], zone)
        starts = write_dates(starts, zone)
    remedy = dict(zip(log.systems.labels[first.index].tolist(), starts, strict=True))
    late = first[is_late]
    others = f" and {len(late) - 1:,} more" * (len(late) > 1)
    report(
        f"The counts of {log.systems.name(late.index[0])}{others} begin late "
        f"({_cite(positions[late['index']])}), so the first is spread over all the "
        "time since the start. If it was not observed then, that gives a false trend. "
        "Give each system its own start, one period before its first row"
        + (f": start={remedy}." if len(remedy) <= 6 else ", as a mapping in `start`."),
        {"start": remedy},
    )


def check_zero_counts(codes: Array, ages: Array, counts: Array, is_open: bool) -> None:
    """Question counts in uneven periods if none is 0, though several should be.

    By Jensen's inequality, n Poisson counts of mean m have at least n exp(-m) zeros on
    average, whatever the trend. `is_open` says that observation outlasts some row.
    """
    if np.count_nonzero(counts == 0) > codes.max() + 1:
        return
    order = age_order(codes, ages)
    codes, ages, counts = codes[order], ages[order], counts[order]
    goes_on = codes[1:] == codes[:-1]
    if not counts.all():
        counts = counts[:-1][goes_on]  # a last count of 0 may only close its system
    if not (len(counts) and counts.all()):
        return
    lengths = np.diff(ages)[goes_on]
    is_uneven = lengths.max() > 1.5 * lengths.min() if len(lengths) > 1 else is_open
    if is_uneven and len(counts) * np.exp(-counts.mean()) > 7:
        report(
            f"None of {len(counts):,} counts is 0, though their mean is only "
            f"{counts.mean():.2g}. If the periods without failures are left out, each "
            "count is spread over all the time since the row before. That gives a "
            "false trend, and wrong rates in a window. Add those periods with a count "
            "of 0. If the times are those of the failures, give the numbers as "
            "`quantity`; if the periods are right, give each a start and a stop."
        )


def _unseen_failures(start: Array, stop: Array, times: Array, sizes: Array) -> float:
    """Return the failures expected in the rows' exposure before the first of `times`.

    `sizes` failures happened at each of the sorted `times`. The rate is the lower of
    the mean and the first ten gaps', since a trend also makes a first failure late.
    """

    def exposure(low: float, high: float) -> float:
        return float((stop.clip(low, high) - start.clip(low, high)).sum())

    rate = min(
        sizes[1 : k + 1].sum() / (exposure(times[0], times[k]) or np.inf)
        for k in (min(10, len(times) - 1), len(times) - 1)
    )
    # A rounded time or a count stands for the period that ends then.
    return rate * exposure(-np.inf, times[0] - np.median(np.diff(times)))


def _check_service_dates(table: pd.DataFrame, *, early: bool, late: bool) -> None:
    """Question a register that has systems at risk long outside the log's dates."""
    start, stop = (
        (table[name] + table.get(OFFSET, 0.0)).to_numpy() for name in ("start", "stop")
    )
    failures = (table["event"] + table["count"]).to_numpy()
    times, places = np.unique(stop[failures > 0].round(9), return_inverse=True)
    sizes = np.bincount(places, failures[failures > 0])
    for is_checked, side, word, rule, arguments in (
        (early, "before", "start", "first", (start, stop, times, sizes)),
        (late, "after", "end", "last", (-stop, -start, -times[::-1], sizes[::-1])),
    ):
        expected = _unseen_failures(*arguments) if is_checked and len(times) > 1 else 0
        if expected > max(10, sizes.sum() / 20):
            report(
                f"By the dates in assets, systems were at risk long {side} the log's "
                f"{rule} failure: its rate would have given {expected:,.0f} more in "
                "that time. If the log does not cover that time, pass "
                f"{word}={rule!r}, or the date of the log's {word}.",
                {word: rule},
            )


def check_log(
    log: Log, table: pd.DataFrame, limits: Limits, rows: Array | None, *, ties: bool
) -> None:
    """Warn of what looks wrong in a log, unless an argument has settled it.

    `rows` are the log's positions in the caller's, if some were left out, and `ties`
    says that tied failures are known to be separate ones.
    """
    positions = np.arange(len(log.ages)) if rows is None else rows
    start, end, since, until, register = limits
    is_open = start is None and since is None
    if "uncounted" in log.attrs:
        is_default = is_open and log.dates is not None and register is None
        warn_uncounted(log.attrs["uncounted"], has_default_start=is_default)
    if "no_end" in log.attrs:
        remedy = "to add them, list all in assets=, or in a mapping for `end`"
        warn_of_no_end(len(log.systems.labels), remedy)
    if log.entry is not None or not len(log.ages):
        return
    if log.dates is not None:
        instants, zone = log.dates
        is_used = ~log.is_outside & (log.event | (log.counts is not None))
        is_last = is_used[instants == instants.max()].all()
        check_outlying_dates(
            Dates(instants[is_used], zone),
            positions[is_used],
            early=since is None and (start is None or is_first(start)),
            late=until is None and is_last and (end is None or bool(end_rule(end))),
        )
        if register is not None:
            is_endless = end is None and until is None
            _check_service_dates(table, early=is_open, late=is_endless)
    if log.counts is None and log.quantity is None and not ties:
        _check_repeats(log, table, positions)
    if log.counts is not None:
        is_open = bool((log.end[log.systems.codes] > log.ages).any())
        check_zero_counts(log.systems.codes, log.ages, log.counts, is_open)
    if log.counts is not None and len(log.systems.labels) > 1 and not is_mapping(start):
        _check_late_counts(log, positions)
