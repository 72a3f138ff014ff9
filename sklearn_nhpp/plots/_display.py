"""What all displays share."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, TypeVar

import pandas as pd

from sklearn_nhpp._checks import merging_warnings
from sklearn_nhpp.plots import _canvas
from sklearn_nhpp.plots._canvas import Keywords, Style, full_names
from sklearn_nhpp.plots._inputs import Inputs, read_data, read_inputs
from sklearn_nhpp.plots._time import TimeAxis

Shown = TypeVar("Shown", bound="Display")
Fitted = TypeVar("Fitted", bound="FitDisplay")
OfData = TypeVar("OfData", bound="DataDisplay")
Horizontal = Literal["date", "time", "number"]


class Display(ABC):
    """Curves by name, and the data that they are set against."""

    _legend_place = "best"
    _xlabel = ""
    #: Only the age of a system, on a linear scale, may be shown as a date.
    _x_is: Horizontal = "number"

    _time = TimeAxis()
    #: The legend's text for a curve, where that is not its name.
    _labels: Mapping[str, str] = {}
    #: Whether the picture is of the data, so that a colour and a label are the data's.
    _is_data_alone = False
    _keywords: Mapping[str, Any] = {}

    def __init__(
        self,
        curves: dict[str, pd.DataFrame],
        observed: pd.Series | None = None,
        *,
        ylabel: str = "",
        level: float = 0.95,
    ) -> None:
        self.curves = curves
        self.observed = observed
        self.ylabel = ylabel
        self.level = level

    def plot(self: Shown, ax: Any = None, **style: Any) -> Shown:
        """Draw the display, without computing anything again.

        A keyword that was given for an earlier drawing holds until it is given anew.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        **style
            Any of the keywords below, and any property of matplotlib's ``Line2D``,
            such as `linestyle` or `linewidth`, for the curves.

        Returns
        -------
        self
            With `ax_`, `figure_`, and `lines_`, which holds each fit's line by name.

        Other Parameters
        ----------------
        unit : str, optional
            What the times are counted in, such as ``"km"``; it converts nothing. The
            default is the table's ``attrs["unit"]``, and ``""`` shows none.
        dates : "auto" or bool, default="auto"
            Whether to label an axis of age with dates. ``"auto"`` does so where all
            systems have the same date at age 0. The coordinates stay ages.
        origin : date, optional
            The date at age 0. The default is the table's ``attrs["origin"]``.
        color, label : optional
            The curves' colour, which their bands share, and their whole text in the
            legend: one value, a list with one for each curve, or a dict by name.
            After `from_data` they are those of the data.
        legend : bool, default=True
            Whether to draw the legend.
        curve_kwargs : dict or list of dict, optional
            ``Line2D`` properties for all curves, or for each.
        observed_kwargs, band_kwargs : dict, optional
            Keywords of matplotlib's ``plot`` for the data, and of ``fill_between``
            for the bands.
        """
        _canvas.check_axes(ax)
        keywords = {**self._keywords, **full_names(style)}
        self._style = Style.read(keywords, list(self.curves), self._is_data_alone)
        time = self._read_time(self._time, keywords)
        is_dated = self._x_is == "date" and self._shows_dates(time, ax)
        self._keywords = keywords
        self.ax_ = ax = _canvas.open_axes(ax)
        self.figure_ = ax.figure
        self.lines_: dict[str, Any] = {}
        _canvas.claim_unit(ax, time)
        self._draw(ax)
        if self._x_is == "date":
            from sklearn_nhpp.plots._dates import set_calendar

            set_calendar(ax, time if is_dated else None)
        _canvas.name_axes(ax, self._name_x(time, is_dated), self._name_y(time))
        if self._style.has_legend:
            _canvas.add_legend(ax, self._legend_place)
        _canvas.add_fallback_fonts(ax)
        return self

    @classmethod
    def _read_time(cls, known: TimeAxis, keywords: Keywords) -> TimeAxis:
        dates = keywords.get("dates", "auto")
        time = known.overridden(keywords.get("unit"), keywords.get("origin"), dates)
        if cls._x_is == "date":
            time.shows_dates(0)  # refuses a demand that no picture could meet
        elif time.dates and dates != "auto":
            raise ValueError(
                "The horizontal axis of this plot is no place for dates. They can be "
                "shown with kind='cumulative' or kind='intensity'."
            )
        elif time.dates:
            return time._replace(dates=None)
        return time

    def _shows_dates(self, time: TimeAxis, ax: Any) -> bool:
        """Tell whether dates are wanted, and true of everything on the axes."""
        from sklearn_nhpp.plots._dates import suits

        last = max(frame.index.max() for frame in self._frames())
        if ax is None or suits(ax, time):
            return time.shows_dates(last)
        return time.shows_dates(
            last, "these axes already show the dates of another origin or unit"
        )

    def _frames(self) -> list[pd.DataFrame]:
        """Return all that has to be in view."""
        observed = [] if self.observed is None else [self.observed.to_frame("estimate")]
        return [*self.curves.values(), *observed]

    def _name_x(self, time: TimeAxis, is_dated: bool) -> str:
        if is_dated and time.origin is not None:
            zone = time.origin.tzname() and time.origin.strftime("%z")
            return f"Date (UTC{zone[:3]}:{zone[3:5]})" if zone else "Date"
        return self._xlabel if self._x_is == "number" else time.named(self._xlabel)

    def _name_y(self, time: TimeAxis) -> str:
        return self.ylabel

    @abstractmethod
    def _draw(self, ax: Any) -> None:
        """Draw the curves and the data."""

    def _draw_fit(
        self,
        ax: Any,
        name: str,
        remark: str = "",
        values: pd.Series | None = None,
        **style: Any,
    ) -> Any:
        """Draw a curve; the user's keywords overrule `style`, and a label `remark`."""
        label = self._labels.get(name, name) + remark
        style = _canvas.restyled({**style, "label": label}, self._style.curves[name])
        values = self.curves[name]["estimate"] if values is None else values
        line = _canvas.draw_line(ax, values, **style)
        self.lines_[name] = line
        return line

    def _draw_observed(self, ax: Any, style: str) -> None:
        if self.observed is not None:
            look = _canvas.observed_style(style, len(self.observed))
            look["label"] = str(self.observed.name)
            look = _canvas.restyled(look, self._style.observed)
            _canvas.draw_line(ax, self.observed, **look)

    def _band_style(self, meaning: str, name: str, **look: Any) -> Keywords:
        """Return the style of a band; the legend explains only the last."""
        is_last = name == list(self.curves)[-1]
        style = {
            "color": self.lines_[name].get_color(),
            "label": f"{100 * self.level:g}% {meaning}",
            **look,
            **self._style.band,
        }
        if {"facecolor", "edgecolor"} & set(style):
            style.setdefault("facecolor", style.pop("color"))
        return style | {"label": _canvas.literal(style["label"]) if is_last else None}


