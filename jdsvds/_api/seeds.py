"""Sources of randomness, made only when a solver asks for one.

The check is sound only if its vectors are independent of the matrix. A caller's matrix
may come from the very stream that seeds the call, or from an earlier call's results.
So the caller's seed gives only some bytes, which are hashed with a fingerprint of the
matrix and of any given vectors.
"""

import hashlib
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from .._engine.call import SEED_BYTES
from .._engine.linalg.arrays import Array

Seed: TypeAlias = Callable[[], bytes]


def from_rng(rng: Any) -> Seed:
    """Follow ``default_rng``, except that None reads the global state."""
    if rng is None:
        return _from_global_state
    if rng is np.random or isinstance(rng, np.random.RandomState):
        return from_random_state(rng)
    if type(rng) is int and rng >= 0:
        return partial(_from_integer, rng)
    generator = np.random.default_rng(rng)
    return lambda: _drawn(generator.bit_generator)


@lru_cache
def _from_integer(seed: int) -> bytes:
    # A pipeline passes one seed to every call, and seeding costs several products.
    return _drawn(np.random.default_rng(seed).bit_generator)


def _from_global_state() -> bytes:
    # Reading it honours np.random.seed without advancing the caller's stream.
    return _flattened(np.random.mtrand.get_bit_generator().state)


def _flattened(state: Any) -> bytes:
    if isinstance(state, dict):
        return b"".join(map(_flattened, state.values()))
    return state.tobytes() if isinstance(state, np.ndarray) else repr(state).encode()


def _drawn(bits: np.random.BitGenerator) -> bytes:
    # A raw draw may hold as few as four random bytes.
    return bits.random_raw(SEED_BYTES // 4).tobytes()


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
    return lambda: bytes(state.bytes(SEED_BYTES))


def from_vector(vector: Array) -> Seed:
    """Seed from a start vector, so that it alone decides the result."""
    return vector.astype(complex).tobytes


def generator(
    seed: Seed, fingerprint: bytes, *given: Array | None
) -> np.random.Generator:
    """Return a stream that nothing else draws from."""
    digest = hashlib.sha256(b"jdsvds" + seed() + fingerprint)
    for vectors in given:
        if vectors is not None and vectors.size:
            digest.update(vectors.sum(axis=1).tobytes())
    words = np.frombuffer(digest.digest(), "<u4").astype(np.uint32)
    return np.random.default_rng(words)
