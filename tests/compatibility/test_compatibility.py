"""Every input kind and dtype gives what SciPy's ARPACK ``svds`` gives."""

from types import SimpleNamespace

import numpy as np
import pytest
from checks import (
    ITERATIVE_SOLVERS,
    SOLVERS,
    SQUARE,
    TALL,
    WIDE,
    assert_nearest,
    dense,
    random_sparse,
    residuals,
)
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.sparse.linalg import svds as scipy_svds

from jdsvds import svds

K = 3
FORMATS = ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
TALL_REAL_AND_WIDE_COMPLEX = [((50, 40), float), ((40, 50), complex)]


def from_functions(A):
    return LinearOperator(A.shape, A.dot, A.conj().T.dot, dtype=A.dtype)


def duck_typed(A):
    return SimpleNamespace(
        shape=A.shape, dtype=A.dtype, matvec=A.dot, rmatvec=A.conj().T.dot
    )


def composed(A):
    return 2 * aslinearoperator(A.conj().T).H - aslinearoperator(A)


def pylops_operator(A):
    return pytest.importorskip("pylops").MatrixMult(A, dtype=A.dtype)


def pydata_array(A):
    return pytest.importorskip("sparse").COO.from_numpy(A)


MATRICES = {
    "ndarray": np.array,
    "fortran": np.asfortranarray,
    "strided": lambda A: np.repeat(A, 2, axis=1)[:, ::2],
    "matrix": lambda A: A.view(np.matrix),
    **{
        name: getattr(sparse, name)
        for name in (f"{f}_{kind}" for f in FORMATS for kind in ("array", "matrix"))
    },
}
OPERATORS = {
    "aslinearoperator": aslinearoperator,
    "functions": from_functions,
    "duck": duck_typed,
    "composed": composed,
    "pylops": pylops_operator,
}
KINDS = MATRICES | OPERATORS


def with_solvers(*solvers):
    """Run a test on each solver with LAPACK allowed and, unless it is named, denied."""
    runs = [(solver, "allowed") for solver in solvers]
    runs += [(solver, "denied") for solver in solvers if solver != "dense"]
    return pytest.mark.parametrize(("solver", "lapack"), runs, indirect=["lapack"])


@pytest.fixture
def assert_as_scipy(assert_ran):
    """Assert SciPy's types, shapes, order and dtypes, and its triplets up to phase."""

    def check(A, given, solver, which="LM", scipy_input=None):
        ours = svds(given, K, which=which, solver=solver, rng=0)
        assert_ran(solver)
        theirs = scipy_svds(
            given if scipy_input is None else scipy_input, K, which=which, rng=0
        )
        for a, b in zip(ours, theirs, strict=True):
            assert (type(a), a.shape, a.dtype) == (np.ndarray, b.shape, b.dtype)
        tol = 1e-3 if theirs[1].dtype == np.float32 else 1e-9
        assert_allclose(ours[1], theirs[1], rtol=tol)
        phases = (np.asarray(theirs[2]) * ours[2].conj()).sum(axis=1)
        assert_allclose(ours[0] / phases, theirs[0], atol=tol)
        assert_allclose(ours[2] * phases[:, None], theirs[2], atol=tol)
        assert_nearest(A, ours, K, which)

    return check


@with_solvers("lanczos", "shift-invert", "dense")
@pytest.mark.parametrize(("shape", "dtype"), TALL_REAL_AND_WIDE_COMPLEX)
@pytest.mark.parametrize("kind", MATRICES)
def test_matrix_kinds(kind, shape, dtype, solver, assert_as_scipy):
    A = random_sparse(shape, dtype).toarray()
    assert_as_scipy(A, MATRICES[kind](A), solver)


@with_solvers("lanczos", "rhjdsvd", "dense")
@pytest.mark.parametrize(("shape", "dtype"), TALL_REAL_AND_WIDE_COMPLEX)
@pytest.mark.parametrize("kind", OPERATORS)
def test_operator_kinds(kind, shape, dtype, solver, assert_as_scipy):
    A = random_sparse(shape, dtype).toarray()
    assert_as_scipy(A, OPERATORS[kind](A), solver)


@with_solvers("lanczos", "shift-invert")
def test_pydata_sparse(solver, assert_as_scipy):
    A = random_sparse().toarray()
    assert_as_scipy(A, pydata_array(A), solver, scipy_input=A)


@with_solvers(*SOLVERS)
@pytest.mark.parametrize(("shape", "which"), [(TALL, "LM"), (WIDE, "SM")])
@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
def test_floating_dtypes(dtype, which, shape, solver, assert_as_scipy):
    A = random_sparse(shape, dtype)
    assert_as_scipy(A, A, solver, which)


@pytest.mark.parametrize("kind", ["ndarray", "functions"])
@pytest.mark.parametrize("dtype", ["float32", "complex64"])
def test_single_precision_arrays_and_operators(dtype, kind, assert_as_scipy):
    A = random_sparse(SQUARE, dtype).toarray()
    assert_as_scipy(A, KINDS[kind](A), "lanczos")


@with_solvers("lanczos", "shift-invert", "dense")
@pytest.mark.parametrize(
    ("dtype", "kind"),
    [
        (dtype, kind)
        for dtype in ("bool", "int8", "uint8", "int32", "int64", "uint64")
        for kind in ("ndarray", "csr_array")
    ]
    + [(dtype, "ndarray") for dtype in ("float16", ">f8", "longdouble")],
)
def test_other_dtypes_compute_in_double(dtype, kind, solver, assert_as_scipy):
    # Products of these entries overflow the small integer types.
    A = (abs(random_sparse().toarray()) * 40).clip(max=127).astype(dtype)
    assert_as_scipy(A, KINDS[kind](A), solver, scipy_input=dense(A))


def test_integer_operator(assert_as_scipy):
    A = (random_sparse().toarray() * 10).astype(int)
    assert_as_scipy(A, from_functions(A), "lanczos")


@pytest.mark.usefixtures("lapack")
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("which", ["LM", "SM"])
def test_auto_on_input_too_large_for_lapack(which, dtype, results):
    A = random_sparse((3000, 600), dtype)
    ours, theirs = svds(A, which=which, rng=0), scipy_svds(A, which=which, rng=0)
    assert results.pop().solver in ITERATIVE_SOLVERS
    assert_allclose(ours[1], theirs[1], rtol=1e-12)
    assert residuals(A, ours).max() <= 1e-13 * scipy_svds(A, 1, rng=0)[1][0]
