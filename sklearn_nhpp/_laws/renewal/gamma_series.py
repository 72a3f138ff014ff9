"""The renewal function of gamma gaps, whose sums are gamma again."""

import numpy as np

from sklearn_nhpp._laws.laws import GammaLaw
from sklearn_nhpp._typing import Array

# Terms within exp(-_DEPTH) of 0 or 1 are not computed.
_DEPTH = 30.0
_BLOCK = 2**18


def doubtful_terms(law: GammaLaw, t: Array) -> tuple[Array, Array]:
    """Return the first failure that may follow each ``t``, and how many are in doubt.

    None is in doubt where the straight asymptote has been reached.
    """
    # Sub-gamma tail bounds are quadratics in the square root of the index.
    due = t / law.mean
    half = np.sqrt(_DEPTH * law.variance / 2) / law.mean
    early = np.maximum(due - _DEPTH * law.scale / law.mean, 0.0)
    first = np.maximum(np.floor((np.sqrt(half**2 + early) - half) ** 2), 1.0)
    last = np.ceil((np.sqrt(half**2 + due) + half) ** 2) + 1
    if law.location > 0:
        last = np.minimum(last, np.floor(t / law.location) + 1)

    shape = (first - 1) * law.shape
    damping = shape / 2 * np.log1p((2 * np.pi * law.scale / law.mean) ** 2)
    straight = ((shape > 3) & (damping > 25)) | (first > 1e15)
    return first, np.where(straight, 0.0, last - first + 1)


def gamma_series(law: GammaLaw, t: Array, derivative: bool) -> Array:
    """Return the renewal function, or its derivative, at finite times."""
    first, terms = doubtful_terms(law, t)
    if derivative:
        values = np.where(terms > 0, 0.0, 1 / law.mean)
    else:
        line = t / law.mean + (law.variance / law.mean**2 - 1) / 2
        values = np.where(terms > 0, first - 1, line)

    ends = np.cumsum(terms)
    for start in range(0, int(terms.sum()), _BLOCK):
        places = np.arange(start, min(start + _BLOCK, ends[-1]))
        owner = np.searchsorted(ends, places, side="right")
        k = first[owner] + (places - (ends - terms)[owner])
        sums = GammaLaw(k * law.shape, law.scale, k * law.location)
        parts = np.exp(sums.log_pdf(t[owner])) if derivative else sums.cdf(t[owner])
        values += np.bincount(owner, parts, minlength=len(t))
    return values
