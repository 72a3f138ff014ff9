"""
Is there an age before which nothing fails?
===========================================

The three-parameter gamma has a location, before which no unit fails. On Weibull paper
such lifetimes bend away from a straight line. These are simulated, with a location of
50.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_nhpp import GammaLifetime, WeibullLifetime, plots

lifetimes = 50 + np.random.default_rng(0).gamma(3, 15, 120)
models = [GammaLifetime().fit(lifetimes), WeibullLifetime().fit(lifetimes)]
print(models[0].confidence_intervals())

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
plots.ProbabilityDisplay.from_estimators(models, ax=ax)
plt.show()
