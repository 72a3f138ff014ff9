"""Rank several models on one data set."""

import math
import textwrap
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from html import escape
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from sklearn_nhpp import metrics
from sklearn_nhpp._checks import in_words, quietly
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._data.resolution import apply_resolution, check_resolution
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._fitting.search import FOUND_ONCE
from sklearn_nhpp._fitting.specification import Specification
from sklearn_nhpp._inference.checks import heterogeneity_at_like_ages
from sklearn_nhpp._inference.summary import html_block
from sklearn_nhpp._models.access import (
    fit_of,
    fitted_copy,
    quiet_fit,
    specification_of,
    with_fit,
)
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.candidates import named_models
from sklearn_nhpp._models.catalog import WEIBULL_ROWS, slow_models, suitable_models
from sklearn_nhpp._models.lifetimes.process import LifetimeRenewal
from sklearn_nhpp._parallel import check_n_jobs, parallel_map
from sklearn_nhpp._typing import Array
from sklearn_nhpp.model_selection import Fold, make_folds
from sklearn_nhpp.solvers._problem import function_name

Scoring = dict[str, Callable[[Any, Any], float]]

_MEASURES: Scoring = {
    "mpe": metrics.max_percentage_error,
    "mae": metrics.gap_mean_absolute_error,
    "rmse": metrics.count_rmse,
}


def assess(
    model: FailureModel, events: Events, folds: list[Fold], scoring: Scoring
) -> dict[str, Any]:
    """Fit and measure a copy of `model`; `notes` holds a sentence for each caveat."""
    try:
        fit = quiet_fit(model, events)
    except Exception as error:  # A user's own formulas may raise anything.
        return {"status": "failed", "notes": [in_words(error)], "estimator": None}
    penalty = fit.ranking_penalty()
    notes, estimator = list(_caveats(fit, events, penalty)), fitted_copy(model, fit)
    row = {
        "log_likelihood": fit.log_likelihood,
        "n_params": fit.n_free,
        "status": fit.verdict.status,
        "notes": notes,
        "estimator": estimator,
    }
    if penalty < math.inf:
        row.update(aic=fit.aic + 2 * penalty, bic=fit.bic + 2 * penalty)
    with quietly(), np.errstate(all="ignore"):
        if folds:
            row["cv_score"] = _cross_validate(model, events, folds, notes)
        own = {"rmse": metrics.count_rmse} if events.is_grouped else _MEASURES
        for name, measure in (own | scoring).items():
            try:
                X = events.to_frame() if name in scoring else events
                row[name] = float(measure(estimator, X))
            except Exception as error:
                notes.append(f"No {name}: {in_words(error)}")
    if "rmse" in row and (scope := fit.process.curve_scope):
        notes.append(
            f"Its rmse is against the curve that holds {scope}, so it can overstate "
            "the misfit and cannot be compared with the other models'."
        )
    return row


def _caveats(fit: Fit, events: Events, penalty: float) -> Iterator[str]:
    status, reason = fit.verdict
    if status != "optimum" or fit.verdict == FOUND_ONCE:
        yield reason
    singularity = fit.spec.singularity(fit.process, fit.limits)
    if 0 < penalty < math.inf:
        yield (
            f"Its aic and bic take {penalty:.3g} off the log-likelihood, by a penalty "
            "under which that has a maximum."
        )
    elif status != "unbounded" and singularity and penalty:
        yield singularity
    if fit.objective != "likelihood":
        yield (
            f"It minimises {fit.objective!r}, so its likelihood and weight understate "
            "what the model can reach."
        )
    yield from fit.spec.caveats(fit.process, events)


