"""
Can the forecast be trusted?
============================

``backtest`` cuts a record short, forecasts from what is left, and sets that against
what came. These blockages are simulated.
"""

import matplotlib.pyplot as plt

from sklearn_nhpp import EnsembleProcess, backtest, event_table, plots
from sklearn_nhpp.datasets import make_work_orders

blockages = make_work_orders().query("cause == 'blockage'")["date"]
X = event_table(blockages, start="2021-01-01", end="2025-01-01")
trials = backtest(EnsembleProcess(), X, levels=0.95)

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
plots.BacktestDisplay(trials).plot(ax)
plt.show()
