"""Partial SVDs: largest, smallest, or nearest any target."""
