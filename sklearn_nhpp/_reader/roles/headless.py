"""The roles of columns in a file without a header, judged by what they hold."""

from dataclasses import replace

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.columns.cells import Column
from sklearn_nhpp._data.columns.flags import is_flag
from sklearn_nhpp._data.columns.order import is_numbering, repeats
from sklearn_nhpp._reader.options import Options
from sklearn_nhpp._reader.roles.choice import assign_roles
from sklearn_nhpp._reader.roles.naming import Roles
from sklearn_nhpp._reader.roles.patterns import are_like_gaps
from sklearn_nhpp._reader.times import readings, value_type
from sklearn_nhpp.exceptions import DataWarning


def guess_roles(columns: list[Column], options: Options, unit: str | None) -> Roles:
    """Read a lone column as times, and several only in a way that leaves no choice."""
    named = [key for key in options.keys.values() if key is not False]
    free = [c for c in columns if c.position not in named and not c.blank.all()]
    if unit and not named and (keys := _casre(free, unit, options)):
        roles = assign_roles(columns, replace(options, keys=keys))
        roles.explained, roles.unused = roles.unused[1:], roles.unused[:1]
        return roles
    keys = {"time": free[0].position} if len(free) == 1 else _guess(free)
    if keys is None or keys.keys() & options.keys.keys():
        return assign_roles(columns, options)
    if len(keys) > 1:
        listed = ", ".join(f"{role}={position}" for role, position in keys.items())
        warn(
            f"The file has no header, and its columns were read as {listed}. Pass "
            "these arguments to confirm that, or others to correct it.",
            DataWarning,
        )
    return assign_roles(columns, replace(options, keys=options.keys | keys))


def _casre(free: list[Column], unit: str, options: Options) -> dict[str, int] | None:
    """Match CASRE's rows: a number, perhaps a count, a length of time, a severity."""
    if len(free) not in (3, 4) or not is_numbering(free[0]):
        return None
    severity, gaps = free[-1].whole, next(readings(free[-2], options), None)
    if severity is None or severity.max() > 9 or gaps is None:
        return None
    if len(free) == 4:
        return {"gap": free[2].position, "count": free[1].position}
    # Under "Weeks", 1, 2, 3 may as well be periods with their counts.
    is_fine = unit in ("milliseconds", "seconds", "minutes", "hours")
    return {"gap": free[1].position} if is_fine or are_like_gaps(gaps) else None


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
