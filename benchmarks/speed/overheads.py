"""The cost of importing the package, and the gain from a second worker."""

import os
import subprocess
import sys
import tempfile
import warnings

from timing import best_times, duration, header, row

import sklearn_nhpp as nh

IMPORTS = """
import sys, time
began = time.perf_counter()
import joblib, numpy, pandas, scipy, sklearn, tqdm
middle = time.perf_counter()
import sklearn_nhpp
print(middle - began, time.perf_counter() - middle, "matplotlib" in sys.modules)
"""


def imports(n_runs):
    command = [sys.executable, "-c", IMPORTS]
    # As in an installed package, the source is compiled once: by the first run.
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        runs = [
            subprocess.check_output(command, text=True, env=env).split()
            for _ in range(n_runs)
        ]
    theirs, ours = (min(float(run[i]) for run in runs) for i in (0, 1))
    header(
        "importing the dependencies",
        "then `sklearn_nhpp`",
        "adds",
        "imports matplotlib",
    )
    row(duration(theirs), duration(ours), f"{ours / theirs:.0%}", runs[0][2])


def workers(scale):
    truth = nh.GeneralizedGoelProcess.from_params(a=60, b=0.002, c=1.5)
    model = nh.GeneralizedGoelProcess()
    fit = model.fit(truth.sample(end=100, random_state=0))
    options = {"random_state": 0, "progress": False}
    fleet = truth.sample(end=100, n_systems=10 * scale, random_state=0)
    tasks = {
        f"`simulation_study`, {40 * scale:,} repeats": lambda n_jobs: (
            nh.simulation_study(
                truth, [model], end=100, n_repeats=40 * scale, n_jobs=n_jobs, **options
            )
        ),
        f"bootstrap, {40 * scale:,} refits": lambda n_jobs: fit.confidence_intervals(
            method="bootstrap", n_resamples=40 * scale, n_jobs=n_jobs, **options
        ),
        f"`compare`, {len(fleet):,} rows": lambda n_jobs: nh.compare(
            fleet, n_jobs=n_jobs
        ),
    }
    header("task", "one worker", "two workers", "gain")
    for label, task in tasks.items():
        one, two = best_times(
            lambda: task(1), lambda: task(2), seconds=float(scale > 1)
        )
        row(label, duration(one), duration(two), f"{one / two:.2f}×")


def run(quick=False):
    imports(1 if quick else 9)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        workers(1 if quick else 100)


if __name__ == "__main__":
    run()
