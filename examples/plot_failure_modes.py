"""
What fails, and what does it cost?
==================================

A Pareto chart gives each cause's share and trend, and the mean cumulative cost compares
two sites. The log is simulated, with seal failures that become more frequent.
"""

import matplotlib.pyplot as plt
import pandas as pd

from sklearn_nhpp import FailureModeProcess, MeanCumulativeFunction, event_table
from sklearn_nhpp.datasets import make_work_orders

log = make_work_orders()
pumps = pd.DataFrame({"system": log["system"].unique()})
pumps["start"] = pumps["system"].map({"P-12": "2022-08-24"})
pumps["end"] = pumps["system"].map({"P-03": "2023-05-01"})
X = event_table(log, assets=pumps, start="2021-01-01", end="2025-01-01", keep=True)
modes = FailureModeProcess(mode="cause").fit(X)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
modes.plot("pareto", ax=left)
MeanCumulativeFunction(cost="cost").fit(X).plot(right, by="site")
plt.show()
