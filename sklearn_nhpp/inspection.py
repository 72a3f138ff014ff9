"""Which covariates a fitted model relies on, and how its rate depends on each.

scikit-learn's functions of these names take every column for a feature, so they would
shuffle and overwrite ``start``, ``stop`` and the outcomes too.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import as_generator, check_integer, merging_warnings
from sklearn_nhpp._data.numbers import as_pandas
from sklearn_nhpp._models.access import fit_of, steps_of
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.fleets.process import FleetProcess
from sklearn_nhpp._typing import Seed

__all__ = ["partial_dependence", "permutation_importance"]

_INSPECT_LAST_STEP = "Inspect the pipeline's last step, on the transformed table."


@merging_warnings
def permutation_importance(
    model: Any,
    X: Any,
    *,
    scoring: Callable[[Any, pd.DataFrame], float] | None = None,
    n_repeats: int = 5,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Measure how much the score falls when each covariate is shuffled.

    A covariate that is constant within systems is shuffled between systems, and one
    that changes over time between rows. Correlated covariates share their importance.
    In a pipeline, a column is shuffled where it first appears, and the later steps run
    again.

    Parameters
    ----------
    model : fitted estimator
        A model with covariates, or a pipeline or search that ends in one.
    X : DataFrame
        As for `score`. Use held-out systems: on its training data, a flexible model
        also relies on the covariates that it has overfitted.
    scoring : callable, optional
        A scorer ``(model, X)``, such as those in :mod:`sklearn_nhpp.metrics`. The
        default is the log-likelihood.
    n_repeats : int, default=5
        The number of shuffles of each covariate.
    random_state : int, Generator or RandomState, optional
        The source of randomness.

    Returns
    -------
    DataFrame
        ``importances_mean`` and ``importances_std`` for each kept column that the
        model is given, the most important first.

    Examples
    --------
    >>> from sklearn_nhpp import ProportionalIntensityProcess
    >>> from sklearn_nhpp.datasets import load_cgd
    >>> X = load_cgd()
    >>> model = ProportionalIntensityProcess(covariates=["steroids", "treat"]).fit(X)
    >>> permutation_importance(model, X, random_state=0).index.tolist()
    ['treat', 'steroids']
    """
    n_repeats = check_integer("n_repeats", n_repeats, 1, 10_000)
    if not (scoring is None or callable(scoring)):
        raise ValueError(
            "scoring must be None or a function (model, X), such as "
            f"metrics.neg_count_deviance; got {scoring!r}."
        )
    model, stages, names = _read(model, X)
    table, rng = stages[-1].table, as_generator(random_state)
    score = scoring or type(model).score
    if not np.isfinite(reference := score(model, table)):
        raise ValueError(
            f"The model's score on X is {reference}, so no shuffle can lower it. A "
            "level with no failures in the training data does that: use penalizer=."
        )
    falls = np.empty((len(names), n_repeats))
    for name, fall in zip(names, falls, strict=True):
        stage = _first_with(stages, name)
        values, system = stage.table[name], pd.factorize(stage.table["system"])[0]
        codes, firsts = pd.factorize(values)[0], np.unique(system, True)[1]
        is_constant = (codes == codes[firsts][system]).all()
        for repeat in range(n_repeats):
            if is_constant:
                donors = rng.permutation(firsts)[system]
            else:
                donors = rng.permutation(len(values))
            shuffled = stage.with_column(name, values.iloc[donors])
            fall[repeat] = reference - score(model, shuffled)
    with np.errstate(invalid="ignore"):
        moments = {"importances_mean": falls.mean(1), "importances_std": falls.std(1)}
    result = pd.DataFrame(moments, pd.Index(names, name="covariate"))
    return result.sort_values("importances_mean", ascending=False, kind="stable")


