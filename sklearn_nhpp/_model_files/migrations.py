"""Bring the contents of an older file up to the present format."""

from typing import Any

from sklearn_nhpp._checks import warn
from sklearn_nhpp._data.convert import as_events
from sklearn_nhpp._model_files.rows import read_rows, write_rows
from sklearn_nhpp.exceptions import DataWarning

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


def migrate(contents: dict[str, Any], version: int) -> dict[str, Any]:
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
