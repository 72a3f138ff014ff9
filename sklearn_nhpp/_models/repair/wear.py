"""The Weibull law of a system that has some virtual age, in units of its scale.

An exposure is the hazard integrated over a stretch of time.
"""

import numpy as np
from scipy.special import gamma

from sklearn_nhpp._distributions import standard_gamma
from sklearn_nhpp._typing import Array, Numeric


def hazard(age: Numeric, shape: Numeric) -> Array:
    """Return the failure rate at a virtual age."""
    return shape * np.power(age, shape - 1)


def exposure(age: Numeric, length: Numeric, shape: Numeric) -> Array:
    """Return ``(age + length)**shape - age**shape``, without cancellation."""
    share = -np.expm1(-shape * np.log1p(np.divide(length, age)))
    return np.where(length > 0, np.exp(shape * np.log(age + length) + np.log(share)), 0)


def wait(age: Numeric, exposure: Numeric, shape: Numeric) -> Array:
    """Return the time from `age` over which the hazard adds up to `exposure`."""
    worn = np.power(age, shape)
    growth = np.log1p(exposure / worn) / shape
    return np.power(worn + exposure, 1 / shape) * -np.expm1(-growth)


def mean_wait(age: Numeric, shape: Numeric) -> Array:
    """Return the mean time from `age` to the next failure."""
    worn, power = np.broadcast_arrays(np.power(age, shape), 1 / shape)
    young = np.minimum(worn, 1e6)
    near = gamma(1 + power) * np.exp(young + standard_gamma.log_sf(power, young))
    far = (1 + (power - 1) / worn) / hazard(age, shape)
    return np.where(worn < 1e6, near, far)
