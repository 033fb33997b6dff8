"""Count, then compute, every vibration mode of a membrane in a band of frequencies."""

from scipy import sparse

from jdsvds import count_singular_values, interval_svd

# The singular values of a grid's gradient are the frequencies of its modes.
side = 50
difference = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(side + 1, side))
identity = sparse.eye_array(side)
gradient = sparse.vstack(
    [sparse.kron(difference, identity), sparse.kron(identity, difference)]
)

low, high = 1.0, 1.03
count = count_singular_values(gradient, low, high, rng=0)
print(f"{count} of {side**2} modes lie in [{low}, {high}]")

band = interval_svd(gradient, low, high, rng=0)
print(band.s.round(5))
print(f"largest residual {band.residuals.max():.1e}, completeness {band.completeness}")
