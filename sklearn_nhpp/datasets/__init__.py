"""Public failure data, as event tables."""

from sklearn_nhpp.datasets._loaders import load_badush, load_ntds

__all__ = ["load_badush", "load_ntds"]
