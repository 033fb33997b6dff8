"""The convention that makes singular vectors repeat from one solver to another."""

import numpy as np

from .._engine.linalg.arrays import CACHED_ENTRIES, Array

# Entries this close to a vector's largest tie for deciding its sign.
SIGN_TIE = 0.999


def fix_signs(u: Array, vh: Array) -> None:
    """Make positive, in place, each row's first entry that ties for the largest."""
    phases, height = np.ones(len(vh), u.dtype), CACHED_ENTRIES // vh.shape[1] + 1
    for top in range(0, len(vh), height):
        rows = vh[top : top + height]
        sizes = abs(rows)
        is_tie = sizes >= SIGN_TIE * sizes.max(axis=1, keepdims=True)
        leaders = np.arange(len(rows)), is_tie.argmax(axis=1)
        entries, sizes = rows[leaders], sizes[leaders]
        phases[top : top + height] = turns = _phases(entries)
        rows *= turns.conj()[:, None]
        rows[leaders] = sizes
    u *= phases


def _phases(entries: Array) -> Array:
    if entries.dtype.kind != "c":
        return np.where(entries < 0, -1, 1).astype(entries.dtype)
    # A complex division would round even the phase of a positive number.
    return np.asarray(np.exp(1j * np.angle(entries.astype(complex))), entries.dtype)
