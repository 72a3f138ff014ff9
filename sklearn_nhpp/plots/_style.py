"""The keywords that say how a display looks, and their checks."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Keywords = dict[str, Any]

_OWN = ("unit", "dates", "origin", "color", "label", "legend")
_GROUPS = ("curve_kwargs", "observed_kwargs", "band_kwargs")
# Properties that would replace the numbers, and not style them.
_NO_STYLE = {"data", "xdata", "ydata", "verts", "paths", "figure", "transform"}
_HINTS = {"name": "label", "colour": "color", "labels": "label", "units": "unit"}


class Style(NamedTuple):
    """Checked keywords, under matplotlib's full names."""

    curves: dict[str, Keywords]
    observed: Keywords
    band: Keywords
    has_legend: bool

    @classmethod
    def read(
        cls,
        keywords: Keywords,
        names: list[str],
        is_data_alone: bool = False,
        arguments: Collection[str] = (),
    ) -> Style:
        """Share keywords out among the curves; `arguments` are the caller's own."""
        from matplotlib.collections import PolyCollection
        from matplotlib.lines import Line2D

        def line(name: str, given: Any, others: Collection[str] = ()) -> Keywords:
            return _checked(name, given, Line2D([], []), others)

        keywords = full_names(keywords)
        known = (*arguments, *_OWN, *_GROUPS)
        rest = {key: value for key, value in keywords.items() if key not in known}
        shared = line("This plot", rest, known)
        own = {key: keywords.get(key) for key in ("color", "label")}
        observed = {}
        if is_data_alone:
            observed = line("This plot", _given(own)) | ({} if names else shared)
            own["label"] = None
        each = {key: _by_curve(key, value, names) for key, value in own.items()}
        further = _by_curve("curve_kwargs", keywords.get("curve_kwargs"), names)
        curves = {
            name: shared
            | line("This plot", _given({key: each[key].get(name) for key in each}))
            | line("curve_kwargs", further.get(name))
            for name in names
        }
        observed |= line("observed_kwargs", keywords.get("observed_kwargs"))
        band = _checked("band_kwargs", keywords.get("band_kwargs"), PolyCollection([]))
        has_legend = keywords.get("legend", True)
        if not isinstance(has_legend, bool | np.bool_):
            raise ValueError(f"legend must be True or False; got {has_legend!r}.")
        return cls(curves, observed, band, bool(has_legend))


def full_names(keywords: Keywords) -> Keywords:
    """Spell out the aliases of a line's properties, such as ``lw``."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return normalize_kwargs(keywords, Line2D)


def _given(keywords: Keywords) -> Keywords:
    return {key: value for key, value in keywords.items() if value is not None}


def _by_curve(key: str, value: Any, names: list[str]) -> dict[str, Any]:
    """Read one value for all curves, a list with one for each, or a dict by name."""
    from matplotlib.colors import is_color_like

    if isinstance(value, Mapping | pd.Series) and key != "curve_kwargs":
        by_name = {str(name): one for name, one in value.items()}
        if strangers := [name for name in by_name if name not in names]:
            raise ValueError(f"{key} names {strangers}, but the curves are {names}.")
        return by_name
    is_one = isinstance(value, Mapping) or (key == "color" and is_color_like(value))
    if is_one or not isinstance(value, Collection) or isinstance(value, str):
        return dict.fromkeys(names, value)
    if len(value) != len(names):
        raise ValueError(
            f"{key} must be one value, or a list with one for each of the "
            f"{len(names)} curves; got {len(value)}."
        )
    return dict(zip(names, value, strict=True))


def _checked(
    owner: str, keywords: Any, artist: Any, others: Collection[str] = ()
) -> Keywords:
    """Try keywords on a spare artist, so that a wrong one leaves the axes untouched."""
    from matplotlib.cbook import normalize_kwargs

    if keywords is None:
        return {}
    if not isinstance(keywords, Mapping):
        raise ValueError(f"{owner} must be a dict of keywords; got {keywords!r}.")
    setters = {name[4:] for name in dir(artist) if name.startswith("set_")} - _NO_STYLE
    for key, value in keywords.items():
        if key not in setters:
            raise TypeError(_unknown(owner, key, type(artist), setters, others))
        try:
            artist.set(**{key: value})
        except (TypeError, ValueError) as error:
            raise ValueError(f"{key}={value!r} cannot be drawn: {error}") from None
    return normalize_kwargs(dict(keywords), artist)


def _unknown(
    owner: str, key: Any, kind: type, setters: set[str], others: Collection[str]
) -> str:
    nearest = difflib.get_close_matches(str(key), [*others, *setters], 1, 0.75)
    meant = _HINTS.get(key, nearest[0] if nearest else None)
    own = "".join(f"{name}, " for name in others)
    return (
        f"{owner} takes no keyword {key!r}."
        + (f" Did you mean {meant!r}?" if meant else "")
        + f" It takes {own}{'and ' * bool(own)}the properties of matplotlib's "
        f"{kind.__name__}, such as linewidth and alpha."
    )
