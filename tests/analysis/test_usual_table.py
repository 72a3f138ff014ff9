"""The measures, table, u-plot and release time of a software reliability paper."""

import io
import math
import shutil
import subprocess
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats
from sklearn.metrics import r2_score
from sklearn.model_selection import cross_validate

import sklearn_nhpp as nh
from sklearn_nhpp import HomogeneousPoissonProcess, metrics
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp.datasets import (
    load_badush,
    load_generator_fans,
    load_ntds,
    load_valve_seats,
)
from sklearn_nhpp.decisions import release_time
from sklearn_nhpp.model_selection import ForwardSplit, prequential_fits
from sklearn_nhpp.solvers import PSO

COUNTS = np.array([0, 9, 7, 8, 3, 4, 0, 2])
GROUPED = nh.event_table(np.arange(1, 9), counts=COUNTS)
TIMES = load_ntds()["stop"].to_numpy()
CONSTANT = nh.HomogeneousPoissonProcess
COSTS = {"test_cost": 1, "fix_cost": 5, "field_cost": 105}


@pytest.fixture(scope="module")
def goel():
    return nh.ExponentialProcess().fit(load_ntds())


@pytest.mark.parametrize(
    ("X", "N"), [(load_ntds(), np.arange(1, 27)), (GROUPED, COUNTS.cumsum())]
)
def test_the_measures_follow_their_definitions(X, N):
    model = nh.ExponentialProcess().fit(X)
    m = model.alpha_ / model.beta_ * (1 - np.exp(-model.beta_ * X["stop"].to_numpy()))
    squares = (m - N) ** 2
    expected = {
        "count_mse": squares.sum() / (len(N) - 2),
        "count_r2": 1 - squares.mean() / N.var(),
        "predictive_ratio_risk": (squares / m**2).sum(),
        "predictive_power": (squares[N > 0] / N[N > 0] ** 2).sum(),
        "theil_statistic": math.sqrt(squares.sum() / (N**2).sum()),
    }
    scoring = [getattr(metrics, name) for name in expected]
    row = nh.compare(X, model, cv=False, scoring=scoring).iloc[0]
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert list(row.index[-8:]) == [*expected, "status", "note", "estimator"]


def test_measures_that_are_undefined_say_why(goel):
    with pytest.raises(ValueError, match="more points than the 2 parameters"):
        metrics.count_mse(goel, [5, 9])
    with pytest.raises(ValueError, match="parameters can be counted"):
        metrics.count_mse(nh.EnsembleProcess().fit(TIMES), TIMES)
    with pytest.raises(ValueError, match="count that changes"):
        metrics.count_r2(goel, [5])
    with pytest.raises(ValueError, match="X has none"):
        metrics.theil_statistic(goel, nh.event_table([1, 2], counts=[0, 0]))
    inspected = nh.event_table(lifetimes=[0, 3, 3, 6], upper=[3, 6, 6, np.inf])
    with pytest.raises(ValueError, match="inspected lifetimes do not give"):
        metrics.count_rmse(goel, inspected)
    for score in (metrics.count_r2, partial(metrics.prequential_log_likelihood)):
        with pytest.raises(ValueError, match="higher is better"):
            nh.ExponentialProcess(PSO(score)).fit(TIMES)


def test_the_prequential_likelihood_of_a_constant_rate():
    rates, gaps = np.arange(13, 26) / TIMES[12:25], np.diff(TIMES)[12:]
    model = CONSTANT().fit(TIMES)
    expected = stats.expon.logpdf(gaps, scale=1 / rates).sum()
    shuffled = load_ntds().sample(frac=1, random_state=0)
    for X in (TIMES, shuffled):
        assert metrics.prequential_log_likelihood(model, X) == pytest.approx(expected)
    means = COUNTS.cumsum()[1:-1] / np.arange(2, 8)
    assert metrics.prequential_log_likelihood(
        model, GROUPED, start=0.25
    ) == pytest.approx(stats.poisson.logpmf(COUNTS[2:], means).sum())
    known = CONSTANT.from_params(rate=0.1)
    assert metrics.prequential_log_likelihood(known, TIMES) == pytest.approx(
        stats.expon.logpdf(gaps, scale=10).sum()
    )


def test_the_scorers_in_cross_validation():
    X, rates = load_ntds(), np.arange(13, 26) / TIMES[12:25]
    each = stats.expon.logpdf(np.diff(TIMES)[12:], scale=1 / rates)
    scoring = {"next": metrics.prequential_log_likelihood, "r2": metrics.count_r2}
    scores = cross_validate(
        CONSTANT(), X, np.zeros(26), cv=ForwardSplit(2), scoring=scoring
    )
    assert scores["test_next"] == pytest.approx([each[:7].sum(), each[7:].sum()])
    first = r2_score(np.arange(14, 21), rates[0] * TIMES[13:20])
    assert scores["test_r2"][0] == pytest.approx(first)


