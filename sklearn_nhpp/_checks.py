"""Checks of arguments, with messages that name the value and the remedy."""

import difflib
import math
import sys
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from sklearn_nhpp._typing import Seed

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: The most rows that one simulation may produce.
MAX_SIMULATED_ROWS = 50_000_000


# Python's own warning filters are shared between threads, so workers cannot use them.
_is_quiet = ContextVar("is_quiet", default=False)
_collected: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar(
    "collected", default=None
)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence `warn` in this thread."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def is_quiet() -> bool:
    """Tell whether `warn` is silenced, so that a costly check can be skipped."""
    return _is_quiet.get()


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside this package."""
    if _is_quiet.get():
        return
    if (raised := _collected.get()) is not None:
        raised.append((message, category))
        return
    frame: Any = sys._getframe(1)
    level = 2
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        "sklearn_nhpp."
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Gather what `warn` is given in this thread, in place of raising it."""
    raised: list[tuple[str, type[Warning]]] = []
    token = _collected.set(raised)
    try:
        yield raised
    finally:
        _collected.reset(token)


def merging_warnings(
    function: Callable[Arguments, Result],
) -> Callable[Arguments, Result]:
    """Make `function` give one warning of each category, with no message repeated."""

    @wraps(function)
    def merged(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with collected_warnings() as raised:
            result = function(*arguments, **options)
        for category in dict.fromkeys(kind for _, kind in raised):
            messages = dict.fromkeys(text for text, kind in raised if kind is category)
            warn("\n".join(messages), category)
        return result

    return merged


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), list(choices), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(repr(choice) for choice in choices)
    raise ValueError(f"{name} must be one of {listed}; got {value!r}.{hint}")


def check_integer(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an int in [low, high]; a whole float such as 1e3 counts."""
    whole = isinstance(value, Integral) or (
        isinstance(value, Real) and float(value).is_integer()
    )
    if isinstance(value, bool) or not whole or value < low:
        raise ValueError(
            f"{name} must be a whole number of at least {low}; got {value!r}."
        )
    if value > high:
        raise ValueError(
            f"{name}={value!r} is above the limit of {high:,}. Ask for fewer."
        )
    return int(value)


def check_real(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> float:
    """Return `value` as a finite float from `low` to `high`; `strict` excludes both."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        inside = low < number < high if strict else low <= number <= high
        if inside and math.isfinite(number):
            return number
    limits = []
    if low > -math.inf:
        limits.append(f" {'above' if strict else 'of at least'} {low:g}")
    if high < math.inf:
        limits.append(f" {'below' if strict else 'of at most'} {high:g}")
    raise ValueError(
        f"{name} must be a finite number{' and'.join(limits)}; got {value!r}."
    )


def check_seed(random_state: Any) -> Seed:
    """Return `random_state` if a generator can be made from it."""
    if (
        random_state is None
        or isinstance(random_state, np.random.Generator | np.random.RandomState)
        or (isinstance(random_state, int | np.integer) and random_state >= 0)
    ):
        return random_state  # type: ignore[return-value]
    raise ValueError(
        "random_state must be None, a whole number of at least 0, or a numpy "
        f"Generator or RandomState; got {random_state!r}."
    )


def as_generator(random_state: Seed) -> np.random.Generator:
    """Make a generator that leaves numpy's global state alone."""
    seed = check_seed(random_state)
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**31, size=4))
    return np.random.default_rng(seed)


def in_words(error: Exception) -> str:
    """Put an error into words; the library's own errors need no class name."""
    if isinstance(error, ValueError):
        return str(error)
    return f"{type(error).__name__}: {error}"
