"""Kijima fits against surpyval's GeneralizedRenewal, in speed and in likelihood."""

import time

import numpy as np
from timing import duration, header, row

import sklearn_nhpp as nh

KINDS = {"kijima1": "i", "kijima2": "ii"}
FAILURES_EACH = 20


def timed(turns, *calls):
    """Return each call's result and least processor time, taking turns."""
    results, best = [None] * len(calls), [np.inf] * len(calls)
    for number, call in list(enumerate(calls)) * turns:
        began = time.process_time()
        with np.errstate(all="ignore"):
            results[number] = call()
        best[number] = min(best[number], time.process_time() - began)
    return results, best


def run(quick=False):
    try:
        from surpyval.recurrent import GeneralizedRenewal
    except ImportError:
        print("Imperfect repair: install surpyval to run this part.")
        return
    print(f"Imperfect repair, with {FAILURES_EACH} failures a system")
    header(
        "kind", "rows", "ours", "surpyval", "ratio", "log-likelihood less surpyval's"
    )
    for size in (60,) if quick else (1_000, 100_000):
        for kind, numeral in KINDS.items():
            model = nh.ImperfectRepairProcess
            X = model.from_params(kind=kind, scale=100, shape=2.5, q=0.4).sample(
                n_events=FAILURES_EACH, n_systems=size // FAILURES_EACH, random_state=0
            )
            times, systems = X["stop"].to_numpy(), X["system"].to_numpy()
            (ours, peer), (our_time, peer_time) = timed(
                3 if size == 1_000 else 1,
                lambda: model(kind=kind).fit(X),
                lambda: GeneralizedRenewal.fit(times, systems, kijima=numeral),
            )
            scale, shape = peer.model.params
            theirs = model.from_params(kind=kind, scale=scale, shape=shape, q=peer.q)
            row(
                kind,
                f"{size:,}",
                duration(our_time),
                duration(peer_time),
                f"{peer_time / our_time:.1f}",
                f"{ours.log_likelihood_ - theirs.score(X):+.1e}",
            )
