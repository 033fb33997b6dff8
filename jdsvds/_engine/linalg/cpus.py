"""How many CPUs this process can keep busy."""

import math
import os

from . import cgroups


def available_cpus() -> int:
    """Return the CPUs that the affinity mask and the quotas allow."""
    if hasattr(os, "sched_getaffinity"):
        cpus = len(os.sched_getaffinity(0))
    else:
        # The first, new in Python 3.13, knows of affinity on Windows.
        cpus = getattr(os, "process_cpu_count", os.cpu_count)() or 1
    return min(cpus, _quota() or cpus)


def _find_quota() -> int | None:
    quotas = []
    for group in cgroups.groups("cpu"):
        match cgroups.numbers(group / "cpu.max") or (
            cgroups.numbers(group / "cpu.cfs_quota_us")
            + cgroups.numbers(group / "cpu.cfs_period_us")
        ):
            case [allowed, period] if period:
                # Rounding down would leave part of the quota unused.
                quotas.append(math.ceil(allowed / period))
    return min(quotas, default=None)


_quota = cgroups.remembered(_find_quota)
