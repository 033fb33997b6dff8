"""The core's sparse products against their twin, which is SciPy's."""

import math

import numpy as np
import pytest
from cases import DOUBLES, DTYPES, assert_near, in_any_layout, ragged, resources_of
from checks import gaussian, random_sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from jdsvds._engine.operators.compiled import CompiledMatrix
from jdsvds._engine.operators.compressed import as_compressed, with_data
from jdsvds._engine.operators.plain import PlainMatrix

pytestmark = pytest.mark.usefixtures("core")

SEEDS = range(25)


class Case:
    """A random matrix, perhaps less a term of rank one, and its twin's products."""

    def __init__(self, rng, dtype):
        self.matrix = matrix = ragged(rng, dtype)
        self._twin = PlainMatrix(matrix)
        long, short = (gaussian(rng, (n, 1), dtype) for n in matrix.shape)
        self.factors = (long[:, 0], short[:, 0]) if rng.random() < 0.5 else ()
        self._long, self._short = long * bool(self.factors), short
        magnitudes = with_data(matrix, abs(matrix.data).astype(float))
        sums = (x @ np.ones(x.shape[1]) for x in (magnitudes, magnitudes.T))
        self.norm = math.prod(map(max, sums)) ** 0.5 + norm(self._long) * norm(short)

    def forward(self, x):
        return self._twin.forward(x) - self._long @ (self._short.T @ x)

    def adjoint(self, y):
        return self._twin.adjoint(y) - self._short.conj() @ (self._long.conj().T @ y)

    def gram(self, x):
        return self.adjoint(self.forward(x))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("dtype", DTYPES)
def test_products_with_vectors_and_blocks(dtype, seed):
    rng = np.random.default_rng([seed, DTYPES.index(dtype)])
    case, work = Case(rng, dtype), 2 ** rng.uniform(10, 30)
    with resources_of(rng.integers(1, 6), product_work=work, copy=0) as resources:
        matrix = CompiledMatrix(case.matrix, resources, *case.factors)
        for width in (), (0,), (1,), (rng.integers(2, 10),), (rng.integers(10, 80),):
            y, x = (
                in_any_layout(rng, gaussian(rng, (n, *width), dtype))
                for n in case.matrix.shape
            )
            assert_near(matrix.forward(x), case.forward(x), case.norm * norm(x))
            assert_near(matrix.adjoint(y), case.adjoint(y), case.norm * norm(y))
            assert_near(matrix.gram(x), case.gram(x), case.norm**2 * norm(x))
            assert_array_equal(matrix.gram(x), matrix.gram(x))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("dtype", DOUBLES)
@pytest.mark.parametrize("copy", [0, 1e9], ids=["as given", "sliced"])
def test_operators_for_runs(dtype, seed, copy, core, spy):
    rng = np.random.default_rng([seed, DTYPES.index(dtype)])
    case, copies = Case(rng, dtype), spy(core.Sparse, "sliced_gram_operator")
    y, x, w = (gaussian(rng, n, dtype) for n in np.take(case.matrix.shape, [0, 1, 1]))
    with resources_of(rng.integers(1, 6), copy=copy) as resources:
        matrix = CompiledMatrix(case.matrix, resources, *case.factors)
        assert_near(matrix.gram_kernel(x), case.gram(x), case.norm**2 * norm(x))
        assert len(copies) == bool(copy)
        assert_near(
            matrix.gram_kernel.updated(w, -2)(x),
            case.gram(x) - 2 * w * np.vdot(w, x),
            (case.norm**2 + norm(w) ** 2) * norm(x),
        )
        for left, right in (y, x), (0 * y, x), (y, 0 * x):
            both = np.r_[left, right]
            expected = np.r_[case.forward(right), case.adjoint(left)]
            assert_near(matrix.augmented_kernel(both), expected, case.norm * norm(both))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("dtype", DOUBLES)
def test_a_sliced_square_matrix(dtype, seed):
    rng = np.random.default_rng(seed)
    order = rng.integers(1, 9000)
    matrix, x = ragged(rng, dtype, order, order), gaussian(rng, order, dtype)
    with resources_of(3) as resources:
        image = CompiledMatrix(matrix, resources).sliced_kernel()(x)
    assert_near(image, matrix @ x, norm(with_data(matrix, abs(matrix.data)) @ abs(x)))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("form", ["csr", "csc", "duplicates"])
