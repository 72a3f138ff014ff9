"""A simulated log, for examples that no bundled record can serve."""

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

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
