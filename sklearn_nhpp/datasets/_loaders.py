"""Loaders of the data files that lie beside this module."""

from importlib.resources import files

import pandas as pd

from sklearn_nhpp._data.table import event_table


def _load(name: str, unit: str = "days", n_rows: int | None = None) -> pd.DataFrame:
    with files("sklearn_nhpp.datasets").joinpath(f"{name}.csv").open("rb") as file:
        table = event_table(pd.read_csv(file, nrows=n_rows), keep=True)
    table.attrs["unit"] = unit
    return table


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
    return _load("badush")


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
    return _load("ntds", n_rows=None if full else 26)


def load_coal() -> pd.DataFrame:
    """Load the coal-mine explosions of 1851 to 1962 that killed ten or more.

    The first of the 191 explosions, on 15 March 1851, starts the clock, which
    leaves 190 gaps. Two explosions fell on one day.

    Returns
    -------
    DataFrame
        An event table of one system, in days, ending at the last explosion.

    References
    ----------
    R. G. Jarrett (1979), "A note on the intervals between coal-mining disasters",
    Biometrika. The numbers are ``coal`` in the R package boot 1.3-28.1, by Angelo
    Canty and Brian Ripley (licence: unlimited distribution), turned from years of
    365.25 days into days.

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_coal
    >>> X = load_coal()
    >>> len(X), float(X["stop"].max())
    (190, 40549.0)
    """
    return _load("coal")


def load_valve_seats() -> pd.DataFrame:
    """Load 48 replacements of valve seats on a fleet of 41 diesel engines.

    Returns
    -------
    DataFrame
        An event table in days. Each engine is observed to its last inspection, and
        some had no replacement.

    References
    ----------
    W. Nelson (1995), as given by Meeker and Escobar (1998), "Statistical Methods
    for Reliability Data". The numbers are ``valveSeat`` in the R package survival
    3.5-3, by Terry Therneau (licence: LGPL, version 2 or later).

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_valve_seats
    >>> X = load_valve_seats()
    >>> X["system"].nunique(), int(X["event"].sum())
    (41, 48)
    """
    return _load("valve_seats")


def load_generator_fans() -> pd.DataFrame:
    """Load the lifetimes of 70 diesel generator fans, of which 58 are censored.

    Returns
    -------
    DataFrame
        An event table in hours of service, with one system for each fan.

    References
    ----------
    W. Nelson, as given by Meeker and Escobar (1998), "Statistical Methods for
    Reliability Data". The numbers are ``genfan`` in the R package survival 3.5-3,
    by Terry Therneau (licence: LGPL, version 2 or later).

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_generator_fans
    >>> X = load_generator_fans()
    >>> len(X), int(X["event"].sum())
    (70, 12)
    """
    return _load("generator_fans", "hours")


def load_cgd() -> pd.DataFrame:
    """Load 76 infections in 128 patients with chronic granulomatous disease.

    In this trial each patient is a system, and each serious infection a failure.

    Returns
    -------
    DataFrame
        An event table in days from entry to the trial, with covariates. These are 1
        or 0: ``treat`` (interferon gamma, or a placebo), ``female``, ``autosomal``
        (the inheritance, or X-linked), and ``steroids`` and ``propylac`` (in use at
        entry; the latter is prophylactic antibiotics). ``age`` is in years, ``height``
        in cm and ``weight`` in kg, and ``center`` names the hospital.

    References
    ----------
    T. R. Fleming and D. P. Harrington (1991), "Counting Processes and Survival
    Analysis", appendix D.2. The numbers are ``cgd`` in the R package survival 3.5-3,
    by Terry Therneau (licence: LGPL, version 2 or later).

    Examples
    --------
    >>> from sklearn_nhpp.datasets import load_cgd
    >>> X = load_cgd()
    >>> X["system"].nunique(), int(X["event"].sum())
    (128, 76)
    """
    return _load("cgd")
