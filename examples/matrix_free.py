"""Find the frequencies in a noisy signal from a Hankel matrix that is never formed."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.sparse.linalg import LinearOperator

from jdsvds import svds

times = np.arange(20_000)
tones = np.sin(0.3 * times) + 0.5 * np.sin(1.1 * times)
signal = tones + np.random.default_rng(0).standard_normal(len(times))


def correlate(x):
    """Multiply by the matrix ``signal[i + j]``, or by its transpose."""
    return fftconvolve(signal, x.ravel()[::-1], mode="valid")


window = 5000
shape = len(signal) - window + 1, window
hankel = LinearOperator(shape, matvec=correlate, rmatvec=correlate, dtype=float)

# Each tone gives two triplets, and a step in time rotates their vectors.
u, s, vh = svds(hankel, k=4, rng=0)
step = np.linalg.lstsq(u[:-1], u[1:], rcond=None)[0]
print("singular values:", s.round(1))
print("frequencies:", np.sort(np.angle(np.linalg.eigvals(step)))[2:].round(3))
