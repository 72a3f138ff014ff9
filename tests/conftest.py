import gc
from pathlib import Path

import pandas as pd
import pytest

REFERENCE_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_collection_finish():
    # The collector would otherwise walk through all tests and modules again and again.
    gc.freeze()


@pytest.fixture(scope="session")
def reference_path():
    """Give the path of a reference file, or skip where the folder is absent."""

    def locate(name):
        path = REFERENCE_DATA / f"{name}.csv"
        if not path.exists():
            pytest.skip(f"no reference data at {path}")
        return path

    return locate


@pytest.fixture(scope="session")
def reference(reference_path):
    """Read a reference file into a frame."""
    return lambda name: pd.read_csv(reference_path(name))
