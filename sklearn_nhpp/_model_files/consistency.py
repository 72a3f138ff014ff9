"""Checks that the parts of a loaded model describe one and the same fit."""

from collections.abc import Mapping

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit, known_fit
from sklearn_nhpp._fitting.parameters import POSITIVE
from sklearn_nhpp.exceptions import DataWarning

#: Far above what another platform's rounding can change.
_TOLERANCE = 1e-6


def check_known(fit: Fit) -> None:
    """Check a model made by `from_params`."""
    rebuilt = known_fit(fit.spec, {name: fit.params[name] for name in fit.spec.ranges})
    state = fit.process.state()
    for name, expected in rebuilt.process.state().items():
        _agree(f"state.{name}", state[name], expected, "params", slack=_TOLERANCE)
    for name, expected in rebuilt.params.items():
        _agree(f"params.{name}", fit.params[name], expected, "the other parameters")


def check_fitted(
    fit: Fit, events: Events, criteria: Mapping[str, float], is_older: bool
) -> None:
    """Check a model that was fitted to `events`, and the AIC and BIC in its file."""
    spec, process = fit.spec, fit.process
    spec.check_training_data(events, fit.n_free, fit.objective)
    for name, expected in process.params().items():
        value, allowed = fit.params[name], spec.ranges.get(name, POSITIVE)
        # A parameter on a bound is reported as the bound itself.
        if value not in fit.limits.get(name, ()):
            _agree(f"params.{name}", value, expected, "state")
        if value < allowed.low or value > allowed.high:
            raise ValueError(f"params.{name} is {value!r}, outside its range.")
    try:
        _check_against_rows(fit, events)
    except ValueError:
        # The release that wrote the file made this check under its own rules.
        if not is_older:
            raise
        warn(
            f"This {fit.name} was fitted by an earlier release, whose likelihood for "
            "such data has since been corrected. It predicts as it did; to correct "
            "it, fit it again.",
            DataWarning,
        )
    for name, value in criteria.items():
        expected = getattr(fit, name)
        _agree(f"fit.{name}", value, expected, "the likelihood and limits", _TOLERANCE)
    if fit.objective == "likelihood":
        _agree("The last loss", fit.losses[-1], -fit.log_likelihood, "the likelihood")


def _check_against_rows(fit: Fit, events: Events) -> None:
    for name, expected in fit.spec.state_from_data(events).items():
        _agree(f"state.{name}", fit.process.state()[name], expected, "the rows")
    terms = fit.row_log_likelihood(events)
    slack = _TOLERANCE * np.abs(terms[np.isfinite(terms)]).sum()
    total = fit.log_likelihood
    _agree("fit.log_likelihood", total, terms.sum(), "state and the rows", slack)


def _agree(
    where: str, value: float, expected: float, source: str, slack: float = 0.0
) -> None:
    if not np.isclose(value, expected, rtol=_TOLERANCE, atol=slack, equal_nan=True):
        raise ValueError(
            f"{where} is {value:.10g}, but from {source} it would be {expected:.10g}."
        )
