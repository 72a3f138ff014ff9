"""Files of format version 3, which every release must open. Never rewrite them."""

import json
from pathlib import Path

import pytest

from sklearn_nhpp import EnsembleProcess, FailureModeProcess, load_model, save_model
from sklearn_nhpp._models.catalog import BUILT_IN_MODELS
from tests.model_files.test_version_2 import extends

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "version_3_predictions.json").read_bytes())

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_nhpp.exceptions.NHPPWarning")


def test_every_model_has_a_file():
    assert {path.stem for path in (HERE / "version_3").iterdir()} == set(EXPECTED)
    saved = {json.loads(p.read_bytes())["model"] for p in HERE.glob("version_?/*.json")}
    wrappers = EnsembleProcess, FailureModeProcess
    assert saved == {model.__name__ for model in (*BUILT_IN_MODELS, *wrappers)}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_predicts_as_it_did_and_keeps_its_rows(name, tmp_path):
    path, expected = HERE / "version_3" / f"{name}.json", EXPECTED[name]
    model = load_model(path)
    found = model.reliability(expected["ages"]).tolist()
    assert found == pytest.approx(expected["reliability"], rel=1e-4)
    forecast = model.forecast(**expected["question"], point="mean")["expected"]
    assert forecast.tolist() == pytest.approx(expected["forecast"], rel=0.01)
    save_model(model, tmp_path / "again.json")
    old, new = (
        json.loads(file.read_bytes()) for file in (path, tmp_path / "again.json")
    )
    assert extends(new["settings"], old["settings"])
    assert new["fit"]["data"] == old["fit"]["data"]
