"""What an installation runs on."""

import json
from importlib.metadata import version
from typing import Any, Literal, overload

from threadpoolctl import threadpool_info

from .._core import INSTRUCTION_SET
from .._engine.linalg.threads import thread_pool


@overload
def show_config(mode: Literal["stdout"] = ...) -> None: ...
@overload
def show_config(mode: Literal["dicts"]) -> dict[str, Any]: ...
def show_config(mode: str = "stdout") -> dict[str, Any] | None:
    """Show the compiled core, the threads and the BLAS that a call would use.

    Parameters
    ----------
    mode : {"stdout", "dicts"}
        Whether to print them, or to return them.

    Returns
    -------
    dict or None
        ``"core"`` is the core's instruction set, such as ``"avx2"`` or ``"baseline"``,
        or None without the core. ``"threads"`` is the default of ``workers``.
        ``"blas"`` describes each library, and ``"versions"`` each dependency.

    Examples
    --------
    >>> sorted(show_config("dicts"))
    ['blas', 'core', 'threads', 'versions']
    """
    if mode not in ("stdout", "dicts"):
        raise ValueError(f"`mode` must be 'stdout' or 'dicts'. Got {mode!r}.")
    with thread_pool(None) as pool:
        threads = pool.size
    fields = "internal_api", "version", "num_threads", "architecture"
    config = {
        "core": INSTRUCTION_SET,
        "threads": threads,
        "blas": [
            {name: library.get(name) for name in fields}
            for library in threadpool_info()
            if library["user_api"] == "blas"
        ],
        "versions": {
            name: version(name) for name in ("numpy", "scipy", "threadpoolctl")
        },
    }
    if mode == "dicts":
        return config
    print(json.dumps(config, indent=2))
    return None
