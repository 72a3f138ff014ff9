"""Public failure data, as event tables."""

from sklearn_nhpp.datasets._loaders import (
    load_badush,
    load_cgd,
    load_coal,
    load_generator_fans,
    load_ntds,
    load_valve_seats,
)

__all__ = [
    "load_badush",
    "load_cgd",
    "load_coal",
    "load_generator_fans",
    "load_ntds",
    "load_valve_seats",
]
