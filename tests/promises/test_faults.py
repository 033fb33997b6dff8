"""Faults get a quick error that names the cause; awkward input simply works."""

import copy
import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from checks import (
    ITERATIVE_SOLVERS,
    PRODUCT_SOLVERS,
    SOLVERS,
    TALL,
    WIDE,
    CountingOperator,
    assert_nearest,
    assert_same_bits,
    random_sparse,
    residuals,
)
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from jdsvds import (
    NoConvergence,
    condition_number,
    count_singular_values,
    interval_svd,
    null_space,
    partial_svd,
    singular_value_density,
    svds,
)

A = random_sparse()
NOT_FINITE = "NaN|infinit"
every_function = pytest.mark.parametrize(
    "function",
    [
        pytest.param(svds, id="svds"),
        pytest.param(partial_svd, id="partial_svd"),
        pytest.param(lambda B, rng: interval_svd(B, 2, 3, rng=rng), id="interval"),
        pytest.param(
            lambda B, rng: count_singular_values(B, 2, 3, rng=rng), id="count"
        ),
        pytest.param(null_space, id="null_space"),
        pytest.param(condition_number, id="condition_number"),
        pytest.param(singular_value_density, id="density"),
    ],
)
operator_solvers = pytest.mark.parametrize("solver", [*PRODUCT_SOLVERS, "dense"])
both_shapes = pytest.mark.parametrize("shape", [TALL, WIDE])


def spoiled(value):
    B = A.toarray().astype(np.result_type(value, float))
    B[7, 5] = value
    return B


class TestNotFinite:
    @pytest.mark.parametrize("solver", SOLVERS)
    @pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, sparse.lil_matrix])
    @pytest.mark.parametrize("value", [np.nan, -np.inf, complex(0, np.inf)])
    def test_entry(self, value, kind, solver):
        with pytest.raises(ValueError, match=NOT_FINITE):
            svds(kind(spoiled(value)), solver=solver, rng=0)

    @every_function
    @pytest.mark.parametrize("kind", [sparse.csr_array, aslinearoperator])
    def test_in_every_function(self, kind, function):
        with pytest.raises(ValueError, match=NOT_FINITE):
            function(kind(spoiled(np.nan)), rng=0)

    @pytest.mark.parametrize("value", [np.nan, np.inf])
    def test_start_vector(self, value):
        vector = np.r_[value, np.ones(59)]
        with pytest.raises(ValueError, match=f"`v0`.*({NOT_FINITE})"):
            svds(A, v0=vector)
        with pytest.raises(ValueError, match=f"`start`.*({NOT_FINITE})"):
            partial_svd(A, start=vector)

    @operator_solvers
    @pytest.mark.parametrize("value", [np.nan, np.inf])
    def test_product_in_mid_run(self, value, solver):
        spoiled_at = []

        def spoil(products, image):
            if products > 30:
                spoiled_at.append(products)
                image[3] = value
            return image

        with pytest.raises(ValueError, match=NOT_FINITE):
            svds(CountingOperator(A, spoil), solver=solver, rng=0)
        assert len(spoiled_at) <= 2


@operator_solvers
@both_shapes
class TestFaultyOperators:
    def test_no_rmatvec(self, shape, solver):
        operator = LinearOperator(shape, random_sparse(shape).dot, dtype=float)
        with pytest.raises(NotImplementedError, match=r"rmatvec.*adjoint"):
            svds(operator, solver=solver, rng=0)

    @pytest.mark.parametrize(
        "wrong",
        [
            pytest.param(lambda B: B.T, id="unconjugated"),
            pytest.param(lambda B: 1.01 * B.conj().T, id="scaled"),
            pytest.param(lambda B: -B.conj().T, id="negated"),
            pytest.param(lambda B: 0 * B.T, id="zero"),
        ],
    )
    def test_rmatvec_is_not_the_adjoint(self, wrong, shape, solver):
        B = random_sparse(shape, complex)
        operator = LinearOperator(shape, B.dot, wrong(B).dot, dtype=complex)
        with pytest.raises(ValueError, match="adjoint"):
            svds(operator, solver=solver, rng=0)

    def test_wrong_shape(self, shape, solver):
        operator = CountingOperator(random_sparse(shape), lambda _, image: image[1:])
        with pytest.raises(ValueError, match=r"matvec.*(shape|length)"):
            svds(operator, solver=solver, rng=0)


