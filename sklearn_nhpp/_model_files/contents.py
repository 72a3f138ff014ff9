"""A model as the fields of a file, and back."""

from typing import Any

from sklearn_nhpp._model_files.fits import RESULTS, read_fit, write_fit
from sklearn_nhpp._model_files.pool import POOL_RESULTS, read_pool, write_pool
from sklearn_nhpp._model_files.rows import read_rows, write_rows
from sklearn_nhpp._model_files.settings import read_model, write_model
from sklearn_nhpp._model_files.values import read_object
from sklearn_nhpp._models.access import (
    check_settings,
    check_unchanged,
    fit_of,
    with_fit,
)
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.ensemble.estimator import EnsembleProcess


def write_contents(model: FailureModel) -> dict[str, Any]:
    """Return all that is needed to rebuild a fitted, built-in model."""
    check_unchanged(model)
    check_settings(model)
    fit = fit_of(model)
    write = write_pool if fit.process.is_pool else write_fit
    contents = {**write_model(model), **write(fit)}
    if fit.events is not None:
        contents["fit"]["data"] = write_rows(fit.events, fit.spec.kept_columns or ())
    return contents


def read_contents(value: Any, is_older: bool = False) -> FailureModel:
    """Undo `write_contents`; a ValueError says which field is wrong."""
    names = ("model", "settings", "params", "state", "fit")
    fields = read_object("The file", value, names)
    model, events = read_model(fields), None
    if isinstance(model, EnsembleProcess):
        data = read_object("fit", fields["fit"], (*POOL_RESULTS, "data"))["data"]
        return with_fit(model, read_pool(model, fields, read_rows(data), is_older))
    if fields["fit"] is not None:
        events = read_rows(
            read_object("fit", fields["fit"], (*RESULTS, "data"))["data"]
        )
    return with_fit(model, read_fit(model, fields, events, is_older))
