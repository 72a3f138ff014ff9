"""The samplers behind forecasts, on posteriors that are known."""

import numpy as np
import pytest

import sklearn_nhpp as nh
from sklearn_nhpp._inference.likelihood import Likelihood
from sklearn_nhpp._models.access import fit_of


@pytest.mark.parametrize("n_events", [500, 6000])
def test_a_few_draws_have_the_mean_and_spread_of_all(n_events):
    truth = nh.PowerLawProcess.from_params(scale=1, shape=1.5)
    X = truth.sample(n_events=n_events, random_state=0)
    model = nh.PowerLawProcess().fit(X)
    with np.errstate(all="ignore"):
        batch, weights = Likelihood(fit_of(model)).posterior(256)
    # Both the log of the shape and that of the total have the variance 1 / n.
    shape, scale = batch.params()["shape"], batch.params()["scale"]
    logs = np.log([shape, (model.end_ / scale) ** shape])
    scores = (logs[..., 0] - np.log([[model.shape_], [n_events]])) * n_events**0.5
    np.testing.assert_allclose(scores @ weights, 0, atol=0.15)
    np.testing.assert_allclose(scores**2 @ weights, 1, atol=0.2)
