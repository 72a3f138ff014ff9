"""Every model that the library ships."""

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.change_point.estimator import ChangePointProcess
from sklearn_nhpp._models.fleets.estimator import ProportionalIntensityProcess
from sklearn_nhpp._models.gaps.estimators import (
    AlphaSeriesProcess,
    GeometricProcess,
    RenewalProcess,
)
from sklearn_nhpp._models.gaps.families import FAMILIES
from sklearn_nhpp._models.gaps.rounded import wanted_parts
from sklearn_nhpp._models.lifetimes.estimator import (
    GammaLifetime,
    LognormalLifetime,
    WeibullLifetime,
    limited_population_models,
)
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
from sklearn_nhpp._models.repair.history import History
from sklearn_nhpp._models.repair.process import is_slow_when_rounded
from sklearn_nhpp._models.seasonal.estimator import SeasonalProcess

# `compare` breaks ties in the order of these lists.
POISSON_MODELS: tuple[type[PoissonProcess], ...] = (
    HomogeneousPoissonProcess,
    PowerLawProcess,
    ExponentialProcess,
    GompertzProcess,
    LogLinearProcess,
    MusaOkumotoProcess,
    DelayedSShapedProcess,
    GeneralizedGoelProcess,
    InflectionSShapedProcess,
)
_GAP_MODELS = (RenewalProcess, AlphaSeriesProcess, GeometricProcess, GammaLifetime)
_FRAILTY_BASELINES = (HomogeneousPoissonProcess, PowerLawProcess, LogLinearProcess)

#: Two names in `suitable_models` for one distribution; the last is the usual one.
WEIBULL_ROWS = ("RenewalProcess(weibull)", "WeibullLifetime")

#: The models with parameters of their own.
BUILT_IN_MODELS: tuple[type[FailureModel], ...] = (
    *POISSON_MODELS,
    *_GAP_MODELS,
    ImperfectRepairProcess,
    WeibullLifetime,
    LognormalLifetime,
    ProportionalIntensityProcess,
    ChangePointProcess,
    FiniteFaultProcess,
    SeasonalProcess,
)

# The most rows times squared parts of a step at which a model fits in a few seconds.
_MOST_ROUNDED_WORK: dict[type, float] = {
    GammaLifetime: 5e4,
    AlphaSeriesProcess: 3e6,
    GeometricProcess: 3e6,
    RenewalProcess: 1e7,
}


def slow_models(models: dict[str, FailureModel], events: Events) -> list[str]:
    """Name the models that would take minutes on these rounded times."""
    if not events.resolution or events.is_lifetimes or events.is_grouped:
        return []
    work = len(events) * min(max(wanted_parts(events), 4), 64) ** 2
    return [
        name
        for name, model in models.items()
        if work > _MOST_ROUNDED_WORK.get(type(model), work)
        or (isinstance(model, ImperfectRepairProcess) and is_slow_when_rounded(events))
    ]


def suitable_models(events: Events, distinct: bool = False) -> dict[str, FailureModel]:
    """Return the built-in models for this kind of data; `distinct` lists each once."""
    if events.is_lifetimes:
        renewals: dict[str, FailureModel] = {
            f"RenewalProcess({name})": RenewalProcess(distribution=name)
            for name in FAMILIES
        }
        if distinct:
            del renewals[WEIBULL_ROWS[0]]
            del renewals["RenewalProcess(lognormal)"]
            renewals["LognormalLifetime"] = LognormalLifetime()
        renewals |= {m.__name__: m() for m in (GammaLifetime, WeibullLifetime)}
        return renewals | limited_population_models(events)
    models: dict[str, FailureModel] = {m.__name__: m() for m in POISSON_MODELS}
    if not events.is_grouped:
        models |= {m.__name__: m() for m in _GAP_MODELS}
        models |= _repair_models(events)
    if events.n_systems > 1:
        models |= {
            f"{m.__name__} with frailty": ProportionalIntensityProcess(
                m(), frailty="gamma"
            )
            for m in _FRAILTY_BASELINES
        }
    return models


def _repair_models(events: Events) -> dict[str, FailureModel]:
    """Return both kinds of imperfect repair, if each system is known from new."""
    column = "maintenance" if events.maintenance.any() else None
    try:
        history = History.of(events, column)
    except ValueError:
        return {}
    # Preventive maintenance that ends every record it is in cannot affect the fit.
    column = column if history.is_followed(history.maintained) else None
    return {
        f"ImperfectRepairProcess{suffix}": ImperfectRepairProcess(
            kind=kind, maintenance=column
        )
        for kind, suffix in (("kijima1", ""), ("kijima2", "(kijima2)"))
    }
