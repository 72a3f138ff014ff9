"""Save a model to a file, and load it again."""

import os

from sklearn_nhpp._checks import warn
from sklearn_nhpp._model_files.contents import read_contents, write_contents
from sklearn_nhpp._model_files.disk import as_path, read_file, replace_file
from sklearn_nhpp._model_files.envelope import (
    ForeignFileError,
    seal,
    unseal,
)
from sklearn_nhpp._model_files.settings import CLASSES, has_live_seed
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp.exceptions import NHPPWarning


def save_model(model: FailureModel, path: str | os.PathLike[str]) -> None:
    """Write a model to a JSON file that every later release can open.

    The file holds the training rows, up to 20,000,000 of them, since intervals and
    forecasts need them. It is written in one step: if anything fails, a file that
    was already there is left as it was.

    Parameters
    ----------
    model : fitted estimator
        One of the library's own models, fitted or made by ``from_params``. A
        subclass of yours, a pipeline or a search is refused. A `random_state` that
        is a generator and not an int is saved as None, with a warning.
    path : str or path-like
        The file to write or replace.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_nhpp import PowerLawProcess
    >>> model = PowerLawProcess().fit([9, 21, 32, 36, 43], end=50)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_model(model, pathlib.Path(folder, "pump.json"))
    ...     loaded = load_model(pathlib.Path(folder, "pump.json"))
    >>> loaded.mean_value(80) == model.mean_value(80)
    True
    """
    _refuse_foreign_model(model)
    file = as_path(path)
    contents = write_contents(model)
    try:
        read_contents(contents)
    except ValueError as error:
        raise ValueError(
            f"This {type(model).__name__} was not saved, as its file would not load: "
            f"{error} If it was changed after the fit, fit it again."
        ) from None
    if has_live_seed(model):
        warn(
            "random_state is a generator, so the file holds None for it. That changes "
            "no prediction; for repeatable refits and bootstraps, use an int.",
            NHPPWarning,
        )
    replace_file(file, seal(contents))


def load_model(path: str | os.PathLike[str]) -> FailureModel:
    """Read a model that :func:`save_model` wrote.

    Loading runs no code from the file, and builds only this library's classes.

    Parameters
    ----------
    path : str or path-like
        The file, of up to 2 GB.

    Returns
    -------
    estimator
        It predicts, scores, and gives intervals and forecasts as the saved one did.

    Raises
    ------
    ValueError
        If the file is damaged, is not a model file, or has a newer format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_nhpp import HomogeneousPoissonProcess
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "steady.json")
    ...     save_model(HomogeneousPoissonProcess.from_params(rate=0.5), path)
    ...     load_model(path).params_
    {'rate': 0.5}
    """
    file = as_path(path)
    data = read_file(file)
    try:
        return read_contents(*unseal(data))
    except ForeignFileError as error:
        raise ValueError(f"{str(file)!r} {error}") from None
    except RecursionError:
        reason = "It is nested far deeper than any model file."
    except (ValueError, ArithmeticError) as error:
        reason = str(error)
    raise ValueError(
        f"{str(file)!r} is damaged. {reason} Restore it from a copy, or fit and save "
        "the model again."
    )


def _refuse_foreign_model(model: object) -> None:
    if type(model) in CLASSES.values():
        return
    if isinstance(model, FailureModel):
        mend = "A subclass needs its code, which a file does not hold: use pickle."
    elif isinstance(model, str | os.PathLike):
        mend = "The model comes first: save_model(model, path)."
    else:
        mend = (
            "Of a pipeline save the last step, pipeline[-1], and of a search its "
            "best_estimator_. To keep the whole, or any other object, use pickle."
        )
    raise ValueError(
        "save_model takes the library's own fitted failure models; got a "
        f"{type(model).__name__}. {mend}"
    )
