"""The text of a model file: strict JSON with a version and a checksum."""

import hashlib
import json
import reprlib
from typing import Any

from sklearn_nhpp._model_files.migrations import migrate
from sklearn_nhpp._model_files.values import unexpected
from sklearn_nhpp._version import __version__

FORMAT_VERSION = 3
_FORMAT = "sklearn_nhpp model"


class ForeignFileError(ValueError):
    """The file is not damaged, but it is not one that this release reads."""


def seal(contents: dict[str, Any]) -> bytes:
    """Return the file that holds `contents`, with a line for each field."""
    document = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "library_version": __version__,
        **contents,
    }
    document["checksum"] = _checksum(document)
    return f"{_laid_out(document, '')}\n".encode("ascii")


def unseal(data: bytes) -> tuple[dict[str, Any], bool]:
    """Return the contents in the present format, and if another release wrote them."""
    if data.startswith(b"\x80"):
        raise ForeignFileError(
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
        raise ForeignFileError("is not a model file. Pass one that save_model wrote.")
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise unexpected("format_version", "a whole number of at least 1", version)
    if version > FORMAT_VERSION:
        raise ForeignFileError(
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
    return migrate(document, version), is_older


def _checksum(document: dict[str, Any]) -> str:
    """Hash the values, so that new line endings or indentation do no harm."""
    text = json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode("ascii")).hexdigest()


def _laid_out(value: Any, margin: str) -> str:
    if not (isinstance(value, dict) and value):
        return json.dumps(value, separators=(",", ":"), allow_nan=False)
    inner = f"{margin}  "
    lines = (
        f"{inner}{json.dumps(name)}: {_laid_out(field, inner)}"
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