def reusing_its_output(B):
    buffer = np.empty(len(B))
    return lambda x: np.matmul(B, x.ravel(), out=buffer)


def overwriting_its_argument(B):
    def multiply(x):
        image = B @ x
        x[...] = np.nan
        return image

    return multiply


def returning_read_only(B):
    def multiply(x):
        image = B @ x
        image.flags.writeable = False
        return image

    return multiply


def in_single_precision(B):
    B = B.astype(np.float32)
    return lambda x: (B @ x.astype(np.float32)).astype(float)


@operator_solvers
@pytest.mark.parametrize(("shape", "which"), [(TALL, "LM"), (WIDE, 3.0)])
@pytest.mark.parametrize(
    ("multiplier", "tol"),
    [
        (reusing_its_output, 1e-13),
        (overwriting_its_argument, 1e-13),
        (returning_read_only, 1e-13),
        (in_single_precision, 1e-5),
    ],
)
def test_awkward_operators_work(multiplier, tol, shape, which, solver):
    B = random_sparse(shape).toarray()
    operator = LinearOperator(shape, multiplier(B), multiplier(B.T), dtype=float)
    answer = svds(operator, 2, which=which, solver=solver, rng=0)
    assert_nearest(B, answer, 2, which, tol)


@operator_solvers
def test_operator_that_returns_its_argument(solver):
    identity = LinearOperator((50, 50), lambda x: x, lambda x: x, dtype=float)
    assert_nearest(np.eye(50), svds(identity, 3, solver=solver, rng=0), 3)


class TestGivingUp:
    @pytest.mark.parametrize("solver", ["auto", *PRODUCT_SOLVERS])
    @pytest.mark.parametrize("budget", [1, 100])
    def test_spent_budget(self, budget, solver):
        operator = CountingOperator(random_sparse((600, 400)))
        with pytest.raises(NoConvergence, match="max_products") as caught:
            partial_svd(operator, 2, 3.0, solver=solver, max_products=budget, rng=0)
        assert len(caught.value.result.s) == 0
        # Measuring the estimates takes a few products more.
        assert operator.products <= budget + 20

    @pytest.mark.parametrize("solver", SOLVERS)
    @pytest.mark.parametrize(
        ("dtype", "rtol"), [("float64", 1e-20), ("float32", 1e-12)]
    )
    def test_unreachable_tolerance(self, dtype, rtol, solver):
        B = A.astype(dtype)
        with pytest.raises(NoConvergence, match="rtol") as caught:
            partial_svd(B, 2, solver=solver, rtol=rtol, rng=0)
        assert len(caught.value.result.s) == 0
        assert caught.value.estimate.products < 10_000
        assert_nearest(B, caught.value.estimate, 2)

    @pytest.mark.parametrize("solver", PRODUCT_SOLVERS)
    def test_operator_that_turns_noisy(self, solver):
        rng = np.random.default_rng(0)

        def add_noise(products, image):
            return image + (products > 30) * 1e-3 * rng.standard_normal(image.shape)

        operator = CountingOperator(A, add_noise)
        with pytest.raises(NoConvergence):
            partial_svd(operator, 2, solver=solver, rtol=1e-10, rng=0)
        assert operator.products < 50_000

    @pytest.mark.parametrize("function", [null_space, condition_number])
    def test_queries_never_return_part_of_an_answer(self, function):
        with pytest.raises(NoConvergence):
            function(aslinearoperator(A), solver="lanczos", max_products=20, rng=0)


