import numpy as np
import pytest
from matplotlib.figure import Figure

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import load_ntds


def drawn(display):
    """Return the rows' labels from the top, the dots, and the ends of the bars."""
    (dots,), ax = display.lines_.values(), display.ax_
    assert ax.yaxis_inverted() and ax.get_xscale() == "log"
    ax.figure.draw_without_rendering()
    lowest_row = ax.transData.transform((1, max(dots.get_ydata())))[1]
    assert ax.get_legend().get_window_extent().y1 < lowest_row
    bars = np.array(ax.collections[0].get_segments())[..., 0]
    labels = [label.get_text() for label in ax.get_yticklabels()]
    return labels, np.column_stack([dots.get_xdata(), bars])


def test_effects_are_the_rate_ratios(plain):
    labels, values = drawn(plain.plot("effects", Figure().subplots(), method="wald"))
    table = plain.confidence_intervals(method="wald").loc[labels]
    assert labels == plain.covariate_names_
    np.testing.assert_allclose(values, np.exp(table))


def test_systems_are_the_worst_multipliers(model):
    labels, values = drawn(model.plot("systems", Figure().subplots(), n_systems=4))
    table = model.system_effects().head(4)
    assert labels == table.index.astype(str).tolist()
    np.testing.assert_allclose(values, table[["multiplier", "lower", "upper"]])


@pytest.mark.parametrize("kind", ["effects", "systems"])
@pytest.mark.parametrize("other", [nh.PowerLawProcess, nh.ProportionalIntensityProcess])
def test_a_model_of_alike_systems_is_refused(kind, other):
    with pytest.raises(ValueError, match="covariates|frailty"):
        other().fit(load_ntds()).plot(kind, Figure().subplots())
