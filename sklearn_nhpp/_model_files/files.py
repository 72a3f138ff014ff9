"""Save a model to a file, and load it again."""

import errno
import os
import reprlib
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._model_files.envelope import ForeignFileError, seal, unseal
from sklearn_nhpp._model_files.fits import read_contents, write_contents
from sklearn_nhpp._model_files.settings import CLASSES
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.fleets.regressor import RegressorProcess
from sklearn_nhpp.exceptions import NHPPWarning

MAX_BYTES = 2_000_000_000


def _as_path(path: Any) -> Path:
    """Return the path of a regular file, or of none yet."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(
            f"path must be a file's name or a Path; got {reprlib.repr(path)}."
        )
    file = Path(path).expanduser()
    if file.exists() and not file.is_file():
        raise ValueError(
            f"{str(file)!r} is a folder or a device. Name a file, such as 'model.json'."
        )
    return file


def replace_file(file: Path, data: bytes) -> None:
    """Write `data` so that, whatever happens, `file` is wholly old or wholly new."""
    _check_size(file, len(data))
    # A link must go on pointing at the model, and a rename cannot cross disks.
    target = Path(os.path.realpath(file))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        with draft.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        # The caller knows nothing of the draft's name.
        raise OSError(error.errno, error.strerror or str(error), str(file)) from None
    finally:
        if os.path.exists(draft):
            draft.unlink()


def _check_size(file: Path, n_bytes: int) -> None:
    if n_bytes > MAX_BYTES:
        raise ValueError(
            f"{str(file)!r} takes {n_bytes:,} bytes, above a model file's limit of "
            f"{MAX_BYTES:,}. A model made by from_params(**model.params_) has no rows."
        )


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
    file = _as_path(path)
    contents = write_contents(model)
    try:
        read_contents(contents)
    except ValueError as error:
        raise ValueError(
            f"This {type(model).__name__} was not saved, as its file would not load: "
            f"{error} If it was changed after the fit, fit it again."
        ) from None
    seed = getattr(model, "random_state", None)
    if isinstance(seed, np.random.Generator | np.random.RandomState):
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
    file = _as_path(path)
    _check_size(file, file.stat().st_size)
    try:
        return read_contents(*unseal(file.read_bytes()))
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
    if isinstance(model, RegressorProcess):
        raise ValueError(
            "A RegressorProcess cannot be saved, since its regressor is code, which a "
            "model file does not hold. Use pickle."
        )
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
