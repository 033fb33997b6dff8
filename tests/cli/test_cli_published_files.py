"""Files as their publishers saved them, against SciPy's readers and dense LAPACK."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from scipy import sparse

from jdsvds._cli import main
from jdsvds._cli.readers import ReadOptions, read_matrix

FILES = Path(__file__).parents[2].parent / "shared" / "files"
pytestmark = pytest.mark.skipif(not FILES.is_dir(), reason="needs ../shared/files")

REFUSALS = {
    "bad_both_triangles": "line 4: entry (2, 1) and its mirror image",
    "bad_complex_under_real": "line 3 has 4 columns",
    "bad_fractions_under_integer": "line 4: 2.5 is a fraction",
    "bad_truncated": "line 2 promises 3 entries, but the file holds 2",
    "bad_zero_based": "line 3: entry (0, 0) has index 0",
}


def reference(path):
    if path.suffix == ".mat":
        return scipy.io.loadmat(path, spmatrix=False)["Problem"]["A"][0, 0]
    if path.suffix == ".mtx":
        return scipy.io.mmread(path, spmatrix=False)
    # hb_read refuses this file, but blanks part all its fields.
    lines = path.read_text().splitlines()
    rows, columns, count = map(int, lines[2].split()[1:4])
    numbers = np.array(" ".join(lines[4:]).split(), dtype=float)
    pointers, indices = np.split(numbers[:-count].astype(int) - 1, [columns + 1])
    return sparse.csc_array((numbers[-count:], indices, pointers), (rows, columns))


def values(path, capsys):
    assert main([str(path), "--json"]) == 0
    return np.array(json.loads(capsys.readouterr().out)["s"])


@pytest.mark.parametrize(
    "path",
    sorted(set(FILES.glob("*.*")) - set(FILES.glob("*.md"))),
    ids=lambda p: p.name,
)
def test_published(path, capsys):
    expected = sparse.csr_array(reference(path))
    matrix = read_matrix(path, ReadOptions()).matrix
    assert (sparse.csr_array(matrix) != expected).nnz == 0
    # Squaring spares the largest values, and takes less time than a dense SVD.
    squares = np.linalg.eigvalsh((expected.conj().T @ (1.0 * expected)).toarray())
    assert_allclose(
        values(path, capsys) ** 2, squares[-6:], rtol=0, atol=1e-12 * squares[-1]
    )


@pytest.mark.parametrize("path", sorted(FILES.glob("as_saved/*")), ids=lambda p: p.name)
def test_as_saved(path, capsys):
    if path.stem in REFUSALS:
        assert main([str(path)]) == 1
        assert REFUSALS[path.stem] in capsys.readouterr().err
    else:
        assert_allclose(values(path, capsys), [0.25, 2.5, 150], rtol=1e-13)
