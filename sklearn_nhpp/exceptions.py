"""Warnings that the package raises.

A solver that does not converge raises scikit-learn's ``ConvergenceWarning``.
"""

__all__ = [
    "AssumptionWarning",
    "BoundaryWarning",
    "DataWarning",
    "ExplosionWarning",
    "NHPPWarning",
    "UnboundedWarning",
]


class NHPPWarning(UserWarning):
    """Base class of every warning in this module."""


class BoundaryWarning(NHPPWarning):
    """The best fit is a boundary solution, or lies on one of ``bounds``."""


class UnboundedWarning(NHPPWarning):
    """The objective has no optimum, so the fit is a documented substitute."""


class DataWarning(NHPPWarning):
    """The data was usable only under an assumption, which the message states."""


class ExplosionWarning(NHPPWarning):
    """The gaps shrink so fast that the expected number of failures is infinite."""


class AssumptionWarning(NHPPWarning):
    """The data plainly contradicts what an answer rests on."""
