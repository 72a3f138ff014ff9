"""Fitted intensities against the observed rate of failure."""

from __future__ import annotations

from typing import Any

from sklearn_nhpp._checks import merging_warnings
from sklearn_nhpp._inference.intervals import check_level
from sklearn_nhpp.plots._counts import expected_rates, follows_columns
from sklearn_nhpp.plots._curves import CurveDisplay
from sklearn_nhpp.plots._inputs import read_inputs, time_grid
from sklearn_nhpp.plots._observed import Spells
from sklearn_nhpp.plots._time import TimeAxis


class IntensityDisplay(CurveDisplay):
    """The intensity of one or several fits, against the observed rate in bins.

    Lifetimes show no such rate, since their units were not replaced; see
    `HazardDisplay`. Make it with `from_estimator` or `from_estimators`.

    Attributes
    ----------
    curves, observed, ax_, figure_, lines_
        As for `CumulativeFailuresDisplay`. An observed rate holds to the next age.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn_nhpp import PowerLawProcess
    >>> model = PowerLawProcess().fit([2, 9, 11, 17], end=20)
    >>> display = IntensityDisplay.from_estimator(model, ax=Figure().subplots())
    >>> display.observed.to_dict()
    {0.0: 0.2, 10.0: 0.2, 20.0: 0.2}
    """

    _x_is = "date"
    _observed_style = "bars"

    @classmethod
    @merging_warnings
    def from_estimators(
        cls,
        estimators: Any,
        X: Any = None,
        *,
        end: float | None = None,
        horizon: float | None = None,
        band: bool | str = "auto",
        level: float = 0.95,
        ax: Any = None,
        **style: Any,
    ) -> IntensityDisplay:
        """Draw several fits against one set of data.

        Parameters
        ----------
        estimators, X, end, band, level, ax
            As for `CumulativeFailuresDisplay.from_estimators`.
        horizon : float, optional
            How far to draw the curves beyond the end of the data.
        **style
            The keywords of `plot`, such as `unit`, `color` and `label`.

        Returns
        -------
        IntensityDisplay
        """
        inputs, level = read_inputs(estimators, X, end, ax), check_level(level)
        cls._check_style(inputs, style)
        events, times = inputs.events, time_grid(*inputs.span(horizon))
        curves = {
            name: expected_rates(inputs, model, times, band, level)
            for name, model in inputs.models.items()
        }
        observed = None
        if events is not None and not events.is_lifetimes:
            count = events.count if events.is_grouped else None
            spells = Spells(events.start, events.stop, events.event, count)
            observed = spells.binned_rate()
        ylabel = "Intensity (failures per unit time)"
        display = cls(curves, observed, ylabel=ylabel, level=level)
        return display._show(inputs.scoped(follows_columns), ax, style)

    def _name_y(self, time: TimeAxis) -> str:
        return self.ylabel.replace("unit time", time.one_unit or "unit time")
