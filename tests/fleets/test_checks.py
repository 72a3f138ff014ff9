"""The quick checks of a model with covariates."""

import pytest

from sklearn_nhpp import ProportionalIntensityProcess as Fleet
from sklearn_nhpp.datasets import load_cgd


@pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.BoundaryWarning")
@pytest.mark.filterwarnings("ignore:There are only 76 failures")
def test_more_coefficients_do_not_make_the_failures_seem_to_scatter():
    for column in ("treat", "center"):
        model = Fleet(covariates=[column]).fit(load_cgd())
        assert "scatter" not in model.summary().facts["Checks"]
