"""A progress bar on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._engine.states import Step

WIDTH = 20
SECONDS_BETWEEN_DRAWS = 0.1


@contextmanager
def progress_bar(wanted: int | None) -> Iterator[Callable[[Step], None]]:
    """Provide a callback that draws the bar; ``wanted`` is None if it is unknown."""
    latest: Step | None = None
    drawn_at = -float("inf")

    def draw(step: Step) -> None:
        if wanted is None:
            done = f"{step.converged} found"
        else:
            filled = WIDTH * step.converged // wanted
            done = f"[{'#' * filled:.<{WIDTH}}] {step.converged}/{wanted}"
        work = f"residual {step.residual:.1e}  {step.products:,} products"
        print(f"\rjdsvds {done}  {work}", end="", file=sys.stderr, flush=True)

    def show(step: Step) -> None:
        nonlocal latest, drawn_at
        latest = step
        if time.monotonic() - drawn_at >= SECONDS_BETWEEN_DRAWS:
            drawn_at = time.monotonic()
            draw(step)

    try:
        yield show
    finally:
        if latest is not None:
            draw(latest)
            print(file=sys.stderr)
