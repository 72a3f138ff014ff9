"""Preventive maintenance where the rows to be scored meet the training rows."""

import numpy as np
import pytest

import sklearn_nhpp as nh
from sklearn_nhpp import ImperfectRepairProcess as Model
from tests.repair.reference import row_terms


def test_a_score_does_not_move_maintenance_to_where_its_rows_begin():
    params = {"scale": 10, "shape": 2, "q": 1, "q_maintenance": 0}
    bounds = {name: (value, value) for name, value in params.items()}
    past = nh.event_table([4, 8], event=[1, 0], maintenance=[0, 1], end=9)
    model = Model(kind="kijima2", maintenance="maintenance", bounds=bounds).fit(past)
    later = past.iloc[[1]].assign(start=6.0, stop=7.0, maintenance=0, since_failure=2)
    assert model.score(later) == pytest.approx(0.6**2 - 0.7**2)


def test_maintenance_on_the_day_of_a_failure_is_scored_once():
    params = {"scale": 10, "shape": 2, "q": 0.8, "q_maintenance": 0.5}
    bounds = {name: (value, value) for name, value in params.items()}
    model = Model(kind="kijima2", maintenance="maintenance", bounds=bounds)
    planned = np.array([0, 1, 0, 1])
    log = nh.event_table([4, 4, 9, 9], event=1 - planned, maintenance=planned, end=15)
    terms = row_terms(log, "kijima2", **params)
    for cut in range(1, len(log)):
        model.fit(log[:cut])
        assert model.score(log) == pytest.approx(terms.sum())
        assert model.score(log[cut:]) == pytest.approx(terms[cut:].sum())
