"""
Has the MTBF reached its target?
================================

Under reliability growth the cumulative MTBF is a straight line on a Duane plot, and the
present MTBF lies above it. The failure times of this 1,000-hour test are made up.
"""

import matplotlib.pyplot as plt

from sklearn_nhpp import PowerLawProcess

hours = [1.5, 6.2, 14.8, 21.3, 39.6, 55.1, 83.9, 102.4, 148.7, 171.2, 236.5, 290.8]
hours += [347.3, 452.6, 518.9, 655.4, 781.7, 924.1]
model = PowerLawProcess().fit(hours, end=1000)
print(model.confidence_band(1000, "mtbf", level=0.8, method="crow"))

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
model.plot("duane", ax=ax, unit="hours")
plt.show()
