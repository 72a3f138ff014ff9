"""
How large a swarm is enough?
============================

Solvers are estimator arguments, so their settings can be compared and searched like any
others. Each curve is a solver's distance from the highest likelihood that any reached.
"""

import matplotlib.pyplot as plt

from sklearn_nhpp import GeneralizedGoelProcess, datasets, plots
from sklearn_nhpp.solvers import PSO, Firefly

X = datasets.load_ntds()
solvers = {
    "PSO, 10 particles": PSO(n_particles=10),
    "PSO, 50 particles": PSO(n_particles=50),
    "firefly": Firefly(),
}
models = {
    name: GeneralizedGoelProcess(solver, random_state=0).fit(X)
    for name, solver in solvers.items()
}
print({name: model.n_evaluations_ for name, model in models.items()})

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
plots.ConvergenceDisplay.from_estimators(models, ax=ax)
plt.show()
