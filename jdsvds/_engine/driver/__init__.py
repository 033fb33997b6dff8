"""The course of a call for k triplets. Read `solve` first, and then `switching`."""