def _cross_validate(
    model: FailureModel, events: Events, folds: list[Fold], notes: list[str]
) -> float:
    """Return the mean held-out log-likelihood, and add its caveats to `notes`."""
    scores, n_penalised = [], 0
    for number, (train, test) in enumerate(folds, start=1):
        try:
            fit = quiet_fit(model, events.take(train))
            # In the whole table a row still knows of a gap that began before it.
            scores.append(fit.row_log_likelihood(events)[test].sum())
        except Exception as error:
            # A mean over the other folds could not be set against other models'.
            notes.append(
                f"No cv_score, as fold {number} of {len(folds)} failed: "
                f"{in_words(error)}"
            )
            return math.nan
        if isinstance(fit.process, LifetimeRenewal):
            n_penalised += int(fit.process.impossible_rows(events)[test].sum())
    if n_penalised:
        notes.append(
            f"{n_penalised} of the held-out failures came before the fitted location; "
            "cv_score counts a finite penalty for each."
        )
    return float(np.mean(scores))


_NOTE_WIDTH = 88
_DECIMALS = {"log_likelihood": 2, "aic": 2, "bic": 2, "weight": 3, "cv_score": 2}


def _letter(sign: str) -> str:
    return unicodedata.name(sign).split()[-1].lower().replace("lamda", "lambda")


_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    # A row must not begin with [ or *, and -- would be a dash.
    | {sign: "{" + sign + "}" for sign in "[*-`"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "≤": r"$\le$", "≥": r"$\ge$", "\n": " "}
    | {x: f"$\\{_letter(x)}$" for x in "αβγδεζηθικλμνξπρστυφχψω"}
    | {x.upper(): f"$\\{_letter(x).title()}$" for x in "γδθλξπσφψω"}
)


class ComparisonTable(pd.DataFrame):
    """A DataFrame that prints all its numbers, and then its notes in full.

    pandas would hide the middle columns to make room for the last two. Any frame
    derived from this one is a plain DataFrame.
    """

    def __repr__(self) -> str:
        if not self._is_whole():
            return super().__repr__()
        numbers, style = self._numbers()
        notes = [
            textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="    ")
            for note in self._notes()
        ]
        return "\n".join([numbers.to_string(**style), "", *notes]).rstrip()

    def _repr_html_(self) -> str | None:
        if not self._is_whole():
            return super()._repr_html_()
        numbers, style = self._numbers()
        notes = "".join(f"<li>{escape(note)}</li>" for note in self._notes())
        return html_block(f"{numbers.to_html(border=0, **style)}<ul>{notes}</ul>")

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """Set the numbers as a LaTeX table that needs no package, with the notes below.

        The arguments are those of :meth:`pandas.DataFrame.to_latex`. Names and notes
        are escaped unless ``escape=False``, and ``columns=`` leaves the notes out. All
        the columns together are wider than an upright page.
        """
        if not self._is_whole():
            return super().to_latex(buf, **options)
        signs = {} if options.pop("escape", None) is False else _LATEX
        encoding, chosen = options.pop("encoding", None), options.pop("columns", None)

        def escaped(text: Any) -> str:
            return str(text).translate(signs)

        numbers, style = self._numbers()
        table = (numbers if chosen is None else self[list(chosen)]).copy()
        for name in table.columns.difference(table.select_dtypes("number").columns):
            table[name] = table[name].map(escaped)
        if "float_format" in options:
            del style["formatters"]
        options = {**style, "na_rep": "--", **options}
        if isinstance(formats := options.get("formatters"), Mapping):
            options["formatters"] = {escaped(name): formats[name] for name in formats}
        table = table.rename(index=escaped, columns=escaped)
        text = table.to_latex(escape=False, **options)
        width = table.shape[1] + options.get("index", True)
        cell = rf"\multicolumn{{{width}}}{{p{{0.9\linewidth}}}}{{\footnotesize "
        notes = self._notes() if chosen is None else []
        footer = "".join(f"{cell}{escaped(note)}}} \\\\\n" for note in notes)
        # These rules would need the booktabs package.
        for rule, below in (("top", ""), ("mid", ""), ("bottom", footer)):
            text = text.replace(f"\\{rule}rule\n", f"\\hline\n{below}")
        if buf is None:
            return text
        if hasattr(buf, "write"):
            buf.write(text)
        else:
            Path(buf).write_text(text, encoding or "utf-8")
        return None

    def _is_whole(self) -> bool:
        return not self.empty and {"note", "estimator"} <= set(self.columns)

    def _numbers(self) -> tuple[pd.DataFrame, dict[str, Any]]:
        numbers = self.drop(columns=["note", "estimator"])
        formatters = {
            name: f"{{:.{decimals}f}}".format
            for name, decimals in _DECIMALS.items()
            if name in numbers and pd.api.types.is_float_dtype(numbers[name])
        }
        style = {"formatters": formatters, "float_format": "{:#.4g}".format}
        return numbers, {**style, "index_names": False}

    def _notes(self) -> list[str]:
        owners: dict[str, list[str]] = {}
        for name, note in self["note"].items():
            if note:
                owners.setdefault(str(note), []).append(str(name))
        return [f"{', '.join(names)}: {note}" for note, names in owners.items()]


