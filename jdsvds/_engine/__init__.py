"""The numerical engine. It works on a tall matrix and knows no SciPy conventions."""
