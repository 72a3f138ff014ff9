"""Files of format version 1, which every release must open. Never rewrite them."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sklearn_nhpp import load_model

FOLDER = Path(__file__).with_name("version_1")
EXPECTED = json.loads(FOLDER.with_name("version_1_predictions.json").read_bytes())
AGES = np.array([7.0, 30.0, 70.0])

# What docs/saving.md says that the state means.
RATES = {
    "HomogeneousPoissonProcess": lambda u: np.ones_like(u),
    "PowerLawProcess": lambda u, p: u ** (p - 1),
    "ExponentialProcess": lambda u, p: np.exp(-p * (u - 1)),
    "GompertzProcess": lambda u, p: np.exp(p * (u - 1)),
    "LogLinearProcess": lambda u, p: np.exp(p * (u - 1)),
    "MusaOkumotoProcess": lambda u, p: 1 / (1 + p * u),
    "DelayedSShapedProcess": lambda u, p: u * np.exp(-p * (u - 1)),
    "GeneralizedGoelProcess": lambda u, p, q: (
        u ** (p - 1) * np.exp(-q * (u**p - 1) / p)
    ),
    "InflectionSShapedProcess": lambda u, p, q: (
        np.exp(-p * (u - 1)) / (1 - q + q * np.exp(-p * (u - 1))) ** 2
    ),
}
DISTRIBUTIONS = {
    "gamma": lambda size, spread: stats.gamma(spread**-2, scale=size * spread**2),
    "weibull": lambda size, spread: stats.weibull_min(1 / spread, scale=size),
    "lognormal": lambda size, spread: stats.lognorm(spread, scale=size),
    "exponential": lambda size, spread: stats.expon(scale=size),
}


def test_every_file_has_predictions():
    assert {path.stem for path in FOLDER.iterdir()} == set(EXPECTED)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_predicts_as_it_did(name):
    model = load_model(FOLDER / f"{name}.json")
    found = {
        "mean_value": model.mean_value(AGES),
        "intensity": model.intensity(AGES),
        "reliability": model.reliability([1, 4], start=model.end_),
        "score": model.score([63, 68, 77]),
    }
    for quantity, expected in EXPECTED[name].items():
        assert found[quantity] == pytest.approx(expected, rel=1e-6), quantity


@pytest.mark.parametrize("name", EXPECTED)
def test_the_state_means_what_the_manual_says(name):
    path = FOLDER / f"{name}.json"
    file, model = json.loads(path.read_bytes()), load_model(path)
    state = file["state"]
    if file["model"] in RATES:
        unit, log_scale, *shape = state.values()
        rate = RATES[file["model"]](AGES / unit, *shape)
        assert model.intensity(AGES) == pytest.approx(np.exp(log_scale) * rate / unit)
        return
    if file["model"] == "GammaLifetime":
        distribution = stats.gamma(state["shape"], state["location"], state["scale"])
    else:
        family = DISTRIBUTIONS[file["settings"]["distribution"]]
        distribution = family(np.exp(state["level"]), np.exp(state["spread"]))
        slope = model.params_.get("alpha", np.log(model.params_.get("ratio", 1)))
        assert state["slope"] == pytest.approx(slope)
    assert model.reliability(AGES / 5) == pytest.approx(distribution.sf(AGES / 5))