_NUMBERS: dict[str, Any] = {
    "log_likelihood": float,
    "n_params": "Int64",
    "aic": float,
    "bic": float,
    "weight": float,
    "cv_score": float,
    "mpe": float,
    "mae": float,
    "rmse": float,
}
_OTHER_COLUMNS = {"status": str, "note": str, "estimator": object}
#: Differences in AIC below this are the solvers' rounding.
_TIE = 1e-6
_SHARED_WEIGHT = (
    "The two Weibull rows are one distribution, so each has half of its weight: add "
    "them up."
)
_HETEROGENEITY = (
    "The systems' counts differ by more than chance. The worst systems give the most "
    "gaps and the shortest, so this can pass for wear or for bursts: set this model "
    "against ProportionalIntensityProcess(frailty='gamma') before trusting it."
)

Models = dict[Any, FailureModel]


def compare(
    X: Any,
    models: Any = None,
    cv: Any = None,
    n_jobs: int | None = None,
    *,
    end: float | None = None,
    resolution: float | str = "auto",
    scoring: Any = None,
) -> pd.DataFrame:
    """Fit several models to the same data, and rank them by AIC.

    Parameters
    ----------
    X : DataFrame or 1-D array-like
        An event table, a frame that :func:`event_table` takes, or ordered event
        times. Every model sees the same rows, so plain numbers are lifetimes only
        if all of `models` are lifetime models; otherwise pass
        ``event_table(lifetimes=...)``.
    models : list or dict, optional
        Models or their classes, or a dict of them by name. A copy of each is fitted
        afresh. The default is every built-in model that suits `X`: for counts the
        Poisson processes, and for lifetimes `GammaLifetime`, `WeibullLifetime` and
        `RenewalProcess` with each distribution. Exact times that are known from
        new get `ImperfectRepairProcess` too, and a fleet gets the constant,
        power-law and log-linear models with a gamma frailty.
    cv : int, splitter, iterable of (train, test) or False, optional
        The default is :class:`model_selection.ForwardSplit` with up to 5 folds, and
        an int sets their number. A splitter gets the event table, with ``y=event``
        and ``groups=system``. False skips cross-validation.
    n_jobs : int, optional
        The number of joblib workers. It changes no result.
    end : float, optional
        For plain times, when observation stopped.
    resolution : float or "auto", default="auto"
        The step to which the times were rounded. All models are fitted at this one
        step, so that their likelihoods can be compared. ``"auto"`` takes the step
        that `models` state, or else finds one that is coarse enough to matter.
    scoring : callable, list or dict, optional
        Functions ``(estimator, X)``, such as those of :mod:`sklearn_nhpp.metrics`, or a
        dict of them by name. Each gets a fitted model and the whole event table, and
        adds a column. The ranking stays by AIC.

    Returns
    -------
    DataFrame
        One row for each model, the best first, with these columns:

        - ``log_likelihood``, ``n_params`` (the free ones), ``aic`` and ``bic``.
        - ``weight``: the Akaike weight. Each model takes a share, even where two
          reach the same fit. The default list for lifetimes has the Weibull
          distribution under two names, and those rows split one share.
        - ``cv_score``: the held-out log-likelihood, as a mean over the folds; higher
          is better. It is NaN if the data is too short or any fold fails.
        - ``mpe``, ``mae`` and ``rmse``: the measures of :mod:`sklearn_nhpp.metrics`.
          Counts have only the last.
        - ``status``: the model's `status_`, or ``"failed"``.
        - ``note``: the reason for that status, and any other caveat.
        - ``estimator``: the fitted model, or None.

        A likelihood with no maximum gives no AIC, BIC or weight, unless a penalty
        can bound it, as for `GammaLifetime`. Such rows follow the ranked ones, in
        order of ``cv_score``, and failed rows come last. The fits raise no
        warnings: read ``note``. The frame's ``to_latex()`` sets it for a paper.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> table = compare(load_ntds())
    >>> table[["aic", "weight", "status"]].head(3).round(2)
                               aic  weight   status
    model
    DelayedSShapedProcess   165.84    0.48  optimum
    GeneralizedGoelProcess  168.82    0.11  optimum
    ExponentialProcess      169.38    0.08  optimum
    >>> table["estimator"].iloc[0]
    DelayedSShapedProcess()
    """
    n_jobs, further = check_n_jobs(n_jobs), _named_scoring(scoring)
    named = {} if models is None else named_models("models", models)
    readers = {_reads_lifetimes(model) for model in named.values()}
    events = as_events(X, end=end, lifetimes=readers == {True}, keep=_kept(named))
    # Overlapping rows are a fault of the data, not of each model in turn.
    _ = events.order
    events = _at_one_resolution(events, named, resolution)
    candidates = named or suitable_models(events)
    slow = [] if named else slow_models(candidates, events)
    named = {
        name: _with_resolution(model, events.resolution)
        for name, model in candidates.items()
        if name not in slow
    }
    folds = make_folds(events, cv)
    # The slowest models are listed last; starting with them balances the workers' load.
    task = partial(assess, events=events, folds=folds, scoring=further)
    rows = [*parallel_map(task, reversed(named.values()), n_jobs, batch_size=1)][::-1]
    kinds = {_reads_lifetimes(model) for model in named.values()}
    is_mixed = len(kinds) > 1 and not events.is_lifetimes
    for row in rows:
        notes, model = row.pop("notes"), row["estimator"]
        if model is not None:
            # Workers send back a copy of the data with each model.
            with_fit(model, replace(fit_of(model), events=events))
            if is_mixed and _reads_lifetimes(model):
                notes.append(
                    "Its error measures set ordered lifetimes against quantiles, so "
                    "they cannot be compared with the other models'."
                )
            if not folds and cv is not False:
                notes.append("The data is too short for a cv_score.")
        row["note"] = " ".join(notes)
    index = pd.Index(list(named), name="model", tupleize_cols=False)
    columns = _NUMBERS | dict.fromkeys(further, float) | _OTHER_COLUMNS
    table = pd.DataFrame(rows, index, list(columns)).astype(columns)
    _add_weights(table, is_default=models is None)
    table = table.iloc[_ranking(table)].copy()
    best, *others = table["note"]
    if _ignores_heterogeneity(table["estimator"].iloc[0], events):
        best += f" {_HETEROGENEITY}"
    if slow:
        best += (
            f" Not tried, as they are slow on so many rounded times: {', '.join(slow)}."
            " To try them, pass them in `models`."
        )
    table["note"] = [best.strip(), *others]
    return ComparisonTable(table)


