"""Where pickles of release 0.1.0 look for the entries of a history."""

from .states import Step

__all__ = ["Step"]
