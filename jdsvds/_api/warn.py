"""Warnings that point at the caller's own line."""

import inspect
import warnings
from pathlib import Path

PACKAGE = str(Path(__file__).parents[1])
# Frames between ours and the caller's: generated ``__init__`` and context managers.
IN_BETWEEN = "<string>", "contextlib.py"


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(PACKAGE)
        or frame.f_code.co_filename.endswith(IN_BETWEEN)
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
