"""Pickles that name nothing private, and so outlast any move of the code."""

from collections.abc import Callable
from typing import Any, SupportsIndex


class PickledAsCall:
    """An object that is stored as the public call that made it, if one did."""

    _made_by: Callable[[], Any] | None = None

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if self._made_by is None:
            return super().__reduce_ex__(protocol)
        return self._made_by, ()
