"""The compiled kernels: the one place that decides whether they run, and which build.

Each has a twin in NumPy or SciPy beside its caller, which runs where they do not.
"""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

SETTINGS = ("", "baseline", "off")


def _instruction_set(setting: str) -> str | None:
    if setting not in SETTINGS:
        raise ValueError(
            f"JDSVDS_CORE is {setting!r}. Set it to 'off' or 'baseline', or unset it."
        )
    if setting == "off" or find_spec(f"{__name__}.baseline") is None:
        return None
    is_widest = not setting and import_module(f"{__name__}.baseline").has_avx2()
    return "avx2" if is_widest else "baseline"


# None without the core; `compiled` is then None too.
INSTRUCTION_SET = _instruction_set(os.environ.get("JDSVDS_CORE", ""))

if TYPE_CHECKING:
    from . import baseline as compiled
else:
    compiled = INSTRUCTION_SET and import_module(f"{__name__}.{INSTRUCTION_SET}")

__all__ = ["INSTRUCTION_SET", "compiled"]
