"""The ways in which a solver leaves off early."""

from .arrays import Array


class Halt(Exception):
    """The run ends unfinished. The message gives the cause and the way out."""

    # Right vectors that were on their way to convergence.
    estimates: Array | None = None


class Stalled(Halt):
    """Iterating has stopped making progress."""

    def __init__(self) -> None:
        super().__init__(
            "the iteration stopped making progress. Ask for a looser tolerance, "
            'pass a preconditioner, or use solver="shift-invert" or "dense"'
        )


class Handover(Exception):
    """Another solver has become the cheaper way to finish."""

    def __init__(self, solver: str) -> None:
        super().__init__(solver)
        self.solver = solver