@merging_warnings
def partial_dependence(
    model: Any, X: Any, column: Hashable, *, values: Any = None
) -> pd.Series:
    """Compute the fleet's mean failure rate with one covariate set to each value.

    The ages and the other covariates stay as in `X`, and frailty is averaged out. In a
    pipeline, the column is set where it first appears, and the later steps run again.
    ``model.plot("partial_dependence", column=...)`` draws the result.

    Parameters
    ----------
    model : fitted estimator
        A model with covariates, or a pipeline or search that ends in one.
    X : DataFrame
        As for `score`.
    column : str
        The covariate.
    values : array-like, optional
        The default is each of its values in `X`, or for more than 20 distinct numbers
        an even grid of 20 from their 5th to their 95th percentile over the systems.

    Returns
    -------
    Series
        Expected failures per unit of time at risk, indexed by the values.

    Examples
    --------
    >>> from sklearn_nhpp import ProportionalIntensityProcess
    >>> from sklearn_nhpp.datasets import load_cgd
    >>> X = load_cgd()
    >>> model = ProportionalIntensityProcess(covariates=["treat"]).fit(X)
    >>> (365 * partial_dependence(model, X, "treat")).round(2).tolist()
    [1.11, 0.38]
    """
    model, stages, names = _read(model, X)
    if column not in names:
        raise ValueError(
            f"column must be one of the covariates {names}; got {column!r}."
        )
    stage, fit = _first_with(stages, column), fit_of(model)
    process, rates, arrived = cast(FleetProcess, fit.process), [], set()
    grid = _grid(stage.table, column) if values is None else pd.Series(values)
    for position in range(len(grid)):
        constant = grid.iloc[np.full(len(stage.table), position)]
        rows = fit.read(table := stage.with_column(column, constant))
        value = table[column].iloc[0]
        arrived.add(round(value, 9) if isinstance(value, float) else value)
        with np.errstate(all="ignore"):
            expected = process.expected_in(rows)
        rates.append(expected.sum() / (rows.stop - rows.start).sum())
    if len(arrived) == 1 < grid.nunique():
        raise ValueError(
            f"A step gives the same {column!r} for every value, as one does that "
            f"centres whatever table it is given. {_INSPECT_LAST_STEP}"
        )
    return pd.Series(rates, pd.Index(grid, name=column), name="rate")


class _Stage(NamedTuple):
    """An event table in a pipeline, and the steps between it and the model."""

    table: pd.DataFrame
    steps: list[Any]
    n_final_rows: int

    def with_column(self, name: Hashable, values: pd.Series) -> Any:
        changed = self.table.copy(deep=False)
        changed[name] = values.set_axis(changed.index)
        for step in self.steps:
            changed = step.transform(changed)
        if len(changed) != self.n_final_rows:
            raise ValueError(f"A step selects rows by {name!r}. {_INSPECT_LAST_STEP}")
        return changed


def _first_with(stages: list[_Stage], name: Hashable) -> _Stage:
    return next(stage for stage in stages if name in stage.table)


def _read(estimator: Any, X: Any) -> tuple[FailureModel, list[_Stage], list[Hashable]]:
    """Return the final model, the tables that lead to it, and its covariates."""
    (steps, model), earlier = steps_of(estimator), []
    for position, step in enumerate(steps):
        if {"system", "start", "stop"} <= set(getattr(X, "columns", ())):
            earlier.append((as_pandas(X), steps[position:]))
        X = step.transform(X)
    events = fit_of(model).read(X)
    kept = () if events.extra is None else events.extra.columns
    names = [name for name in getattr(model, "feature_names_in_", ()) if name in kept]
    if not names:
        raise ValueError(
            f"This {type(model).__name__} reads no kept column, so there is nothing to "
            "inspect. Fit a ProportionalIntensityProcess or a RegressorProcess with "
            "covariates=."
        )
    stages = [*earlier, (events.to_frame(), [])]
    return model, [_Stage(*stage, len(events)) for stage in stages], names


def _grid(table: pd.DataFrame, column: Hashable, size: int = 20) -> pd.Series:
    # Each system counts once for each of its values, however many rows it has.
    values = table[["system", column]].drop_duplicates()[column].dropna()
    if values.dtype.kind in "iuf" and values.nunique() > size:
        low, high = values.quantile([0.05, 0.95])
        values = pd.Series(np.linspace(low, high, size))
    return values.drop_duplicates().sort_values()
