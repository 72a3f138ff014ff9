"""Public failure data as event tables, and a simulated log of work orders."""

from importlib.resources import files

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from sklearn_nhpp._data.table import event_table

__all__ = [
    "load_badush",
    "load_cgd",
    "load_coal",
    "load_generator_fans",
    "load_ntds",
    "load_valve_seats",
    "make_work_orders",
]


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


_FIRST_DATE, _DAYS, _MODIFIED = pd.Timestamp("2021-01-01"), 1461, 790
#: Each pump's multiplier, and its first and last day in service.
_PUMPS = {f"P-{number:02}": (1.0, 0, _DAYS) for number in range(1, 13)} | {
    "P-03": (1.0, 0, 850),
    "P-07": (2.5, 0, _DAYS),
    "P-12": (1.0, 600, _DAYS),
}
#: Each cause's median cost, and its median downtime in hours.
_CAUSES = {
    "seal": (900, 6),
    "bearing": (2400, 20),
    "motor": (5200, 30),
    "blockage": (300, 2),
}


def make_work_orders(random_state: int | None = 0) -> pd.DataFrame:
    """Simulate four years of corrective work orders on twelve pumps.

    The data is made up. Seal failures become more frequent, and blockages peak in
    autumn. A modification on 2023-03-02 cuts bearing failures to 0.3 of their rate.
    Pump P-07 fails 2.5 times as often as the others, P-03 is retired on 2023-05-01, and
    P-12 enters service on 2022-08-24. All pumps share weekly shocks.

    Parameters
    ----------
    random_state : int or None, default=0
        The seed.

    Returns
    -------
    DataFrame
        A row for each failure from 2021 to 2024, in order of date, with ``system``,
        ``date``, ``site``, ``cause``, ``cost``, and ``downtime`` as a duration.

    Examples
    --------
    >>> from sklearn_nhpp import event_table
    >>> log = make_work_orders()
    >>> X = event_table(log, start="2021-01-01", end="last", keep=["cause", "cost"])
    >>> X["system"].nunique()
    12
    """
    # Unlike a Generator's, the stream of a RandomState is the same in every numpy.
    rng, day = check_random_state(random_state), np.arange(_DAYS)
    yearly_rates = [
        1.2 * np.exp(1.8 * day / _DAYS),
        np.where(day < _MODIFIED, 8.0, 2.4),
        np.full(_DAYS, 1.0),
        3.0 * np.exp(np.cos(2 * np.pi * (day - 295) / 365.25)),
    ]
    shocks = rng.gamma(12, 1 / 12, _DAYS // 7 + 1)[day // 7]
    usage = [
        size * (first <= day) * (day < last) for size, first, last in _PUMPS.values()
    ]
    counts = rng.poisson(np.array(usage)[:, None] * yearly_rates * shocks / 365.25)
    pump, cause, day = (axis.repeat(counts[counts > 0]) for axis in counts.nonzero())
    severity = rng.normal(0, 0.6, len(day)) + rng.normal(0, 0.4, (2, len(day)))
    cost, hours = np.array([*_CAUSES.values()])[cause].T * np.exp(severity)
    minutes = 1440 * day + rng.randint(1, 1440, len(day))
    log = pd.DataFrame(
        {
            "system": np.array([*_PUMPS])[pump],
            "date": _FIRST_DATE + pd.to_timedelta(minutes, "min"),
            "site": np.where(pump < 6, "north", "south"),
            "cause": np.array([*_CAUSES])[cause],
            "cost": cost.round(2),
            "downtime": pd.to_timedelta(np.ceil(4 * hours) * 15, "min"),
        }
    )
    return log.sort_values("date", kind="stable", ignore_index=True)
