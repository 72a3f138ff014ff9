"""Any scikit-learn regressor as the rate multiplier over a Poisson baseline.

The regressor and the baseline are fitted in turn (backfitting). The baseline and a
gamma frailty are always fitted to out-of-fold predictions, as an offset, so that the
frailty's variance includes the regressor's error on systems that it has not seen.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline

from sklearn_nhpp._checks import check_choice, is_quiet, warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._distributions.counts import CountDistribution
from sklearn_nhpp._fitting.criterion import Verdict
from sklearn_nhpp._fitting.fit import Fit, estimate
from sklearn_nhpp._fitting.parameters import Limits
from sklearn_nhpp._fitting.process import Process
from sklearn_nhpp._fitting.search import OPTIMUM
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._inference import forecasts, units
from sklearn_nhpp._inference.checks import (
    describe_findings,
    quick_checks,
    warn_of_findings,
)
from sklearn_nhpp._inference.summary import Summary, describe_data
from sklearn_nhpp._models.access import quiet_fit
from sklearn_nhpp._models.fleets.base import CovariateModel
from sklearn_nhpp._models.fleets.covariates import Coding, check_covariates, column_in
from sklearn_nhpp._models.fleets.criteria import NO_HETEROGENEITY
from sklearn_nhpp._models.fleets.design import Spells
from sklearn_nhpp._models.fleets.estimator import FleetSpecification
from sklearn_nhpp._models.fleets.process import Covariates, FleetProcess
from sklearn_nhpp._models.poisson.base import PoissonProcess
from sklearn_nhpp._observation.future import Future
from sklearn_nhpp._observation.scheme import Scheme
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import AssumptionWarning, DataWarning

_FOLDS = 5
# Backfitting ends once the log exposures change by less than this, as a deviation.
_MAX_ROUNDS, _TOLERANCE = 6, 0.03
# A tree's leaf with no failures predicts 0, under which one failure is impossible.
_LEAST_MULTIPLIER = 0.01
_MOST_BIAS = 0.1
_NO_PARAMETERS = (
    "A RegressorProcess has no AIC and no parameter intervals, since its regressor has "
    "no fixed number of parameters. Compare it by cross-validation, and see "
    "sklearn_nhpp.inspection for the effects of its covariates."
)


class RegressorCoding(Coding):
    """The log of a regressor's prediction, as an offset.

    With `folds`, a training system is predicted by the regressor fitted without it.
    """

    names, is_offset = ("log_multiplier",), True

    def __init__(
        self, dtypes: pd.Series, regressors: list[Any], folds: pd.Series | None = None
    ) -> None:
        self.sources, self._dtypes = dtypes.index.tolist(), dtypes
        self.regressors, self._folds = regressors, folds

    def of_frame(self, frame: pd.DataFrame) -> Array:
        features = _columns(frame, self.sources)
        # The last regressor has seen every system, and predicts the unknown ones.
        fold = np.full(len(frame), -1)
        if self._folds is not None and "system" in frame:
            fold = self._folds.reindex(frame["system"], fill_value=-1).to_numpy()
        begins = _run_starts(features, fold)
        features, fold = features[begins].copy(deep=False), fold[begins]
        for name, dtype in self._dtypes.items():
            if isinstance(dtype, pd.CategoricalDtype):
                features[name] = _as_category(features[name], dtype)
        predicted = np.empty(len(fold))
        for k in np.unique(fold):
            rows = fold == k
            predicted[rows] = np.ravel(self.regressors[k].predict(features[rows]))
        predicted = predicted[np.cumsum(begins) - 1]
        if not np.isfinite(predicted).all():
            raise ValueError("The regressor predicts a missing or infinite multiplier.")
        if (negative := (predicted < 0).mean()) > 0.01:
            warn(
                f"The regressor predicts a negative rate for {negative:.0%} of the "
                "rows, which is taken as nearly 0. Use one with a Poisson loss.",
                DataWarning,
            )
        return np.log(np.where(predicted < 1e-9, _LEAST_MULTIPLIER, predicted))[None]


def _columns(table: pd.DataFrame, names: Collection[Hashable]) -> pd.DataFrame:
    return pd.DataFrame({name: column_in(table, name) for name in names}, copy=False)


def _as_category(values: pd.Series, dtype: pd.CategoricalDtype) -> pd.Categorical:
    """Give known levels their training codes; the regressor judges any others."""
    unknown = pd.Index(values.dropna().unique()).difference(
        dtype.categories, sort=False
    )
    return pd.Categorical(values, [*dtype.categories, *unknown], dtype.ordered)


def _run_starts(
    features: pd.DataFrame, group: Array, ordered: Callable[[Array], Array] = np.asarray
) -> Array:
    """Mark each `ordered` row whose features or group differ from the row before."""
    begins = np.append(True, np.diff(ordered(group)) != 0)
    for _, column in features.items():
        is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
        values = ordered(column.to_numpy() if is_plain else pd.factorize(column)[0])
        is_known = ~np.isnan(values)
        begins[1:] |= (values[1:] != values[:-1]) & (is_known[1:] | is_known[:-1])
    return begins


def _fit_weighted(regressor: Any, X: pd.DataFrame, y: Array, weight: Array) -> Any:
    """Fit a clone, with the weights sent to the last step of any pipeline."""
    name, last = "sample_weight", regressor
    while isinstance(last, Pipeline) and not get_config()["enable_metadata_routing"]:
        step, last = last.steps[-1]
        name = name.replace("sample_weight", f"{step}__sample_weight")
    try:
        return clone(regressor).fit(X, y, **{name: weight})
    except TypeError as error:
        if "sample_weight" not in str(error):
            raise
        raise ValueError(
            "The regressor must take sample_weight, which carries each row's exposure, "
            f"but {type(last).__name__} does not: {error}"
        ) from error
    except ValueError as error:
        kinds = {name: x.dtype.kind not in "biuf" or x.hasnans for name, x in X.items()}
        if not (faults := [name for name, is_fault in kinds.items() if is_fault]):
            raise
        raise ValueError(
            f"The regressor failed: {str(error).rstrip('.')}. Columns {faults} hold "
            "text or missing values; if it takes neither, put it in a pipeline after "
            "an encoder or an imputer."
        ) from error


def _warn_if_biased(predicted: Array, exposure: Array, spells: Spells) -> None:
    """Warn of a loss whose predictions are not means, such as a median's."""
    total = spells.failures.sum()
    share = np.ravel(predicted).clip(0) @ exposure / total
    if abs(share - 1) > max(_MOST_BIAS, 2 / np.sqrt(total)):
        warn(
            f"The regressor's predictions add up to {share:.0%} of the failures, so "
            "forecasts are biased. Use one with a Poisson loss.",
            AssumptionWarning,
        )


