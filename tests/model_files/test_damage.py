import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from sklearn_nhpp import load_model
from sklearn_nhpp._model_files.files import deserialize, serialize

FOLDER = Path(__file__).with_name("version_1")
WHOLE = (FOLDER / "PowerLawProcess.json").read_bytes()


@pytest.fixture
def load(tmp_path):
    def load_bytes(data):
        (tmp_path / "model.json").write_bytes(data)
        return load_model(tmp_path / "model.json")

    return load_bytes


def contents(name):
    return deserialize((FOLDER / f"{name}.json").read_bytes())[0]


def rewritten(name, keys, value):
    """Change one field and renew the checksum, as a faulty writer might."""
    document = holder = contents(name)
    for key in keys[:-1]:
        holder = holder[key]
    holder[keys[-1]] = value
    return serialize(document)


def places(value, keys=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value[:1])):
            yield (*keys, key)
            yield from places(value[key], (*keys, key))


DAMAGE = {
    "empty": (b"", "cut short"),
    "half": (WHOLE[: len(WHOLE) // 2], "cut short"),
    "binary": (b"\xff\x00\xfe" * 9, "not JSON"),
    "list": (b"[1, 2]", "not a model file"),
    "other": (b'{"format": "other"}', "not a model file"),
    "pickle": (pickle.dumps({}), "looks like a pickle"),
    "deep": (b"[" * 200_000, "damaged"),
    "digit": (WHOLE.replace(b"9.25", b"9.26"), "checksum"),
    "unsealed": (WHOLE.replace(b"checksum", b"sum"), "checksum"),
    "nan": (WHOLE.replace(b"9.25", b"NaN"), "bare NaN"),
    "overflow": (WHOLE.replace(b"9.25", b"1e999"), "damaged"),
    "twice": (WHOLE.replace(b'"model":', b'"model": 1, "model":'), "twice"),
    "newer": (WHOLE.replace(b'version": 1,', b'version": 99,'), "version 99.*Upgrade"),
    "flag": (WHOLE.replace(b'version": 1,', b'version": true,'), "format_version"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_named(kind, load):
    data, message = DAMAGE[kind]
    with pytest.raises(ValueError, match=f"model.json.*{message}"):
        load(data)


def test_layout_and_line_endings_are_no_damage(load):
    text = json.dumps(json.loads(WHOLE), indent=4, sort_keys=True).replace("\n", "\r\n")
    assert load(text.encode("utf-8-sig")).params_ == load(WHOLE).params_


def test_no_flipped_bit_changes_a_model_unnoticed(load):
    rng = np.random.default_rng(0)
    for position in rng.integers(len(WHOLE), size=150):
        data = bytearray(WHOLE)
        data[position] ^= 1 << rng.integers(8)
        try:
            load(data)
        except ValueError:
            continue
        # The last digit of a float can change without changing the float.
        assert json.loads(data) == json.loads(WHOLE)


@pytest.mark.parametrize(
    ("name", "field", "value", "message"),
    [
        ("known", "model", "Pipeline", "model must be one of"),
        ("known", "model", "PoissonProcess", "model must be one of"),
        ("known", "params.shape", 1.6, "from params it would be"),
        ("known", "params.shape", -1.5, "above 0"),
        ("known", "state.unit", 0, "positive and finite"),
        ("known", "state.log_scale", "nan", "free of NaN"),
        ("known", "settings.fit", 1, "unknown field 'fit'"),
        ("known", "settings.bounds", {"shape": [2, 1]}, "low is above high"),
        ("ExponentialProcess", "model", "GompertzProcess", "unknown field"),
        ("MusaOkumotoProcess", "model", "DelayedSShapedProcess", "params.a"),
        ("PowerLawProcess", "state.shape_0", 1.0, "from state it would be"),
        ("PowerLawProcess", "fit.data.end", 61, "log_likelihood"),
        ("PowerLawProcess", "fit.data.end", 50, "before the last failure"),
        ("PowerLawProcess", "fit.data.times", [], "needs at least"),
        ("PowerLawProcess", "fit.data.times", [0, 1, 2], "above 0"),
        ("PowerLawProcess", "fit.aic", 80.0, "fit.aic"),
        ("PowerLawProcess", "fit.limits", {"shape": [1, 1]}, "fit.aic"),
        ("PowerLawProcess", "fit.loss_curve", [30.0], "last loss"),
        ("PowerLawProcess", "fit", None, "from params it would be"),
        ("RenewalProcess", "settings.distribution", "weibull", "params.mu"),
        ("RenewalProcess", "state.zero_gap", 0.25, "zero_gap"),
        ("fleet_weibull", "fit.data.systems", ["a", "a", "b"], "different names"),
        ("fleet_weibull", "fit.data.systems", ["a", "b"], "does not match"),
        ("fleet_weibull", "fit.data.prior", [0], "differ in length"),
        ("counts_swarm", "fit.data.count", [9, 5, 4, 3], "log_likelihood"),
        ("counts_swarm", "fit.data.count", [9, 5, 4, 10**30], "usable size"),
        ("counts_swarm", "settings.solver.options.fit", 1, "unknown field"),
    ],
)
def test_parts_that_disagree_are_refused(name, field, value, message, load):
    with pytest.raises(ValueError, match=f"is damaged.*{message}"):
        load(rewritten(name, field.split("."), value))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["counts_swarm", "fleet_exponential", "limit_case"])
def test_every_field_refuses_a_wrong_type(name, load):
    for keys in places(contents(name)):
        for value in ([[]], {"x": {}}, "word", True):
            is_name = keys[-2:] == ("systems", 0) and value in ("word", True)
            is_valid = (keys[-1], value) in [("reason", "word"), ("repairable", True)]
            if not (is_name or is_valid):
                with pytest.raises(ValueError, match="is damaged"):
                    load(rewritten(name, keys, value))
