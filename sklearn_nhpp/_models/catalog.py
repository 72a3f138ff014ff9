"""Every model that the library ships."""

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.gaps.estimators import (
    AlphaSeriesProcess,
    GeometricProcess,
    RenewalProcess,
)
from sklearn_nhpp._models.gaps.families import FAMILIES
from sklearn_nhpp._models.lifetimes.estimator import GammaLifetime, WeibullLifetime
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._models.poisson.delayed_s import DelayedSShapedProcess
from sklearn_nhpp._models.poisson.generalized_goel import GeneralizedGoelProcess
from sklearn_nhpp._models.poisson.homogeneous import HomogeneousPoissonProcess
from sklearn_nhpp._models.poisson.inflection_s import InflectionSShapedProcess
from sklearn_nhpp._models.poisson.log_linear import (
    ExponentialProcess,
    GompertzProcess,
    LogLinearProcess,
)
from sklearn_nhpp._models.poisson.musa_okumoto import MusaOkumotoProcess
from sklearn_nhpp._models.poisson.power_law import PowerLawProcess

#: `compare` tries these and breaks ties in this order; model files hold only these.
BUILT_IN_MODELS: tuple[type[FailureModel], ...] = (
    HomogeneousPoissonProcess,
    PowerLawProcess,
    ExponentialProcess,
    GompertzProcess,
    LogLinearProcess,
    MusaOkumotoProcess,
    DelayedSShapedProcess,
    GeneralizedGoelProcess,
    InflectionSShapedProcess,
    RenewalProcess,
    AlphaSeriesProcess,
    GeometricProcess,
    GammaLifetime,
    WeibullLifetime,
)

POISSON_MODELS = tuple(m for m in BUILT_IN_MODELS if issubclass(m, PoissonProcess))


def suitable_models(events: Events) -> dict[str, FailureModel]:
    """Return the built-in models that are meant for this kind of data."""
    if events.is_lifetimes:
        laws = {
            f"RenewalProcess({law})": RenewalProcess(distribution=law)
            for law in FAMILIES
        }
        return laws | {m.__name__: m() for m in (GammaLifetime, WeibullLifetime)}
    return {
        model.__name__: model()
        for model in BUILT_IN_MODELS
        if issubclass(model, PoissonProcess) or not events.is_grouped
        if model is not WeibullLifetime
    }
