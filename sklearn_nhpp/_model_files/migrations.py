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


def migrate(contents: dict[str, Any], version: int) -> dict[str, Any]:
    """Add the fields that a file of this version lacks."""
    if version < 2:
        for part in ("settings", "fit"):
            if isinstance(contents.get(part), dict):
                contents[part]["resolution"] = 0
        if contents.get("model") in _GAP_MODELS and isinstance(
            contents.get("fit"), dict
        ):
            _state_assumed_repairs(contents["model"], contents["fit"])
    if version < 3 and isinstance(results := contents.get("fit"), dict):
        _keep_repairable(results.get("data"))
        members = results.get("members", [contents])
        for member in members if isinstance(members, list) else []:
            if isinstance(member, dict) and isinstance(member.get("fit"), dict):
                member["fit"]["n_evaluations"] = None
    if version < 3:
        _add_settings(contents, "ProportionalIntensityProcess", penalizer=0)
        _add_settings(contents, "EnsembleProcess", period="auto")
        for model in ("GammaLifetime", "WeibullLifetime"):
            _add_settings(contents, model, limited_population=False)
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


def _add_settings(contents: dict[str, Any], model: str, **defaults: Any) -> None:
    """Give new arguments to each model of a class, however deeply it is nested."""
    pending: list[Any] = [contents]
    while pending:
        if isinstance(part := pending.pop(), list):
            pending += part
        elif isinstance(part, dict):
            if part.get("model") == model and isinstance(part.get("settings"), dict):
                part["settings"] = defaults | part["settings"]
            pending += [value for key, value in part.items() if key != "data"]


def _state_assumed_repairs(name: str, results: dict[str, Any]) -> None:
    """Write into the rows what version 1 assumed: a repair at each entry."""
    events = read_rows(results.get("data"))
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
