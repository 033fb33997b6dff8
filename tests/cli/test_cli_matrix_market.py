import gzip

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from jdsvds._cli.readers import ReadOptions, read_matrix

BANNER = "%%MatrixMarket matrix coordinate real general\n"
CLEAN = BANNER + "3 3 3\n1 1 150.0\n2 2 2.5\n3 3 0.25\n"
SYMMETRIC = CLEAN.replace("general", "symmetric")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "a.mtx"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        matrix = read_matrix(path, ReadOptions(**options)).matrix
        return matrix.toarray() if sparse.issparse(matrix) else matrix

    return read


AS_SAVED = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig") + b"\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1": CLEAN.replace("3 3 3", "% Erdös\n3 3 3").encode("latin-1"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n"),
    "comments": CLEAN.replace("2.5\n", "2.5 % a, b\n% 1,5\n"),
    "upper case": CLEAN.upper(),
    "tabs": CLEAN.replace(" ", "\t"),
    "no last line end": CLEAN.strip(),
    "decimal commas": CLEAN.replace(".", ","),
    "fortran": BANNER + "3 3 3\n1 1 1.5D+02\n2 2 +2.5d0\n3 3 .25\n",
    "float indices": BANNER + "3e0 3e0 3e0\n1.0 1.0 150\n2e0 2e0 2.5\n3 3 0.25\n",
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_saved_forms_give_the_same_matrix(read, form):
    assert_array_equal(read(AS_SAVED[form]), np.diag([150, 2.5, 0.25]))


@pytest.mark.parametrize("layout", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("dtype", [int, float, complex])
@pytest.mark.parametrize(
    "symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"]
)
def test_reads_what_scipy_writes(read, tmp_path, layout, dtype, symmetry):
    real, imaginary = 9 * np.random.default_rng(0).normal(size=(2, 4, 4))
    a = real + 1j * imaginary if dtype is complex else real.astype(dtype)
    a = {
        "general": a[:, :3],
        "symmetric": a + a.T,
        "skew-symmetric": a - a.T,
        "hermitian": a + a.conj().T,
    }[symmetry]
    scipy.io.mmwrite(tmp_path / "b.mtx", layout(a), symmetry=symmetry)
    assert_allclose(read((tmp_path / "b.mtx").read_bytes()), a, rtol=1e-15)


def test_pattern_may_hold_either_triangle(read):
    banner = "%%MatrixMarket matrix coordinate pattern symmetric\n"
    assert_array_equal(
        read(banner + "3 3 2\n1 2\n3 2\n"), [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    )


def test_no_entries_is_a_zero_matrix(read):
    assert_array_equal(read(BANNER + "2 3 0\n"), np.zeros((2, 3)))


def test_flags_settle_what_is_ambiguous(read):
    assert read(BANNER + "1 1 2\n1 1 2\n1 1 3\n", sum_duplicates=True) == 5
    assert read(BANNER + "1 1 1\n1 1 1,234\n", decimal=",") == 1.234
    assert read(BANNER + "1 1 1\n1 1 1,234\n", decimal=".") == 1234


FAULTS = {
    "the file is empty": " \n",
    "must start with a '%%MatrixMarket' banner": CLEAN.removeprefix(BANNER),
    "line 1: the banner has 'reel'": CLEAN.replace("real", "reel"),
    "line 1: the banner has nothing": CLEAN.replace(" general", ""),
    "line 1: an array cannot be": CLEAN.replace("coordinate real", "array pattern"),
    "ends before the line that gives its size": BANNER,
    "line 2 has 2 columns.*rows, columns, entries": CLEAN.replace("3 3 3", "3 3"),
    "line 2: .* whole numbers": CLEAN.replace("3 3 3", "3 -3 3"),
    "line 2: a 3 x 4 matrix cannot be symmetric": SYMMETRIC.replace("3 3 3", "3 4 3"),
    "line 2 promises 4 entries.* holds 3": CLEAN.replace("3 3 3", "3 3 4"),
    "line 2 promises 2 entries.* holds 3": CLEAN.replace("3 3 3", "3 3 2"),
    "line 2: .* size limit of 2 GB": CLEAN.replace("3 3 3", "3 3000000000 3"),
    "line 2: .* 3000000000 entries is over": CLEAN.replace("3 3 3", "3 3 3000000000"),
    "line 4 has 4 columns": CLEAN.replace("2.5", "2.5 1"),
    "line 4: '2.5x' is not": CLEAN.replace("2.5", "2.5x"),
    "line 4: 'nan' is not a finite": CLEAN.replace("2.5", "nan"),
    "line 4: 2.5 is a fraction": CLEAN.replace("real", "integer"),
    "line 5: .* has index 0": CLEAN.replace("\n2 2", "\n\n0 2"),
    r"line 4: entry \(2, 4\) lies outside": CLEAN.replace("2 2 ", "2 4 "),
    "line 4: .* fraction as an index": CLEAN.replace("2 2 ", "2 1.5 "),
    "line 4: .* twice; --sum-duplicates": CLEAN.replace("2 2 ", "1 1 "),
    "line 3: '1,234' .* --decimal": BANNER + "1 1 1\n1 1 1,234\n",
    "line 3: '150.0' .* with a decimal comma": CLEAN.replace("2.5", "2,5"),
    "line 3: .* diagonal of a skew": CLEAN.replace("general", "skew-symmetric"),
    "line 4: .* mirror image": SYMMETRIC.replace("1 1", "1 2").replace("2 2 ", "2 1 "),
    "gzip data is damaged": gzip.compress(CLEAN.encode())[:-9],
    "neither text nor": b"\x89HDF\0\0",
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(read, message):
    with pytest.raises(ValueError, match=message):
        read(FAULTS[message])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_limit_holds_for_the_content(read, pack):
    with pytest.raises(ValueError, match="file is over the size limit"):
        read(pack(CLEAN.encode() + b"\n" * 5000), size_limit=1000)
