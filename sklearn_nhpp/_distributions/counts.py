"""Predictive distributions of the number of failures to come."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincc, ndtr, ndtri

from sklearn_nhpp._typing import Array

#: Beyond this, a count is its mean as far as floating point can tell.
HUGE_COUNT = 1e15
UNDEFINED = (
    "The model's formulas give no number that far ahead, for parameters that fit the "
    "data. Look less far ahead, or narrow the parameters with `bounds`."
)

# A distribution of means is represented by its quantiles at these normal scores.
_SCORES = np.linspace(-5, 5, 201)
_N_TABULATED = 24
_KNOTS = np.linspace(-3.36, 3.36, 25)
NODE_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


class CountDistribution(ABC):
    """The distributions of several counts, on the axes (system or 1, horizon)."""

    @abstractmethod
    def cdf(self, counts: Array) -> Array:
        """Return P(N <= count) for finite counts on the axes (any, system, horizon)."""

    @abstractmethod
    def quantiles(self, levels: Array) -> Array:
        """Return quantiles on the axes (level, system, horizon); some may be `inf`."""

    def draws(self, rng: np.random.Generator, n: int) -> Array:
        """Return a stratified sample of each count, on the axes (n, system, horizon).

        Only the marginal distributions are right. Quantiles are costly, so this
        interpolates between a few, on the scale of normal scores.
        """
        nodes = np.log1p(self.quantiles(ndtr(_KNOTS)).clip(max=HUGE_COUNT))
        place = np.interp(ndtri(even_levels(rng, n)), _KNOTS, np.arange(len(_KNOTS)))
        below = place.astype(int).clip(max=len(_KNOTS) - 2)
        step = (place - below)[:, None, None] * (nodes[below + 1] - nodes[below])
        counts = np.expm1(nodes[below] + step).round()
        return np.where(counts > HUGE_COUNT / 2, np.inf, counts)


def even_levels(rng: np.random.Generator, n: int) -> Array:
    """Return the midpoints of `n` equal parts of (0, 1), in random order."""
    return (rng.permutation(n) + 0.5) / n


def n_draws_for(n_counts: int) -> int:
    """Return how many draws to make of so many counts, within about 80 MB."""
    return int(np.clip(10_000_000 // n_counts, 400, 8000))


@dataclass(frozen=True)
class SimulatedCounts(CountDistribution):
    """Equally likely futures, on the axes (path, system, horizon)."""

    paths: Array

    def cdf(self, counts: Array) -> Array:
        return np.array([(self.paths <= count).mean(axis=0) for count in counts])

    def quantiles(self, levels: Array) -> Array:
        return np.quantile(self.paths, levels, axis=0, method="inverted_cdf")

    def draws(self, rng: np.random.Generator, n: int) -> Array:
        ranks = (even_levels(rng, n) * len(self.paths)).astype(int)
        return np.sort(self.paths, axis=0)[ranks]


@dataclass(frozen=True)
class PoissonMixture(CountDistribution):
    """Counts that are Poisson given a mean, which is itself uncertain."""

    #: Quantiles of the means, on the axes (group of alike systems, horizon, node).
    nodes: Array
    #: Each system's group.
    groups: Array

    @classmethod
    def of(
        cls, means: Iterable[Iterable[Array]], weights: Array, groups: Array
    ) -> "PoissonMixture":
        """Condense `means`: for each group and horizon, a mean for each weight."""
        nodes = np.array(
            [[cell[quantile_nodes(cell, weights)] for cell in row] for row in means]
        )
        if np.isnan(nodes).any():
            raise ValueError(UNDEFINED)
        return cls(nodes, groups)

    def cdf(self, counts: Array) -> Array:
        if len(self.groups) <= _N_TABULATED:
            return _mixture_cdf(counts, self.nodes[self.groups])
        # In a large fleet, most counts are small and many systems ask the same.
        counts, group, horizon = np.broadcast_arrays(
            counts, self.groups[:, None], np.arange(self.nodes.shape[1])
        )
        found = self._table[counts.clip(-1, _N_TABULATED).astype(int), group, horizon]
        if (is_large := counts >= _N_TABULATED).any():
            cell = (group * self.nodes.shape[1] + horizon)[is_large]
            pairs, at = np.unique(cell + 1j * counts[is_large], return_inverse=True)
            nodes = self.nodes.reshape(-1, len(_SCORES))[pairs.real.astype(int)]
            found[is_large] = _mixture_cdf(pairs.imag[None], nodes)[0, at]
        return found

    @cached_property
    def _table(self) -> Array:
        """The cdf of the small counts, by recurrence; a last row of 0 serves -1."""
        means = np.minimum(self.nodes, HUGE_COUNT)
        table, terms = np.zeros((_N_TABULATED + 1, *means.shape[:2])), np.exp(-means)
        for count in range(_N_TABULATED):
            table[count] = table[count - 1] + terms @ NODE_WEIGHTS
            terms *= means
            terms /= count + 1
        return table

    def quantiles(self, levels: Array) -> Array:
        ranks = np.searchsorted(_SCORES, ndtri(levels)).clip(0, len(_SCORES) - 1)
        central = np.moveaxis(self.nodes[..., ranks], -1, 0)
        found = least_counts(lambda n: _mixture_cdf(n, self.nodes), levels, central)
        return found[:, self.groups]

    def draws(self, rng: np.random.Generator, n: int) -> Array:
        ranks = np.searchsorted(NODE_WEIGHTS.cumsum(), even_levels(rng, n))
        means = np.moveaxis(self.nodes[..., ranks], -1, 0)
        counts = rng.poisson(means.clip(max=HUGE_COUNT))
        return np.where(means < HUGE_COUNT, counts, means)[:, self.groups]


def quantile_nodes(values: Array, weights: Array) -> Array:
    """Return the positions of the weighted quantiles that go with `NODE_WEIGHTS`."""
    order = np.argsort(values)
    ranks = np.searchsorted(np.cumsum(weights[order]), ndtr(_SCORES))
    return order[np.minimum(ranks, len(order) - 1)]


def _mixture_cdf(counts: Array, nodes: Array) -> Array:
    capped = np.minimum(nodes, HUGE_COUNT)
    return np.array(
        [gammaincc(count[..., None] + 1, capped) @ NODE_WEIGHTS for count in counts]
    )


def least_counts(cdf: Callable[[Array], Array], levels: Array, guess: Array) -> Array:
    """Return where `cdf` reaches each level; for a huge count, `guess` stands."""
    level = levels[:, None, None]
    low = np.full(guess.shape, -1.0)
    high = np.ceil(2 * np.minimum(guess, HUGE_COUNT) + 20)
    while not (enough := (cdf(high) >= level) | (high > HUGE_COUNT)).all():
        high = np.where(enough, high, 4 * high)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        enough = cdf(middle) >= level
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        low = np.minimum(low, high - 1)
    return np.where(high > HUGE_COUNT / 2, guess, np.abs(high))
