"""Files of format version 2, which every release must open. Never rewrite them."""

import json
from pathlib import Path

import pytest

from sklearn_nhpp import load_model, save_model

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "version_2_predictions.json").read_bytes())

pytestmark = pytest.mark.filterwarnings("ignore:.*preventive maintenance")


def predictions(model):
    return {
        "mean_value": model.mean_value([7.0, 30.0]).tolist(),
        "reliability": model.reliability([1, 4], start=model.end_).tolist(),
        "resolution": model.resolution_,
    }


def extends(new, old):
    """Tell whether `new` is `old` with at most further keys, at any depth."""
    if isinstance(old, dict):
        return all(extends(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(extends, new, old))
    return new == old


def test_every_file_has_its_predictions():
    assert {path.stem for path in (HERE / "version_2").iterdir()} == set(EXPECTED)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_predicts_as_it_did_and_keeps_its_rows(name, tmp_path):
    path = HERE / "version_2" / f"{name}.json"
    model = load_model(path)
    for quantity, found in predictions(model).items():
        assert found == pytest.approx(EXPECTED[name][quantity], rel=1e-4), quantity
    save_model(model, tmp_path / "again.json")
    old, new = (
        json.loads(file.read_bytes()) for file in (path, tmp_path / "again.json")
    )
    assert extends(new["settings"], old["settings"])
    assert old["fit"] is None or new["fit"]["data"] == old["fit"]["data"]