def _warn_if_overfitted(log_multiplier: Array, baseline: Any, events: Events) -> None:
    """Warn if the out-of-fold Poisson deviance is clearly above a constant's."""
    with np.errstate(all="ignore"):
        constant = np.exp(baseline.log_increment(events.start, events.stop))
    constant *= events.n_failures / constant.sum()
    ratio = np.exp(log_multiplier)
    ratio *= events.n_failures / (ratio @ constant)
    gains = (events.event + events.count) * np.log(ratio) - constant * (ratio - 1)
    gains = np.bincount(events.system, gains)
    if gains.sum() < -max(3 * np.sqrt(len(gains)) * gains.std(), 2):
        warn(
            "The regressor is overfitted: it predicts held-out systems worse than no "
            "covariates do. Regularise it, and choose how much by cross-validation.",
            AssumptionWarning,
        )


@dataclass(frozen=True, eq=False)
class RegressorRates(FleetProcess):
    """The fitted rates, whose forecasts come from the posterior of `inner`.

    Those of lifetimes are `inner`'s own, as a unit that is still running has taught
    the full regressor that it does not fail.
    """

    #: The baseline and the frailty, fitted to the out-of-fold predictions.
    inner: Fit

    @property
    def curve_scope(self) -> str:
        return "at the mean multiplier"

    def params(self) -> dict[str, Any]:
        return {}

    def posterior(self, most: int | None = None) -> tuple[Process, Array]:
        """Return a weighted batch, whose variance is kept even with no frailty."""
        batch, weights = forecasts.plausible_processes(self.inner, most)
        if self.inner.history("Forecasts").is_lifetimes:
            return batch, weights
        rates = cast(FleetProcess, batch).rates
        return FleetProcess(rates, self.covariates, self.has_frailty), weights

    def expected_ahead(self, future: Future) -> Array:
        if future.is_lifetimes:
            return forecasts.mean_counts(self.inner, future)
        return super().expected_ahead(future)

    def counts_ahead(self, weights: Array, future: Future) -> CountDistribution:
        if units.is_summed(self.inner, future):
            return forecasts.predictive_counts(self.inner, future)
        batch, weights = self.posterior()
        return batch.counts_ahead(weights, future)

    def log_survival_ahead(self, future: Future) -> Callable[[float], Array]:
        batch, weights = self.posterior(256)
        each = batch.log_survival_ahead(future)
        return lambda wait: np.log(np.exp(each(wait)) @ weights[:, None])