class TestHugeRequests:
    @staticmethod
    def untouchable(size):
        def refuse(x):
            pytest.fail("the request was not refused at once")

        return LinearOperator((size, size), refuse, refuse, dtype=float)

    def test_huge_k(self):
        with pytest.raises(MemoryError, match=r"need [\d.,]+ [GT]iB"):
            svds(self.untouchable(10**7), k=10**6)

    def test_dense_solve_of_a_huge_matrix(self):
        with pytest.raises(MemoryError, match=r"need [\d.,]+ [GT]iB"):
            svds(sparse.eye_array(10**6), k=1, solver="dense")

    def test_huge_null_space(self):
        with pytest.raises(MemoryError, match=r"need [\d.,]+ [GT]iB"):
            null_space(sparse.eye_array(3, 10**6))


def untidy(B):
    """Return B in CSR format, with each entry split in two and the columns unsorted."""
    rows = np.repeat(np.arange(B.shape[0]), np.diff(B.indptr))
    order = np.repeat(np.lexsort((-B.indices, rows)), 2)
    parts = B.data[order] / 2, B.indices[order], 2 * B.indptr
    return sparse.csr_array(parts, shape=B.shape)


def arrays_of(B):
    if isinstance(B, np.ndarray):
        return [B]
    return [B.data, *(B.coords if B.format == "coo" else (B.indices, B.indptr))]


@pytest.mark.parametrize("solver", SOLVERS)
class TestCallersArrays:
    @pytest.mark.parametrize("writeable", [True, False])
    @pytest.mark.parametrize(
        "B",
        [
            pytest.param(A.toarray(), id="dense"),
            pytest.param(A.toarray().T * 1e150j, id="dense-wide-huge"),
            pytest.param(untidy(A), id="csr"),
            pytest.param(untidy(A * 1e-150j).T, id="csc-wide-tiny"),
            pytest.param(untidy(A).tocoo(), id="coo"),
        ],
    )
    def test_are_unchanged_and_may_be_read_only(self, B, writeable, solver):
        given, v0 = copy.deepcopy(B), np.linspace(1, 2, 60).astype(B.dtype)
        arrays = [*arrays_of(given), v0]
        for array in arrays:
            array.flags.writeable = writeable
        before = pickle.dumps(arrays)
        answer = svds(given, 2, v0=v0, solver=solver)
        assert pickle.dumps([*arrays_of(given), v0]) == before
        assert_nearest(B, answer, 2)

    def test_start_and_known_are_unchanged(self, solver):
        known, start = partial_svd(A, 2, rng=0), partial_svd(A, 4, rng=0)
        before = copy.deepcopy((known, start))
        with pytest.warns(match="ignores") if solver == "dense" else nullcontext():
            partial_svd(A, 2, known=known, start=start, solver=solver, rng=0)
        assert_same_bits(known, before[0])
        assert_same_bits(start, before[1])

    def test_memory_mapped(self, solver, tmp_path):
        def mapped(name, array):
            np.save(tmp_path / name, array)
            return np.load(tmp_path / f"{name}.npy", mmap_mode="r")

        parts = [mapped(n, getattr(A, n)) for n in ("data", "indices", "indptr")]
        for B in mapped("A", A.toarray()), sparse.csr_array(tuple(parts), A.shape):
            assert_nearest(A, svds(B, 2, solver=solver, rng=0), 2)

    @pytest.mark.parametrize("layout", ["csr", "csc"])
    def test_64_bit_indices(self, layout, solver):
        B = A.asformat(layout, copy=True)
        B.indices, B.indptr = B.indices.astype(np.int64), B.indptr.astype(np.int64)
        assert_nearest(A, svds(B, 2, which=3.0, solver=solver, rng=0), 2, 3.0)
        assert B.indices.dtype == np.int64


@pytest.mark.parametrize("solver", ITERATIVE_SOLVERS)
def test_numpy_may_be_set_to_raise(solver):
    with np.errstate(all="raise"):
        result = partial_svd(A, 2, 3.0, solver=solver, rng=0)
        assert set(np.geterr().values()) == {"raise"}
    assert_allclose(residuals(A, result), 0, atol=1e-13 * result.norm)