def _named_scoring(scoring: Any) -> Scoring:
    if isinstance(scoring, Mapping):
        pairs = list(scoring.items())
    else:
        listed = scoring if isinstance(scoring, list | tuple) else [scoring]
        pairs = [] if scoring is None else [(function_name(f), f) for f in listed]
    taken = {*_NUMBERS, *_OTHER_COLUMNS, "notes"}
    for name, function in pairs:
        if not callable(function):
            raise ValueError(
                "scoring takes functions (estimator, X), such as metrics.count_mse; "
                f"got {function!r}."
            )
        if name in taken:
            raise ValueError(
                f"scoring would make a second column {name!r}. Pass a dict of "
                "functions by other names."
            )
        taken.add(name)
    return dict(pairs)


def _add_weights(table: pd.DataFrame, is_default: bool) -> None:
    """Fill in the Akaike weights, counting the default list's Weibull rows as one."""
    evidence = -table["aic"].to_numpy() / 2
    ranked = np.isfinite(evidence)
    is_twin = ranked & table.index.isin(WEIBULL_ROWS)
    if is_default and is_twin.sum() == 2:
        evidence[is_twin] -= np.log(2)
        notes = table.loc[is_twin, "note"] + f" {_SHARED_WEIGHT}"
        table.loc[is_twin, "note"] = notes.str.strip()
    if ranked.any():
        table.loc[ranked, "weight"] = softmax(evidence[ranked])


