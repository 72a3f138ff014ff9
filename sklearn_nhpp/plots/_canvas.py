"""Drawing with matplotlib, and its style keywords. It is imported only to draw."""

from __future__ import annotations

import difflib
import math
import textwrap
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from sklearn_nhpp._checks import warn
from sklearn_nhpp._typing import Array
from sklearn_nhpp.exceptions import DataWarning
from sklearn_nhpp.plots._time import TimeAxis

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
    """Try keywords on a dummy artist, so that a wrong one leaves the axes untouched."""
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


_INK = "0.15"
_FEW_POINTS = 300
_LONGEST_COLUMN, _LONGEST_LINE = 12, 48
_CUT = "Upper limit is higher"
_times: WeakKeyDictionary[Any, TimeAxis] = WeakKeyDictionary()


def check_axes(ax: Any) -> None:
    """Refuse to start on a picture that could not be drawn."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which comes with the 'plot' extra: "
            "pip install 'sklearn-nhpp[plot]', or pip install matplotlib."
        ) from error
    if ax is not None and not isinstance(ax, Axes):
        raise ValueError(
            f"ax must be one matplotlib Axes or None; got {type(ax).__name__}. From "
            "a grid of subplots pick one, as in ax=axes[0]."
        )


def open_axes(ax: Any) -> Any:
    """Return `ax`, or the axes of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
        ax.grid(alpha=0.25)
    return ax


def literal(label: Any) -> str:
    """Return the label that matplotlib shows as exactly these characters."""
    from matplotlib import rcParams

    text = "" if label is None else str(label)
    if text == "_nolegend_":
        return text
    if rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    # A legend skips labels that begin with "_", unless a zero-width space leads.
    return "\u200b" * text.startswith("_") + text


def add_fallback_fonts(ax: Any) -> str:
    """Give texts installed fonts for what their own lacks; return what none has."""
    from matplotlib import font_manager, text

    unknown = ""
    for label in ax.findobj(text.Text):
        if label.get_text().isascii():
            continue
        own = font_manager.get_font(font_manager.findfont(label.get_fontproperties()))
        lacking = (c for c in label.get_text() if not own.get_char_index(ord(c)))
        families = {c: _family_with(c) for c in lacking if c.isprintable()}
        unknown += "".join(c for c, family in families.items() if not family)
        wanted = [*label.get_fontfamily(), *filter(None, families.values())]
        label.set_fontfamily(list(dict.fromkeys(wanted)))
    return unknown


@cache
def _family_with(character: str) -> str | None:
    from matplotlib import font_manager

    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # Matplotlib's Last Resort font has a placeholder for every character.
        if font.style == "normal" and not font.name.startswith("Last Resort"):
            with suppress(OSError, RuntimeError):  # removed since it was listed
                if font_manager.get_font(font.fname).get_char_index(ord(character)):
                    return font.name
    return None


