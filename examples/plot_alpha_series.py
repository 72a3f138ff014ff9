"""
Are the gaps getting longer?
============================

In an alpha-series process the mean gap is a power of the failure's number, which is a
straight line on logarithmic axes. These are the gaps between coal-mining disasters.
"""

import matplotlib.pyplot as plt

from sklearn_nhpp import AlphaSeriesProcess, GeometricProcess, datasets, plots

X = datasets.load_coal()
models = [AlphaSeriesProcess().fit(X), GeometricProcess().fit(X)]
print(models[0].confidence_intervals())

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
plots.GapTrendDisplay.from_estimators(models, ax=ax)
plt.show()
