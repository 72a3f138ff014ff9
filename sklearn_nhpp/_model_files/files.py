"""Model files: strict JSON with a version and a checksum, and their migrations."""

import errno
import hashlib
import json
import os
import reprlib
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._model_files.fits import read_contents, write_contents
from sklearn_nhpp._model_files.settings import CLASSES
from sklearn_nhpp._model_files.values import read_rows, unexpected, write_rows
from sklearn_nhpp._models.base import FailureModel
from sklearn_nhpp._models.fleets.regressor import RegressorProcess
from sklearn_nhpp._version import __version__
from sklearn_nhpp.exceptions import DataWarning, NHPPWarning

_GAP_MODELS = (
    "AlphaSeriesProcess",
    "GeometricProcess",
    "RenewalProcess",
    "GammaLifetime",
)
#: The arguments that version 3 added, with the values that keep a model as it was.
_NEW_SETTINGS: dict[str, dict[str, Any]] = {
    "ProportionalIntensityProcess": {"penalizer": 0},
    "EnsembleProcess": {"period": "auto"},
    "GammaLifetime": {"limited_population": False},
    "WeibullLifetime": {"limited_population": False},
}


def _migrate(contents: dict[str, Any], version: int) -> dict[str, Any]:
    """Add the fields that a file of this version lacks."""
    results = contents["fit"] if isinstance(contents.get("fit"), dict) else {}
    if version < 2:
        results["resolution"] = 0
        if isinstance(contents.get("settings"), dict):
            contents["settings"]["resolution"] = 0
        if contents.get("model") in _GAP_MODELS and "data" in results:
            _state_assumed_repairs(contents["model"], results)
    if version < 3:
        _keep_repairable(results.get("data"))
        _add_new_fields(contents)
    return contents


def _keep_repairable(data: Any) -> None:
    """Mark counts and split rows, which versions 1 and 2 never took for lifetimes."""
    if not isinstance(data, dict):
        return
    columns: list[Any] = [data.get(name) for name in ("systems", "start", "count")]
    systems, start, count = columns
    if all(isinstance(column, list) for column in columns) and (
        any(count) or (any(start) and len(start) > len(systems))
    ):
        data["repairable"] = True


def _add_new_fields(part: Any) -> None:
    """Give each model the fields that version 3 added, however deeply it is nested."""
    if isinstance(part, dict):
        if isinstance(settings := part.get("settings"), dict):
            part["settings"] = _NEW_SETTINGS.get(str(part.get("model")), {}) | settings
        if isinstance(results := part.get("fit"), dict) and "members" not in results:
            results["n_evaluations"] = None
        part = [value for key, value in part.items() if key != "data"]
    for value in part if isinstance(part, list) else ():
        _add_new_fields(value)


def _state_assumed_repairs(name: str, results: dict[str, Any]) -> None:
    """Write into the rows what version 1 assumed: a repair at each entry."""
    events = read_rows(results["data"])
    if not events.is_gap_unknown.any():
        return
    results["data"] = write_rows(
        as_events(events.to_frame().assign(since_failure=events.elapsed))
    )
    warn(
        f"This {name} was fitted by an earlier release, which took delayed entry for a "
        "repair. It answers as it did; fit it again to allow for the unfinished gap.",
        DataWarning,
    )


FORMAT_VERSION = 3
_FORMAT = "sklearn_nhpp model"


class _ForeignFileError(ValueError):
    """The file is not damaged, but it is not one that this release reads."""


def serialize(contents: dict[str, Any]) -> bytes:
    """Return the file that holds `contents`, with a line for each field."""
    document = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "library_version": __version__,
        **contents,
    }
    document["checksum"] = _checksum(document)
    return f"{_indented(document, '')}\n".encode("ascii")


def deserialize(data: bytes) -> tuple[dict[str, Any], bool]:
    """Return the contents in the present format, and if another release wrote them."""
    if data.startswith(b"\x80"):
        raise _ForeignFileError(
            "looks like a pickle, which load_model never opens. If you trust it, open "
            "it with pickle and write it again with save_model."
        )
    try:
        document = json.loads(
            data, parse_constant=_refuse_constant, object_pairs_hook=_distinct_fields
        )
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"It is cut short, or is not JSON ({error}).") from None
    if not (isinstance(document, dict) and document.get("format") == _FORMAT):
        raise _ForeignFileError("is not a model file. Pass one that save_model wrote.")
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise unexpected("format_version", "a whole number of at least 1", version)
    if version > FORMAT_VERSION:
        raise _ForeignFileError(
            f"has format version {reprlib.repr(version)}, but sklearn_nhpp "
            f"{__version__} reads versions up to {FORMAT_VERSION}. Upgrade the library."
        )
    if document.pop("checksum", None) != _checksum(document):
        raise ValueError("Its checksum does not match, so it changed after saving.")
    is_older = (
        version < FORMAT_VERSION or document.get("library_version") != __version__
    )
    for name in ("format", "format_version", "library_version"):
        document.pop(name, None)
    return _migrate(document, version), is_older


def _checksum(document: dict[str, Any]) -> str:
    """Hash the values, so that new line endings or indentation do no harm."""
    text = json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode("ascii")).hexdigest()


def _indented(value: Any, margin: str) -> str:
    if not (isinstance(value, dict) and value):
        return json.dumps(value, separators=(",", ":"), allow_nan=False)
    inner = f"{margin}  "
    lines = (
        f"{inner}{json.dumps(name)}: {_indented(field, inner)}"
        for name, field in value.items()
    )
    return "{\n" + ",\n".join(lines) + f"\n{margin}}}"


def _refuse_constant(name: str) -> None:
    raise ValueError(f"It holds a bare {name}, which is not JSON.")


def _distinct_fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError("One of its objects has the same field twice.")
    return fields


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
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        with temporary.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, temporary)
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, target)
    except OSError as error:
        # The caller knows nothing of the temporary file.
        raise OSError(error.errno, error.strerror or str(error), str(file)) from None
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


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
    replace_file(file, serialize(contents))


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
        return read_contents(*deserialize(file.read_bytes()))
    except _ForeignFileError as error:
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
        remedy = "A subclass needs its code, which a file does not hold: use pickle."
    elif isinstance(model, str | os.PathLike):
        remedy = "The model comes first: save_model(model, path)."
    else:
        remedy = (
            "Of a pipeline save the last step, pipeline[-1], and of a search its "
            "best_estimator_. To keep the whole, or any other object, use pickle."
        )
    raise ValueError(
        "save_model takes the library's own fitted failure models; got a "
        f"{type(model).__name__}. {remedy}"
    )
