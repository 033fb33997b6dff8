"""The Lanczos recurrence (Lanczos, J. Res. Nat. Bur. Standards 45, 1950), deflated.

beta_j q_(j+1) = B q_j - alpha_j q_j - beta_(j-1) q_(j-1)
"""

import copy
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._core import compiled
from ..linalg.arrays import Array, Kernel, column_dots, column_lengths, vector_routines
from ..linalg.interrupts import check_deadline
from ..linalg.orthogonalization import project_out, remove
from ..linalg.threads import ThreadPool
from ..operators.compiled import CompiledKernel
from .drift import Deflation
from .lanczos_basis import NEGLIGIBLE_LOSS, SKETCH_LIMIT, LanczosBasis

Coefficients = tuple[list[float], list[float]]


class Recurrence:
    """The last two Lanczos vectors, kept clear of the deflated ones."""

    def __init__(
        self, apply: Kernel, start: Array, deflation: Deflation, pool: ThreadPool
    ) -> None:
        self.apply, self._deflation, self._pool = apply, deflation, pool
        self.before, self.current = np.zeros(len(start), start.dtype), start.copy()
        # The last beta, and the largest ``abs(alpha) + beta`` so far.
        self.beta = self.scale = 0.0

    def copy(self) -> "Recurrence":
        twin = copy.copy(self)
        twin.before, twin.current = self.before.copy(), self.current.copy()
        return twin

    def advance(self, basis: LanczosBasis, steps: int, floor: float) -> Coefficients:
        """Take at least one step and at most so many; return the alphas and betas.

        It stops at a beta within ``floor`` times the scale. The basis cleans each new
        vector, and stores it if it has room at hand.
        """
        if not isinstance(kernel := self.apply, CompiledKernel):
            return self._plain_step(basis)
        steps = kernel.affordable(steps)
        alphas, betas = self._compiled_steps(kernel, basis, steps, floor)
        # The core pauses by the clock, which must not decide where a run is examined.
        while len(betas) < steps and self.beta > floor * self.scale:
            check_deadline()
            more = self._compiled_steps(kernel, basis, steps - len(betas), floor)
            alphas, betas = alphas + more[0], betas + more[1]
        return alphas, betas

    def _plain_step(self, basis: LanczosBasis) -> Coefficients:
        deflation, current, size = self._deflation, self.current, len(self.current)
        axpy, dot, scal, _ = vector_routines(current.dtype)
        w = axpy(self.before, self.apply(current), size, -self.beta)
        alpha = dot(current, w).real
        w = axpy(current, w, size, -alpha)
        beta = math.sqrt(dot(w, w).real)
        if deflation.has_grown_back(w, beta):
            if deflation.drift:
                current = deflation.remove(current, 1.0)[0]
            w, beta = deflation.remove(w, beta)
        w, beta = basis.cleaned(w, beta, current, self._pool)
        self.before, self.current = current, scal(1 / beta if beta else 0.0, w)
        self.beta, self.scale = beta, max(self.scale, abs(alpha) + beta)
        basis.store(self.current)
        return [alpha], [beta]

    def _compiled_steps(
        self, kernel: CompiledKernel, basis: LanczosBasis, steps: int, floor: float
    ) -> Coefficients:
        alphas, betas, self.scale, repairs, basis.cleans_next = compiled.lanczos(
            kernel.matrix,
            self._pool.team,
            steps=steps,
            floor=floor,
            before=self.before,
            current=self.current,
            beta=self.beta,
            scale=self.scale,
            deflated=self._deflation.bases,
            deflated_sketch=self._deflation.sketch,
            drift=self._deflation.drift,
            pieces=basis.pieces,
            stored=basis.size,
            strict_from=basis.strict_from,
            sketch=basis.sketch,
            loss_limit=SKETCH_LIMIT,
            negligible_loss=NEGLIGIBLE_LOSS,
            cleans_next=basis.cleans_next,
        )
        self.beta = betas[-1]
        kernel.count(len(betas))
        basis.count(min(len(betas), basis.room))
        basis.repairs += repairs
        return alphas, betas


def side_by_side(
    apply: Kernel, starts: Array, pool: ThreadPool, deflated: Sequence[Array] = ()
) -> Iterator[tuple[Array, Array]]:
    """Yield the alphas and betas of independent runs that share each block product."""
    real = starts.real.dtype
    current = project_out(starts, deflated)
    current = np.ascontiguousarray(current / column_lengths(current), starts.dtype)
    before, betas = np.zeros_like(current), np.zeros(current.shape[1])
    while True:
        w = apply(current)
        w -= before * betas.astype(real)
        alphas = column_dots(current, w, pool)
        w -= current * alphas.astype(real)
        remove(w, deflated, pool)
        betas = column_lengths(w)
        before, current = current, w / np.where(betas, betas, 1).astype(real)
        yield alphas, betas
