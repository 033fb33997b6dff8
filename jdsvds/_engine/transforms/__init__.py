"""Hermitian operators whose eigenvectors are singular vectors of A."""
