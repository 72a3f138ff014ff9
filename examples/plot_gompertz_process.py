"""
How fast is it wearing out?
===========================

The Gompertz process has a rate that rises exponentially. Here it is fitted to simulated
failures, and its intensity is set against the true one.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_nhpp import GompertzProcess

truth = GompertzProcess.from_params(a=0.2, b=0.02)
model = GompertzProcess().fit(truth.sample(end=120, random_state=0))
print(model.confidence_intervals())

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
model.plot("intensity", ax=ax)
ages = np.linspace(0, 120)
ax.plot(ages, truth.intensity(ages), "--", color="C3", label="True intensity")
ax.legend()
plt.show()