@pytest.mark.parametrize("width", [(), (9,)])
def test_long_sums_keep_their_digits(dtype, form, width):
    # Equal terms are the worst, since each rounds the same way.
    count, term = 300_000, np.dtype(dtype).type(0.1)
    arrays = np.full(count, term), np.zeros(count, "i4"), np.array([0, count], "i4")
    if form == "duplicates":
        column = as_compressed(sparse.csr_array(arrays, (1, 1)))
    else:
        column = sparse.csc_array((arrays[0], np.arange(count), arrays[2]), (count, 1))
        column = as_compressed(column.asformat(form))
    total, eps = count * float(term.real), np.finfo(dtype).eps
    with resources_of(2) as resources:
        matrix = CompiledMatrix(column, resources)
        ones = np.ones((column.shape[0], *width), dtype)
        assert_allclose(matrix.adjoint(ones), total, rtol=32 * eps)
        square = total * (total if form == "duplicates" else float(term.real))
        assert_allclose(matrix.gram(ones[:1]), square, rtol=64 * eps)
        if dtype in DOUBLES:
            image = matrix.gram_kernel(np.ones(1, dtype))
            assert_allclose(image, square, rtol=64 * eps)


def test_long_sums_of_a_rank_one_term_keep_their_digits():
    count, term = 300_000, np.float32(0.1)
    zeros = as_compressed(sparse.csr_array((count, 1), dtype="f4"))
    with resources_of(2) as resources:
        factors = np.full(count, term), np.ones(1, "f4")
        image = CompiledMatrix(zeros, resources, *factors).adjoint(np.ones(count, "f4"))
    assert_allclose(image, -count * float(term), rtol=1e-6)


class TestBadArguments:
    A = random_sparse((30, 20))

    def wrap(self, core, **changes):
        A, none = self.A, np.empty(0)
        given = {"values": A.data, "indices": A.indices, "starts": A.indptr}
        given |= {"columns": 20, "a": none, "b": none, "transposed": False, "work": 999}
        return core.Sparse(*(given | changes).values())

    @pytest.mark.parametrize(
        ("changes", "message"),
        [
            ({"indices": A.indices + 1}, "outside"),
            ({"indices": A.indices - 1}, "outside"),
            ({"indices": A.indices[:-1]}, "pointers"),
            ({"values": A.data[:-1]}, "pointers"),
            ({"starts": A.indptr[::-1].copy()}, "pointers"),
            ({"starts": np.r_[0, -5, A.indptr[2:]].astype("i4")}, "pointers"),
            ({"starts": A.indptr[:0]}, "pointer"),
            ({"starts": A.indptr.astype("i8")}, "both"),
            ({"columns": 2**32}, "64-bit"),
            ({"values": A.data.astype(">f8")}, "precision"),
            ({"values": np.repeat(A.data, 2)[::2]}, "contiguous"),
            ({"values": np.zeros(8 * A.nnz + 1, "u1")[1:].view(float)}, "aligned"),
            ({"a": np.ones(30), "b": np.ones(19)}, "rank-one"),
            ({"a": np.ones(30, "f4"), "b": np.ones(20, "f4")}, "rank-one"),
        ],
    )
    def test_a_matrix(self, core, changes, message):
        with pytest.raises(ValueError, match=message):
            self.wrap(core, **changes)

    @pytest.mark.parametrize(
        ("x", "image", "message"),
        [
            (np.ones(19), np.ones(30), "rows"),
            (np.ones(20), np.ones(29), "rows"),
            (np.ones((20, 1, 2)), np.ones(30), "rows"),
            (np.ones((20, 3)), np.ones((30, 2)), "width"),
            (np.ones(20, "f4"), np.ones(30), "dtype"),
            (np.ones(20), np.broadcast_to(1.0, 30), "writeable"),
        ],
    )
    def test_a_product(self, core, x, image, message):
        with pytest.raises(ValueError, match=message):
            self.wrap(core).forward(core.Team(1), x, image)

    def test_a_run_in_single_precision(self, core):
        none = np.empty(0, "f4")
        matrix = self.wrap(core, values=self.A.data.astype("f4"), a=none, b=none)
        with pytest.raises(ValueError, match="double"):
            matrix.gram_operator()
        with pytest.raises(ValueError, match="double"):
            matrix.sliced_gram_operator(core.Team(1))
