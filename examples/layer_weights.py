"""Look at the top, the middle and the bottom of a layer's spectrum."""

import numpy as np

from jdsvds import condition_number, partial_svd, prepare

# A PyTorch layer's `weight`, in any precision and on any device, works as well.
rng = np.random.default_rng(0)
weight = (rng.normal(size=(2048, 512)) * np.geomspace(1, 0.05, 512)).astype(np.float32)

# All four calls share one reduction of the Gram matrix.
layer = prepare(weight)
u, middle, vh = partial_svd(layer, 16, skip=(512 - 16) // 2)
print("top   ", partial_svd(layer, 3).s)
print("middle", middle[[0, -1]])
print("bottom", partial_svd(layer, 3, "SM").s)
print(f"condition number {condition_number(layer):.1f}")
