"""Reading the arguments that are special to a proportional intensity model."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklearn_nhpp._data.foreign import as_pandas
from sklearn_nhpp._models.fleets.coding import refuse_outcomes
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.power_law import PowerLawProcess


def check_baseline(baseline: Any) -> PoissonProcess:
    """Return the Poisson estimator that `baseline` stands for."""
    if baseline is None:
        return PowerLawProcess()
    if isinstance(baseline, PoissonProcess):
        return baseline
    hint = " To choose a solver, write solver=." * isinstance(baseline, str)
    raise ValueError(
        "baseline must be None or a Poisson process, such as PowerLawProcess() with "
        f"its brackets; got {baseline!r}.{hint}"
    )


def check_covariates(covariates: Any) -> Any:
    """Return the columns' names as a tuple, or else the transformer."""
    if covariates is None:
        return ()
    if hasattr(covariates, "fit_transform") and hasattr(covariates, "get_params"):
        return covariates
    names = [covariates] if isinstance(covariates, str) else covariates
    is_list = isinstance(names, list | tuple | pd.Index | np.ndarray)
    if not (is_list and all(isinstance(name, Hashable) for name in names)):
        raise ValueError(
            "covariates must be a list of the names of columns, or a scikit-learn "
            f"transformer; got {type(covariates).__name__}. The values themselves "
            "belong in X: see keep= of event_table."
        )
    names = tuple(names.tolist() if hasattr(names, "tolist") else names)
    if repeated := [name for i, name in enumerate(names) if name in names[:i]]:
        raise ValueError(f"Covariate {repeated[0]!r} is listed twice. List it once.")
    refuse_outcomes(names)
    return names


def covariate_rows(covariates: Any, size: int) -> pd.DataFrame:
    """Return `size` rows of covariates, from so many or from one for all."""
    frame = as_pandas(covariates)
    if isinstance(frame, Mapping | pd.Series):
        columns = dict(frame.items())
        is_row = all(np.ndim(value) == 0 for value in columns.values())
        frame = pd.DataFrame([columns] if is_row else columns)
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(
            "covariates must map the name of each covariate to its value, as in "
            f"{{'site': 'north'}}, or be a row of a frame; got {covariates!r}."
        )
    if len(frame) not in (1, size):
        wanted = f", or one for each of {size:,} systems" if size > 1 else ""
        hint = " Use predict for a value for each row." * (size == 1)
        raise ValueError(
            f"covariates must hold one row{wanted}; got {len(frame):,}.{hint}"
        )
    return frame.iloc[np.arange(size) % len(frame)].reset_index(drop=True)
