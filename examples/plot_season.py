"""
Do failures follow the time of year?
====================================

``SeasonalProcess`` multiplies a baseline by a yearly cycle. These simulated blockages
peak late in October.
"""

import matplotlib.pyplot as plt

from sklearn_nhpp import SeasonalProcess, event_table
from sklearn_nhpp.datasets import make_work_orders

blockages = make_work_orders().query("cause == 'blockage'")["date"]
X = event_table(blockages, start="2021-01-01", end="2025-01-01")
model = SeasonalProcess().fit(X)

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
model.plot("season", ax=ax)
plt.show()
