"""Reading a whole file, and replacing one in a single step."""

import errno
import os
import reprlib
import shutil
import uuid
from pathlib import Path
from typing import Any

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
