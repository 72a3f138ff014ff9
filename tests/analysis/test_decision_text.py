"""A decision in words."""

from sklearn_nhpp import ExponentialProcess, PowerLawProcess
from sklearn_nhpp.datasets import load_ntds
from sklearn_nhpp.decisions import Decision, replacement_age, time_to_target


def test_a_time_has_the_unit_of_the_data_if_there_is_one():
    wait = time_to_target(ExponentialProcess().fit(load_ntds()), intensity=0.01)
    assert wait.note.endswith(f"a further {wait.estimate:.4g} days.")
    known = PowerLawProcess.from_params(scale=1e4, shape=2)
    age = replacement_age(known, repair_cost=1, replacement_cost=9)
    assert str(age) == "Replace at age 30,000."


def test_large_limits_are_written_without_an_exponent():
    assert str(Decision(5, 0.25, 21_712.3, 0.9, "So.")).endswith("0.25 to 21,710.")
