"""What pandas, NumPy and csv write is read exactly or refused, never misread.

Left out are only files that no reader could tell from a bare matrix: those whose
headings or labels are numbers, with neither quotes nor an empty corner to say so.
"""

import csv

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jdsvds._cli.readers import ReadOptions, read_matrix

CASES = 400
WORDS = [
    *("cat", "x1", "e5", "New York", "Doe, J", "a;b", "gi|7|x", "é", "5'UTR", "1a"),
    *("#ai", "%GC", "# of legs", "% fat", "#ff00aa", 'the "big" one', "Lot 7", "i"),
    *("2024-03-01", "3/4/2021", "a:b", "True", "-x", "s.1", "Total fat", "#"),
]
ODD = ["NA", "nan", "7", "1.5", "1e3", "#1", "5%", "None", "-", "Total", "All", "id"]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def values(rng):
    shape = rng.integers(2, 7, 2)
    return pick(
        rng,
        rng.normal(size=shape),
        rng.normal(size=shape) * 10.0 ** rng.integers(-20, 20, shape),
        rng.integers(-99999, 99999, shape) / 1000,
        rng.integers(0, 5, shape),
        rng.integers(-9999, 9999, shape),
    )


def words(rng, count):
    names = rng.choice(WORDS, count, replace=False).tolist()
    if rng.random() < 0.2:
        names[rng.integers(count)] = pick(rng, *ODD)
    return names


def numbers(rng, count):
    return pick(rng, list(range(count)), rng.permutation(900)[:count].tolist())


def with_pandas(rng, path, a):
    has_header, has_index = rng.random(2) < 0.8
    quoting = pick(rng, csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL)
    corner = pick(rng, None, None, "name", "#tag") if has_header else "name"
    index = pick(rng, words, numbers if corner is None else words)(rng, len(a))
    has_corner = has_index and corner is None
    columns = pick(rng, words, numbers if has_corner else words)(rng, a.shape[1])
    frame = pd.DataFrame(a, pd.Index(index, name=corner), columns)
    delimiter = pick(rng, ",", ",", "\t", ";", "|", " ")
    frame.to_csv(
        path,
        sep=delimiter,
        header=bool(has_header),
        index=bool(has_index),
        quoting=quoting,
        decimal=pick(rng, ".", ",") if delimiter == ";" else ".",
        encoding=pick(rng, "utf-8", "utf-8-sig", "utf-16"),
        lineterminator=pick(rng, "\n", "\r\n"),
    )


def with_numpy(rng, path, a):
    delimiter = pick(rng, " ", ",", "\t", ";", ", ")
    names = rng.choice(["x", "y1", "mass", "%GC", "T_K", "v", "w"], a.shape[1], False)
    header = pick(rng, "", delimiter.join(names), "made in 2024", "3 4")
    np.savetxt(
        path,
        a,
        pick(rng, "%.18e", "%.17g", "%26.17g"),
        delimiter,
        header=header,
        footer=pick(rng, "", "the end") if header == "3 4" else "",
        comments=pick(rng, "# ", "% ", "#", "#" if header == "3 4" else ""),
    )


def with_csv(rng, path, a):
    quoting = pick(rng, csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL)
    names = pick(rng, words, numbers if quoting == csv.QUOTE_NONNUMERIC else words)
    rows = [list(map(str, names(rng, a.shape[1]))), *a.tolist()]
    if rng.random() < 0.6:
        labels = [pick(rng, "", "name"), *map(str, names(rng, len(a)))]
        rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, delimiter=pick(rng, *",\t;| "), quoting=quoting)
        writer.writerows(rows[rng.random() < 0.2 :])


@pytest.mark.parametrize("write", [with_pandas, with_numpy, with_csv])
def test_read_exactly_or_refused(tmp_path, write):
    path, refused = tmp_path / "a.csv", 0
    for seed in range(CASES):
        rng = np.random.default_rng(seed)
        a = values(rng)
        write(rng, path, a)
        try:
            matrix = read_matrix(path, ReadOptions()).matrix
        except ValueError:
            refused += 1
        else:
            assert_array_equal(matrix, a, f"seed {seed}: {path.read_bytes()}")
    # To refuse everything would be no merit.
    assert refused < 0.4 * CASES
