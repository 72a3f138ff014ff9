"""
How many valve seats will an engine need?
=========================================

The mean cumulative function assumes no model. It is the number of replacements that an
average engine has had by each age, here for Nelson's 41 diesel engines.
"""

import matplotlib.pyplot as plt

from sklearn_nhpp import MeanCumulativeFunction, datasets

model = MeanCumulativeFunction().fit(datasets.load_valve_seats())
print(model.confidence_band([365, 600]))

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
model.plot(ax)
plt.show()