def test_failures_of_one_day_are_predicted_together():
    counts = np.array([3, 1, 2, 4, 3, 2, 5, 1])
    times, means = np.arange(1, 9).repeat(counts), counts.cumsum() / np.arange(1, 9)
    model = CONSTANT(resolution=1).fit(times)
    assert metrics.prequential_log_likelihood(model, times) == pytest.approx(
        stats.poisson.logpmf(counts[4:], means[3:-1]).sum()
    )


def test_what_has_no_prequential_likelihood(goel):
    with pytest.raises(ValueError, match="raise start=0.01.*at least 2 failures"):
        metrics.prequential_log_likelihood(goel, TIMES, start=0.01)
    with pytest.raises(ValueError, match="start must be"):
        metrics.prequential_log_likelihood(goel, TIMES, start=13)
    with pytest.raises(ValueError, match="Use cross_val_score"):
        metrics.prequential_log_likelihood(
            CONSTANT.from_params(rate=1), load_generator_fans()
        )
    X = load_valve_seats()
    train, test = next(ForwardSplit().split(X))
    with pytest.raises(ValueError, match="take a fleet whole"):
        metrics.prequential_log_likelihood(CONSTANT().fit(X.iloc[train]), X.iloc[test])


def test_a_failing_function_costs_only_its_cell():
    scoring = {
        "total": lambda model, X: model.total_,
        "rows": lambda _, X: len(X["stop"]),
    }
    models = [nh.FiniteFaultProcess("loglogistic"), nh.PowerLawProcess()]
    table = nh.compare(TIMES, models, cv=False, scoring=scoring)
    np.testing.assert_allclose(
        table[["total", "rows"]], [[29.3, 26], [np.nan, 26]], 1e-2
    )
    assert "No total: AttributeError" in table["note"].iloc[1]


@pytest.mark.parametrize(
    ("scoring", "message"),
    [
        ("r2", "takes functions"),
        ({"aic": metrics.count_mse}, "second column 'aic'"),
        ([lambda m, X: 1, lambda m, X: 2], "second column '<lambda>'"),
    ],
)
def test_bad_scoring(scoring, message):
    with pytest.raises(ValueError, match=message):
        nh.compare(TIMES, scoring=scoring)


@pytest.fixture(scope="module")
def awkward():
    models = {
        "[1] 5% & $x_1^2$ #{a} ~ <b> |": nh.PowerLawProcess(),
        "* \\bottomrule\n\nα-series -- λ ≥ Ω, Fréchet": nh.ExponentialProcess(),
        7: nh.ExponentialProcess(bounds={"no_such": (0, 1)}),
    }
    return nh.compare(
        load_badush(), models, cv=False, scoring={"R_2 %": metrics.count_r2}
    )


