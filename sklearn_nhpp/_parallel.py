"""Work through joblib that gives the same results and warnings for any `n_jobs`."""

import importlib
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from sklearn import config_context, get_config

from sklearn_nhpp._checks import (
    as_generator,
    collected_warnings,
    is_quiet,
    quietly,
    warn,
)
from sklearn_nhpp._typing import Seed

Result = TypeVar("Result")

#: The most repetitions that a bootstrap or a study may ask for.
MAX_REPEATS = 1_000_000

# Enough batches to balance the load, and few enough for a negligible overhead.
_BATCHES_PER_WORKER = 20


def check_n_jobs(n_jobs: Any) -> int | None:
    """Return `n_jobs` if joblib can use it."""
    if n_jobs is None:
        return None
    if isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool) and n_jobs != 0:
        return int(n_jobs)
    raise ValueError(
        "n_jobs must be None, a number of workers, or -1 for one on each core; got "
        f"{n_jobs!r}."
    )


def parallel_map(
    task: Callable[[Any], Result],
    items: Iterable[Any],
    n_jobs: int | None,
    **options: Any,
) -> Iterator[Result]:
    """Yield ``task(item)`` for each item in order; `options` go to joblib's `Parallel`.

    Workers get the caller's scikit-learn configuration, and the package's warnings are
    raised in the caller. scikit-learn's own `Parallel` is not used, as it resets the
    warnings filters in each task, and threads share those.
    """
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator", **options)
    except ValueError:  # The multiprocessing backend returns all its results at once.
        parallel = Parallel(n_jobs=n_jobs, **options)
    call = delayed(partial(_call_in_context, task, get_config(), is_quiet()))
    raised = []
    for result, own in parallel(map(call, items)):
        raised += own
        yield result
    # After the loop, so that a warning turned into an error abandons no workers.
    for message, category in dict.fromkeys(raised):
        warn(message, category)


def _call_in_context(
    task: Callable[[Any], Result], config: dict[str, Any], quiet: bool, item: Any
) -> tuple[Result, list[tuple[str, type[Warning]]]]:
    silence = quietly() if quiet else nullcontext()
    with config_context(**config), silence, collected_warnings() as own:
        return task(item), own


def run_seeded(
    task: Callable[[np.random.Generator], Result],
    n_repeats: int,
    *,
    random_state: Seed,
    n_jobs: int | None,
    progress: str | None,
) -> list[Result]:
    """Call `task` `n_repeats` times, each with a generator of its own.

    A repetition's generator depends only on `random_state` and on its number, so
    the results are the same for any `n_jobs` and any backend. `progress` labels a
    progress bar; None shows none.
    """
    n_jobs = check_n_jobs(n_jobs)
    entropy = as_generator(random_state).integers(2**63, size=2).tolist()
    size = math.ceil(n_repeats / (_BATCHES_PER_WORKER * effective_n_jobs(n_jobs)))
    numbers = (range(n_repeats)[at : at + size] for at in range(0, n_repeats, size))
    batches = parallel_map(partial(_run_batch, task, entropy), numbers, n_jobs)
    results: list[Result] = []
    with progress_bar(n_repeats, progress) as bar:
        for batch in batches:
            results += batch
            bar.update(len(batch))
    return results


def progress_bar(total: int, label: str | None) -> Any:
    """Return a bar that suits a terminal or a notebook; with no label it is hidden."""
    # In a notebook without widgets this import warns, so it waits for a real bar.
    module = importlib.import_module("tqdm" if label is None else "tqdm.auto")
    return module.tqdm(total=total, desc=label, disable=label is None)


def _run_batch(
    task: Callable[[np.random.Generator], Result], entropy: list[int], numbers: range
) -> list[Result]:
    return [task(np.random.default_rng([*entropy, number])) for number in numbers]
