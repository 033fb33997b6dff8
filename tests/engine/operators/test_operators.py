"""Products with every kind of explicit matrix, against dense arithmetic."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from checks import gaussian, random_sparse
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from jdsvds._api.centered import centered
from jdsvds._engine.linalg.arrays import EPS, SINGLE_EPS, in_double, is_single
from jdsvds._engine.linalg.threads import ThreadPool
from jdsvds._engine.operators.build import products_for
from jdsvds._engine.resources import COSTS, LIMITS, Resources

# Limits under which a small matrix is treated as a huge one is.
TIGHT = {"copy": 0, "upcast": 0, "cache": 1000, "disk_slab": 2000}
FLOATS = ["f8", "c16", "f4", "c8"]


class OnDisk:
    """An array that can only be sliced, and counts the entries that are read."""

    def __init__(self, array, chunks=None):
        self._array, self.shape, self.dtype = array, array.shape, array.dtype
        self.chunks, self.slices = chunks, []

    def __getitem__(self, index):
        self.slices.append((index, self._array[index].size))
        return self._array[index].copy()

    @property
    def passes(self):
        return sum(size for _, size in self.slices) / self._array.size


def with_duplicates(X):
    """Return CSR in which each entry is two halves, in descending order of columns."""
    A = sparse.csr_array(X[:, ::-1])
    indices = np.repeat(X.shape[1] - 1 - A.indices, 2)
    return sparse.csr_array((np.repeat(A.data / 2, 2), indices, 2 * A.indptr), X.shape)


ARRAYS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "gaps": lambda X: np.hstack([X, X])[:, : X.shape[1]],
    "strided": lambda X: np.repeat(X[::-1], 2, axis=1)[::-1, ::2],
    "swapped": lambda X: X.astype(X.dtype.newbyteorder()),
    "disk": lambda X: OnDisk(X, (7, 7)),
}
KINDS = ARRAYS | {
    "csr": sparse.csr_array,
    "csc": sparse.csc_matrix,
    "duplicates": with_duplicates,
    "coo": lambda X: with_duplicates(X).tocoo(),
}


@pytest.fixture
def build():
    pool = ThreadPool(2)

    def products(source, costs=COSTS, **limits):
        return products_for(source, Resources(pool, costs, replace(LIMITS, **limits)))

    yield products
    pool.close()


def frozen(source):
    for array in (
        source,
        *(getattr(source, x, 0) for x in ("data", "indices", "indptr")),
    ):
        if isinstance(array, np.ndarray):
            array.flags.writeable = False
    return source


def centred(X, scale=False):
    X = X.astype(in_double(X.dtype))
    for _ in range(2):
        X = X - X.mean(axis=0)
    return X / np.where(X.any(axis=0), X.std(axis=0), 1) if scale else X


def assert_products(products, X, widths=((), (1,), (3,), (9,), (70,))):
    A = (X.T if len(X) < X.shape[1] else X).astype(in_double(X.dtype)) * products.scale
    norm, rng = np.linalg.norm(A, 2), np.random.default_rng(0)
    bound = 20 * products.noise + len(A) ** 0.5 * EPS

    def assert_near(actual, expected, size, dtype=products.dtype):
        assert (actual.dtype, actual.shape) == (dtype, expected.shape)
        assert np.linalg.norm(actual - expected) <= bound * size

    for order, width in zip("CFCFC", widths, strict=False):
        x, y = (
            frozen(gaussian(rng, (n, *width), products.dtype).copy(order))
            for n in A.shape[::-1]
        )
        assert_near(products.forward(x), A @ x, norm * np.linalg.norm(x))
        assert_near(products.adjoint(y), A.conj().T @ y, norm * np.linalg.norm(y))
        assert_near(products.gram(x), A.conj().T @ (A @ x), norm**2 * np.linalg.norm(x))
    assert_array_equal(products.gram(x), products.gram(x))
    x, gram = gaussian(rng, A.shape[1], products.dtype), A.conj().T @ A
    for may_square in (False, True):
        image = products.gram_kernel(1e6, may_square)(x)
        assert_near(image, gram @ x, norm**2 * np.linalg.norm(x))
    assert_near(products.dense_gram(), gram, np.linalg.norm(gram), A.dtype)
    assert_near(products.to_dense(), A, np.linalg.norm(A))
    assert products.frobenius_norm == pytest.approx(np.linalg.norm(A), rel=bound)
    assert products.norm_bound >= norm * (1 - bound)
    assert products.has_entries
    assert 0 < products.gram_seconds < products.block_seconds(16)
    assert products.dense_gram_seconds > 0


def assert_both_precisions(products, X, **options):
    single = products.in_single()
    assert (single is not None) == is_single(X.dtype)
    assert_products(products, X, **options)
    if single is not None:
        assert is_single(single.dtype)
        assert single.scale == products.scale
        assert_products(single, X, **options)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("dtype", "shape"),
    [("f8", (50, 12)), ("f4", (12, 50)), ("c16", (12, 50)), ("c8", (50, 12))],
)
@pytest.mark.parametrize("limits", [{}, TIGHT], ids=["small", "large"])
class TestKinds:
    def test_plain(self, build, kind, dtype, shape, limits):
        X = random_sparse(shape, dtype).toarray()
        assert_both_precisions(build(frozen(KINDS[kind](X)), **limits), X)

    @pytest.mark.parametrize(("mean", "scale"), [(0, False), (1e6, True)])
    def test_centered(self, build, kind, dtype, shape, limits, mean, scale):
        X = random_sparse(shape, dtype).toarray()
        X[:, 3] += mean
        products = build(centered(frozen(KINDS[kind](X)), scale=scale), **limits)
        assert products.stored_entries == np.inf
        assert products.noise < 4 * (SINGLE_EPS if is_single(X.dtype) else EPS)
        for each in filter(None, [products, products.in_single()]):
            assert_products(each, centred(X, scale), widths=((), (9,)))


@pytest.mark.parametrize("dtype", ["?", "u1", ">i4", "f2", "g", "G"])
@pytest.mark.parametrize("limits", [{}, TIGHT], ids=["small", "large"])
def test_other_dtypes(build, dtype, limits):
    X = np.random.default_rng(0).integers(3, size=(40, 9)).astype(dtype)
    assert_both_precisions(build(X, **limits), X)
    assert_products(build(centered(X), **limits), centred(X))


@pytest.mark.parametrize("kind", ["rows", "disk", "csr"])
@pytest.mark.parametrize(
    ("dtype", "size"), [("f8", 1e300), ("f8", 1e-300), ("f4", 1e36), ("c8", 1e-30)]
)
@pytest.mark.parametrize("limits", [{}, TIGHT], ids=["small", "large"])
def test_extreme_entries_are_scaled(build, kind, dtype, size, limits):
    X = (random_sparse((40, 9), dtype).toarray() * size).astype(dtype)
    assert_both_precisions(build(KINDS[kind](X), **limits), X)
    products = build(centered(KINDS[kind](X)), **limits)
    for each in filter(None, [products, products.in_single()]):
        assert_products(each, centred(X))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("limits", [{}, TIGHT], ids=["small", "large"])
def test_nan_is_refused(build, kind, limits):
    X = np.ones((40, 9))
    X[-1, -1] = np.nan
    with pytest.raises(ValueError, match="NaN or infinity"):
        build(KINDS[kind](X), **limits)


@pytest.mark.parametrize("kind", ["rows", "strided", "csr", "csc"])
@pytest.mark.parametrize("copy", [0, LIMITS.copy])
def test_threads_share_a_large_matrix(build, kind, copy):
    X = random_sparse((21_000, 40), "f4", per_row=20).toarray()
    products = build(KINDS[kind](X), copy=copy)
    assert_both_precisions(products, X, widths=((), (20,)))


@pytest.mark.parametrize("shape", [(60, 14), (14, 60)])
@pytest.mark.parametrize("dtype", ["c16", "f4"])
@pytest.mark.parametrize("sparse_term", [0, 1])
def test_both_ways_to_a_sparse_gram_matrix(build, shape, dtype, sparse_term):
    A = random_sparse(shape, dtype)
    costs = replace(COSTS, sparse_term=sparse_term)
    assert_both_precisions(build(A, costs), A.toarray(), widths=[()])
    products = build(centered(A, scale=True), costs)
    assert_products(products, centred(A.toarray(), scale=True), widths=[()])


@pytest.mark.parametrize("kind", ["rows", "columns", "csr", "csc"])
def test_long_sums_of_one_sign_keep_their_digits(build, kind):
    X = np.random.default_rng(0).random((300_000, 3), "f4")
    y = np.ascontiguousarray(X[:, 0])
    image = build(KINDS[kind](X), copy=0).in_single().adjoint(y)
    assert_allclose(image, X.T.astype(float) @ y, rtol=5e-7)


def test_the_noise_owns_up_to_means_that_are_subtracted_late(build):
    X = np.random.default_rng(0).standard_normal((300, 200)) + 3
    products = build(centered(sparse.csr_array(X)))
    x = np.full(200, 200**-0.5)
    error = np.linalg.norm(products.forward(x) - centred(X) @ x)
    assert EPS * 10 < error / np.linalg.norm(centred(X), 2) < 5 * products.noise
    assert build(centered(X), copy=0).noise == EPS


def test_a_scaled_operator_knows_its_norm(build):
    A = aslinearoperator(random_sparse((30, 12)))
    assert build(centered(A)).frobenius_norm is None
    assert build(centered(A, scale=True)).frobenius_norm == pytest.approx(360**0.5)


@pytest.mark.parametrize("shape", [(90, 12), (12, 90)])
def test_a_disk_is_read_once_a_product_in_whole_chunks(build, shape):
    source = OnDisk(gaussian(np.random.default_rng(0), shape), (7, 7))
    products = build(source, **TIGHT)
    assert products.frobenius_norm > 0
    products.gram(np.ones((12, 5)))
    products.dense_gram()
    assert source.passes == 3
    assert all(index[shape[0] < shape[1]].start % 7 == 0 for index, _ in source.slices)


def test_moments_take_one_pass():
    X = gaussian(np.random.default_rng(0), (900, 12)) + 1e6
    X[:, 0] = 0.1
    centered(source := OnDisk(X))
    assert source.passes < 1.1


def test_a_used_centred_operator_pickles_without_its_work_arrays():
    C = centered(random_sparse((30, 12), "f4"))
    before = pickle.dumps(C)
    C @ np.ones(12)
    assert pickle.dumps(C) == before


def peak_of(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


class TestCopies:
    @pytest.mark.parametrize("copy", [0, LIMITS.copy])
    def test_a_wide_block_is_written_in_place(self, build, copy):
        A = random_sparse((300, 100_000), "f4", per_row=500)
        x = np.ones((300, 80), "f4")
        image, peak = peak_of(lambda: build(A, copy=copy).in_single().forward(x))
        assert peak < 1.3 * image.nbytes

    @pytest.mark.parametrize("form", [lambda A: A, centered], ids=["plain", "centered"])
    def test_single_precision_makes_no_double_copy(self, build, form):
        A = sparse.csr_array(np.random.default_rng(0).random((20_000, 150), "f4"))

        def use():
            products = build(form(A))
            products.in_single().gram(np.ones((150, 8), "f4"))
            return products.frobenius_norm, products.dense_gram_seconds

        assert peak_of(use)[1] < A.data.nbytes

    @pytest.mark.parametrize("form", [lambda A: A, centered], ids=["plain", "centered"])
    def test_a_sliding_window_stays_a_view(self, build, form):
        H = sliding_window_view(np.cos(np.arange(10_000.0)), 400)
        _, peak = peak_of(lambda: build(form(H), copy=1 << 24).gram(np.ones(400)))
        assert peak < H.nbytes / 4
