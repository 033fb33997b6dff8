"""The parts that solvers are built from. Each takes what it needs, and no context."""
