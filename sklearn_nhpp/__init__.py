"""Failure-time models with scikit-learn's interface."""

from sklearn_nhpp._data.reading.reader import read_events
from sklearn_nhpp._data.table import event_table
from sklearn_nhpp._version import __version__

__all__ = ["__version__", "event_table", "read_events"]
