"""Plot the pseudospectrum of the Grcar matrix, starting each point from the last.

Needs the extra "plot". Writes pseudospectrum.png.
"""

import numpy as np
from matplotlib import pyplot
from scipy import sparse

from jdsvds import partial_svd

size = 150
grcar = sparse.diags_array([-1.0, 1, 1, 1, 1], offsets=range(-1, 4), shape=(size, size))
identity = sparse.eye_array(size, format="csr")

# A real matrix has a symmetric pseudospectrum, so the upper half is enough.
xs, ys = np.linspace(-1, 3, 17), np.linspace(0, 3.5, 15)
smallest = np.empty((len(ys), len(xs)))
result = None
for row, y in enumerate(ys):
    # Turning round at the end of each row keeps successive points close.
    for column, x in list(enumerate(xs))[:: -1 if row % 2 else 1]:
        shifted = grcar - complex(x, y) * identity
        result = partial_svd(shifted, k=1, which="SM", start=result, rng=0)
        smallest[row, column] = result.s[0]

figure, ax = pyplot.subplots(layout="constrained")
exponents = np.log10(smallest.clip(min=1e-16))
bands = ax.contourf(xs, ys, exponents, levels=range(-12, 1, 2), extend="both")
figure.colorbar(bands, label="log10 of the smallest singular value of A - zI")
ax.set(xlabel="Re z", ylabel="Im z", aspect="equal")
figure.savefig("pseudospectrum.png")
print(f"{smallest.size} points are in pseudospectrum.png")
