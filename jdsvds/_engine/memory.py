"""How much memory a call may take."""

import os

# For the stored Lanczos vectors or the Jacobi-Davidson bases.
BASIS_BUDGET = 1 << 30
# For the further Ritz vectors that speed the check.
SPARE_BUDGET = 1 << 27
# For a factorisation or a dense copy that the caller did not ask for by name.
FACTOR_BUDGET = 2 << 30
# For a copy of a matrix, or its Gram matrix, that only makes products faster.
COPY_BUDGET = 1 << 28


def machine_memory() -> float:
    """Return the bytes of physical memory, or infinity where that is unknown."""
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return float("inf")


def require_memory(needed: float, what: str, way_out: str) -> None:
    """Refuse a request that cannot fit, before anything is allocated."""
    if needed > FACTOR_BUDGET and needed > machine_memory():
        raise MemoryError(
            f"{what} would need {needed / 2**30:.1f} GiB, and this machine has "
            f"{machine_memory() / 2**30:.1f} GiB. {way_out}"
        )
