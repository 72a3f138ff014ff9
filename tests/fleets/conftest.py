import pytest

from sklearn_nhpp import ProportionalIntensityProcess
from tests.fleets.made_up import fleet


@pytest.fixture(scope="session")
def X():
    """25 systems with delayed entry, a site, and a load that changes. Do not change."""
    return fleet(delayed=True)


@pytest.fixture(scope="session")
def model(X):
    return ProportionalIntensityProcess(None, ["site", "load"], "gamma").fit(X)


@pytest.fixture(scope="session")
def plain(X):
    return ProportionalIntensityProcess(None, ["site", "load"]).fit(X)
