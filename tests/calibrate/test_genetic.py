import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from spatialda.calibrate.genetic import Genome, around, offspring


@given(st.lists(st.integers(1, 16), min_size=1, max_size=6), st.integers(0, 1000))
def test_a_value_is_encoded_to_within_half_a_step(bits, seed):
    random = np.random.default_rng(seed)
    low = random.normal(size=len(bits))
    high = low + random.uniform(0.1, 9, len(bits))
    genome, values = Genome(low, high, tuple(bits)), random.uniform(low, high)
    error = genome.decode(genome.nearest(values)[None])[0] - values
    assert (abs(error) <= 0.5001 * (high - low) / (2 ** np.array(bits) - 1)).all()


def test_children_take_bits_only_from_parents_and_the_best_survives():
    random = np.random.default_rng(0)
    population = random.random((5, 200)) < 0.5
    population[:, :50] = True
    following = offspring(population, np.array([1, 2, 9, 3, 0]), random)
    assert (following[0] == population[2]).all()
    assert following[:, :50].all()


def test_a_converged_population_restarts_around_the_best():
    following = offspring(np.ones((5, 200), bool), np.zeros(5), np.random.default_rng(0))
    assert following[0].all()
    assert 0.4 < following[1:].mean() < 0.6


def test_it_beats_random_search_with_as_many_evaluations():
    genome, random = Genome(np.zeros(6), np.full(6, 31.0), (5,) * 6), np.random.default_rng(1)

    def fitness(population):
        return -((genome.decode(population) - [3, 9, 14, 20, 27, 30]) ** 2).sum(axis=1)

    population = around(np.zeros(30, bool), 5, random)
    for _ in range(200):
        population = offspring(population, fitness(population), random)
    assert fitness(population)[0] > fitness(random.random((1000, 30)) < 0.5).max() / 4
