"""The containers in which a matrix may arrive."""

import dask.array as da
import numpy as np
import pytest
from checks import random_sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from jdsvds import centered, svds
from jdsvds._api.source import as_source

X = random_sparse((20, 6), per_row=2).toarray()


def assert_largest(A):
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
