"""Tests for a trend in the failure rate, and of a model's fit."""

from sklearn_nhpp.stats._goodness import goodness_of_fit
from sklearn_nhpp.stats._homogeneity import (
    change_point_test,
    dispersion_test,
    heterogeneity_test,
    mean_cumulative_test,
)
from sklearn_nhpp.stats._trend import (
    laplace_test,
    lewis_robinson_test,
    mann_test,
    mil_hdbk_189_test,
    seasonality_test,
)

__all__ = [
    "change_point_test",
    "dispersion_test",
    "goodness_of_fit",
    "heterogeneity_test",
    "laplace_test",
    "lewis_robinson_test",
    "mann_test",
    "mean_cumulative_test",
    "mil_hdbk_189_test",
    "seasonality_test",
]
