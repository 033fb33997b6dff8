"""The containers in which a matrix may arrive."""

import dask.array as da
import numpy as np
import pytest
import scipy
from checks import random_sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from jdsvds import centered, prepare, svds
from jdsvds._api.source import as_source
from jdsvds.dask import as_operator

X = random_sparse((20, 6), per_row=2).toarray()


def assert_largest(A, X=X):
    s = svds(A, 2, solver="lanczos", return_singular_vectors=False, rng=0)
    assert_allclose(s, np.linalg.svd(X, compute_uv=False)[1::-1], rtol=1e-13)


def test_a_mask_is_refused_only_if_it_hides_something():
    assert type(as_source(np.ma.array(X, mask=False))) is np.ndarray
    hidden = np.ma.masked_equal(X, 0)
    for A in (hidden, da.from_array(hidden, asarray=False)):
        with pytest.raises(ValueError, match="mask"):
            centered(A)


def test_pandas_frames():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(X)
    assert_array_equal(as_source(frame), X)
    assert as_source(frame.astype("Float32")).dtype == np.float32
    assert_array_equal(as_source(frame.assign(flag=True))[:, -1], 1)
    assert_array_equal(as_source(frame.astype(pd.SparseDtype(float, 0))).toarray(), X)
    assert_array_equal(as_source((frame + 1).astype(pd.SparseDtype(float, 1))), X + 1)
    with pytest.raises(ValueError, match="numeric"):
        as_source(frame.assign(name="a"))


@pytest.mark.parametrize("dtype", ["Int64", "Float64", "boolean", "Sparse[float]"])
def test_missing_values_in_a_frame_are_refused(dtype):
    pd = pytest.importorskip("pandas")
    with pytest.raises(ValueError, match="NaN"):
        centered(pd.DataFrame({"a": [1, None], "b": [0, 1]}).astype(dtype))


def test_polars_frames():
    frame = pytest.importorskip("polars").DataFrame(X)
    assert_array_equal(as_source(frame), X)
    assert_largest(frame)


def test_xarray_keeps_its_backing():
    labelled = pytest.importorskip("xarray").DataArray(X)
    assert np.shares_memory(as_source(labelled), X)
    assert hasattr(as_source(labelled.chunk(5)), "gram_matmat")
    assert_largest(labelled)


def test_hdf5_stays_on_disk(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "x.h5", "w") as file:
        dataset = file.create_dataset("x", data=X, dtype=">f8", chunks=(4, 3))
        assert as_source(dataset) is dataset
        assert_largest(dataset)
        assert_allclose(centered(dataset) @ np.eye(6), X - X.mean(axis=0), atol=1e-15)


def test_zarr_stays_on_disk(tmp_path):
    zarr = pytest.importorskip("zarr")
    zarr.save_array(str(tmp_path / "x.zarr"), X)
    stored = zarr.open_array(str(tmp_path / "x.zarr"), mode="r")
    assert as_source(stored) is stored
    assert_largest(stored)


@pytest.mark.parametrize("form", ["COO", "GCXS", "DOK"])
def test_pydata_arrays_stay_sparse(form):
    A = getattr(pytest.importorskip("sparse"), form).from_numpy(X)
    assert sparse.issparse(as_source(A))
    assert_largest(A)


def test_a_fill_value_other_than_zero_is_refused():
    A = pytest.importorskip("sparse").COO.from_numpy(X, fill_value=1.0)
    with pytest.raises(ValueError, match="fill_value"):
        svds(A, 2)


def test_big_endian_dask_blocks_stay_single():
    assert as_source(da.from_array(X.astype(">f4"))).dtype == np.float32


def test_a_sparse_frame_of_mixed_dtypes():
    pd = pytest.importorskip("pandas")
    frame = pd.get_dummies(pd.Series(list("abcabcaab")), sparse=True)
    frame["count"] = pd.arrays.SparseArray([0, 2, 0, 1, 0, 0, 5, 0, 0])
    assert_array_equal(
        as_source(frame).toarray(), frame.sparse.to_dense().astype(float)
    )


