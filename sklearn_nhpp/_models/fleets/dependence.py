"""Covariates that the data cannot tell apart, or whose effect has no finite value."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_solve, lapack, null_space
from scipy.optimize import linprog

from sklearn_nhpp._models.fleets.columns import constant_message
from sklearn_nhpp._typing import Array

# A column is a combination of others if they leave less than this of its variance.
_LEAST_OWN_VARIANCE = 1e-11
_ROUNDING = 1e-13


def first_dependence(coded: Array) -> list[int]:
    """Return the first set of columns that combine to a constant; empty if none."""
    low, high = coded.min(axis=1), coded.max(axis=1)
    is_constant = high - low <= _ROUNDING * np.maximum(-low, high)
    if is_constant.any():
        return [int(is_constant.argmax())]
    centred = coded - coded.mean(axis=1, keepdims=True)
    centred /= (high - low)[:, None]
    return first_collinear(centred @ centred.T)


def first_collinear(products: Array) -> list[int]:
    """Return the first dependent set of columns, given their sums of products."""
    size = np.sqrt(products.diagonal())
    if not size.all():
        return [int(size.argmin())]
    correlation = products / size / size[:, None]
    root, failed_order = lapack.dpotrf(correlation, lower=True)
    own_variance = root.diagonal() ** 2
    if failed_order:
        own_variance[failed_order - 1 :] = 0.0
    if not (is_dependent := own_variance < _LEAST_OWN_VARIANCE).any():
        return []
    last = int(is_dependent.argmax())
    shares = np.abs(cho_solve((root[:last, :last], True), correlation[:last, last]))
    return [*np.flatnonzero(shares > 1e-6 * shares.max()).tolist(), last]


def refuse_dependence(names: Sequence[str], coded: Array) -> None:
    """Refuse a constant covariate, or one that follows from others."""
    if not (names and (dependence := first_dependence(coded))):
        return
    *others, last = dependence
    if not others:
        raise ValueError(constant_message(names[last], f"{coded[last, 0]:g}"))
    raise ValueError(
        f"Covariate {names[last]!r} is collinear with "
        f"{', '.join(repr(names[j]) for j in others)}, so their effects cannot be told "
        "apart. Leave one of them out."
    )


def endless_direction(centred: Array, has_failure: Array) -> Array | None:
    """Find coefficients that leave each failure's rate alone and lower some others.

    The likelihood then rises for ever along them.
    """
    failed, quiet = centred[:, has_failure], centred[:, ~has_failure]
    level = null_space(failed @ failed.T, rcond=_LEAST_OWN_VARIANCE)
    changes = np.unique((quiet.T @ level).round(9), axis=0)
    if not changes.size:
        return None
    found = linprog(
        changes.sum(axis=0), changes, np.zeros(len(changes)), bounds=(-1.0, 1.0)
    )
    if not found.success or found.fun > -1e-6:
        return None
    direction = level @ found.x
    return np.where(np.abs(direction) > 1e-7 * np.abs(direction).max(), direction, 0.0)
