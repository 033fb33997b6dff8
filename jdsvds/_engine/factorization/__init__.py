"""Sparse factorisations, bounded before they start, for solves and for counts."""
