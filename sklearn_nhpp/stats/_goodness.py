"""The test of a model's fit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from sklearn_nhpp._checks import (
    as_generator,
    check_choice,
    check_integer,
    check_real,
    warn,
)
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import at_resolution, common_step
from sklearn_nhpp._models.access import (
    final_model,
    fit_events,
    fit_of,
    specification_of,
    training_events,
)
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.parametric import ParametricModel
from sklearn_nhpp._parallel import MAX_REPEATS, check_n_jobs, run_seeded
from sklearn_nhpp._typing import Array, Seed
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.stats._residuals import (
    Resampler,
    bootstrap_pvalue,
    check_options,
    choose_measure,
)


def read_resolution(resolution: Any, events: Events, is_plain: bool) -> float:
    """Return the step within which failures are to be spread, or 0 for none."""
    if not (isinstance(resolution, str) and resolution == "auto"):
        step = check_real("resolution, if not 'auto',", resolution, 0, events.end)
        if step and (is_plain or events.is_grouped):
            raise ValueError(
                f"resolution={step:g} serves the bootstrap on failure times only. "
                "Leave it out."
            )
        return step
    if events.is_grouped:
        return 0.0
    gaps = events.failures.gap
    step = _coarse_step(gaps, noise=1e-12 * events.end)
    if step:
        effect = (
            "The plain p-value takes them as exact and may be too small; the "
            "bootstrap allows for rounding. Pass resolution=0 to accept that."
            if is_plain
            else "Each failure is spread at random within its step. Pass "
            f"resolution={step:g} to confirm that, or 0 if the times are exact."
        )
        warn(f"The times look rounded to steps of {step:g}. {effect}", DataWarning)
    elif n_ties := np.count_nonzero(gaps == 0):
        warn(
            f"{n_ties} of the {len(gaps)} failures tie with the one before, which "
            "counts against any continuous model. If the times are rounded, give the "
            "step as resolution=; if they are exact, pass resolution=0.",
            DataWarning,
        )
    return 0.0 if is_plain else step


def _coarse_step(gaps: Array, noise: float) -> float:
    """Return the step that divides all gaps, if it is large enough to matter."""
    # Rounding moves the empirical CDF by about step / width; chance, by 1 / sqrt(n).
    width = min(np.median(gaps), gaps.std())
    harmless = 0.25 * width / math.sqrt(len(gaps)) if gaps.all() else 0.0
    step = common_step(gaps, noise)
    return step if step > harmless else 0.0


def read_model_and_data(
    estimator: Any, X: Any, end: Any
) -> tuple[FailureModel, Events]:
    """Return the model that `estimator` ends in, and the rows that it would see."""
    while isinstance(estimator, Pipeline):
        for _, step in estimator.steps[:-1]:
            if step not in (None, "passthrough"):
                X = _transform(step, X)
        estimator = estimator[-1]
    model, X = final_model(estimator, X)
    events = training_events(model, X, end)
    specification_of(model).check_data(events)
    return model, events


def _transform(step: Any, X: Any) -> Any:
    try:
        check_is_fitted(step)
    except NotFittedError:
        return clone(step).fit_transform(X)
    return step.transform(X)


def fitted_to(
    model: FailureModel, events: Events, rng: np.random.Generator
) -> FailureModel:
    """Return `model` if it is known or was fitted to `events`; else fit a copy."""
    # Drawn in every case, so that fitting beforehand does not change the result.
    seed = int(rng.integers(2**32))
    if model.__sklearn_is_fitted__():
        history = fit_of(model).events
        if history is None or history.equals(events):
            return model
        name = type(model).__name__
        warn(
            f"This {name} was fitted to other data, or with another `end`, so a copy "
            "is fitted to X and tested. To test the parameters that it has, pass "
            f"{name}.from_params(**model.params_).",
            DataWarning,
        )
    fresh = clone(model)
    if fresh.get_params(deep=False).get("random_state", seed) is None:
        fresh.set_params(random_state=seed)
    return fit_events(fresh, events)


_MAX_RESAMPLED_ROWS = 2_000_000_000

# Rounded times are imputed this often, and the median p-value is reported.
_N_IMPUTATIONS = 15


@dataclass(frozen=True, eq=False)
class Result:
    """A test's result with further fields, which unpacks as ``statistic, pvalue``."""

    statistic: float
    pvalue: float

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))


@dataclass(frozen=True, eq=False)
class GoodnessOfFitResult(Result):
    """The result of `goodness_of_fit`. It unpacks as ``statistic, pvalue``."""

    residuals: str
    model: FailureModel = field(repr=False)
    null_distribution: Array = field(repr=False)


