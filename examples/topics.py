"""Find the topics of some documents, without saying how many there are."""

import numpy as np
from scipy import sparse

from jdsvds import truncated_svd

# Each document takes most of its words from one of five vocabularies.
rng = np.random.default_rng(0)
documents, length, topics, vocabulary = 2000, 40, 5, 200
subjects = rng.integers(topics, size=(documents, 1))
stray = rng.integers(topics, size=(documents, length))
sources = np.where(rng.random(stray.shape) < 0.8, subjects, stray)
words = sources * vocabulary + rng.integers(vocabulary, size=stray.shape)
rows = np.repeat(np.arange(documents), length)
counts = sparse.csr_array((np.ones(words.size), (rows, words.ravel())))

result = truncated_svd(counts, cutoff=0.5, rng=0)
print(f"{len(result.s)} topics, of strengths {result.s[::-1].round(1)}")
coordinates = result.u * result.s
