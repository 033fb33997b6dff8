"""The check for missed values: a triplet can be accurate and yet the wrong one."""
