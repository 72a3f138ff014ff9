"""Public failure data as event tables, and a simulated log of work orders."""

from sklearn_nhpp.datasets._loaders import (
    load_badush,
    load_cgd,
    load_coal,
    load_generator_fans,
    load_ntds,
    load_valve_seats,
)
from sklearn_nhpp.datasets._simulated import make_work_orders

__all__ = [
    "load_badush",
    "load_cgd",
    "load_coal",
    "load_generator_fans",
    "load_ntds",
    "load_valve_seats",
    "make_work_orders",
]