def goodness_of_fit(
    model: Any,
    X: Any,
    *,
    end: float | None = None,
    statistic: str = "auto",
    residuals: str = "auto",
    method: str = "bootstrap",
    n_resamples: int = 999,
    resolution: float | str = "auto",
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> GoodnessOfFitResult:
    """Test whether a model could have produced the data.

    Parameters
    ----------
    model : estimator
        A model, a pipeline that ends in one, or a fitted search. It is not changed.

        - Unfitted: a copy is fitted to `X`.
        - Fitted to `X`: that fit is tested.
        - Fitted to other data: a copy is fitted to `X`, with a warning.
        - Made by `from_params`: exactly those parameters are tested, and nothing is
          fitted. They must not have been estimated from `X`.
    X : DataFrame or 1-D array-like
        As for the model's `fit`.
    end : float, optional
        For plain times, when observation stopped.
    statistic : {"auto", "ad", "cvm", "ks", "chi2"}, default="auto"
        Anderson-Darling, Cramér-von Mises or Kolmogorov-Smirnov for times; Pearson's
        chi-square for counts. "auto" is "chi2" for counts, and otherwise "ad", or
        "ks" with the plain method.
    residuals : {"auto", "times", "gaps"}, default="auto"
        "times" are uniform under the model, m(t) / m(T) for a Poisson process, and
        show a wrong trend. "gaps" are unit exponential, and show a wrong distribution
        of gaps or lifetimes. "auto" looks at both, reports the worse, and allows for
        that choice in the p-value. It takes "gaps" for lifetimes; with the plain
        method, "times" for a Poisson process and "gaps" for the rest.
    method : {"bootstrap", "plain"}, default="bootstrap"
        "bootstrap" simulates data from the fit, observed as `X` was, and refits each
        set with the model's own solver and bounds. "plain" is the textbook p-value
        of "ks" or "chi2". That of "ks" takes the parameters as known, so after a
        fit it is far too large.
    n_resamples : int, default=999
        The number of simulated data sets: at most 1,000,000, and 2,000,000,000 rows
        in all. The p-value is at least ``1 / (n_resamples + 1)``.
    resolution : float or "auto", default="auto"
        The step to which times were rounded; 0 if they are exact. Failures are
        spread at random within their steps 15 times, and the result is that with
        the median p-value. "auto" takes the model's own `resolution`; without one
        it looks for a step large enough to matter, and warns if it finds one.
    n_jobs : int, optional
        The number of joblib workers. The result does not depend on it.
    random_state : int, Generator or RandomState, optional
        The source of randomness.
    progress : bool, default=True
        Whether to show a progress bar.

    Returns
    -------
    result
        It unpacks as ``statistic, pvalue``, and also has `residuals`, the kind that
        `statistic` measures (``"times"``, ``"gaps"`` or ``"counts"``); `model`, the
        fit to `X`; and `null_distribution`, the statistic of each resample (for
        "ks", rescaled to the number of failures in `X`).

    Examples
    --------
    Failures at nearly even intervals have no trend, but are not Poisson.

    >>> from sklearn_nhpp import PowerLawProcess, RenewalProcess
    >>> steady = RenewalProcess.from_params(mu=10, sigma2=4)
    >>> X = steady.sample(n_events=30, random_state=0)
    >>> result = goodness_of_fit(PowerLawProcess(), X, n_resamples=99, random_state=0)
    >>> result.pvalue, result.residuals
    (0.01, 'gaps')
    """
    is_plain = check_choice("method", method, ("bootstrap", "plain")) == "plain"
    n_resamples = check_integer("n_resamples", n_resamples, 1, MAX_REPEATS)
    n_jobs, rng = check_n_jobs(n_jobs), as_generator(random_state)
    model, events = read_model_and_data(model, X, end)
    check_options(events, statistic, residuals, is_plain)
    if not is_plain:
        if not isinstance(model, ParametricModel):
            raise ValueError(
                f"{type(model).__name__} cannot be refitted to resamples, as it has no "
                "parameters of its own. Test the models in its estimators_, if it has "
                "any, or judge it by cross-validation or backtest."
            )
        _check_work(n_resamples, len(events))
    if events.resolution and resolution == "auto" and not is_plain:
        resolution = events.resolution
    step = read_resolution(resolution, events, is_plain)
    model = fitted_to(model, events, rng)
    # Rounding is undone by spreading, so every measure and refit takes exact times.
    fit, events = replace(fit_of(model), resolution=0.0), at_resolution(events, 0.0)

    with np.errstate(all="ignore"):
        measure = choose_measure(fit, events, statistic, residuals, is_plain)
        if is_plain:
            pair = measure.plain_test(fit.process, events)
            return GoodnessOfFitResult(*pair, measure.kinds[0], model, np.empty(0))
        source, observed = fit, []
        for _ in range(_N_IMPUTATIONS if step else 0):
            spread = fit.process.spread_failures(rng, at_resolution(events, step))
            # Rounding distorts a fit too, so the resamples come from one of these.
            source = fit.refit(spread, rng)
            observed.append(measure(source.process, spread))
        observed = observed or [measure(fit.process, events)]

    # Twice the limit leaves room for chance in the size of a resample.
    most_rows = 2 * _MAX_RESAMPLED_ROWS // n_resamples
    null = np.array(
        run_seeded(
            Resampler(source, events, measure, most_rows),
            n_resamples,
            random_state=rng,
            n_jobs=n_jobs,
            progress="Resamples" if progress else None,
        )
    )
    results = [(bootstrap_pvalue(row, null), row) for row in observed]
    results.sort(key=lambda result: result[0])
    (pvalue, worst), values = results[len(results) // 2]
    return GoodnessOfFitResult(
        float(values[worst]), pvalue, measure.kinds[worst], model, null[:, worst]
    )


def _check_work(n_resamples: int, n_rows: int) -> None:
    if n_resamples * n_rows > _MAX_RESAMPLED_ROWS:
        raise ValueError(
            f"n_resamples={n_resamples:,} of {n_rows:,} rows each is above the limit "
            f"of {_MAX_RESAMPLED_ROWS:,} rows in all. Lower n_resamples."
        )