def test_latex_keeps_text_as_text(awkward, tmp_path):
    text = awkward.to_latex()
    assert r"{[}1] 5\% \& \$x\_1\textasciicircum{}2\$ \#\{a\}" in text
    assert r"& log\_likelihood &" in text and "& -100.16 & 2 &" in text
    assert "constant rate" in text and "ExponentialProcess()" not in text
    assert "rule\n" not in text and "nan" not in text.lower()
    short = awkward.to_latex(columns=["R_2 %"], float_format="%.1f")
    assert "& 1.0 \\\\" in short and "constant rate" not in short
    assert "$x_1^2$" in awkward.to_latex(escape=False)
    buffer = io.StringIO()
    awkward.to_latex(buffer)
    awkward.to_latex(tmp_path / "table.tex")
    assert buffer.getvalue() == (tmp_path / "table.tex").read_text("utf-8") == text


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles(awkward, tmp_path):
    tables = [
        awkward.to_latex(),
        awkward.to_latex(index=False, caption="Fits", label="fits"),
        awkward.to_latex(columns=["aic", "note", "estimator"]),
        nh.compare(load_badush()).to_latex(),
    ]
    source = r"\documentclass{article}\begin{document}" + "\n\n".join(tables)
    (tmp_path / "paper.tex").write_text(source + r"\end{document}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, input=b"")
    assert run.returncode == 0, run.stdout[-600:]


def u_curve(model, X=None, **options):
    display = model.plot("u", Figure().subplots(), X=X, name="fit", **options)
    return display.curves["fit"]["estimate"], display.ax_.get_legend().get_texts()[0]


def test_the_u_plot_of_a_constant_rate():
    u = stats.expon.cdf(np.diff(TIMES)[12:] * np.arange(13, 26) / TIMES[12:25])
    curve, label = u_curve(CONSTANT().fit(TIMES))
    np.testing.assert_allclose(curve.index[1:-1:2], np.sort(u))
    assert f"{stats.kstest(u, 'uniform').statistic:.2f}" in label.get_text()


@pytest.mark.parametrize("kind", ["counts", "fleet", "rounded"])
def test_the_u_plot_shows_bias_in_one_direction_for_all_data(kind):
    rng, step = np.random.default_rng(0), 1.0 * (kind == "rounded")
    if kind == "counts":
        X = nh.event_table(np.arange(1, 401), counts=rng.poisson(1, 400))
    elif kind == "fleet":
        times = np.sort(rng.uniform(0, 2, rng.poisson(400)))
        X = nh.event_table(times, system=rng.integers(200, size=len(times)), end=2)
    else:
        X = nh.event_table(np.ceil(rng.exponential(size=400).cumsum()))
    true = 1 / (1 - math.exp(-2)) if kind == "fleet" else 1
    curve, _ = u_curve(CONSTANT.from_params(rate=true, resolution=step), X)
    # The 99% point of Kolmogorov's distance for 100 values or more.
    assert np.abs(curve - curve.index).max() < 0.163
    hopeful, _ = u_curve(CONSTANT.from_params(rate=true / 3, resolution=step), X)
    assert (hopeful - hopeful.index).max() > 0.2


def okumoto_goel_rule(alpha, beta, life=math.inf):
    return math.log(alpha * (105 * -math.expm1(-beta * life) - 5)) / beta


@pytest.mark.parametrize("life", [math.inf, 300])
def test_the_release_time_of_goel_and_okumoto(goel, life):
    best = okumoto_goel_rule(goel.alpha_, goel.beta_, life)
    decision = release_time(goel, **COSTS, life=life)
    assert decision.estimate == pytest.approx(best)
    assert f"after a further {best - 250:.4g} days" in decision.note


def test_the_release_times_interval_is_the_profiles():
    times = -50 * np.log1p(-np.linspace(0.005, 0.9, 100))
    model = nh.ExponentialProcess().fit(times)
    decision = release_time(model, **COSTS)
    for limit in (decision.lower, decision.upper):

        def loss(beta, limit=limit):
            alpha = math.exp(beta * limit) / 100
            expected = alpha / beta * -math.expm1(-beta * times[-1])
            return expected - np.sum(np.log(alpha) - beta * times)

        best = optimize.minimize_scalar(
            loss, bounds=(0.005, 0.05), options={"xatol": 1e-9}
        )
        assert model.log_likelihood_ + best.fun == pytest.approx(3.8415 / 2, abs=0.01)


@pytest.mark.parametrize(("field_cost", "is_now"), [(3, True), (30, False)])
def test_the_release_time_is_the_global_minimum(field_cost, is_now):
    # The rate first rises, so a release at once is a local minimum.
    model = nh.FiniteFaultProcess.from_params(total=20, shape=9, scale=10)
    T = np.linspace(0, 400, 40_001)
    found = 20 * stats.gamma.cdf(T, 9, scale=10)
    best = T[(T + found + field_cost * (20 - found)).argmin()]
    decision = release_time(model, test_cost=1, fix_cost=1, field_cost=field_cost)
    assert decision.estimate == pytest.approx(best, abs=0.01)
    assert decision.note.startswith("Release now") == is_now


def test_release_times_that_the_data_cannot_bound_or_the_model_give(goel):
    # A constant rate lies within the 99% region.
    decision = release_time(goel, **COSTS, level=0.99)
    assert decision.upper == math.inf and "cannot bound" in decision.note
    assert release_time(goel, test_cost=1, fix_cost=2, field_cost=1).upper == 250
    power_law = nh.PowerLawProcess().fit(TIMES)
    with pytest.raises(ValueError, match="infinitely many .* life="):
        release_time(power_law, **COSTS)
    assert release_time(power_law, **COSTS, life=1000).exists
    with pytest.raises(ValueError, match="one Poisson process"):
        release_time(nh.RenewalProcess().fit(TIMES), **COSTS)
    with pytest.raises(ValueError, match="test_cost must be"):
        release_time(goel, **COSTS | {"test_cost": 0})


def test_a_prequential_start_inside_a_rounded_step_waits_for_the_next_step():
    model = HomogeneousPoissonProcess(resolution=1).fit([1, 2, 3, 4, 4, 4, 4, 5, 5, 6])
    events = fit_of(model).events
    found = [(row, fit.end) for row, fit in prequential_fits(model, events, 0.5)]
    assert found == [(7, 4), (8, 4), (9, 5)]
