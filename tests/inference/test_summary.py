import pandas as pd
import pytest

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import load_badush, load_generator_fans, load_ntds
from sklearn_nhpp.exceptions import BoundaryWarning
from tests.conformance.models import every_model, fitted, truth


@every_model
def test_summary_holds_the_results(model):
    fit = fitted(model)
    summary = fit.summary()
    text = str(summary)
    pd.testing.assert_frame_equal(summary.parameters, fit.confidence_intervals())
    assert max(map(len, text.splitlines())) <= 80
    for part in (
        model.__name__,
        f"{fit.log_likelihood_:.3f}",
        fit.status_,
        *fit.params_,
    ):
        assert part in text
        assert part in summary._repr_html_()
    assert "the parameters were given" in str(truth(model).summary())


def test_summary_explains_a_boundary_solution():
    with pytest.warns(BoundaryWarning):
        facts = nh.ExponentialProcess().fit(load_badush()).summary().facts
    assert facts["Data"] == "53 failures on 1 system, observed from age 0 to 130"
    assert "not thinning out" in facts["Status"]


def test_summary_describes_lifetimes():
    facts = nh.RenewalProcess().fit(load_generator_fans()).summary().facts
    assert facts["Data"].startswith("12 failures and 58 still running")


def test_a_least_squares_summary_says_where_intervals_come_from():
    summary = nh.ExponentialProcess("ls").fit(load_ntds()).summary()
    assert list(summary.parameters) == ["estimate"]
    assert "bootstrap" in summary.facts["Intervals"]


def test_names_stay_text():
    names = ["<script>alert(1)</script>", "\x1b[31m$x$"]
    X = nh.event_table([1, 4, 2, 6], system=sorted(names * 2), end="failure")
    summary = nh.HomogeneousPoissonProcess().fit(X).summary()
    assert "\x1b" not in str(summary)
    html = summary._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html
    assert "$x$" not in html
