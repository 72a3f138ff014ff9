"""What repairs and planned work do to a virtual age."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs

from sklearn_nhpp._typing import Array, Numeric

KINDS = {"kijima1": "Kijima I", "kijima2": "Kijima II"}
_OLDEST = 1e300


class Effects(NamedTuple):
    """What a repair and planned work leave of the age: numbers, or columns."""

    kind: str
    q: Numeric
    q_maintenance: Numeric = 1.0

    def after(self, age: Numeric, stretch: Numeric, factor: Numeric) -> Numeric:
        """Return the virtual age after an action, `stretch` after one left `age`."""
        if self.kind == "kijima1":
            return age + factor * stretch
        return factor * (age + stretch)


def recur(carried: Array, added: Array) -> Array:
    """Solve ``x[i] = carried[i] * x[i - 1] + added[i]``; `carried` starts at 0."""
    carried = np.broadcast_to(carried, added.shape).ravel()
    band = np.empty((len(carried), 2))
    np.negative(carried[1:], out=band[:-1, 1])
    solved = dtbtrs(band.T, added.reshape(-1, 1), uplo="L", diag="U")[0]
    if not np.isfinite(solved[-1, 0]):
        # An overflow would spread to the systems that follow, as 0 * inf.
        steps = zip(carried.tolist(), added.ravel().tolist(), strict=True)
        ages = accumulate(
            steps, lambda x, s: min(s[0] * x + s[1], _OLDEST), initial=0.0
        )
        solved = np.array(list(ages)[1:])
    return solved.reshape(added.shape)
