"""statsforecast's AutoETS, as a script for an environment of its own.

It reads a JSON list of questions, and prints for each the quantiles of the sum of the
next `steps` counts, from simulated paths.
"""

import json
import sys
import warnings

import numpy as np
from statsforecast.models import AutoETS


def quantiles(counts, steps, season_length, shares):
    counts = np.array(counts, dtype=float)
    model = AutoETS(season_length=season_length).fit(counts)
    size = int(np.ceil(steps))
    paths = model.simulate(h=size, n_paths=1000, seed=0)
    totals = np.nan_to_num(paths) @ np.clip(steps - np.arange(size), 0, 1)
    return np.quantile(totals, shares).clip(0).round().tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps([quantiles(**question) for question in json.load(sys.stdin)]))