def restyled(style: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return the style of a line after a user's changes, with its label as text."""
    merged = full_names(style) | changes
    return merged | {"label": literal(merged.get("label"))}


def name_axes(ax: Any, xlabel: str, ylabel: str) -> None:
    """Label the axes in plain text; an empty label leaves the axis as it is."""
    for axis, label in ((ax.xaxis, xlabel), (ax.yaxis, ylabel)):
        if label:
            # An escape leaves formulas on for a label that the user sets later.
            axis.set_label_text(literal(label).lstrip("\u200b"), usetex=False)


def add_legend(ax: Any, place: str) -> None:
    """List what is drawn, each thing once, as plain text even where TeX is on."""
    from matplotlib import rc_context

    entries: dict[Any, Any] = {}
    for artist, label in zip(*ax.get_legend_handles_labels(), strict=True):
        has_own_color = hasattr(artist, "get_marker") and label != _CUT
        look = (artist.get_color(), artist.get_linestyle()) if has_own_color else None
        entries.setdefault((label, str(look)), artist)
    if entries:
        labels = [_wrapped(label) for label, _ in entries]
        n_columns = math.ceil(len(entries) / _LONGEST_COLUMN)
        with rc_context({"text.usetex": False}):
            options = {"loc": place, "fontsize": "small", "ncols": n_columns}
            # A legend that is too large must not squeeze the axes to make room.
            ax.legend(list(entries.values()), labels, **options).set_in_layout(False)


def _wrapped(label: str) -> str:
    if len(label) <= _LONGEST_LINE or "\n" in label:
        return label
    # Breaking a word could part a "$" from its escape.
    return textwrap.fill(label, _LONGEST_LINE, break_long_words=False)


def claim_unit(ax: Any, time: TimeAxis) -> None:
    """Note the unit of what is about to be drawn; warn if earlier plots had another."""
    earlier = _times.pop(ax, None)
    if earlier is None or not ax.has_data():
        earlier = TimeAxis()
    if earlier.step and time.step and earlier.step != time.step:
        warn(
            f"These axes already hold times in {earlier.unit}, and this plot's are in "
            f"{time.unit}. Read all the data with the same unit=.",
            DataWarning,
        )
    _times[ax] = earlier if time.step is None else time


def draw_line(ax: Any, values: pd.Series, **style: Any) -> Any:
    """Draw values against their index, with a break wherever one is not finite."""
    heights = values.to_numpy(dtype=float)
    heights = np.where(np.isfinite(heights), heights, np.nan)
    return ax.plot(values.index.to_numpy(), heights, **style)[0]


def dots(n_points: int) -> dict[str, Any]:
    """Return the style of a scatter, finer where it is crowded."""
    size, alpha = (4, 0.8) if n_points <= _FEW_POINTS else (2, 0.5)
    return {"ls": "", "marker": "o", "ms": size, "mew": 0, "alpha": alpha}


def observed_style(kind: str, n_points: int) -> dict[str, Any]:
    """Return the style of data as ``"steps"``, ``"dots"`` or, for rates, ``"bars"``."""
    if kind == "dots":
        return {"color": _INK, **dots(n_points)}
    shade = _INK if kind == "steps" else "0.45"
    return {"color": shade, "lw": 1.2, "drawstyle": "steps-post", "zorder": 2.5}


def draw_band(ax: Any, curve: pd.DataFrame, ceiling: float, **style: Any) -> None:
    """Shade between any limits; one that is infinite runs up to `ceiling`."""
    if "upper" in curve:
        limits = np.minimum(curve[["lower", "upper"]].to_numpy(), ceiling).T
        ax.fill_between(curve.index.to_numpy(), *limits, **{"linewidth": 0, **style})


def mark_cut(ax: Any, times: Array, span: float, top: float, color: Any) -> None:
    """Point upward from `top` at some of the times where a band goes higher."""
    times = times[np.unique((times - times[0]) // (span / 12), return_index=True)[1]]
    marks = {"ls": "", "marker": "^", "ms": 5, "mew": 0, "color": color}
    ax.plot(times, np.full(len(times), 1.03 * top), label=_CUT, **marks)


@contextmanager
def framed(ax: Any, times: Array, top: float) -> Iterator[None]:
    """Let what is drawn inside widen the view to `times`, and from 0 to `top` only.

    Unlike fixed limits, this leaves room for a later plot on the same axes.
    """
    before = ax.dataLim.frozen()
    yield
    ax.dataLim.set(before)
    ax.update_datalim([(times.min(), 0.0), (times.max(), top)])
    ax.lines[-1].sticky_edges.x.append(times.min())
    ax.lines[-1].sticky_edges.y.append(0.0)
    ax.autoscale_view()


def use_log_scales(ax: Any) -> None:
    """Make both axes logarithmic, labelled with plain numbers."""
    from matplotlib import ticker

    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        if high > 1e4 * low:
            continue
        if high < 8 * low:
            axis.set_major_locator(ticker.MaxNLocator(8, steps=(1, 2, 5, 10)))
        elif high < 300 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
