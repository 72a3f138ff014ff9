import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    """Give axes that pyplot does not know, so that no window or backend is needed."""
    return Figure().subplots()
