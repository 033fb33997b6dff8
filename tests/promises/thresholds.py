"""Every size at which the engine changes its ways, scaled down to small problems."""

import sys
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from unittest.mock import patch

from jdsvds._engine import resources

LIMITS = {
    "basis": 1 << 19,
    "factor": 1 << 18,
    "dense": 0,
    "copy": 0,
    "product_work": 1 << 10,
    "centered_copy": 0,
    "upcast": 0,
    "cache": 1 << 10,
    "disk_slab": 1 << 11,
    "gram_slab": 1 << 11,
    "gram_work": 1 << 14,
    "factor_seconds": 1e-4,
    "short_vector": 0,
    "slice_count": 6,
}
CONSTANTS = {
    "CACHED_ENTRIES": 64,
    "CACHED_ROWS": 8,
    "CHECKED_BLOCKS": 5,
    "COPIED_ENTRIES": 32,
    "DENSE_ENTRIES_PER_THREAD": 500,
    "DENSE_ROOTS": 1,
    "DISSECTION_RATIO": 0,
    "FEW_ENTRIES": 16,
    "GRAM_GROWTH": 3,
    "GROUP_COLUMNS": 3,
    "HEAVY_OPERATOR_ENTRIES": 100,
    "HUB_DEGREE": 8,
    "LONG_SUM": 32,
    "MEASURED_COLUMNS": 2,
    "NARROW_WORK": 1,
    "ORTHOGONAL_STEPS": 12,
    "PIECE": 4,
    "PROJECTED_COLUMNS": 2,
    "RITZ_GROUP": 3,
    "SHORTEST_SLAB": 8,
    "SLAB_ENTRIES": 1,
    "SLICE_VISITS": 100,
    "SMALLEST_PART": 4,
    "SMALLEST_PIECE_BYTES": 1 << 8,
    "SMALL_NODES": 0,
    "SOLVE_COLUMNS": 2,
    "TERMS_PER_THREAD": 50,
}

# These do not grow with the matrix. Making all the others dearer makes it seem larger.
FIXED_COSTS = (
    "call",
    "round_trip",
    "compiled_call",
    "ritz_calls",
    "pair_calls",
    "sliced_share",
    "fused_share",
    "reduction_share",
)


@contextmanager
def scaled_down(rng, notes):
    """Lower none of the thresholds, or a random share of them."""
    share = rng.choice([0, 0.3, 0.3, 0.7])
    limits = {name: x for name, x in LIMITS.items() if rng.random() < share}
    constants = {name: x for name, x in CONSTANTS.items() if rng.random() < share}
    if rng.random() < 0.5:
        # Or LAPACK would answer most calls, and rescue the others.
        limits["dense"] = 0
    factor = int(rng.choice([1, 30, 1000]))
    costs = {
        name: factor * cost * 3.0 ** rng.uniform(-1, 1)
        for name, cost in asdict(resources.COSTS).items()
        if name not in FIXED_COSTS and factor > 1
    }
    notes["lowered"] = [*limits, *constants, f"costs x {factor}"]
    with ExitStack() as stack:
        stack.enter_context(
            patch.object(resources, "LIMITS", replace(resources.LIMITS, **limits))
        )
        stack.enter_context(
            patch.object(resources, "COSTS", replace(resources.COSTS, **costs))
        )
        for module in engine_modules():
            for name in constants.keys() & vars(module).keys():
                stack.enter_context(patch.object(module, name, constants[name]))
        yield


def engine_modules():
    return [x for name, x in sys.modules.items() if name.startswith("jdsvds._engine")]