class FitDisplay(Display):
    """A display that is computed from fitted models."""

    from_estimators: ClassVar[Callable[..., Any]]

    @classmethod
    def from_estimator(
        cls: type[Fitted],
        estimator: Any,
        *data: Any,
        name: str | None = None,
        **options: Any,
    ) -> Fitted:
        """Draw one fit.

        Parameters
        ----------
        estimator : fitted estimator
            A model, or a pipeline or search that ends in one.
        *data
            `X`, if the display takes it. The default is the training data.
        name : str, optional
            The key in `curves` and `lines_`, and the label in the legend. The default
            is the model's class.
        **options
            `ax` and the other arguments of `from_estimators` and of `plot`.

        Returns
        -------
        display
        """
        fits = [estimator] if name is None else {name: estimator}
        return cls.from_estimators(fits, *data, **options)

    @classmethod
    def _read(
        cls, estimators: Any, X: Any, end: Any, ax: Any, style: Keywords
    ) -> Inputs:
        """Read the fits and the data, and refuse a wrong keyword before slow work."""
        inputs = read_inputs(estimators, X, end, ax)
        arguments = list(inspect.signature(cls.from_estimators).parameters)[1:-1]
        Style.read(style, list(inputs.models), arguments=arguments)
        cls._read_time(inputs.time, style)
        return inputs

    def _show(self: Fitted, inputs: Inputs, ax: Any, style: Keywords) -> Fitted:
        """Draw for the first time, with what the inputs say of names and times."""
        self._time, self._labels = inputs.time, inputs.labels
        self._is_data_alone = not inputs.models
        return self.plot(ax, **style)


class DataDisplay(FitDisplay):
    """A display that can also be computed from `Inputs` that hold no model."""

    #: A class method that computes the display from `Inputs`, without drawing it.
    _of: ClassVar[Callable[..., Any]]
    _reads_lifetimes = False

    @classmethod
    @merging_warnings
    def from_data(
        cls: type[OfData],
        X: Any,
        *,
        end: float | None = None,
        ax: Any = None,
        **style: Any,
    ) -> OfData:
        """Draw the data before any model is chosen.

        Parameters
        ----------
        X : DataFrame or 1-D array-like
            An event table, a frame that :func:`event_table` takes, or ordered times.
            In the probability plot, plain numbers are lifetimes.
        end, ax
            As for `from_estimators`.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        display
        """
        inputs = read_data(X, end, ax, cls._reads_lifetimes)
        return cls._of(inputs)._show(inputs, ax, style)
