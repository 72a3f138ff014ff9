"""Time whole `fit` calls beside other packages, and compare the likelihoods.

Needs the `benchmark` extra.
"""

import contextlib
import os
import tempfile
import warnings

import numpy as np
from scipy import optimize, stats
from timing import best_times, duration, header, row

import sklearn_nhpp as nh
from sklearn_nhpp.solvers import PSO, Firefly

END = 100.0
# Our model, its parameters for about one failure by END, the peer, and the targets.
SERIES = [
    (nh.ExponentialProcess, {"alpha": 0.023, "beta": 0.02}, "GoelOkumoto", (40, 100)),
    (nh.LogLinearProcess, {"a": 0.003, "b": 0.02}, "CoxLewis", (40, 100)),
    (nh.PowerLawProcess, {"scale": 100, "shape": 1.5}, "CrowAMSAA", (3, 15)),
    (
        nh.InflectionSShapedProcess,
        {"a": 1, "b": 0.07, "psi": 12},
        "InflectionS",
        (20, 10),
    ),
]


def failure_times(model, params, size):
    """Draw exactly `size` failures in (0, END] from the model's intensity."""
    grid = np.linspace(0, END, 10_001)
    mean = model.from_params(**params).mean_value(grid)
    shares = np.sort(np.random.default_rng(0).random(size))
    return np.interp(shares, mean / mean[-1], grid)


def report(label, peer_name, ours, theirs, likelihood_of, target, seconds):
    """Time two fits in turns, and stop if ours has the lower likelihood."""
    gain = ours().log_likelihood_ - likelihood_of(theirs())
    if gain < -1e-6:
        raise SystemExit(f"{label}: our log-likelihood is lower by {-gain:g}.")
    our_time, their_time = best_times(ours, theirs, seconds=seconds)
    ratio = their_time / our_time
    verdict = f"{target}×" + ("" if ratio >= target else ", **missed**")
    row(
        label,
        duration(our_time),
        peer_name,
        duration(their_time),
        f"{ratio:.1f}×",
        verdict,
        f"{max(gain, 0):.1g}",
    )


def against_surpyval(sizes, n_systems, seconds):
    from surpyval import recurrent

    for model, params, peer, targets in SERIES:
        for size, target in zip(sizes, targets, strict=True):
            times = failure_times(model, params, size)
            ages, ended = np.append(times, END), np.append(np.zeros(size), 1)
            report(
                f"`{model.__name__}`, {size:,} events",
                f"surpyval `{peer}`",
                lambda: model().fit(times, end=END),
                lambda: getattr(recurrent, peer).fit(ages, c=ended),
                lambda fit: fit.log_likelihood,
                target,
                seconds,
            )
    X = nh.LogLinearProcess.from_params(a=0.0313, b=0.02).sample(
        end=END, n_systems=n_systems, random_state=0
    )
    ages, system, ended = (
        c.to_numpy() for c in (X["stop"], X["system"], 1 - X["event"])
    )
    report(
        f"`LogLinearProcess`, {n_systems:,} systems, {len(X):,} rows",
        "surpyval `CoxLewis`",
        lambda: nh.LogLinearProcess().fit(X),
        lambda: recurrent.CoxLewis.fit(ages, i=system, c=ended),
        lambda fit: fit.log_likelihood,
        10,
        seconds,
    )


def against_scipy(sizes, seconds):
    for size in sizes:
        lifetimes = 20 + np.random.default_rng(0).gamma(3, 10, size)
        report(
            f"`GammaLifetime`, {size:,} lifetimes",
            "`scipy.stats.gamma.fit`",
            lambda: nh.GammaLifetime().fit(lifetimes),
            lambda: stats.gamma.fit(lifetimes),
            lambda params: stats.gamma.logpdf(lifetimes, *params).sum(),
            5,
            seconds,
        )


@contextlib.contextmanager
def scratch_folder():
    """Work elsewhere, as pyswarms writes a log file wherever it runs."""
    home = os.getcwd()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(home)


def against_swarms(n_iterations, seconds):
    import niapy.algorithms.basic
    import niapy.problems
    import niapy.task
    import pyswarms

    times = failure_times(*SERIES[0][:2], 100)
    size, total = len(times), times.sum()
    lower, upper = np.array([0.01, 1e-6]), np.array([10.0, 0.2])

    def loss(points):
        """The exponential process's likelihood, reduced to sums as ours is."""
        alpha, beta = points.T
        return (
            beta * total - size * np.log(alpha) - alpha / beta * np.expm1(-beta * END)
        )

    def run_pyswarms():
        np.random.seed(0)  # noqa: NPY002
        options = {"c1": 1.5, "c2": 1.5, "w": 0.7}
        swarm = pyswarms.single.GlobalBestPSO(50, 2, options, bounds=(lower, upper))
        return swarm.optimize(loss, n_iterations, verbose=False)[0]

    class Likelihood(niapy.problems.Problem):
        def _evaluate(self, x):
            return loss(x)

    def run_niapy():
        task = niapy.task.Task(Likelihood(2, lower, upper), max_iters=n_iterations)
        return niapy.algorithms.basic.FireflyAlgorithm(50, seed=0).run(task)[1]

    for solver, peer, theirs, target in (
        (PSO, "pyswarms", run_pyswarms, 2),
        (Firefly, "niapy", run_niapy, 100),
    ):
        model = nh.ExponentialProcess(
            solver(n_particles=50, max_iter=n_iterations, tol=0), random_state=0
        )
        label = f"`{solver.__name__}`, 50 × {n_iterations}"
        report(
            label,
            peer,
            lambda: model.fit(times, end=END),
            theirs,
            np.negative,
            target,
            seconds,
        )


def floor(times):
    """Do the least that an exponential fit can: check, take a mean, find a root."""
    if not (
        np.isfinite(times[-1]) and times[0] > 0 and (times[1:] >= times[:-1]).all()
    ):
        raise ValueError("The times must be finite, positive and in order.")
    share = times.mean() / END
    return optimize.brentq(lambda x: 1 / x - 1 / np.expm1(x) - share, 1e-6, 500)


def against_floor(sizes, seconds):
    header("events", "`ExponentialProcess`", "floor", "distance")
    for size in sizes:
        times = failure_times(*SERIES[0][:2], size)
        ours, least = best_times(
            lambda: nh.ExponentialProcess().fit(times, end=END),
            lambda: floor(times),
            seconds=seconds,
        )
        row(f"{size:,}", duration(ours), duration(least), f"{ours / least:.1f}×")


def run(quick=False):
    sizes, seconds = ((100, 1000), 0) if quick else ((100, 1_000_000), 2)
    header(
        "fit",
        "time",
        "peer",
        "its time",
        "ratio",
        "target",
        "our log-likelihood, less theirs",
    )
    with warnings.catch_warnings(), scratch_folder():
        warnings.simplefilter("ignore")
        against_surpyval(sizes, 100 if quick else 10_000, seconds)
        against_scipy(sizes, seconds)
        against_swarms(100, seconds)
    against_floor(sizes, seconds)


if __name__ == "__main__":
    run()
