import numpy as np
import pytest
from scipy import sparse, special, stats

from spatialda.kernels import fastmath
from spatialda.kernels.random import address, normals, uniforms
from spatialda.kernels.sparse import SparseRows


@pytest.mark.parametrize(
    ("ours", "theirs", "arguments", "relative", "absolute"),
    [
        (fastmath.exp, np.exp, np.linspace(-80, 80, 2001), 3e-7, 0),
        (fastmath.log, np.log, np.geomspace(1e-30, 1e30, 2001), 3e-7, 1e-7),
        (fastmath.erf, special.erf, np.linspace(-6, 6, 2001), 0, 1e-6),
    ],
)
def test_polynomials_match_the_libraries(ours, theirs, arguments, relative, absolute):
    arguments = arguments.astype(np.float32)
    np.testing.assert_allclose([ours(x) for x in arguments], theirs(arguments.astype(float)), relative, absolute)


@pytest.mark.parametrize(("draw", "distribution"), [(normals, "norm"), (uniforms, "uniform")])
def test_draws_have_their_distribution_and_are_independent(draw, distribution):
    values = draw(address(1, "test"), np.arange(400, dtype=np.uint64), 500)
    assert stats.kstest(values.ravel(), distribution).pvalue > 0.01
    other_key = draw(address(2, "test"), np.arange(400, dtype=np.uint64), 500)
    for a, b in ((values[1:], values[:-1]), (values[:, 1:], values[:, :-1]), (values, other_key)):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.01


def test_a_draw_depends_only_on_its_address():
    places = np.arange(50, dtype=np.uint64)
    np.testing.assert_array_equal(normals(7, places, 100)[20:23, :9], normals(7, places[20:23], 9))


@pytest.mark.parametrize("members", [1, 15, 16, 17, 37, 64, 65, 130])
def test_sparse_product_matches_scipy(members):
    matrix = sparse.random_array((30, 20), density=0.4, format="csr", rng=1)
    vectors = np.random.default_rng(1).random((20, members), np.float32)
    ours = SparseRows(matrix.indptr, matrix.indices, matrix.data).times(vectors)
    np.testing.assert_allclose(ours, matrix @ vectors, rtol=1e-5)
