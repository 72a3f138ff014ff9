"""
When should a part be replaced?
===============================

If a failure costs five times as much as a planned replacement, wear makes it pay to
replace early. The curve is the cost per hour of each policy, for simulated Weibull
lifetimes.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_nhpp import WeibullLifetime
from sklearn_nhpp.decisions import replacement_age

model = WeibullLifetime().fit(1000 * np.random.default_rng(0).weibull(3, 60))
decision = replacement_age(model, repair_cost=5, replacement_cost=1)
print(decision)

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
decision.plot(ax)
plt.show()
