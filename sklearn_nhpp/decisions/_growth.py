"""Crow's extended model of reliability growth: the MTBF once delayed fixes are in."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sklearn_nhpp._checks import check_real, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.marks import failure_modes, marked_events, mode_name
from sklearn_nhpp._fitting.arguments import refuse_counts
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp._typing import Array
from sklearn_nhpp.decisions._result import Decision
from sklearn_nhpp.exceptions import DataWarning


@dataclass(frozen=True)
class GrowthProjection(Decision):
    """A `Decision` on the projected MTBF, with the other results of Crow's model."""

    demonstrated_mtbf: float
    potential_mtbf: float
    discovery_rate: float

    @property
    def projected_mtbf(self) -> float:
        """The same as `estimate`."""
        return self.estimate


def growth_projection(
    X: Any,
    *,
    mode: Any,
    delayed: Mapping[Any, float] | pd.Series,
    corrected: Collection[Any] = (),
    unbiased: bool = True,
    level: float = 0.95,
) -> GrowthProjection:
    """Project the MTBF that a system will have once its delayed fixes are in.

    This is Crow's extended model (MIL-HDBK-189C). The fixes remove a share of their
    modes' failure rates, and a bias term adds the rate of the modes not yet seen.

    Parameters
    ----------
    X : DataFrame
        An event table of the test, with exact times from age 0. Several systems are
        pooled on their cumulative test time, as if tested side by side.
    mode : column name
        A kept column with each failure's mode.
    delayed : dict or Series
        The effectiveness, from 0 to 1, of the fix for each mode that will be fixed
        after the test (the BD modes). It is the share of the mode's rate removed.
    corrected : collection, default=()
        The modes that were fixed during the test (the BC modes). With any, the
        demonstrated rate is that of a power law at the test's end, and otherwise it is
        constant. Modes in neither argument stay as they are (the A modes).
    unbiased : bool, default=True
        Whether to correct the bias of the power laws' shapes, as the handbook does.
    level : float, default=0.95
        The level of the confidence interval. It comes from the delta method on the log
        scale, and takes the effectiveness of the fixes as known.

    Returns
    -------
    Decision
        `estimate` is the `projected_mtbf`. It also has `demonstrated_mtbf`, before the
        fixes; `potential_mtbf`, if every such mode were found and fixed; and
        `discovery_rate`, the new delayed modes per unit time at the test's end.

    Examples
    --------
    >>> from sklearn_nhpp import event_table
    >>> modes = {"mode": ["seal", "fuse", "seal", "pump", "seal", "fuse"]}
    >>> X = event_table([5, 20, 31, 48, 70, 92], end=120, keep=modes)
    >>> result = growth_projection(X, mode="mode", delayed={"seal": 0.8, "fuse": 0.6})
    >>> round(result.demonstrated_mtbf, 1), round(result.projected_mtbf, 1)
    (20.0, 44.7)
    """
    events, level = marked_events(X, mode), check_level(level)
    end, times = _cumulative_times(events)
    positions, modes = failure_modes(events, mode)
    positions = positions[events.event]
    effectiveness, has_growth = _read_fixes(modes, delayed, corrected)
    is_delayed = ~np.isnan(effectiveness)
    by_time = np.argsort(times, kind="stable")
    firsts = by_time[np.unique(positions[by_time], return_index=True)[1]][is_delayed]

    # Rates are in failures per length of the test. `influence` is each failure's term
    # in the projection's linearisation, whose squares add up to the variance.
    demonstrated, influence = float(len(times)), np.ones(len(times))
    if has_growth:
        demonstrated, influence = _final_rate(times / end, unbiased, "failures")
    removed = np.nan_to_num(effectiveness)[positions]
    unseen, own = _final_rate(times[firsts] / end, unbiased, "delayed modes")
    share = effectiveness[is_delayed].mean()
    influence -= removed
    influence[firsts] += share * own
    potential = demonstrated - removed.sum()
    projected = potential + share * unseen
    if potential <= 0 and (has_growth or projected <= 0):
        raise ValueError(
            "The delayed fixes would remove more than the whole demonstrated failure "
            "rate, so Crow's model does not fit. Check that the modes in delayed= were "
            "not fixed during the test."
        )
    factor = np.exp(ndtri((1 + level) / 2) * np.linalg.norm(influence) / projected)
    mtbf, before = float(end / projected), end / demonstrated
    best = float(end / potential) if potential > 0 else np.inf
    note = (
        f"The delayed fixes take the MTBF from {before:.4g} to {mtbf:.4g}, with a "
        f"growth potential of {best:.4g}."
    )
    lower, upper = float(mtbf / factor), float(mtbf * factor)
    return GrowthProjection(mtbf, lower, upper, level, note, before, best, unseen / end)


def _cumulative_times(events: Events) -> tuple[float, Array]:
    """Return all systems' test time, and how much of it had passed at each failure."""
    refuse_counts(events, "growth_projection", "the failures' own times")
    ends = np.sort(events.stop[events.last_rows])
    if (events.stop - events.start).sum() < ends.sum() * (1 - 1e-9):
        raise ValueError(
            "growth_projection needs every system observed from age 0 without a gap, "
            "since it counts from the first failure of each mode."
        )
    n_ended = np.searchsorted(ends, events.failure_times)
    running = events.failure_times * (len(ends) - n_ended)
    return float(ends.sum()), np.append(0.0, ends.cumsum())[n_ended] + running


def _read_fixes(modes: pd.Index, delayed: Any, corrected: Any) -> tuple[Array, bool]:
    """Return each mode's effectiveness, or NaN, and whether any was corrected."""
    if not isinstance(delayed, Mapping | pd.Series) or not len(delayed):
        raise ValueError(
            "delayed must map each mode with a delayed fix to the fix's effectiveness, "
            f"as in {{'seal': 0.7}}; got {delayed!r}."
        )
    fixes = {
        mode_name(name): check_real(f"The effectiveness of {name!r}", value, 0, 1)
        for name, value in delayed.items()
    }
    listed = corrected if pd.api.types.is_list_like(corrected) else [corrected]
    fixed = [mode_name(name) for name in listed]
    if both := [name for name in fixed if name in fixes]:
        raise ValueError(f"The modes {both} cannot be both delayed and corrected.")
    if absent := [name for name in (*fixes, *fixed) if name not in modes]:
        raise ValueError(
            f"No failure has the modes {absent}. Those in X include {list(modes[:12])}."
        )
    return np.array([fixes.get(name, np.nan) for name in modes]), bool(fixed)


def _final_rate(times: Array, unbiased: bool, what: str) -> tuple[float, Array]:
    """Fit a power law to times in (0, 1]: its rate at 1, and each time's influence."""
    logs, n = -np.log(times), len(times)
    if n < 1 + unbiased or not 0 < logs.sum() < np.inf:
        raise ValueError(
            f"growth_projection needs at least {1 + unbiased} {what} inside the test, "
            f"to estimate how fast they appear; got {np.count_nonzero(logs)}."
        )
    shape = float((n - unbiased) / logs.sum())
    if what == "delayed modes" and shape > 1:
        warn(
            "New delayed modes appear ever faster, so Crow's model does not fit, and "
            "the projection may be too low. Test for longer.",
            DataWarning,
        )
    return shape * n, shape * (2 - n * logs / logs.sum())
