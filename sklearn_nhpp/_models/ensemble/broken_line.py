"""An intensity that is a broken line on log-log paper."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_nhpp._fitting.parameters import Range
from sklearn_nhpp._models.poisson.axes import Axis
from sklearn_nhpp._models.poisson.curve import Curve
from sklearn_nhpp._models.poisson.record import Record
from sklearn_nhpp._typing import Array, Numeric

#: The end pieces keep within these slopes, so that the area from 0 on is a number.
FLATTEST, STEEPEST = -0.9, 8.0


class BrokenLine(Curve):
    """A power law between each two knots, and one of slope `trend` beyond them.

    `knots` are logs of the clock, and `heights` the log rate at each. For a batch,
    `heights` and `trend` have a row for each curve. It is never searched for, so it
    has no shape parameters.
    """

    ranges: Mapping[str, Range] = {}
    shape_names = ()
    scale_name = None

    def __init__(self, unit: float, knots: Array, heights: Array, trend: Array) -> None:
        super().__init__(unit)
        self.knots, self.heights, self.trend = knots, heights, trend
        widths = np.diff(knots)
        inner = np.diff(heights) / widths
        first, last = trend.clip(FLATTEST, STEEPEST), trend.clip(max=STEEPEST)
        # Piece k is measured from knot k - 1, and piece 0 back from knot 0.
        self._anchors = np.append(knots[0], knots)
        self._heights = np.concatenate((heights[..., :1], heights), axis=-1)
        self._powers = 1 + np.concatenate((first, inner, last), axis=-1)
        self._scales = np.exp(self._heights + self._anchors)
        head = self._scales[..., :1] / self._powers[..., :1]
        areas = self._scales[..., 1:-1] * _grown(1 + inner, widths)
        self._areas = np.concatenate((0 * head, head, areas), axis=-1).cumsum(axis=-1)

    def _locate(self, u: Numeric) -> tuple[Array, Array]:
        """Return the piece that holds each time, and the log time from its knot."""
        log_u = np.log(np.atleast_1d(u) if self.heights.ndim > 1 else u)
        piece = np.searchsorted(self.knots, log_u)
        return piece, log_u - self._anchors[piece]

    def _area_to(self, u: Numeric) -> Array:
        piece, past = self._locate(u)
        power, scale = _pick(self._powers, piece), _pick(self._scales, piece)
        share = np.where(piece == 0, np.exp(power * past) / power, _grown(power, past))
        return _pick(self._areas, piece) + scale * share

    def log_rate(self, u: Numeric, *shape: Any, **_: Any) -> Numeric:
        piece, past = self._locate(u)
        slope = _pick(self._powers, piece) - 1
        return _pick(self._heights, piece) + np.where(slope == 0, 0.0, slope * past)

    def log_area(self, start: Numeric, stop: Numeric, *shape: Any, **_: Any) -> Numeric:
        return np.log(np.fmax(self._area_to(stop) - self._area_to(start), 0.0))

    def log_remaining(self, start: Numeric, *shape: Any, **_: Any) -> Numeric:
        return self.log_area(start, np.float64(np.inf))

    def area_end(
        self, start: Numeric, log_area: Numeric, *shape: Any, **_: Any
    ) -> Numeric:
        area = self._area_to(start) + np.exp(log_area)
        piece = np.searchsorted(self._areas[1:], area)
        power = self._powers[piece]
        share = (area - self._areas[piece]) / self._scales[piece]
        grown = np.where(
            piece == 0, np.log(power * share), np.log1p(np.maximum(power * share, -1))
        )
        return np.exp(self._anchors[piece] + np.where(power == 0, share, grown / power))

    def params(self, log_scale: Numeric, *shape: Any, **_: Any) -> dict[str, Numeric]:
        return {"shape": 1 + self.trend[..., 0]}

    def internal(self, name: str, value: Numeric, shape: list[Numeric]) -> Numeric:
        return value

    def axes(self, record: Record) -> tuple[Axis, ...]:
        return ()


def _grown(power: Array, past: Array) -> Array:
    """Return the integral of ``exp(power * x)`` up to `past`, which may be `inf`."""
    return np.where(power == 0, past, np.expm1(power * past) / power)


def _pick(by_piece: Array, piece: Array) -> Array:
    if by_piece.ndim > 1 and piece.ndim > 1:
        return np.take_along_axis(by_piece, piece, axis=-1)
    return by_piece[..., piece]
