"""Thick restart: shrinking a full space to its best vectors.

See Stathopoulos, Saad and Wu, SIAM J. Sci. Comput. 19, 1998.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .extraction import Candidates
from .subspace import Pair, TwoSidedSpace


def published(
    space: TwoSidedSpace,
    best: Pair,
    others: Candidates,
    refine: Callable[[Pair], Pair],
    kept: int,
) -> None:
    """Keep the best pairs, as Huang and Jia do."""
    more = map(others.pair, range(1, min(kept, len(space) - 1)))
    space.restart([best, *map(refine, more)])


def locally_optimal(
    space: TwoSidedSpace,
    best: Pair,
    others: Candidates,
    previous: Pair | None,
    kept: int,
) -> None:
    """Keep the best pairs, and the iterate before the last expansion.

    That holds the direction of travel, as in conjugate gradients (Stathopoulos, SIAM
    J. Sci. Comput. 29, 2007).
    """
    pairs = [best, *map(others.pair, range(1, min(kept, len(space))))]
    if previous is not None:
        pairs.append(replace(previous, d=np.append(previous.d, 0)))
    space.restart(pairs[: max(len(space) - 1, 1)])
