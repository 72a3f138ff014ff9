"""The roles of columns in a file without a header, judged by what they hold."""

from dataclasses import replace

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.flags import is_flag
from sklearn_nhpp._data.columns.order import repeats
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.roles.choice import Roles, assign_roles
from sklearn_nhpp._reader.values.recognition import value_type
from sklearn_nhpp.exceptions import DataWarning


def guess_roles(
    columns: list[Column], options: Options, separator: str | None
) -> Roles:
    """Read a lone column as times, and several only in a way that leaves no choice."""
    named = [key for key in options.keys.values() if key is not False]
    free = [c for c in columns if c.position not in named and not c.blank.all()]
    keys = {"time": free[0].position} if len(free) == 1 else _guess(free)
    if keys is None or keys.keys() & options.keys.keys():
        one_column = (
            " If each line is a single number, pass sep=False."
            if separator in (",", " ")
            else ""
        )
        raise ValueError(
            f"The file has {len(columns)} columns and no header to say what they hold. "
            "Give their positions, counted from 0, as time=, gap= or lifetime=, and "
            f"as system=, event= or count=; for example time=0, count=1.{one_column}"
        )
    if len(keys) > 1:
        listed = ", ".join(f"{role}={position}" for role, position in keys.items())
        warn(
            f"The file has no header, and its columns were read as {listed}. Pass "
            "these arguments to confirm that, or others to correct it.",
            DataWarning,
        )
    return assign_roles(columns, replace(options, keys=options.keys | keys))


def _guess(free: list[Column]) -> dict[str, int] | None:
    """Match a time with a system before it, a flag after it, or both."""
    keys = {}
    if len(free) > 1 and all(map(is_flag, free[-1].texts)):
        *free, flags = free
        keys["event"] = flags.position
    if len(free) == 2 and repeats(free[0]):
        first, second = (set(map(value_type, column.sample())) for column in free)
        if first == {None} or (first == {"number"} and (keys or second == {"date"})):
            keys["system"] = free.pop(0).position
    if len(free) != 1 or not any(map(value_type, free[0].sample())):
        return None
    return {"time": free[0].position} | keys
