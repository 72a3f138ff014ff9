"""P-values by parametric bootstrap."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from sklearn_nhpp._data.events import Events
from sklearn_nhpp._fitting.fit import Fit
from sklearn_nhpp._typing import Array
from sklearn_nhpp.stats._measures import CountMeasure, TimeMeasure

_MOST_DRAWS = 200


@dataclass(frozen=True)
class Resampler:
    """Measures data simulated from `fit` and watched as `events` was."""

    fit: Fit
    events: Events
    measure: TimeMeasure | CountMeasure
    #: A model far from the data may make resamples of an absurd size.
    most_rows: int

    def __call__(self, rng: np.random.Generator) -> Array:
        """Measure one resample, drawing again if it could not have been tested."""
        for _ in range(_MOST_DRAWS):
            with np.errstate(all="ignore"):
                drawn = self.fit.replicate(rng, self.events)
                if len(drawn) > self.most_rows:
                    raise ValueError(
                        f"The model makes {len(drawn):,} rows where X has "
                        f"{len(self.events):,}, above the limit of {self.most_rows:,} "
                        "for each resample. Check the unit of its parameters, or lower "
                        "n_resamples."
                    )
                if drawn.n_failures < 2 and not self.events.is_grouped:
                    reason = "It had fewer than 2 failures."
                    continue
                try:
                    return self.measure(self.fit.refit(drawn, rng).process, drawn)
                except ValueError as error:
                    reason = str(error)
        raise ValueError(
            f"{_MOST_DRAWS} data sets in a row simulated from this "
            f"{self.fit.name} could not be tested, so it can hardly have "
            f"produced X. Check its parameters and bounds. The last: {reason}"
        )


def bootstrap_pvalue(observed: Array, null: Array) -> tuple[float, int]:
    """Return the p-value, and the column in which `observed` is most extreme.

    Each row is judged by its most extreme column, so that the p-value allows for
    having looked at several.
    """
    rows = np.vstack((observed, null))
    # A resample that equals the data but for rounding must count as no better.
    rows[0] *= 1 - 1e-9
    ranks = rankdata(-rows, method="max", axis=0)
    # Of equal ranks in two columns, the one further above its median is worse.
    with np.errstate(all="ignore"):
        nearness = np.nan_to_num(0.5 / (1 + rows / np.median(rows, axis=0)))
    places = ranks + nearness
    worst = places.min(axis=1)
    return float(np.mean(worst <= worst[0])), int(places[0].argmin())
