"""Tar archives, as the SuiteSparse collection publishes its matrices."""

import io
import tarfile
from pathlib import PurePosixPath
from typing import IO, cast

from .options import ReadOptions
from .reading import listing

_MAGIC = slice(257, 265)
_MAGICS = (b"ustar\x0000", b"ustar  \0")  # Those of POSIX and GNU.
_MATRIX_SUFFIXES = (".mtx", ".rb")


def has_header(content: bytes) -> bool:
    return content[_MAGIC] in _MAGICS


def member(content: bytes, options: ReadOptions) -> tuple[PurePosixPath, bytes, str]:
    """The name and content of the chosen file, and a note that says so."""
    try:
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
            files = {PurePosixPath(x.name): x for x in archive if x.isfile()}
            # macOS puts each file's attributes beside it, under such a name.
            paths = [path for path in files if not path.name.startswith("._")]
            path = _chosen(paths, options.variable)
            # A file with holes may be larger than its archive.
            options.check_size(files[path].size, f"member {path}")
            data = cast(IO[bytes], archive.extractfile(files[path])).read()
    except tarfile.TarError as error:
        raise ValueError(f"the tar archive is damaged: {error}") from error
    others = listing([other.name for other in paths if other != path])
    choice = f", and not {others}; --variable chooses" if others else ""
    return path, data, f"note: read the member {path}{choice}"


def _chosen(paths: list[PurePosixPath], wanted: str | None) -> PurePosixPath:
    if not paths:
        raise ValueError("the tar archive holds no files")
    if wanted is None:
        matrices = [path for path in paths if path.suffix in _MATRIX_SUFFIXES]
        # The collection has Name/Name.mtx beside the like of Name/Name_b.mtx.
        main = [path for path in matrices if path.stem == path.parent.name]
        found = main or matrices or paths
    else:
        found = [path for path in paths if path == PurePosixPath(wanted)] or [
            path for path in paths if wanted in (path.name, path.stem)
        ]
    if len(found) == 1:
        return found[0]
    fault = "several members may be meant" if found else f"no member is {wanted!r}"
    choices = ", ".join(map(str, found or paths))
    raise ValueError(f"{fault}; choose one of {choices} with --variable")
