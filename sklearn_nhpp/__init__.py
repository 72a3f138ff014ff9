"""Failure-time models with scikit-learn's interface."""

import importlib
from typing import TYPE_CHECKING, Any

from sklearn_nhpp._data.table import event_table
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.change_point.estimator import ChangePointProcess
from sklearn_nhpp._models.ensemble.estimator import EnsembleProcess
from sklearn_nhpp._models.fleets.estimator import ProportionalIntensityProcess
from sklearn_nhpp._models.fleets.regressor import RegressorProcess
from sklearn_nhpp._models.gaps.estimators import (
    AlphaSeriesProcess,
    GeometricProcess,
    RenewalProcess,
)
from sklearn_nhpp._models.lifetimes.estimator import (
    GammaLifetime,
    LognormalLifetime,
    WeibullLifetime,
)
from sklearn_nhpp._models.mean_cumulative import MeanCumulativeFunction
from sklearn_nhpp._models.modes.estimator import FailureModeProcess
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.finite_fault import FiniteFaultProcess
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._models.poisson.log_linear import (
    ExponentialProcess,
    GompertzProcess,
    LogLinearProcess,
    MusaOkumotoProcess,
)
from sklearn_nhpp._models.poisson.power_law import PowerLawProcess
from sklearn_nhpp._models.poisson.s_shaped import (
    DelayedSShapedProcess,
    GeneralizedGoelProcess,
    InflectionSShapedProcess,
)
from sklearn_nhpp._models.repair.estimator import ImperfectRepairProcess
from sklearn_nhpp._models.seasonal.estimator import SeasonalProcess
from sklearn_nhpp._version import __version__

if TYPE_CHECKING:
    from sklearn_nhpp._analysis.backtest import backtest
    from sklearn_nhpp._analysis.compare import compare
    from sklearn_nhpp._analysis.study import simulation_study
    from sklearn_nhpp._model_files.files import load_model, save_model
    from sklearn_nhpp._reader.reader import read_events
    from sklearn_nhpp._report.analysis import analyze

__all__ = [
    "AlphaSeriesProcess",
    "ChangePointProcess",
    "DelayedSShapedProcess",
    "EnsembleProcess",
    "ExponentialProcess",
    "FailureModeProcess",
    "FailureModel",
    "FiniteFaultProcess",
    "GammaLifetime",
    "GeneralizedGoelProcess",
    "GeometricProcess",
    "GompertzProcess",
    "HomogeneousPoissonProcess",
    "ImperfectRepairProcess",
    "InflectionSShapedProcess",
    "LogLinearProcess",
    "LognormalLifetime",
    "MeanCumulativeFunction",
    "MusaOkumotoProcess",
    "PoissonProcess",
    "PowerLawProcess",
    "ProportionalIntensityProcess",
    "RegressorProcess",
    "RenewalProcess",
    "SeasonalProcess",
    "WeibullLifetime",
    "__version__",
    "analyze",
    "backtest",
    "compare",
    "event_table",
    "load_model",
    "read_events",
    "save_model",
    "simulation_study",
]

# These load on first use, which keeps the import of the package short.
_TOOLS = {
    "analyze": "_report.analysis",
    "backtest": "_analysis.backtest",
    "compare": "_analysis.compare",
    "load_model": "_model_files.files",
    "read_events": "_reader.reader",
    "save_model": "_model_files.files",
    "simulation_study": "_analysis.study",
}
_MODULES = (
    "datasets",
    "decisions",
    "inspection",
    "metrics",
    "model_selection",
    "plots",
    "preprocessing",
    "stats",
)


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES, "exceptions", "solvers"])


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return importlib.import_module(f"{__name__}.{name}")
        if name in _TOOLS:
            return getattr(importlib.import_module(f"{__name__}.{_TOOLS[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
