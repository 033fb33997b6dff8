"""The kinds of matrix: the only code that touches A."""
