"""The micro-genetic algorithm (Krishnakumar 1990), as Lim et al. use it on the Noah snow model.

A few individuals of binary genes, tournament selection, uniform crossover and elitism. There is no
mutation: once the individuals are nearly alike, all but the best are drawn afresh.
"""

from dataclasses import dataclass

import numpy as np

from spatialda.arrays import Array, BoolArray, Float64Array

CONVERGED_BELOW = 0.05
"""The share of bits that differ from the best individual's."""


@dataclass(frozen=True)
class Genome:
    """Gene i takes 2^`bits[i]` evenly spaced values from `low[i]` to `high[i]`.

    Genes are in Gray code, where neighbouring values differ by one bit. In plain binary a search sticks at 01111.
    """

    low: Float64Array
    high: Float64Array
    bits: tuple[int, ...]

    def decode(self, population: BoolArray) -> Float64Array:
        """Turn (individual, bit) into (individual, gene)."""
        genes = np.split(population, np.cumsum(self.bits)[:-1], axis=1)
        steps = np.column_stack([np.logical_xor.accumulate(gene, axis=1) @ _places(gene.shape[1]) for gene in genes])
        return self.low + (self.high - self.low) * steps / self._last_step

    def nearest(self, values: Array) -> BoolArray:
        steps = np.rint(np.clip((values - self.low) / (self.high - self.low), 0, 1) * self._last_step).astype(int)
        return (
            np.concatenate([code & _places(bits) for code, bits in zip(steps ^ steps >> 1, self.bits, strict=True)]) > 0
        )

    @property
    def _last_step(self) -> Array:
        return 2 ** np.array(self.bits) - 1


def around(best: BoolArray, size: int, random: np.random.Generator) -> BoolArray:
    """Return a population of `best` and then random individuals."""
    return np.vstack([best, random.random((size - 1, len(best))) < 0.5])


def offspring(population: BoolArray, fitness: Array, random: np.random.Generator) -> BoolArray:
    """Return the next generation. Its first individual is the fittest of this one."""
    size, best = len(population), population[np.argmax(fitness)]
    children = []
    for _ in range(size - 1):
        mother = _tournament(np.arange(size), fitness, random)
        father = _tournament(np.delete(np.arange(size), mother), fitness, random)
        children.append(np.where(random.random(len(best)) < 0.5, population[mother], population[father]))
    if np.mean(children != best) < CONVERGED_BELOW:
        return around(best, size, random)
    return np.vstack([best, *children])


def _places(bits: int) -> Array:
    return 2 ** np.arange(bits)[::-1]


def _tournament(among: Array, fitness: Array, random: np.random.Generator) -> int:
    pair = random.choice(among, 2, replace=False)
    return int(pair[np.argmax(fitness[pair])])
