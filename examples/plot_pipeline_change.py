"""
Did the modification help?
==========================

A pipeline takes a raw log, splits it at the date of a modification and estimates the
rate ratio. In this simulated log, the modification cut bearing failures to 0.3 of their
rate.
"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

from sklearn_nhpp import HomogeneousPoissonProcess, ProportionalIntensityProcess
from sklearn_nhpp.datasets import make_work_orders
from sklearn_nhpp.preprocessing import DatesToEvents, MarkChange, SelectColumns

# P-03 and P-12 were not in service throughout.
log = make_work_orders().query("cause == 'bearing' and system not in ('P-03', 'P-12')")
pipeline = make_pipeline(
    SelectColumns(date="date", system="system"),
    DatesToEvents(start="first", end="last"),
    MarkChange("2023-03-02"),
    ProportionalIntensityProcess(
        HomogeneousPoissonProcess(), covariates=["after"], frailty="gamma"
    ),
).fit(log)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
log.resample("QS", on="date").size().plot(ax=left, drawstyle="steps-mid", ylim=0)
left.set(xlabel="", ylabel="Bearing failures per quarter")
pipeline[-1].plot("effects", ax=right)
plt.show()
