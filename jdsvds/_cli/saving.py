"""The result as an .npz file, written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .. import SVDResult
from .readers import Reading

# Labels are further arrays, which a reader of this version may pass over.
FORMAT_VERSION = 1


def check_destination(destination: Path, source: Path) -> None:
    """Fail now, rather than after a long solve."""
    if destination.exists():
        if destination.samefile(source):
            raise ValueError(f"{destination} is the input; give -o another name")
        if not destination.is_file() or not os.access(destination, os.W_OK):
            raise ValueError(f"cannot write {destination}: it is not a writable file")
    with _draft_beside(destination) as draft:
        draft.touch(exist_ok=False)


def save(result: SVDResult, reading: Reading, destination: Path) -> None:
    labels = {"row_labels": reading.row_labels, "column_labels": reading.column_labels}
    arrays: dict[str, Any] = {
        "u": result.u,
        "s": result.s,
        "vh": result.vh,
        "residuals": result.residuals,
        "format_version": np.int64(FORMAT_VERSION),
        **{name: np.array(words, str) for name, words in labels.items() if words},
    }
    with _draft_beside(destination) as draft:
        with draft.open("xb") as stream:
            if destination.exists():
                shutil.copymode(destination, draft)
            np.savez(stream, **arrays)
            # Or a power cut could leave the new name on a file with no data yet.
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(os.path.realpath(destination))


@contextmanager
def _draft_beside(destination: Path) -> Iterator[Path]:
    # A rename is atomic only within one file system, so links are followed first.
    folder = Path(os.path.realpath(destination)).parent
    draft = folder / f".jdsvds-{secrets.token_hex(8)}.tmp"
    try:
        yield draft
    except OSError as error:
        raise ValueError(f"cannot write {destination}: {error.strerror}") from error
    finally:
        if os.path.exists(draft):
            draft.unlink()
