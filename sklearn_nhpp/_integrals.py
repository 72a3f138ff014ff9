"""Integrals of exponentials and powers over an interval, stable for every slope."""

import numpy as np
from scipy.special import exprel

from sklearn_nhpp._typing import Numeric

# Below this, closed forms cancel and their series are exact to rounding.
_SERIES_BELOW = 0.02


def log_ramp(slope: Numeric, width: Numeric) -> Numeric:
    """Return the log of the integral of ``exp(slope * s)`` over (0, width)."""
    rise = slope * width
    return np.log(width * exprel(-abs(rise))) + np.maximum(rise, 0.0)


def ramp_moments(slope: Numeric, width: Numeric) -> tuple[Numeric, Numeric]:
    """Return the first two derivatives of `log_ramp` in the slope.

    They are the mean and variance of s under the weight ``exp(slope * s)``.
    """
    rise = slope * width
    if isinstance(rise, float):
        form = _series if abs(rise) < _SERIES_BELOW else _closed_form
        mean, variance = form(rise)
    else:
        mean, variance = _closed_form(rise)
        small = np.abs(rise) < _SERIES_BELOW
        if small.any():
            mean[small], variance[small] = _series(rise[small])
    return width * mean, width * width * variance


def _closed_form(rise: Numeric) -> tuple[Numeric, Numeric]:
    inverse, tail = 1 / rise, -1 / np.expm1(-rise)
    return tail - inverse, inverse * inverse - tail / np.expm1(rise)


def _series(rise: Numeric) -> tuple[Numeric, Numeric]:
    square = rise * rise
    mean = 0.5 + rise * (1 / 12 - square * (1 / 720 - square / 30240))
    return mean, 1 / 12 - square * (1 / 240 - square / 6048)


def log_ramp_width(slope: Numeric, log_area: Numeric) -> Numeric:
    """Invert `log_ramp`: the log of the width; `inf` if no width has that area."""
    log_rise = np.log(np.abs(slope)) + log_area
    growing = np.logaddexp(0.0, log_rise)
    decaying = -np.log1p(-np.exp(np.minimum(log_rise, 0.0)))
    rise = np.where(slope > 0, growing, decaying)
    is_level = (slope == 0) | (log_rise < -40)
    return np.where(is_level, log_area, np.log(rise / np.abs(slope)))


def log_span(start: Numeric, stop: Numeric) -> Numeric:
    """Return ``ln(stop / start)``; from 0, a number so large that it acts as `inf`."""
    return np.fmin(np.log1p((stop - start) / start), 1e100)


def log_power_area(power: Numeric, start: Numeric, stop: Numeric) -> Numeric:
    """Return the log of the integral of ``u**(power - 1)`` over (start, stop)."""
    share = -np.expm1(-power * log_span(start, stop))
    return power * np.log(stop) + np.log(share / power)


def power_area_end(power: Numeric, start: Numeric, log_area: Numeric) -> Numeric:
    """Invert `log_power_area` for `stop`."""
    log_end = np.logaddexp(power * np.log(start), np.log(power) + log_area)
    return np.exp(log_end / power)
