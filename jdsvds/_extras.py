"""The error for an optional part whose dependencies are not installed."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def requires_extra(extra: str) -> Iterator[None]:
    """Add the install command to the error of a missing import."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"jdsvds.{extra} needs the optional extra {extra!r} ({error}). "
            f'In a clone of jdsvds, run: pip install ".[{extra}]"',
            name=error.name,
        ) from error
