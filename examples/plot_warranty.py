"""
How many returns will the warranty bring?
=========================================

Units are known only to have failed within a month, and most are still running. The
forecast counts first failures up to the end of a 12-month warranty. The returns are
made up.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_nhpp import WeibullLifetime
from sklearn_nhpp.preprocessing import from_nevada

returns = [[1, 3, 3, 5, 4, 6], [2, 3, 4, 6, 5], [1, 4, 5, 5], [3, 3, 6], [2, 5], [2]]
chart = pd.DataFrame(
    [[None] * (6 - len(row)) + row for row in returns],
    columns=["Feb", "Mar", "Apr", "May", "Jun", "Jul"],
)
chart.insert(0, "shipped", [500, 600, 650, 700, 700, 800])
model = WeibullLifetime().fit(from_nevada(chart))
forecast = model.forecast(np.arange(1, 13), replace=False, max_age=12)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
model.plot("probability", ax=left, unit="months")
right.fill_between(forecast.index, forecast["lower"], forecast["upper"], alpha=0.25)
right.plot(forecast["expected"])
right.set(xlabel="Months ahead", ylabel="Further returns, with a 95% interval")
plt.show()
