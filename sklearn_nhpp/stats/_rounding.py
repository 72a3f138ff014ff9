"""Times recorded in whole steps, which no continuous model can produce."""

import math
from typing import Any

import numpy as np

from sklearn_nhpp._checks import check_real, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import common_step
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning


def read_resolution(resolution: Any, events: Events, is_plain: bool) -> float:
    """Return the step within which failures are to be spread, or 0 for none."""
    if not (isinstance(resolution, str) and resolution == "auto"):
        step = check_real("resolution, if not 'auto',", resolution, 0, events.end)
        if step and (is_plain or events.is_grouped):
            raise ValueError(
                f"resolution={step:g} serves the bootstrap on failure times only. "
                "Leave it out."
            )
        return step
    if events.is_grouped:
        return 0.0
    gaps = events.failures.gap
    step = _coarse_step(gaps, noise=1e-12 * events.end)
    if step:
        effect = (
            "The plain p-value takes them as exact and may be too small; the "
            "bootstrap allows for rounding. Pass resolution=0 to accept that."
            if is_plain
            else "Each failure is spread at random within its step. Pass "
            f"resolution={step:g} to confirm that, or 0 if the times are exact."
        )
        warn(f"The times look rounded to steps of {step:g}. {effect}", DataWarning)
    elif n_ties := np.count_nonzero(gaps == 0):
        warn(
            f"{n_ties} of the {len(gaps)} failures tie with the one before, which "
            "counts against any continuous model. If the times are rounded, give the "
            "step as resolution=; if they are exact, pass resolution=0.",
            DataWarning,
        )
    return 0.0 if is_plain else step


def _coarse_step(gaps: Array, noise: float) -> float:
    """Return the step that divides all gaps, if it is large enough to matter."""
    # Rounding moves the empirical law by about step / width, and chance by 1 / root n.
    width = min(np.median(gaps), gaps.std())
    harmless = 0.25 * width / math.sqrt(len(gaps)) if gaps.all() else 0.0
    step = common_step(gaps, noise)
    return step if step > harmless else 0.0