def _ignores_heterogeneity(model: FailureModel | None, events: Events) -> bool:
    if model is None or events.n_systems == 1 or events.is_lifetimes:
        return False
    has_frailty = model.get_params(deep=False).get("frailty")
    return not has_frailty and heterogeneity_at_like_ages(events).pvalue < 0.01


def _specification(model: FailureModel) -> Specification | None:
    try:
        return specification_of(model)
    except ValueError:  # Its own row will say what is wrong with it.
        return None


def _reads_lifetimes(model: FailureModel) -> bool:
    spec = _specification(model)
    return spec is not None and spec.reads_lifetimes


def _kept(models: Models) -> Any:
    """Return the `keep=` that gives every model the columns that it reads."""
    specs = filter(None, map(_specification, models.values()))
    wanted = [spec.kept_columns for spec in specs if spec.kept_columns]
    return True in wanted or list(dict.fromkeys(chain(*wanted))) or None


def _at_one_resolution(events: Events, models: Models, resolution: Any) -> Events:
    step = check_resolution(resolution)
    stated = {check_resolution(model.resolution) for model in models.values()} | {step}
    stated -= {None, 0.0}
    if len(stated) > 1 or (stated and step == 0):
        raise ValueError(
            "Likelihoods at different resolutions cannot be compared; got "
            f"resolution={resolution!r} and the steps {sorted(map(str, stated))}. Give "
            "it to compare alone."
        )
    return apply_resolution(events, stated.pop() if stated else resolution)


def _with_resolution(model: FailureModel, step: float) -> FailureModel:
    fresh = type(model)(**model.get_params(deep=False))
    if step or fresh.resolution:
        fresh.resolution = step
    return fresh


def _ranking(table: pd.DataFrame) -> Array:
    """Order by AIC; in a tie a regular fit comes first, and then a simpler one."""
    aic = table["aic"].to_numpy()
    ranked = np.isfinite(aic)
    levels = np.sort(aic[ranked])
    firsts = levels[np.diff(levels, prepend=-np.inf) > _TIE]
    keys = pd.DataFrame(
        {
            "failed": (table["status"] == "failed").to_numpy(),
            "place": np.where(ranked, np.searchsorted(firsts, aic, "right"), np.inf),
            "cv_loss": np.where(ranked, 0.0, -table["cv_score"].to_numpy()),
            "irregular": (table["status"] != "optimum").to_numpy(),
            "n_params": table["n_params"].to_numpy(float, na_value=np.nan),
            "position": np.arange(len(table)),
        }
    )
    return keys.sort_values(list(keys)).index.to_numpy()
