"""Timing and reporting, shared by the benchmarks."""

import platform
import time
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import joblib

PACKAGES = ["numpy", "scipy", "pandas", "scikit-learn", "surpyval", "pyswarms", "niapy"]


def best_times(*calls, seconds=2.0, clock=time.perf_counter):
    """Return each call's least time on `clock` over turns that last about `seconds`.

    Taking turns exposes every call to the same noise from the rest of the machine.
    """
    best = [float("inf")] * len(calls)
    deadline, turns = time.perf_counter() + seconds, 0
    while turns < (3 if seconds else 1) or time.perf_counter() < deadline:
        turns += 1
        for number, call in enumerate(calls):
            turn_ends = time.perf_counter() + seconds / 50
            while True:
                began = clock()
                call()
                best[number] = min(best[number], clock() - began)
                if time.perf_counter() >= turn_ends:
                    break
    return best


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def header(*names):
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def describe_machine():
    cpu, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists():
        names = [line for line in info.read_text().splitlines() if "model name" in line]
        cpu = names[0].split(":")[1].strip() if names else cpu
    found = []
    for name in PACKAGES:
        try:
            found.append(f"{name} {version(name)}")
        except PackageNotFoundError:
            continue
    print(
        f"{cpu}, {joblib.cpu_count()} cores; Python {platform.python_version()}, "
        f"{', '.join(found)}."
    )
