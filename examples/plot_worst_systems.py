"""
Which systems are the bad ones?
===============================

A frailty gives each system a multiplier of its own, and covariates explain part of the
differences. These are the infections of the patients in the CGD trial.
"""

import matplotlib.pyplot as plt

from sklearn_nhpp import ProportionalIntensityProcess, datasets

X = datasets.load_cgd()
model = ProportionalIntensityProcess(covariates=["treat"], frailty="gamma").fit(X)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
model.plot("effects", ax=left)
model.plot("systems", ax=right, n_systems=8)
plt.show()
