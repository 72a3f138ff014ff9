"""
How many faults are left?
=========================

The generalized Goel process lets the rate rise before it falls. On the NTDS software it
expects fewer further failures than the exponential process, though both fit the past.
"""

import matplotlib.pyplot as plt

from sklearn_nhpp import ExponentialProcess, GeneralizedGoelProcess, datasets, plots
from sklearn_nhpp.decisions import remaining_failures

X = datasets.load_ntds()
models = [GeneralizedGoelProcess().fit(X), ExponentialProcess().fit(X)]
for model in models:
    print(remaining_failures(model))

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
plots.CumulativeFailuresDisplay.from_estimators(models, ax=ax, horizon=300, band=False)
plt.show()
