"""Kijima's models written out plainly, sharing no code with the library."""

import numpy as np

import sklearn_nhpp as nh

KINDS = ["kijima1", "kijima2"]


def act(kind, left, stretch, factor):
    return left + factor * stretch if kind == "kijima1" else factor * (left + stretch)


def simulate(rng, kind, shape, q, end, n_systems=1, every=np.inf, q_maintenance=1):
    """Return an event table at a scale of 1, with maintenance `every` so often."""
    rows = []
    for system in range(n_systems):
        now, left, due = 0.0, 0.0, every
        while now < end:
            wait = (left**shape - np.log(rng.random())) ** (1 / shape) - left
            until = min(now + wait, due, end)
            fails, planned = until == now + wait, until == due < end
            rows.append((system, until, fails, planned))
            left = act(kind, left, until - now, q if fails else q_maintenance)
            now, due = until, due + every if planned else due
    system, times, event, planned = map(np.array, zip(*rows, strict=True))
    return nh.event_table(times, system=system, event=event, maintenance=planned)


def virtual_ages(X, kind, q, q_maintenance=1.0):
    """Return the ages at each row's start and stop, and each system's at the end."""
    rows, final = [], {}
    planned = X.get("maintenance", 0 * X["event"])
    columns = X["system"], X["start"], X["stop"], X["event"], planned
    for system, start, stop, fails, is_planned in zip(*columns, strict=True):
        if system not in final:
            left, acted = 0.0 * q * q_maintenance, 0.0
        rows.append((left + (start - acted), left + (stop - acted)))
        if fails or is_planned:
            left = act(kind, left, stop - acted, q if fails else q_maintenance)
            acted = stop
        final[system] = left, stop - acted
    return *np.moveaxis(np.array(rows), 0, -1), list(final.values())


def row_terms(X, kind, scale, shape, q, q_maintenance=1.0):
    first, last, _ = virtual_ages(X, kind, q, q_maintenance)
    log_hazard = np.log(shape / scale * (last / scale) ** (shape - 1))
    exposure = (last / scale) ** shape - (first / scale) ** shape
    return X["event"].to_numpy() * log_hazard - exposure


def scan(X, kind, q, q_maintenance=1.0, shape=None):
    """Return the highest log-likelihood at each q, by a golden-section search."""
    first, last, _ = virtual_ages(X, kind, np.asarray(q, dtype=float), q_maintenance)
    failed, unit = X["event"].to_numpy(bool), last.max(axis=-1, keepdims=True)
    n, logs = failed.sum(), np.log(last / unit)[..., failed].sum(axis=-1)

    def profile(log_shape):
        power = np.exp(log_shape)[..., None]
        total = ((last / unit) ** power - (first / unit) ** power).sum(axis=-1)
        return n * (log_shape + np.log(n / total) - 1) + np.expm1(log_shape) * logs

    low, high = np.full(logs.shape, -4.0), np.full(logs.shape, 6.5)
    if shape is not None:
        low = high = np.full(logs.shape, np.log(shape))
    for _ in range(36 * (shape is None)):
        lower, upper = high - 0.618 * (high - low), low + 0.618 * (high - low)
        rises = profile(lower) < profile(upper)
        low, high = np.where(rises, lower, low), np.where(rises, high, upper)
    return profile((low + high) / 2) - n * np.log(unit[..., 0])


def q_grid(size):
    """Return values of q from 0 to 1, dense near both ends."""
    near = np.geomspace(1e-9, 0.1, size)
    return np.unique([*near, *np.linspace(0, 1, size), *(1 - near[size // 2 :])])


def future_counts(rng, kind, scale, shape, q, left, since, horizons, size):
    """Simulate the failures of one system within each horizon, `size` times."""
    now, counts = np.zeros(size), np.zeros((size, len(horizons)))
    left, since = np.full(size, left / scale), since / scale
    while now.min() <= max(horizons):
        age = left + since
        wait = (age**shape + rng.exponential(size=size)) ** (1 / shape) - age
        now += scale * wait
        counts += now[:, None] <= horizons
        left, since = act(kind, left, since + wait, q), 0.0
    return counts
