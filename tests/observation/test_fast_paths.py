"""Each family's analytic likelihood and sampler, against the generic ones."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sklearn_nhpp as nh
from sklearn_nhpp._models.access import fit_of
from sklearn_nhpp._models.repair.state_process import StateProcess
from sklearn_nhpp._observation import likelihood
from sklearn_nhpp._observation.future import Future
from tests.conformance import birth
from tests.conformance.models import MODELS, truth
from tests.conformance.models import fleet as own_fleet
from tests.conformance.test_schemes import LIFETIMES, SCHEMES, WHOLE, table

pytestmark = pytest.mark.filterwarnings("ignore")
FRAILTY = partial(nh.ProportionalIntensityProcess, frailty="gamma")


@dataclass(frozen=True)
class Kijima2(StateProcess):
    """The state is the virtual age that the last repair left."""

    scale: float
    shape: float
    q: float

    def log_hazard(self, state, since):
        virtual = (state + since) / self.scale
        return np.log(self.shape / self.scale) + (self.shape - 1) * np.log(virtual)

    def cumulative_hazard(self, state, since, length):
        return self.mean_value(state + since + length) - self.mean_value(state + since)

    def wait(self, state, since, cumulative):
        reached = self.mean_value(state + since) + cumulative
        return self.scale * reached ** (1 / self.shape) - state - since

    def after_failure(self, state, since):
        return self.q * (state + since)

    def mean_value(self, t):
        """That of minimal repair, which bounds the others."""
        return (t / self.scale) ** self.shape

    intensity = None


#: Each family's model that is Kijima II with scale 20 and shape 2, and its q.
FAST = {
    "poisson": (nh.PowerLawProcess.from_params(scale=20, shape=2), 1.0),
    "fleets": (nh.ProportionalIntensityProcess.from_params(scale=20, shape=2), 1.0),
    "gaps": (nh.WeibullLifetime.from_params(scale=20, shape=2), 0.0),
    "repair": (
        nh.ImperfectRepairProcess.from_params(kind="kijima2", scale=20, shape=2, q=0.6),
        0.6,
    ),
}


@pytest.mark.parametrize("family", FAST)
@pytest.mark.parametrize("scheme", WHOLE + LIFETIMES[:3])
def test_likelihood_and_survival_match_the_state_process(family, scheme):
    fit, generic = fit_of(FAST[family][0]), Kijima2(20.0, 2.0, FAST[family][1])
    events = fit.read(table(scheme))
    with np.errstate(all="ignore"):
        for method in ("row_log_likelihood", "row_exposure"):
            one, other = (getattr(p, method)(events) for p in (fit.process, generic))
            np.testing.assert_allclose(one, other, rtol=1e-9)
        future = Future(events, systems=np.array([3, 1]))
        one, other = (p.log_survival_ahead(future)(2.0) for p in (fit.process, generic))
        np.testing.assert_allclose(one, other, rtol=1e-9)
        t, start = np.array([3.0, 5.0, 2.0]), np.array([0.0, 41.0, 130.0])
        one, other = (p.reliability(t, start, events) for p in (fit.process, generic))
        np.testing.assert_allclose(one, other, rtol=1e-9)


@pytest.mark.parametrize("family", FAST)
def test_samples_match_those_drawn_one_failure_at_a_time(family):
    processes = fit_of(FAST[family][0]).process, Kijima2(20.0, 2.0, FAST[family][1])
    rng = np.random.default_rng(0)
    one, other = (p.sample(rng, (np.inf, 4, 2000)).stop[3::4] for p in processes)
    assert stats.ks_2samp(one, other).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("family", FAST)
def test_forecasts_and_expected_counts_match_the_state_process(family):
    fit = fit_of(FAST[family][0])
    processes = fit.process, Kijima2(20.0, 2.0, FAST[family][1])
    events = fit.read(table("time-truncated"))
    future = Future(events, np.array([30.0, 10.0]), True, np.array([4, 0]))
    anchors = events.first_rows[events.system]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(*(p.expected_ahead(future) for p in processes), 0.04)
        one, other = (p.row_expected(events, anchors) for p in processes)
    np.testing.assert_allclose(one, other, atol=0.15, rtol=0.05)
    assert one.sum() == pytest.approx(other.sum(), rel=0.015)


@pytest.mark.parametrize("model", [*MODELS, FRAILTY])
def test_every_fit_reports_the_generic_likelihood_of_its_hazards(model):
    X = table("left-truncated") if model is FRAILTY else own_fleet(model)
    fitted = (
        model(bounds={"frailty_variance": (0.5, 0.5)}) if model is FRAILTY else model()
    )
    fit = fit_of(fitted.fit(X))
    with np.errstate(all="ignore"):
        rows = likelihood.row_log_likelihood(
            fit.events, fit.process.row_hazards(fit.events)
        )
    np.testing.assert_allclose(fitted.score_samples(X), rows, rtol=1e-7, atol=1e-9)
    assert fit.log_likelihood == pytest.approx(rows.sum(), abs=1e-6)


@pytest.mark.parametrize("scheme", LIFETIMES)
def test_the_generic_likelihood_of_lifetimes_is_scipys(scheme):
    step, X, weibull = SCHEMES[scheme][1], table(scheme), stats.weibull_min(1.7, 0, 90)
    model = nh.PowerLawProcess.from_params(scale=90, shape=1.7, resolution=step)
    start, stop = X["start"], X["stop"]
    low = np.maximum(stop - step / 2, start)
    timed = weibull.pdf(stop)
    if step:
        timed = (weibull.sf(low) - weibull.sf(stop + step / 2)) / step
    kinds = X["event"] == 1, X["count"] == 1
    seen = np.select(
        kinds, [timed, weibull.sf(start) - weibull.sf(stop)], weibull.sf(stop)
    )
    np.testing.assert_allclose(model.score_samples(X), np.log(seen / weibull.sf(start)))


def test_frailty_in_inspected_lifetimes_gives_the_burr_distribution():
    X = table("inspected")
    model = nh.ProportionalIntensityProcess.from_params(
        frailty="gamma", scale=90, shape=2.5, frailty_variance=0.8
    )
    before, after = ((1 + 0.8 * (X[c] / 90) ** 2.5) ** -1.25 for c in ("start", "stop"))
    shares = np.where(X["count"], 1 - after / before, after / before)
    np.testing.assert_allclose(model.score_samples(X), np.log(shares))


@pytest.mark.parametrize("scheme", ["left-truncated", "with a gap", "counted"])
def test_a_state_process_refuses_a_record_that_hides_its_state(scheme):
    with pytest.raises(ValueError, match=r"whole history|time of each failure"):
        birth.BirthProcess().fit(table(scheme))


def test_a_small_family_gets_the_likelihood_of_rounded_times():
    # Without growth, the counts in the steps are Poisson.
    X, known = table("rounded"), {"rate": 0.3, "resolution": 1}
    births = birth.BirthProcess.from_params(growth=1e-12, **known)
    constant = nh.HomogeneousPoissonProcess.from_params(**known)
    assert births.score(X) == pytest.approx(constant.score(X), rel=2e-3)


def test_imperfect_repair_counts_the_failures_found_at_inspections():
    X, known = table("inspected"), {"scale": 90, "shape": 1.7}
    np.testing.assert_allclose(
        nh.ImperfectRepairProcess.from_params(q=0.5, **known).score_samples(X),
        nh.WeibullLifetime.from_params(**known).score_samples(X),
    )
    with pytest.raises(ValueError, match="between inspections"):
        nh.ImperfectRepairProcess(bounds={"q": (1, 1)}).fit(X)


def test_a_small_family_gets_forecasts_from_the_floor():
    assert len(Path(birth.__file__).read_text().splitlines()) < 150
    # Given n failures so far, the next ones are negative binomial.
    X = truth(birth.BirthProcess).sample(end=100, random_state=0)
    bounds = {"rate": (0.15, 0.15), "growth": (0.02, 0.02)}
    model = birth.BirthProcess(bounds=bounds).fit(X)
    ahead = stats.nbinom(X["event"].sum() + 0.15 / 0.02, np.exp(-0.02 * 15))
    expected, *limits = model.forecast(15).iloc[0]
    assert expected == pytest.approx(ahead.mean(), rel=0.02)
    np.testing.assert_allclose(limits, ahead.interval(0.95), atol=1)
    rows = pd.DataFrame({"start": [100, 105], "stop": [105, 115]})
    assert model.expected_counts(rows).sum() == pytest.approx(ahead.mean(), rel=0.02)