def test_dask_with_pydata_chunks():
    x = da.from_array(X, (7, 4)).map_blocks(pytest.importorskip("sparse").COO)
    assert_largest(x)
    assert_largest(centered(x), X - X.mean(axis=0))


@pytest.mark.filterwarnings("ignore:::anndata")
@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_matrix, np.array])
def test_a_backed_anndata_matrix(form, tmp_path):
    anndata = pytest.importorskip("anndata")
    anndata.AnnData(form(X)).write_h5ad(tmp_path / "x.h5ad")
    cells = anndata.read_h5ad(tmp_path / "x.h5ad", backed="r")
    assert sparse.issparse(as_source(cells.X)) == (form is not np.array)
    assert_largest(centered(cells.X), X - X.mean(axis=0))
    cells.file.close()


@pytest.mark.filterwarnings("ignore:Sparse .*(beta|invariant)")
def test_pytorch_tensors():
    torch = pytest.importorskip("torch")
    tensor, Z = torch.tensor(X), X + 1j * X[::-1]
    layouts = "to_sparse_coo", "to_sparse_csr", "to_sparse_csc"
    assert_largest(torch.nn.Parameter(tensor))
    assert_array_equal(as_source(torch.tensor(Z).conj()), Z.conj())
    assert_array_equal(as_source(torch.tensor(Z).conj().imag), -Z.imag)
    assert_array_equal(as_source(tensor.to_sparse(1)), X)
    for layout in layouts:
        assert_array_equal(as_source(getattr(tensor, layout)()).toarray(), X)
    short = tensor.bfloat16()
    assert_array_equal(as_source(short), short.float().numpy(), strict=True)
    assert as_source(short.to_sparse()).dtype == np.float32
    twice = torch.sparse_coo_tensor([[0, 0], [1, 1]], [1.0, 2.0], (2, 2))
    assert_array_equal(as_source(twice).toarray(), [[0, 3], [0, 0]])
    with pytest.raises(ValueError, match="meta tensor"):
        svds(tensor.to("meta"), 2)


def test_jax_arrays():
    jnp = pytest.importorskip("jax.numpy")
    kinds, single = pytest.importorskip("jax.experimental.sparse"), X.astype(np.float32)
    assert_array_equal(as_source(jnp.asarray(single)), single, strict=True)
    short = jnp.asarray(single, jnp.bfloat16)
    assert_array_equal(as_source(short), np.asarray(short, np.float32), strict=True)
    padded = kinds.BCOO.fromdense(single, nse=np.count_nonzero(X) + 3)
    batched = kinds.BCOO.fromdense(single, n_batch=1)
    for A in padded, batched, kinds.BCSR.fromdense(single):
        assert_array_equal(as_source(A).toarray(), single, strict=True)
    with pytest.raises(TypeError, match="BCOO"):
        as_source(kinds.CSR.fromdense(single))


class Unknown:
    shape, dtype = (400, 150), np.dtype(float)

    def __getitem__(self, key):
        return self


@pytest.mark.parametrize("A", [Unknown(), "A.mtx", None])
def test_an_unknown_object_is_refused_at_once(A):
    with pytest.raises(TypeError, match="Pass an array"):
        svds(A, 2)


@pytest.mark.parametrize("wrap", [centered, prepare, as_operator])
def test_our_operators_take_batches_as_scipys_do(wrap):
    operator = wrap(da.from_array(X, (7, -1)) if wrap is as_operator else X)
    A, rng = operator @ np.eye(6), np.random.default_rng(0)
    x, y = rng.normal(size=(2, 3, 6, 4)), rng.normal(size=(3, 20))
    # SciPy 1.18 passes batches on to these.
    assert_allclose(operator._matmat(x), A @ x, atol=1e-13)
    assert_allclose(operator._rmatvec(y).reshape(3, 6), y @ A, atol=1e-13)
    if np.lib.NumpyVersion(scipy.__version__) >= "1.18.0":
        assert_allclose(operator.matvec(x[..., 0]), x[..., 0] @ A.T, atol=1e-13)
        assert_allclose(operator.rmatvec(y), y @ A, atol=1e-13)
