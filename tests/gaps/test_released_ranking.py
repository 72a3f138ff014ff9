"""NTDS is in whole days, but too fine for `compare` to take it as rounded."""

import pytest

from sklearn_nhpp import compare
from sklearn_nhpp.datasets import load_ntds

# The log-likelihoods of the first release, in its order of rank.
RELEASED = {
    "DelayedSShapedProcess": -80.91798,
    "GeneralizedGoelProcess": -81.40891,
    "ExponentialProcess": -82.69015,
    "LogLinearProcess": -82.69015,
    "InflectionSShapedProcess": -82.07102,
    "MusaOkumotoProcess": -83.08738,
    "GeometricProcess": -82.64229,
    "HomogeneousPoissonProcess": -84.84747,
    "PowerLawProcess": -84.40758,
    "RenewalProcess": -84.5971,
    "GompertzProcess": -84.84747,
    "AlphaSeriesProcess": -83.93479,
    "GammaLifetime": -79.21182,
}


def test_compare_on_ntds_keeps_its_released_values_and_order():
    found = compare(load_ntds(), cv=False)["log_likelihood"]
    found = found[found.index.isin(RELEASED)]
    assert list(found.index) == list(RELEASED)
    assert found.to_dict() == pytest.approx(RELEASED, abs=1e-5)
