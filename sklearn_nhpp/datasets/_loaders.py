"""Loaders of the data files that lie beside this module."""

from importlib.resources import files

import pandas as pd

from sklearn_nhpp._data.table import event_table


def _read(name: str) -> pd.DataFrame:
    with files("sklearn_nhpp.datasets").joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def load_badush() -> pd.DataFrame:
    """Load 53 stops of the raw mill at the Badush cement factory, Mosul.

    Returns
    -------
    DataFrame
        An event table of one system, in days of operation, ending at the last stop.

    References
    ----------
    Adel S. H., K. S. Fatah and M. S. Sulaiman, "Estimating the rate of occurrence
    of exponential process using intelligence and classical methods with
    application", section 4.3.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_badush
    >>> X = load_badush()
    >>> len(X), float(X["stop"].max())
    (53, 130.0)
    """
    return event_table(_read("badush"))


def load_ntds(*, full: bool = False) -> pd.DataFrame:
    """Load the software failures of the Naval Tactical Data System.

    Parameters
    ----------
    full : bool, default=False
        By default, the 26 failures to day 250, to which models are customarily
        fitted. If true, also the 8 that came later, to day 849.

    Returns
    -------
    DataFrame
        An event table of one system, in days, ending at the last failure.

    References
    ----------
    Z. Jelinski and P. B. Moranda (1972), "Software reliability research".

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_ntds
    >>> len(load_ntds()), len(load_ntds(full=True))
    (26, 34)
    """
    failures = _read("ntds")
    return event_table(failures if full else failures.head(26))
