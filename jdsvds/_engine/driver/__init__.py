"""The course of a call: solve, refine, lock, verify, and every change of method."""
