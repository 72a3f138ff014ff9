"""The parallel tools on a real Dask cluster, which listens on loopback only."""

import pandas as pd
import pytest
from joblib import parallel_config

import sklearn_nhpp as nh
from sklearn_nhpp.datasets import load_ntds
from sklearn_nhpp.solvers import PSO

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=2,
            threads_per_worker=1,
            # Work still travels pickled over TCP, with no interpreters to start.
            processes=False,
            protocol="tcp",
            dashboard_address=None,
            # The scheduler would otherwise claim port 8787 for its health checks.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def on_cluster(client):
    """Call a function under the Dask backend, and check that the cluster did work."""

    def executed():
        return sum(w.state.executed_count for w in client.cluster.workers.values())

    def call(function, *args, **kwargs):
        before = executed()
        with parallel_config(backend="dask"):
            result = function(*args, **kwargs)
        assert executed() > before
        return result

    return call


def test_compare(on_cluster):
    X = load_ntds()
    models = [
        nh.PowerLawProcess("mle-pso", random_state=0),
        nh.GompertzProcess,
        nh.RenewalProcess,
        nh.GammaLifetime,
    ]
    serial, remote = nh.compare(X, models, 2), on_cluster(nh.compare, X, models, 2)
    for one, other in zip(
        serial.pop("estimator"), remote.pop("estimator"), strict=True
    ):
        assert one.score([260, 300]) == other.score([260, 300])
    pd.testing.assert_frame_equal(remote, serial, check_exact=True)


def test_simulation_study(on_cluster):
    truth = nh.PowerLawProcess.from_params(scale=10, shape=1.5)
    models = [nh.PowerLawProcess(), nh.PowerLawProcess(PSO(n_particles=6, max_iter=5))]
    settings = {
        "n_events": [8, 20],
        "n_repeats": 6,
        "random_state": 0,
        "progress": False,
    }
    serial = nh.simulation_study(truth, models, **settings)
    remote = on_cluster(nh.simulation_study, truth, models, **settings)
    pd.testing.assert_frame_equal(
        remote.drop(columns="fit_time"),
        serial.drop(columns="fit_time"),
        check_exact=True,
    )


def test_bootstrap(on_cluster):
    intervals = nh.PowerLawProcess().fit(load_ntds()).confidence_intervals
    settings = {
        "method": "bootstrap",
        "n_resamples": 40,
        "random_state": 0,
        "progress": False,
    }
    pd.testing.assert_frame_equal(
        on_cluster(intervals, **settings), intervals(**settings), check_exact=True
    )
