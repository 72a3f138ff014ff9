"""Type aliases shared by the package."""

from collections.abc import Collection, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A number or an array; formulas broadcast over either.
Numeric: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Bounds: TypeAlias = Mapping[str, tuple[float | None, float | None]]
Status: TypeAlias = Literal["optimum", "boundary", "unbounded", "not_converged"]
#: Several times, as a curve takes them, and what it then gives.
Ages: TypeAlias = Collection[Any]
Floats: TypeAlias = NDArray[np.float64]
