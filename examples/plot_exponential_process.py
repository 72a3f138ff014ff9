"""
Is the mill getting better?
===========================

The exponential process is meant for a falling failure rate. The Badush raw mill shows
no trend, so the fit is the boundary solution, a constant rate, and a warning says so.
"""

import matplotlib.pyplot as plt

from sklearn_nhpp import ExponentialProcess, datasets, stats

X = datasets.load_badush()
print(stats.laplace_test(X))
model = ExponentialProcess().fit(X)
print(model.params_, model.status_)

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
model.plot(ax=ax, horizon=40)
plt.show()
