"""Compare GammaLifetime with scipy.stats.gamma.fit on small samples of low shape.

The error of a fit is the largest gap between its distribution function and the true
one. Run with --quick for a few samples only.
"""

import argparse
import warnings

import numpy as np
from scipy import stats

from sklearn_nhpp import GammaLifetime

SIZE, SCALE, LOCATION = 33, 2.0, 10.0


def largest_error(truth, shape, location, scale):
    levels = np.linspace(0, 1, 1001)[:-1]
    fitted = stats.gamma.cdf(truth.ppf(levels), shape, location, scale)
    return np.abs(fitted - levels).max()


def trial(truth, rng):
    lifetimes = truth.rvs(SIZE, random_state=rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = GammaLifetime().fit(lifetimes)
        peer = stats.gamma.fit(lifetimes)
    return (
        largest_error(truth, model.shape_, model.location_, model.scale_),
        largest_error(truth, *peer),
        model.status_ == "unbounded",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="3 samples, not 500")
    n_samples = 3 if parser.parse_args().quick else 500
    rng = np.random.default_rng(0)
    print(f"Largest error of the distribution function; {n_samples} samples of {SIZE}")
    for shape in (0.6, 0.9):
        truth = stats.gamma(shape, LOCATION, SCALE)
        trials = [trial(truth, rng) for _ in range(n_samples)]
        ours, peer, unbounded = np.transpose(trials)
        print(f"shape {shape}: {unbounded.mean():.0%} of samples have no maximum")
        for name, errors in (("GammaLifetime", ours), ("scipy", peer)):
            print(
                f"  {name:<14} mean {errors.mean():.3f}, "
                f"95th percentile {np.quantile(errors, 0.95):.3f}"
            )


if __name__ == "__main__":
    main()
