"""Formats that are not read: name them, with the way to convert them."""

import re

_PARQUET_MAGIC = b"PAR1"
# The number of PETSc's matrix class, as an index of either width.
_PETSC_MAGICS = tuple((1211216).to_bytes(width, "big") for width in (4, 8))
_PETSC_TEXT = re.compile(r"(?:Mat Object:.*+\n(?: .*+\n)*+)?+row 0: *+(?:\(\d|\n)")
# Vertices and edges; then which sizes and weights there are, and how many a vertex has.
_METIS_HEADER = re.compile(
    r"(?:%.*+\n)*+[ \t]*+(\d{1,18})[ \t]++(\d{1,18})"
    r"(?:[ \t]++([01]{1,3})(?:[ \t]++(\d{1,3}))?)?[ \t]*+\n"
)
# No table passes for a graph over this many rows by chance.
_CHECKED_VERTICES = 20


def refuse_binary(content: bytes) -> None:
    # A table may start with the same letters.
    if content.startswith(_PARQUET_MAGIC) and b"\0" in content:
        raise ValueError(
            "this is a Parquet file; convert it with "
            "pandas.read_parquet(FILE).to_csv('A.csv')"
        )
    if content.startswith(_PETSC_MAGICS):
        raise ValueError(
            "this is a PETSc binary file; read it with PETSc's PetscBinaryIO()"
            ".readBinaryFile(FILE, mattype='scipy.sparse'), and save the matrix with "
            "scipy.sparse.save_npz"
        )


def refuse_text(text: str) -> None:
    if _PETSC_TEXT.match(text):
        raise ValueError(
            "this is a matrix as PETSc prints it; write it again with "
            "-mat_view :A.mtx:ascii_matrixmarket"
        )
    if header := _METIS_HEADER.match(text):
        _refuse_metis(header)


def _refuse_metis(header: re.Match[str]) -> None:
    """It has no signature, and is a sound table if all vertices have one degree."""
    vertices, edges = int(header[1]), int(header[2])
    has_sizes, has_weights, has_edge_weights = map(int, (header[3] or "").zfill(3))
    first, step = has_sizes + has_weights * int(header[4] or 1), 1 + has_edge_weights
    body = header.string[header.end() :].rstrip()
    lines = [line for line in body.split("\n") if not line.startswith("%")]
    if not edges or len(lines) > vertices or not _is_graph(lines, first, step):
        return
    if sum(len(line.split()) for line in lines) == vertices * first + 2 * edges * step:
        weight = ", $(i + 1)" * has_edge_weights
        raise ValueError(
            "this is a METIS graph; list its edges for --edges with awk '!/^%/ && n++ "
            f"{{for (i = {first + 1}; i <= NF; i += {step}) print n - 1, $i{weight}}}' "
            "FILE, or if it is a table, pass --skip-rows 0"
        )


def _is_graph(lines: list[str], first: int, step: int) -> bool:
    """Whether the first vertices are neighbours of their neighbours, and not loops."""
    neighbours = {str(vertex): line for vertex, line in enumerate(lines, 1)}
    for number, line in enumerate(lines[:_CHECKED_VERTICES], 1):
        for other in line.split()[first::step][:_CHECKED_VERTICES]:
            theirs = neighbours.get(other, "").split()[first::step]
            if other == str(number) or str(number) not in theirs:
                return False
    return True
