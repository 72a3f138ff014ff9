"""Save a model to a file, and load it again."""

import errno
import os
import reprlib
import shutil
import uuid
from pathlib import Path
from typing import Any, cast

from sklearn_nhpp._checks import check_real, warn
from sklearn_nhpp._data.convert import at_resolution
from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._model_files.envelope import (
    ForeignFileError,
    seal,
    unseal,
)
from sklearn_nhpp._model_files.fits import (
    POOL_RESULTS,
    RESULTS,
    read_fit,
    read_pool,
    write_fit,
    write_pool,
)
from sklearn_nhpp._model_files.rows import read_rows, write_rows
from sklearn_nhpp._model_files.settings import (
    CLASSES,
    has_live_seed,
    read_model,
    write_model,
)
from sklearn_nhpp._model_files.values import read_list, read_object, unexpected
from sklearn_nhpp._models.access import (
    check_settings,
    check_unchanged,
    fit_of,
    with_fit,
)
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.ensemble.estimator import EnsembleProcess
from sklearn_nhpp._models.fleets.regressor import RegressorProcess
from sklearn_nhpp._models.modes.estimator import (
    FailureModeProcess,
    modes_fit,
    split_modes,
)
from sklearn_nhpp._models.modes.process import Superposition
from sklearn_nhpp.exceptions import NHPPWarning

MAX_BYTES = 2_000_000_000


def as_path(path: Any) -> Path:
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


def read_file(file: Path) -> bytes:
    """Return the bytes of a file that is small enough to be a model's."""
    _check_size(file, file.stat().st_size)
    return file.read_bytes()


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


def write_contents(model: FailureModel, has_data: bool = True) -> dict[str, Any]:
    """Return all that is needed to rebuild a fitted, built-in model."""
    check_unchanged(model)
    check_settings(model)
    fit = fit_of(model)
    write = write_pool if isinstance(model, EnsembleProcess) else write_fit
    write = _write_modes if isinstance(model, FailureModeProcess) else write
    contents = {**write_model(model), **write(fit)}
    if fit.events is not None and has_data:
        contents["fit"]["data"] = write_rows(fit.events, fit.spec.kept_columns or ())
    return contents


def read_contents(
    value: Any, is_older: bool = False, events: Events | None = None
) -> FailureModel:
    """Undo `write_contents`, given any `events` that it left out.

    A ValueError says which field is wrong.
    """
    names = ("model", "settings", "params", "state", "fit")
    fields = read_object("The file", value, names)
    model = read_model(fields)
    readers: dict[type, Any] = {
        EnsembleProcess: (POOL_RESULTS, read_pool),
        FailureModeProcess: (("resolution", "modes"), _read_modes),
    }
    results, read = readers.get(type(model), (RESULTS, read_fit))
    if events is not None:
        read_object("fit", fields["fit"], results)
    elif fields["fit"] is not None or read is not read_fit:
        data = read_object("fit", fields["fit"], (*results, "data"))["data"]
        events = read_rows(data)
    return with_fit(model, read(model, fields, events, is_older))


def _write_modes(fit: Fit) -> dict[str, Any]:
    """Write each mode's name and model; its rows follow from the whole table's."""
    models = cast(Superposition, fit.process).models.items()
    modes = [[name, write_contents(model, has_data=False)] for name, model in models]
    results = {"resolution": fit.resolution, "modes": modes}
    return {"params": {}, "state": {}, "fit": results}


def _read_modes(
    model: FailureModeProcess, fields: dict[str, Any], events: Events, is_older: bool
) -> Fit:
    step = check_real("fit.resolution", fields["fit"]["resolution"], 0)
    events = at_resolution(events, step)
    positions, tables = split_modes(model, events)
    listed = read_list("fit.modes", fields["fit"]["modes"])
    pairs = [read_list("Each of fit.modes", pair) for pair in listed]
    if [pair[:-1] for pair in pairs] != [[name] for name in tables]:
        raise unexpected("fit.modes", f"a model for each of {list(tables)}", listed)
    models = {name: read_contents(own, is_older, tables[name]) for name, own in pairs}
    return modes_fit(model, events, positions, models)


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
