"""Time whole `fit` calls beside other packages, and compare the likelihoods.

Each row is the median over several samples. Needs the `benchmark` extra.
"""

import contextlib
import os
import tempfile
import time
import warnings
from functools import partial

import numpy as np
from scipy import optimize, stats
from timing import best_times, duration, header, row

import sklearn_nhpp as nh
from sklearn_nhpp.solvers import PSO, Firefly

END = 100.0
FALLING = nh.ExponentialProcess.from_params(alpha=0.023, beta=0.02)
RISING = nh.LogLinearProcess.from_params(a=0.003, b=0.02)
POWER = nh.PowerLawProcess.from_params(scale=100, shape=1.5)
S_SHAPED = nh.InflectionSShapedProcess.from_params(a=1, b=0.07, psi=12)
# Our model, the source of its data, the peer, and the targets at the two sizes.
SERIES = [
    (nh.ExponentialProcess, FALLING, "GoelOkumoto", (40, 100)),
    (nh.LogLinearProcess, RISING, "CoxLewis", (40, 100)),
    (nh.PowerLawProcess, POWER, "CrowAMSAA", (3, 15)),
    (nh.InflectionSShapedProcess, S_SHAPED, "InflectionS", (20, 10)),
    (nh.InflectionSShapedProcess, FALLING, "InflectionS", (20, 10)),
]
FLOOR_TARGET = 5


def failure_times(source, size, seed):
    """Draw exactly `size` failures in (0, END] from the intensity of `source`."""
    grid = np.linspace(0, END, 10_001)
    mean = source.mean_value(grid)
    shares = np.sort(np.random.default_rng(seed).random(size))
    return np.interp(shares, mean / mean[-1], grid)


def seeds(is_costly, seconds):
    """Return the seeds of the samples for one row."""
    return range(1 if not seconds else 3 if is_costly else 9)


def median_times(pairs, seconds):
    """Return the medians of the two calls' times, and of the second over the first."""
    times = np.array(
        [
            best_times(*pair, seconds=seconds / len(pairs), clock=time.process_time)
            for pair in pairs
        ]
    )
    return *np.median(times, axis=0), np.median(times[:, 1] / times[:, 0])


def report(label, peer, samples, ours, theirs, likelihood_of, target, seconds):
    """Time two fits in turns on each sample; stop if ours has the lower likelihood."""
    gain = min(
        ours(data).log_likelihood_ - likelihood_of(theirs(data), data)
        for data in samples
    )
    if gain < -1e-6:
        raise SystemExit(f"{label}: our log-likelihood is lower by {-gain:g}.")
    pairs = [(partial(ours, data), partial(theirs, data)) for data in samples]
    our_time, their_time, ratio = median_times(pairs, seconds)
    verdict = f"{target}×" + ("" if ratio >= target else ", **missed**")
    row(
        label,
        duration(our_time),
        peer,
        duration(their_time),
        f"{ratio:.1f}×",
        verdict,
        f"{max(gain, 0):.1g}",
    )


def comparable_likelihood(fit, _):
    """Leave out an inflection S with psi < 0, which surpyval allows and we do not."""
    return -np.inf if len(fit.params) == 3 and fit.params[2] < 0 else fit.log_likelihood


def against_surpyval(sizes, n_systems, seconds):
    from surpyval import recurrent

    for model, source, peer, targets in SERIES:
        for size, target in zip(sizes, targets, strict=True):
            ended = np.append(np.zeros(size), 1)
            kind = "" if type(source) is model else " of an exponential process"
            report(
                f"`{model.__name__}`, {size:,} events{kind}",
                f"surpyval `{peer}`",
                [
                    np.append(failure_times(source, size, seed), END)
                    for seed in seeds(size > 1000, seconds)
                ],
                lambda ages: model().fit(ages[:-1], end=END),
                lambda ages: getattr(recurrent, peer).fit(ages, c=ended),
                comparable_likelihood,
                target,
                seconds,
            )
    fleets = []
    for seed in seeds(True, seconds):
        X = nh.LogLinearProcess.from_params(a=0.0313, b=0.02).sample(
            end=END, n_systems=n_systems, random_state=seed
        )
        columns = {"x": X["stop"], "i": X["system"], "c": 1 - X["event"]}
        fleets.append((X, {name: c.to_numpy() for name, c in columns.items()}))
    report(
        f"`LogLinearProcess`, {n_systems:,} systems of 10 events",
        "surpyval `CoxLewis`",
        fleets,
        lambda fleet: nh.LogLinearProcess().fit(fleet[0]),
        lambda fleet: recurrent.CoxLewis.fit(**fleet[1]),
        lambda fit, _: fit.log_likelihood,
        10,
        seconds,
    )


def against_scipy(sizes, seconds):
    for size in sizes:
        report(
            f"`GammaLifetime`, {size:,} lifetimes",
            "`scipy.stats.gamma.fit`",
            [
                20 + np.random.default_rng(seed).gamma(3, 10, size)
                for seed in seeds(size > 1000, seconds)
            ],
            lambda lifetimes: nh.GammaLifetime().fit(lifetimes),
            stats.gamma.fit,
            lambda params, lifetimes: stats.gamma.logpdf(lifetimes, *params).sum(),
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

    lower, upper = np.array([0.01, 1e-6]), np.array([10.0, 0.2])

    def likelihood(times):
        """Reduce the exponential process's likelihood to sums, as ours is."""
        size, total = len(times), times.sum()

        def loss(points):
            alpha, beta = points.T
            expected = -alpha / beta * np.expm1(-beta * END)
            return beta * total - size * np.log(alpha) + expected

        return loss

    def run_pyswarms(times):
        np.random.seed(0)  # noqa: NPY002
        options = {"c1": 1.5, "c2": 1.5, "w": 0.7}
        swarm = pyswarms.single.GlobalBestPSO(50, 2, options, bounds=(lower, upper))
        return swarm.optimize(likelihood(times), n_iterations, verbose=False)[0]

    def run_niapy(times):
        loss = likelihood(times)

        class Likelihood(niapy.problems.Problem):
            def _evaluate(self, x):
                return loss(x)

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
            [failure_times(FALLING, 100, seed) for seed in seeds(True, seconds)],
            lambda times: model.fit(times, end=END),
            theirs,
            lambda loss, _: -loss,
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
    def ours(times):
        return nh.ExponentialProcess().fit(times, end=END)

    header("events", "`ExponentialProcess`", "floor", "distance", "target")
    for size in sizes:
        samples = [failure_times(FALLING, size, s) for s in seeds(size > 1000, seconds)]
        pairs = [(partial(floor, times), partial(ours, times)) for times in samples]
        least, taken, ratio = median_times(pairs, seconds)
        verdict = f"{FLOOR_TARGET}×" + ("" if ratio <= FLOOR_TARGET else ", **missed**")
        row(f"{size:,}", duration(taken), duration(least), f"{ratio:.1f}×", verdict)


def run(quick=False):
    sizes, seconds = ((100, 1000), 0) if quick else ((100, 1_000_000), 2)
    header(
        "fit",
        "time",
        "peer",
        "its time",
        "ratio",
        "target",
        "our log-likelihood less theirs, at least",
    )
    with warnings.catch_warnings(), scratch_folder():
        warnings.simplefilter("ignore")
        against_surpyval(sizes, 100 if quick else 10_000, seconds)
        against_scipy(sizes, seconds)
        against_swarms(100, seconds)
    against_floor(sizes, seconds)


if __name__ == "__main__":
    run()
