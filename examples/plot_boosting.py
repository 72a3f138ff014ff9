"""
What does the load do to the failure rate?
==========================================

Any scikit-learn regressor can give the rate multiplier. In this simulated fleet, pumps
fail four times as often at a high or a low load, which no log-linear model could show.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from sklearn_nhpp import RegressorProcess, event_table

rng = np.random.default_rng(0)
pumps = pd.DataFrame(rng.normal(size=(1000, 2)), columns=["load", "height"])
system = pumps.index.repeat(rng.poisson(np.where(pumps["load"].abs() > 1, 4, 1)))
ends = dict.fromkeys(pumps.index, 1.0)
X = event_table(rng.random(len(system)), system=system, end=ends).join(
    pumps, on="system"
)
booster = HistGradientBoostingRegressor(loss="poisson", max_depth=2, max_iter=40)
model = RegressorProcess(booster, ["load", "height"]).fit(X)

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
model.plot("partial_dependence", ax=ax, column="load")
plt.show()