@dataclass(frozen=True)
class RegressorSpecification(Specification):
    """A model with no parameters, around that of its baseline and frailty."""

    inner: FleetSpecification

    @property
    def kept_columns(self) -> Any:
        return self.inner.kept_columns

    def singularity(self, process: Process, limits: Limits) -> str | None:
        return _NO_PARAMETERS


class RegressorProcess(CovariateModel):
    """A fleet whose rate is a Poisson baseline times any regressor's prediction.

    The regressor gets a row for each spell in which a system's covariates are constant.
    Its target is the failures over those that the baseline expects, with the latter as
    ``sample_weight``, so a Poisson loss makes it a maximum likelihood fit. It is also
    fitted to 5 folds of the systems. Their out-of-fold errors set the frailty and the
    forecasts' limits. There is no AIC and no parameter intervals.

    Parameters
    ----------
    regressor : scikit-learn regressor
        One that takes `sample_weight`, or a pipeline that ends in one, such as
        ``HistGradientBoostingRegressor(loss="poisson")``. It is given a DataFrame.
    covariates : list of str
        The columns of `X` for the regressor. Text becomes categorical, unless the
        regressor is a pipeline.
    baseline : Poisson process, optional
        The default is `PowerLawProcess`. Its `bounds` apply.
    frailty : {None, "gamma"}, default=None
        Whether each system also has a multiplier of its own, learnt from its record.
        A training system is then predicted by the fold that left it out, since its
        record must not count twice. Forecasts of lifetimes always use those folds.
    resolution : float or "auto", default=0
        The step to which the times were rounded, such as 1 for whole days.

    Attributes
    ----------
    regressor_ : estimator
        The regressor fitted to all systems. It predicts the multiplier.
    baseline_ : estimator
        The process of a system whose multiplier is 1, with known parameters.
    frailty_variance_ : float
        The variance of the systems' own multipliers; 0 without frailty.

    Examples
    --------
    >>> from sklearn.linear_model import PoissonRegressor
    >>> from sklearn_nhpp.datasets import load_cgd
    >>> model = RegressorProcess(PoissonRegressor(alpha=0), ["treat"]).fit(load_cgd())
    >>> model.regressor_.coef_.round(2)
    array([-1.06])
    """

    regressor_: Any
    frailty_variance_: float

    def __init__(
        self,
        regressor: Any,
        covariates: list[Hashable],
        baseline: PoissonProcess | None = None,
        frailty: str | None = None,
        *,
        resolution: float | str = 0,
    ) -> None:
        self.regressor = regressor
        self.covariates = covariates
        self.baseline = baseline
        self.frailty = frailty
        self.resolution = resolution

    def _specify(self) -> RegressorSpecification:
        regressor, names = self.regressor, check_covariates(self.covariates)
        is_estimator = hasattr(regressor, "predict") and not isinstance(regressor, type)
        if not is_estimator or is_classifier(regressor):
            raise ValueError(
                "regressor must be a scikit-learn regressor, such as "
                f"HistGradientBoostingRegressor(loss='poisson'); got {regressor!r}."
            )
        if not (isinstance(names, tuple) and names):
            raise ValueError(
                "covariates must name at least one column. A transformer belongs in a "
                "pipeline with the regressor."
            )
        if self.frailty is not None:
            check_choice("frailty, if not None,", self.frailty, ["gamma"])
        name, baseline = type(self).__name__, self._baseline_specification()
        factor = f"{'u ' * bool(self.frailty)}{type(regressor).__name__}(z)"
        formula = f"mean = {factor} m(t), where {baseline.formula}"
        inner = FleetSpecification(name, formula, baseline, names, bool(self.frailty))
        return RegressorSpecification(name, formula, inner)

    def _estimate(self, events: Events) -> Fit:
        spec, baseline = self._specify(), self._baseline()
        features, spells, fold = self._training_set(events, spec.inner.wanted)
        folds, dtypes = pd.Series(fold, events.labels), features.dtypes
        # Lifetimes cannot tell a frailty from the shape of the hazard.
        has_variance = bool(self.frailty) or not events.is_lifetimes

        def log_exposure(process: Any) -> Array:
            with np.errstate(all="ignore"):
                logs = process.log_increment(spells.start, spells.stop)
            return logs.clip(np.log(1e-6 * spells.failures.mean()))

        def fitted(logs: Array, rows: Array) -> Any:
            y, weight = spells.failures[rows] / np.exp(logs[rows]), np.exp(logs[rows])
            return _fit_weighted(self.regressor, features.iloc[rows], y, weight)

        logs = log_exposure(quiet_fit(baseline, events).process)
        for _ in range(_MAX_ROUNDS):
            others = (np.flatnonzero(fold[spells.system] != k) for k in np.unique(fold))
            regressors = [fitted(logs, rows) for rows in others]
            coding = RegressorCoding(dtypes, regressors, folds)
            latest = np.exp(coding.of_events(events)[:, events.last_rows])
            learnt = Covariates(coding, np.log(latest.mean(axis=1)))
            model = replace(spec.inner, has_frailty=has_variance, learnt=learnt)
            inner = estimate(model, events, "newton", baseline.bounds, None)
            rates = cast(FleetProcess, inner.process).rates
            previous, logs = logs, log_exposure(rates.baseline)
            change = np.sqrt(np.cov(logs - previous, aweights=np.exp(logs), ddof=0))
            if change < _TOLERANCE:
                break
        regressors.append(fitted(logs, np.arange(len(logs))))
        if not is_quiet():
            _warn_if_biased(regressors[-1].predict(features), np.exp(logs), spells)
            _warn_if_overfitted(coding.of_events(events)[0], rates.baseline, events)
        verdict = inner.verdict
        if not self.frailty:
            learnt = learnt._replace(coding=RegressorCoding(dtypes, regressors[-1:]))
            rates = replace(rates, variance=0.0)
            verdict = OPTIMUM if verdict.reason == NO_HETEROGENEITY else verdict
        if change >= _TOLERANCE:
            verdict = Verdict(
                "not_converged",
                "The baseline still changes with each fit of the regressor, as some "
                "covariate nearly determines the ages observed. Leave it out, or use "
                "baseline=HomogeneousPoissonProcess().",
            )
        process = RegressorRates(rates, learnt, bool(self.frailty), inner)
        spec = replace(spec, inner=replace(spec.inner, learnt=learnt))
        options: Any = {"verdict": verdict, "resolution": events.resolution}
        with np.errstate(all="ignore"):
            held_out = float(inner.process.row_log_likelihood(events).sum())
        return Fit(spec, process, {}, events, log_likelihood=held_out, **options)

    def _training_set(
        self, events: Events, names: tuple[Hashable, ...]
    ) -> tuple[pd.DataFrame, Spells, Array]:
        """Return each spell's features, the spells, and each system's fold."""
        failures = np.bincount(events.system, events.event + events.count)
        if np.count_nonzero(failures) < _FOLDS:
            raise ValueError(
                f"A RegressorProcess is checked on {_FOLDS} folds of the systems, but "
                f"only {np.count_nonzero(failures)} systems have failures. Use "
                "ProportionalIntensityProcess."
            )
        if Scheme(events).is_inspected:
            raise ValueError(
                "A regressor needs each unit's time at risk, but some lifetimes are "
                "known only between inspections. Use ProportionalIntensityProcess."
            )
        features, order = _columns(events.to_frame(), names), events.order
        has_failure = events.has_failure
        is_unknown = features.isna().to_numpy()[~has_failure].all(axis=0)
        if is_unknown.any() and not has_failure.all():
            raise ValueError(
                f"Covariate {names[is_unknown.argmax()]!r} is known only on rows with "
                "a failure, so it gives the outcome away. Leave it out."
            )
        begins = _run_starts(features, events.system, events.ordered)
        # Each row is coded as the first row of its run, which spells then keep.
        source = np.empty(len(events))
        source[order] = order[begins][np.cumsum(begins) - 1]
        spells = Spells.of(events, source[None])
        features = features.iloc[spells.coded[0].astype(int)].reset_index(drop=True)
        if not isinstance(self.regressor, Pipeline):
            for name in features.columns[[t.kind in "OU" for t in features.dtypes]]:
                features[name] = features[name].astype("category")
        # Folds are stratified by failures, and do not depend on the order of the rows.
        shuffled = pd.util.hash_pandas_object(events.labels).to_numpy()
        return features, spells, np.lexsort((shuffled, failures)).argsort() % _FOLDS

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        process: Any = fit.process
        self.regressor_ = process.covariates.coding.regressors[-1]
        self.frailty_variance_ = float(process.rates.variance)
        self.status_ = fit.verdict.status
        self._adopt_baseline(process.inner)

    def _posterior(self, fit: Fit) -> tuple[Process, Array]:
        return cast(RegressorRates, fit.process).posterior()

    def _checked_fit(self, method: str = "") -> Fit:
        fit = self._current_fit()
        also = " An overfitted regressor has that effect too: try regularising it."
        warn_of_findings(cast(RegressorRates, fit.process).inner, also=also)
        return fit

    def __getattr__(self, name: str) -> Any:
        if name in ("aic_", "bic_", "params_") or name.startswith("confidence_"):
            raise AttributeError(_NO_PARAMETERS)
        # A property's NotFittedError leads here too, and is raised again.
        return self.__getattribute__(name)

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the model, the data, the out-of-fold fit and the baseline.

        Parameters
        ----------
        level : float, default=0.95
            Unused, as there are no parameter intervals.

        Returns
        -------
        Summary
        """
        fit = self._current_fit()
        inner = cast(RegressorRates, fit.process).inner
        facts = {
            "Model": fit.spec.formula,
            "Data": describe_data(fit.history("Summaries")),
            "Fit": f"out-of-fold log-likelihood {fit.log_likelihood:.3f}",
            "Intervals": f"none. {_NO_PARAMETERS}",
            "Status": ". ".join(fit.verdict),
            "Checks": describe_findings(quick_checks(inner)),
        }
        estimates = pd.Series(inner.params).rename_axis("parameter")
        if not self.frailty:
            estimates = estimates.rename({"frailty_variance": "out_of_fold_variance"})
        return Summary(fit.name, facts, estimates.to_frame("estimate"))
