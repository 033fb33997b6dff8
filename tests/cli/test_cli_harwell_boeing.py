import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from jdsvds._cli.readers import ReadOptions, read_matrix

# The fields of the last three lines touch, as Fortran allows.
FILE = """\
A small matrix                                                          SMALL
             3             1             1             1
rua                        2             2             3             0
(3I1)           (3I1)           (1P,6D8.1)
134
122
 1.5D+02-2.5D+00 2.5-101
"""
TINY = 2.5e-101
NO_DIAGONAL = FILE.replace("134\n122", "122\n2").replace("3             0", "1 0")
NO_DIAGONAL = NO_DIAGONAL.replace("-2.5D+00 2.5-101", "")


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "a.rb").write_bytes(text.encode())
        return read_matrix(tmp_path / "a.rb", ReadOptions()).matrix.toarray()

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (FILE, [[150, 0], [-2.5, TINY]]),
        (FILE.upper().replace("\n", "  \r\n\r\n"), [[150, 0], [-2.5, TINY]]),
        (FILE.replace("rua", "rsa"), [[150, -2.5], [-2.5, TINY]]),
        (FILE.replace("rua", "psa"), [[1, 1], [1, 1]]),
        (NO_DIAGONAL.replace("rua", "rza"), [[0, -150], [150, 0]]),
        (
            NO_DIAGONAL.replace("rua", "cha").replace("D+02", "D+02 1.0D+00"),
            [[0, 150 - 1j], [150 + 1j, 0]],
        ),
        (
            FILE.replace("1\nrua", "1 1\nrua").replace("134", "F  1  0\n134") + "1. 2.",
            [[150, 0], [-2.5, TINY]],
        ),
    ],
    ids=["plain", "windows", "symmetric", "pattern", "skew", "hermitian", "right side"],
)
def test_types(read, text, expected):
    assert_array_equal(read(text), expected)


def test_reads_what_scipy_writes(read, tmp_path):
    a = np.triu(np.random.default_rng(0).normal(size=(30, 30)))
    scipy.io.hb_write(tmp_path / "b.hb", sparse.csc_array(a))
    assert_allclose(read((tmp_path / "b.hb").read_text()), a, rtol=1e-15)


FAULTS = {
    "must start with a Harwell-Boeing header": "1 2\n3 4\n",
    "'rue' is not that of an assembled": FILE.replace("rua", "rue"),
    "size limit": FILE.replace("rua" + 24 * " ", "rua 999999999"),
    "3 x 2 matrix cannot be": FILE.replace("rua" + 24 * " " + "2", "rsa 3"),
    "is not 3 Fortran formats": FILE.replace("(1P,6D8.1)", ""),
    "2 values, but the header promises 3": FILE.replace(" 2.5-101", ""),
    "lines 7 to 7: '1.5X.02' is not": FILE.replace("1.5D", "1.5X"),
    "pointers must run from 1 to 4": FILE.replace("134", "023"),
    "pointers do not rise": FILE.replace("134", "143"),
    r"entry \(3, 1\) lies outside": FILE.replace("122", "132"),
    "would rescale '150.0'": FILE.replace("1.5D+02", "  150.0"),
    "would rescale '15D.01'": FILE.replace("1.5D+02", " 15D+01"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(read, message):
    with pytest.raises(ValueError, match=message):
        read(FAULTS[message])
