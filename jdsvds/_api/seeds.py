"""Sources of randomness, made only when a solver asks for one."""

import copy
import hashlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ._engine.arrays import Array

Seed: TypeAlias = Callable[[], np.random.Generator]


def from_rng(rng: Any) -> Seed:
    """Follow ``default_rng``, except that None reads the global state."""
    if rng is None:
        return _from_global_state
    if rng is np.random or isinstance(rng, np.random.RandomState):
        return from_random_state(rng)
    generator = np.random.default_rng(rng)
    return lambda: generator


def _from_global_state() -> np.random.Generator:
    # A copy honours np.random.seed without advancing the caller's stream.
    bits = copy.deepcopy(np.random.mtrand.get_bit_generator())
    return np.random.default_rng(bits.random_raw(4))


def from_random_state(state: Any) -> Seed:
    """Follow the older rules, by which an integer seeds a ``RandomState``."""
    if state is None or isinstance(state, np.random.Generator):
        return from_rng(state)
    if isinstance(state, int | np.integer):
        state = np.random.RandomState(state)
    if state is not np.random and not isinstance(state, np.random.RandomState):
        raise ValueError(
            f"{state!r} cannot seed a RandomState. Pass an integer, a RandomState "
            "or a Generator."
        )
    return lambda: np.random.default_rng(state.randint(2**32, size=4, dtype=np.uint32))


def from_vector(vector: Array) -> Seed:
    """Seed from a start vector, so that it alone decides the result."""
    digest = hashlib.sha256(vector.astype(complex).tobytes()).digest()
    return lambda: np.random.default_rng(int.from_bytes(digest))


def independent_of(seed: Seed, vectors: Array) -> Seed:
    """Give a seed a new stream for vectors that its old stream may have produced.

    Repeated draws would see only those vectors again, and no other copy of a value.
    """
    return lambda: from_vector(np.append(vectors.sum(axis=1), seed().random(2)))()
